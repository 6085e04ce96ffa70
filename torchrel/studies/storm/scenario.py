"""The multiplier of every failure rate in every hour, and where it came from.

The *processes* of a storm are the components followed by the common causes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from torchrel.base.errors import InputError
from torchrel.grid.sections import sections_of
from torchrel.grid.system import System
from torchrel.hazards.forecast import parse_multipliers
from torchrel.hazards.hazard import FuzzyHazard, Hazard, illustrative_hazard
from torchrel.outages.common_cause import Causes
from torchrel.studies.storm.weather import Weather

_POINTS_AT_ONCE = 4096


@dataclass(frozen=True)
class Sites:
    """The hazard model at work. Tensors are (hours of weather, sites), outside any graph.

    `spread` takes multipliers at the sites to those of the processes.
    """

    weather: Weather
    wind: Tensor
    multiplier: Tensor
    per_wind: Tensor
    spread: Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class Scenario:
    """`multiplier` is (hours, processes), in the graph of whatever the caller differentiates."""

    multiplier: Tensor
    start: pd.Timestamp | None
    sites: Sites | None = None
    notes: tuple[str, ...] = ()


def process_ids(system: System, causes: Causes | None) -> tuple[str, ...]:
    return system.component_ids + (causes.ids if causes else ())


def from_multipliers(
    system: System,
    causes: Causes | None,
    given: pd.DataFrame | Tensor,
    start: pd.Timestamp | None,
    hours: int | None,
) -> Scenario:
    components, own = len(system.component_ids), None
    if isinstance(given, Tensor):
        if given.dim() != 2 or given.shape[1] != components:
            raise InputError(
                f"multipliers must have shape (hours, {components}), not {tuple(given.shape)}"
            )
        values = _checked(given.double(), "multipliers")
    else:
        stated = parse_multipliers(given, process_ids(system, causes))
        filled = torch.from_numpy(np.nan_to_num(stated, nan=1.0))
        values = filled[:, :components]
        own = filled[:, components:], torch.from_numpy(~np.isnan(stated[:, components:]).all(0))
    if not (hours or len(values)):
        raise InputError("the multipliers have no rows, so the number of hours must be given")
    values = _with_causes(values, causes)
    if own is not None:
        of_causes = torch.where(own[1], own[0], values[:, components:])
        values = torch.cat([values[:, :components], of_causes], dim=1)
    hours = hours or len(values)
    notes = [f"The multipliers run to hour {len(values)}; the study stops at hour {hours}."]
    return Scenario(_lasting(values, hours), start, notes=tuple(notes * (hours < len(values))))


def from_weather(
    weather: Weather, causes: Causes | None, models: Sequence[Any], scale_wind: float | Tensor
) -> Scenario:
    module, notes = _hazard_module(models)
    scale = _checked(torch.as_tensor(scale_wind, dtype=torch.float64), "scale_wind")
    if scale.dim():
        raise InputError("scale_wind must be a single number")
    values = torch.from_numpy(weather.values) * torch.stack([scale, torch.ones_like(scale)])
    if isinstance(module, FuzzyHazard):
        module.warn_if_beyond_range(values)
    multiplier, per_wind = _apply(module, values)
    spread = partial(_spread, weather, causes)
    sites = Sites(weather, values[..., 0].detach(), multiplier.detach(), per_wind, spread)
    return Scenario(spread(multiplier), weather.start, sites, notes)


def _hazard_module(models: Sequence[Any]) -> tuple[nn.Module, tuple[str, ...]]:
    given: list[Hazard | nn.Module] = [
        *sections_of(models, Hazard),
        *sections_of(models, nn.Module),
    ]
    if len(given) > 1:
        raise InputError(f"{len(given)} hazard models were given, and a study takes one")
    chosen = given[0] if given else illustrative_hazard()
    if isinstance(chosen, nn.Module):
        return chosen, ()
    return chosen.module().requires_grad_(False), (chosen.note,) if chosen.note else ()


def _apply(module: nn.Module, weather: Tensor) -> tuple[Tensor, Tensor]:
    """The multipliers, and their slopes in the wind, which are NaN if the module has none."""
    learning = any(parameter.requires_grad for parameter in module.parameters())
    # A graph is dear, and is kept only for a caller who can use it.
    attached = torch.is_grad_enabled() and (weather.requires_grad or learning)
    dtype = next((p.dtype for p in module.parameters() if p.is_floating_point()), weather.dtype)
    multipliers, slopes = [], []
    with torch.enable_grad():
        for points in weather.reshape(-1, 2).split(_POINTS_AT_ONCE):
            points = points if points.requires_grad else points.clone().requires_grad_()
            output = module(points.to(dtype))
            if not isinstance(output, Tensor) or output.shape not in (
                (len(points),),
                (len(points), 1),
            ):
                raise InputError("a hazard module must take (n, 2) to a tensor of shape (n,)")
            output = _checked(output.flatten().double(), "the hazard model's multipliers")
            slope = None
            if output.requires_grad:
                (slope,) = torch.autograd.grad(
                    output.sum(), points, retain_graph=attached, allow_unused=True
                )
            slopes.append(torch.full_like(output, torch.nan) if slope is None else slope[:, 0])
            multipliers.append(output if attached else output.detach())
    return torch.cat(multipliers).view(weather.shape[:2]), torch.cat(slopes).view(weather.shape[:2])


def _checked(values: Tensor, name: str) -> Tensor:
    wrong = values[~(values.isfinite() & (values >= 0))]
    if len(wrong):
        raise InputError(f"{name} must be finite and at least 0, not {wrong[0].item()}")
    return values


def _spread(weather: Weather, causes: Causes | None, at_sites: Tensor) -> Tensor:
    return _lasting(_with_causes(weather.exposure.mean_multiplier(at_sites), causes), weather.hours)


def _with_causes(multiplier: Tensor, causes: Causes | None) -> Tensor:
    """A cause takes the mean of its members' multipliers."""
    members = causes.members if causes else ()
    means = [multiplier[:, list(group)].mean(dim=1, keepdim=True) for group in members]
    return torch.cat([multiplier, *means], dim=1)


def _lasting(multiplier: Tensor, hours: int) -> Tensor:
    return nn.functional.pad(
        multiplier[:hours], (0, 0, 0, max(hours - len(multiplier), 0)), value=1
    )
