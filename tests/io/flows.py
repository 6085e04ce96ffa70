"""A DC power flow on a `System`, written apart from the package, to compare with others'."""

import numpy as np


def dc_flows(system, output, links=None):
    """MW by branch id, for the MW of each generator and DC link by id."""
    injection = -system.peak_load.numpy().copy()
    for name, bus in zip(system.generator_ids, system.generator_bus.tolist(), strict=True):
        injection[bus] += output[name]
    incidence = np.zeros((len(system.branch_ids), len(system.bus_ids)))
    rows = np.arange(len(incidence))
    incidence[rows, system.from_bus] += 1
    incidence[rows, system.to_bus] -= 1
    chosen = np.array([(links or {}).get(name, 0.0) for name in system.branch_ids])
    susceptance = system.base_mva / system.reactance.numpy()
    shift = 0 if system.shift_degrees is None else np.radians(system.shift_degrees.numpy())
    fixed = chosen - susceptance * shift
    matrix = incidence.T @ (susceptance[:, None] * incidence)
    angle = np.linalg.lstsq(matrix, injection - incidence.T @ fixed, rcond=1e-13)[0]
    flow = susceptance * (incidence @ angle) + fixed
    np.testing.assert_allclose(incidence.T @ flow, injection, atol=1e-5, err_msg="unbalanced")
    return dict(zip(system.branch_ids, flow, strict=True))
