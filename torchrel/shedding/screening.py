"""A quick proof that a relaxed state sheds nothing, which spares most of them HiGHS."""

import numpy as np

from torchrel.base.arrays import Bools, Floats
from torchrel.shedding.batch import Batch
from torchrel.shedding.network import Network

_MOST_BUSES = 150
_CELLS_PER_SOLVE = 2**21
_BALANCED_MW = 1e-9


def surely_holds(network: Network, batch: Batch, strength: Floats) -> Bools:
    """Whether the network carries a pro-rata dispatch."""
    holds = np.zeros(len(strength), np.bool_)
    if network.buses > _MOST_BUSES or batch.down.any():
        return holds
    incidence = network.incidence().toarray()
    at_bus = np.eye(network.buses)[network.generator_bus]
    size = max(_CELLS_PER_SOLVE // (network.buses * (network.buses + network.branches)), 1)
    for start in range(0, len(holds), size):
        part = slice(start, start + size)
        states = batch.rows(part)
        load = states.scale[:, None] * states.load
        supply, demand = states.capacity @ at_bus + np.maximum(-load, 0), np.maximum(load, 0)
        loading = demand.sum(axis=1) / np.maximum(supply.sum(axis=1), _BALANCED_MW)
        injection = supply * np.minimum(loading, 1)[:, None] - demand
        susceptance, shifted = (
            network.susceptance * strength[part],
            network.shift_flow * strength[part],
        )
        laplacian = (incidence.T * susceptance[:, None, :]) @ incidence
        # The small diagonal keeps a split network solvable; its imbalance then fails the check.
        grounded = laplacian[:, 1:, 1:] + 1e-13 * np.eye(network.buses - 1)
        try:
            angle = np.linalg.solve(grounded, (injection - shifted @ incidence)[:, 1:, None])[
                ..., 0
            ]
        except np.linalg.LinAlgError:
            continue
        flow = susceptance * (angle @ incidence[:, 1:].T) + shifted
        is_balanced = (np.abs(flow @ incidence - injection) <= _BALANCED_MW).all(axis=1)
        holds[part] = is_balanced & (np.abs(flow) <= states.rating).all(axis=1)
    return holds
