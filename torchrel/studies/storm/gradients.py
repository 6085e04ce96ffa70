"""How the storm's energy not supplied moves with multipliers and with the wind."""

from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchrel.base.arrays import Floats
from torchrel.studies.storm.estimate import Estimate, mean_and_error
from torchrel.studies.storm.processes import Processes
from torchrel.studies.storm.scenario import Sites
from torchrel.studies.storm.tables import hourly_keys


class _Energy(torch.autograd.Function):
    """The estimate and its slope are known, so the states need not be kept for autograd."""

    @staticmethod
    def forward(ctx: Any, unavailability: Tensor, energy: float, slope: Tensor) -> Tensor:
        ctx.save_for_backward(slope)
        return unavailability.new_tensor(energy)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, upstream: Tensor) -> tuple[Tensor, None, None]:
        return upstream * ctx.saved_tensors[0], None, None


def differentiable_energy(unavailability: Tensor, estimate: Estimate) -> Tensor:
    slope = torch.from_numpy(estimate.slope.mean(axis=0))
    return _Energy.apply(unavailability, estimate.energy, slope)


def per_multiplier(processes: Processes, multiplier: Tensor, estimate: Estimate) -> Tensor:
    """(replicates, hours, processes): MWh for each unit of multiplier."""
    with torch.enable_grad():
        copies = multiplier.detach().repeat(len(estimate.slope), 1, 1).requires_grad_()
        slope = torch.from_numpy(estimate.slope)
        return torch.autograd.grad(processes.unavailability(copies), copies, slope)[0]


def hardening_table(
    processes: Processes, multiplier: Tensor, gradient: Tensor, energy: float
) -> pd.DataFrame:
    """What the storm touches, ranked by the derivative in the logarithm of its multiplier."""
    value, error = mean_and_error((gradient * multiplier).sum(dim=1).numpy())
    table = pd.DataFrame(
        {
            "component": processes.ids,
            "peak_multiplier": multiplier.amax(dim=0).numpy(),
            "value": value,
            "std_error": error,
            "unit": "MWh",
            "elasticity": value / energy if energy else np.nan,
        }
    )
    touched = ((multiplier - 1).abs() > 1e-9).any(dim=0) & (processes.failure_rate > 0)
    return table[touched.numpy()].sort_values(
        "value", ascending=False, kind="stable", ignore_index=True
    )


def per_wind(sites: Sites, gradient: Tensor) -> Floats:
    """(replicates, hours of weather, regions): MWh for each m/s."""
    with torch.enable_grad():
        at_sites = sites.multiplier.clone().requires_grad_()
        spread = sites.spread(at_sites)
    firsts, found = _regions(sites)[1], []
    for replicate in gradient:
        (per_site,) = torch.autograd.grad(spread, at_sites, replicate, retain_graph=True)
        found.append(np.add.reduceat((per_site * sites.per_wind).numpy(), firsts, axis=1))
    return np.stack(found)


def _regions(sites: Sites) -> tuple[np.ndarray, np.ndarray]:
    """The names of the regions, and the first site of each. A line's stretches are one region."""
    codes, names = pd.factorize(np.array(sites.weather.exposure.names, dtype=object))
    return names, np.flatnonzero(np.diff(codes, prepend=-1))


def weather_table(sites: Sites, by_wind: Floats) -> pd.DataFrame:
    """By hour and region. A region of several sites shows its highest values."""
    names, firsts = _regions(sites)
    value, error = mean_and_error(by_wind)
    measures = {
        "wind_m_per_s": sites.wind.numpy(),
        "rain_mm_per_h": sites.weather.values[..., 1],
        "multiplier": sites.multiplier.numpy(),
    }
    return pd.DataFrame(
        {
            **hourly_keys(len(value), region=names.tolist()),
            **{
                name: np.maximum.reduceat(values, firsts, axis=1).ravel()
                for name, values in measures.items()
            },
            "mwh_per_m_per_s": value.ravel(),
            "std_error": error.ravel(),
        }
    )
