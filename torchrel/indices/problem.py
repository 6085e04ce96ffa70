"""A system with its settings, and everything that follows from them before a state is solved."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.grid.hours import Hours, study_hours
from torchrel.grid.system import System
from torchrel.indices.copper_plate import CopperPlate
from torchrel.indices.costs import Pricer
from torchrel.indices.listed_table import ListedTable
from torchrel.indices.point import Point
from torchrel.indices.rows import Rows
from torchrel.indices.sampler import HourKinds
from torchrel.indices.settings import Settings
from torchrel.outages.dependence import dependence_for
from torchrel.outages.law import Dependence
from torchrel.shedding.engine import Engine
from torchrel.shedding.network import network_of

_REPLICATES = 32


@dataclass(frozen=True, eq=False)
class Problem:
    system: System  # scaled, and changed by the model files
    settings: Settings
    more_load: float = 0.0  # added in every hour, as a fraction of each positive peak load

    def varied(self, system: System, more_load: float) -> "Problem":
        """The same components under the same law, with other limits or load."""
        varied = Problem(system, self.settings, more_load)
        vars(varied)["dependence"] = self.dependence
        return varied

    @cached_property
    def hours(self) -> Hours:
        hours = study_hours(self.system, self.settings.load)
        if not self.more_load:
            return hours
        own, peak = hours.profile.load_factor, self.system.peak_load
        factor = own + self.more_load
        factor = factor.relu() if factor.shape[1] == 1 else factor
        if (peak < 0).any():
            factor = torch.where(peak < 0, own, factor)
        return replace(hours, profile=replace(hours.profile, load_factor=factor))

    @cached_property
    def dependence(self) -> Dependence | None:
        settings = self.settings
        return dependence_for(self.system, settings.models, settings.seed, settings.precision)

    @cached_property
    def pricer(self) -> Pricer:
        engine = Engine(self.system, self.settings.shedding, self.settings.network)
        return Pricer(engine, self.hours)

    @cached_property
    def hour_kinds(self) -> HourKinds:
        return HourKinds.of(self.system, self.hours, self.pricer.needs_each_hour)

    @cached_property
    def copper_plate(self) -> CopperPlate:
        return CopperPlate(self.system, self.hours, self.settings.shedding, self.coupled)

    @cached_property
    def coupled(self) -> Bools:
        coupled = np.zeros(len(self.system.component_ids), np.bool_)
        coupled[list(self.dependence.coupled if self.dependence else ())] = True
        return coupled

    @cached_property
    def relevant(self) -> Bools:
        """The components whose state can change the shedding."""
        is_unit = np.arange(len(self.coupled)) < len(self.system.generator_ids)
        return is_unit | self.settings.network

    @cached_property
    def fallible(self) -> Bools:
        fallible: Bools = self.relevant & (self.system.failure_rate.numpy() > 0) | self.coupled
        return fallible

    @property
    def network_matters(self) -> bool:
        if not self.settings.network:
            return False
        network = network_of(self.system)
        is_split = network.with_islands_tied().branches > network.branches
        can_fail = self.fallible[len(self.system.generator_ids) :].any()
        return bool(is_split or can_fail or self.system.rating.isfinite().any())

    @property
    def is_copper_plate(self) -> bool:
        """Whether the convolution leaves no remainder."""
        if self.network_matters:
            return False
        plate = self.copper_plate
        return not (plate.is_rounded or self.fallible[plate.left_out].any())

    @property
    def has_random_law(self) -> bool:
        """Whether the weather or the profile is itself a sample, with an error of its own."""
        return self.hours.profile.draws > 1 or bool(
            self.dependence and self.dependence.replicates > 1
        )

    @property
    def replicates(self) -> int:
        if self.hours.profile.draws > 1:
            return self.hours.profile.draws
        return (
            self.dependence.replicates if self.dependence and self.has_random_law else _REPLICATES
        )

    @cached_property
    def nominal(self) -> Point:
        parameters = self.dependence.parameters if self.dependence else {}
        rates = (self.system.failure_rate, self.system.repair_rate)
        return Point(*rates, parameters, None, self.dependence)

    @cached_property
    def worst_totals(self) -> Floats:
        return self.worst_totals_for(self.system.peak_load.numpy())

    def worst_totals_for(self, peak_load: Floats) -> Floats:
        """(3, 1 + buses): the totals if all load were lost, per unit of probability."""
        factor = self.hours.profile.load_factor.numpy()
        above, below = (part.clip(min=0).sum(axis=0) for part in (factor, -factor))
        energy = np.where(peak_load > 0, above, -below) * peak_load * self.hours.weight + 0.0
        energy = np.concatenate([[energy.sum()], energy])
        # Repair of the three quickest components, and a daily cycle of load, end a rare loss.
        quickest = torch.sort(self.system.repair_rate, descending=True).values[:3].sum()
        frequency = float(quickest) + (365 if len(self.hours) > 1 else 0)
        return np.stack([self.hours.per_year * (energy > 0), energy, frequency * (energy > 0)])

    def group(self, hour: Ints, number: Ints) -> Ints:
        """The replicate of each state that was drawn."""
        draws = self.hours.profile.draws
        return hour * draws // len(self.hours) if draws > 1 else number % self.replicates

    def listed(self, rows: Rows, samples: int, covered: Bools) -> ListedTable:
        group = self.group(rows.hour, rows.number)
        columns = 1 + len(self.system.bus_ids)
        return ListedTable(samples, columns, covered, self.coupled, group, **rows._asdict())
