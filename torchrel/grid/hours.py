"""The hours that a study runs over: the peak held all year, or the profile."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.grid.profile import HOURS_PER_YEAR, Profile
from torchrel.grid.system import System


@dataclass(frozen=True, eq=False)
class Hours:
    """A profile that wraps round. At peak it has one hour, which stands for the whole year."""

    profile: Profile
    generators: int
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return self.profile.hours

    @property
    def weight(self) -> float:
        """How many hours of a year each hour of the profile stands for."""
        return 1 / self.profile.years

    @property
    def per_year(self) -> float:
        return len(self) * self.weight

    def load_factor(self, hour: NDArray[Any]) -> Tensor:
        """(len(hour), 1 or buses): multiples of `peak_load`."""
        return self.profile.load_factor[torch.tensor(hour, dtype=torch.int64)]

    def capacity_factor(self, hour: NDArray[Any]) -> Tensor:
        """(len(hour) or 1, generators): multiples of `capacity`."""
        if self.profile.availability is None or not self.profile.variable_generators:
            return torch.ones(1, self.generators, dtype=torch.float64)
        factor = np.ones((len(hour), self.generators))
        factor[:, self.profile.variable_generators] = self.profile.availability.numpy()[hour]
        return torch.from_numpy(factor)

    def surplus(self, system: System) -> Tensor:
        """(hours,): the MW of capacity beyond the load, with nothing down."""
        every_hour = np.arange(len(self))
        load = (self.load_factor(every_hour) * system.peak_load).sum(dim=1)
        return self.capacity_factor(every_hour) @ system.capacity - load


def default_load(system: System) -> str:
    return "peak" if system.profile is None else "annual"


def study_hours(system: System, load: str) -> Hours:
    require_choice("load", load, ("peak", "annual"))
    profile, units = system.profile, len(system.generator_ids)
    if load == "annual":
        if profile is None:
            raise InputError(
                f"{system.name} has no hourly profile (load.csv), so load must be peak"
            )
        if profile.whole_years:
            return Hours(profile, units, profile.notes)
        note = f"The profile has {profile.hours} hours, and is scaled to {HOURS_PER_YEAR}."
        return Hours(profile, units, (*profile.notes, note))
    if profile is None or profile.is_one_factor:
        return Hours(Profile(torch.ones(1, 1, dtype=torch.float64)), units)
    if profile.at_peak is not None:
        return Hours(profile.at_peak, units, profile.at_peak.notes)
    top = int((profile.load_factor * system.peak_load).sum(dim=1).argmax())
    held = slice(top, top + 1)
    availability = None if profile.availability is None else profile.availability[held]
    peak = Profile(profile.load_factor[held], profile.variable_generators, availability)
    return Hours(peak, units, (f"The peak is hour {top + 1}, that of highest total load.",))
