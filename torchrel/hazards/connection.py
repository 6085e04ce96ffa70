"""Taking generators out of a system, and connecting a variable one."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torchrel.base.errors import InputError, unknown_name
from torchrel.grid.profile import Profile
from torchrel.grid.system import System


def without_generators(system: System, ids: Sequence[str]) -> System:
    for name in ids:
        if name not in system.generator_ids:
            raise InputError(unknown_name("generator", name, system.generator_ids))
    kept = [unit for unit, name in enumerate(system.generator_ids) if name not in ids]
    components = kept + list(range(len(system.generator_ids), len(system.component_ids)))
    profile = system.profile
    if profile is not None and profile.availability is not None:
        varies = profile.variable_generators
        columns = [column for column, unit in enumerate(varies) if unit in kept]
        moved = tuple(kept.index(varies[column]) for column in columns)
        profile = Profile(profile.load_factor, moved, profile.availability[:, columns])
    return replace(
        system,
        generator_ids=tuple(system.generator_ids[unit] for unit in kept),
        generator_bus=system.generator_bus[kept],
        capacity=system.capacity[kept],
        min_output=None if system.min_output is None else system.min_output[kept],
        ramp_per_hour=None if system.ramp_per_hour is None else system.ramp_per_hour[kept],
        failure_rate=system.failure_rate[components],
        repair_rate=system.repair_rate[components],
        profile=profile,
    )


def with_variable_generator(
    system: System, name: str, bus: str, capacity: float, availability: Tensor
) -> System:
    """A further generator that never fails. A system with no profile gets a level load."""
    if bus not in system.bus_ids:
        raise InputError(unknown_name("bus", bus, system.bus_ids))
    place, column = len(system.generator_ids), availability[:, None]

    def inserted(values: Tensor, value: float) -> Tensor:
        return torch.cat([values[:place], values.new_tensor([value]), values[place:]])

    profile = system.profile or Profile(torch.ones_like(column))
    if profile.availability is not None:
        column = torch.cat([profile.availability, column], dim=1)
    minimum, ramp = system.min_output, system.ramp_per_hour
    return replace(
        system,
        generator_ids=(*system.generator_ids, name),
        generator_bus=inserted(system.generator_bus, system.bus_ids.index(bus)),
        capacity=inserted(system.capacity, capacity),
        min_output=None if minimum is None else inserted(minimum, 0.0),
        ramp_per_hour=None if ramp is None else inserted(ramp, math.inf),
        failure_rate=inserted(system.failure_rate, 0.0),
        repair_rate=inserted(system.repair_rate, 1.0),
        profile=Profile(profile.load_factor, (*profile.variable_generators, place), column),
    )
