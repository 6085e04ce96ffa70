"""The costs of states, differentiable in capacity, rating and load."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import Executor
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.grid.system import System
from torchrel.indices.costs import Pricer
from torchrel.indices.level_costs import Levels, profile_costs
from torchrel.indices.margins import REACH, Crossings, crossings, smoothing_at_one, smoothing_over
from torchrel.shedding.layer import as_array, differentiable_shedding
from torchrel.shedding.pieces import Pieces, shedding_pieces


class Limits(NamedTuple):
    """MW, with one row for all states or one for each."""

    capacity: Tensor
    rating: Tensor
    peak_load: Tensor

    @classmethod
    def of(cls, system: System) -> "Limits":
        return cls(system.capacity[None], system.rating[None], system.peak_load[None])

    def rows(self, states: Ints) -> "Limits":
        return Limits(*(values if len(values) == 1 else values[states] for values in self))


@dataclass(frozen=True)
class RelaxedPricer:
    pricer: Pricer
    threads: Executor
    down: Bools
    limits: Limits
    temperature: float

    def price(self, hour: Ints | None) -> Tensor:
        """(states, 3, 1 + buses), as `Pricer.price` gives them at temperature 0."""
        hours = self.pricer.hours
        if self.pricer.levels is not None:
            return self._over_profile(self.pricer.levels) * hours.weight
        hour = np.zeros(1, np.int64) if hour is None else hour
        lost, shed = self._in_hour(hour)._at_present_load()
        before = self._in_hour(hour - 1)._at_present_load()[0] if len(hours) > 1 else lost
        return torch.stack([lost, shed, (lost - before).relu()], dim=1) * hours.per_year

    def _in_hour(self, hour: Ints) -> "RelaxedPricer":
        capacity, rating, load = self.limits
        hours = self.pricer.hours
        limits = Limits(
            capacity * hours.capacity_factor(hour), rating, load * hours.load_factor(hour)
        )
        return replace(self, limits=limits)

    def _shed(self, states: Ints, scale: Floats) -> Tensor:
        down = torch.from_numpy(self.down[states])
        shed = differentiable_shedding(
            self.pricer.engine,
            self.threads,
            down,
            torch.from_numpy(scale),
            *self.limits.rows(states),
        )
        # The mask spares the backward pass of a bus every state in which it sheds nothing.
        moves = (shed > 0) | (self.limits.rows(states).peak_load == 0)
        return torch.cat([shed.sum(dim=1, keepdim=True), shed * moves], dim=1)

    def _pieces(self, low: float, high: float) -> Pieces:
        batch = self.pricer.engine.batch(self.down, 1.0, *map(as_array, self.limits))
        return shedding_pieces(self.pricer.engine, batch, low, high)

    def _total_load(self) -> Tensor:
        total = self.limits.peak_load.relu().sum(dim=1).clamp(min=LOSS_THRESHOLD_MW)
        return total.expand(len(self.down))

    def _widened(self, low: float, high: float) -> tuple[float, float]:
        """States that hold narrowly count too, so the search goes beyond the loads that occur."""
        reach = REACH * self.temperature / float(self._total_load().detach().min())
        return max(low - reach, 0.0), high + reach

    def _steepness(self, found: Crossings) -> Tensor:
        return self._total_load()[found.state] / self.temperature

    def _at_present_load(self) -> tuple[Tensor, Tensor]:
        """How far each state counts as a loss, and its MW shed."""
        shed = self._shed(np.arange(len(self.down)), np.ones(len(self.down)))
        lost = (shed > LOSS_THRESHOLD_MW).to(shed)
        shed = shed - shed.detach() * (1 - lost)
        if self.temperature > 0:
            low, high = self._widened(0.999, 1.001)
            found = crossings(self._pieces(low, high), low, high, self._shed)
            lost = _added(lost, found, smoothing_at_one(found, self._steepness(found)))
        return lost, shed

    def _over_profile(self, levels: Levels) -> Tensor:
        low, high = levels.span
        if self.temperature > 0:
            low, high = self._widened(low, 1.001 * high)
        pieces = self._pieces(low, high)
        states, costs = profile_costs(pieces, levels)
        exact = np.zeros((len(self.down), *costs.shape[1:]))
        exact[states] = costs
        hours, energy, onsets = torch.from_numpy(exact).unbind(1)
        if torch.is_grad_enabled() and any(values.requires_grad for values in self.limits):
            energy = energy + self._energy_gradient(pieces, levels)
        if self.temperature > 0:
            found = crossings(pieces, low, high, self._shed)
            more_hours, more_onsets = smoothing_over(found, self._steepness(found), levels)
            hours, onsets = _added(hours, found, more_hours), _added(onsets, found, more_onsets)
        return torch.stack([hours, energy, onsets], dim=1)

    def _energy_gradient(self, pieces: Pieces, levels: Levels) -> Tensor:
        """Zeros that carry the gradient: a piece sheds as if all its hours had their mean load."""
        start, stop = np.searchsorted(levels.factor, [pieces.low, pieces.high], side="right")
        used = np.flatnonzero(start < stop)
        start, stop, state = start[used], stop[used], pieces.state[used]
        hours = levels.hours_from[start] - levels.hours_from[stop]
        mean = (levels.factor_sum_from[start] - levels.factor_sum_from[stop]) / hours
        shed = self._shed(state, mean)
        change = (shed - shed.detach()) * torch.from_numpy(hours)[:, None]
        return change.new_zeros(len(self.down), shed.shape[1]).index_add(
            0, torch.from_numpy(state), change
        )


def _added(values: Tensor, found: Crossings, more: Tensor) -> Tensor:
    places = (torch.from_numpy(found.state), torch.from_numpy(found.column))
    return values.index_put(places, more, accumulate=True)
