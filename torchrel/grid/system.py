"""A power system: buses, generators, branches and their hourly profile."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchrel.base.errors import InputError, is_finite_number, unknown_name
from torchrel.grid.profile import Profile
from torchrel.grid.validation import check_system


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class System:
    """Plain data, in MW, hours and rates per year. Treat the tensors as read-only.

    Components are the generators followed by the branches. Buses are referred to by position.
    """

    name: str

    bus_ids: tuple[str, ...]
    peak_load: Tensor  # negative: an injection that may be curtailed
    priority: Tensor  # the lowest is shed first
    area: tuple[str, ...] | None = None
    latitude: Tensor | None = None  # NaN where unknown
    longitude: Tensor | None = None

    generator_ids: tuple[str, ...]
    generator_bus: Tensor  # int64
    capacity: Tensor
    min_output: Tensor | None = None
    ramp_per_hour: Tensor | None = None  # inf: no limit

    branch_ids: tuple[str, ...]
    from_bus: Tensor  # int64
    to_bus: Tensor  # int64
    reactance: Tensor  # per unit on `base_mva`; inf marks a DC link, whose flow is chosen freely
    rating: Tensor  # inf: no limit
    shift_degrees: Tensor | None = None  # flow = (angle difference - shift) / reactance
    length_km: Tensor | None = None  # NaN where unknown

    failure_rate: Tensor  # 0: never fails
    repair_rate: Tensor

    base_mva: float = 100.0
    max_angle_degrees: float | None = None
    profile: Profile | None = None

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            if isinstance(values, Tensor) and values.requires_grad:
                object.__setattr__(self, name, values.detach().clone())
        check_system(self)

    def __repr__(self) -> str:
        return (
            f"System({self.name!r}: {len(self.bus_ids)} buses, {len(self.generator_ids)} "
            f"generators, {len(self.branch_ids)} branches, {float(self.peak_load.sum()):g} MW peak)"
        )

    @property
    def component_ids(self) -> tuple[str, ...]:
        return self.generator_ids + self.branch_ids

    def scaled(self, load: float = 1.0, capacity: float = 1.0, rating: float = 1.0) -> System:
        """A copy with every load, capacity and rating multiplied by these factors."""
        for what, factor in (("load", load), ("capacity", capacity), ("rating", rating)):
            if not (is_finite_number(factor) and factor >= 0):
                raise InputError(f"the {what} scale must be finite and at least 0, not {factor!r}")
        return replace(
            self,
            peak_load=self.peak_load * load,
            capacity=self.capacity * capacity,
            min_output=None if self.min_output is None else self.min_output * capacity,
            ramp_per_hour=_scaled_limit(self.ramp_per_hour, capacity),
            rating=torch.where(self.rating.isinf(), self.rating, self.rating * rating),
        )

    @cached_property
    def _component_position(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.component_ids)}


def _scaled_limit(limit: Tensor | None, factor: float) -> Tensor | None:
    return None if limit is None else torch.where(limit.isinf(), limit, limit * factor)


def select_components(system: System, selection: str | Iterable[str]) -> list[int]:
    """The positions of "all", "generators", "branches", one id or several ids."""
    units, total = len(system.generator_ids), len(system.component_ids)
    groups = {"all": range(total), "generators": range(units), "branches": range(units, total)}
    if isinstance(selection, str) and selection in groups:
        return list(groups[selection])
    names = [selection] if isinstance(selection, str) else list(selection)
    for name in names:
        if name not in system._component_position:
            raise InputError(unknown_name("component", name, system.component_ids))
    return [system._component_position[name] for name in names]
