"""What a state would cost if it lasted all year.

A cost has shape (3, 1 + buses), the system first. It holds the hours lost, the MWh not supplied
and the losses that begin because the load moves, all per year.
"""

from typing import NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.grid.hours import Hours
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.indices.level_costs import Levels, profile_costs, with_total
from torchrel.shedding.engine import Engine
from torchrel.shedding.pieces import shedding_pieces

HOURS, ENERGY, ONSETS = range(3)


class Costs(NamedTuple):
    """The costs of some of a batch of states; the others cost nothing."""

    states: Ints
    values: Floats
    unshifted: int = 0


def hourly_costs(shed: Floats, shed_before: Floats) -> Floats:
    """The cost of one hour, from MW by bus in that hour and in the one before."""
    shed = with_total(shed)
    lost = shed > LOSS_THRESHOLD_MW
    begins = lost & (with_total(shed_before) <= LOSS_THRESHOLD_MW)
    return np.stack([lost, shed * lost, begins], axis=-2)


class Pricer:
    """Prices states over the hours of a study."""

    def __init__(self, engine: Engine, hours: Hours) -> None:
        self.engine, self.hours = engine, hours
        has_pieces = len(hours) > 1 and hours.profile.is_one_factor and engine.monotone
        self.levels = Levels.of(hours.profile.load_factor[:, 0].numpy()) if has_pieces else None

    @property
    def needs_each_hour(self) -> bool:
        """Whether a year takes one solve for every hour, so that hours are better sampled."""
        return len(self.hours) > 1 and self.levels is None

    def price(self, down: Bools, hour: Ints | None = None) -> Costs:
        """Over the whole year, or as if the year were made of each state's own `hour`."""
        if hour is not None:
            return self._in_own_hour(down, hour)
        if self.levels is not None:
            pieces = shedding_pieces(self.engine, down, *self.levels.span)
            states, values = profile_costs(pieces, self.levels)
            return Costs(states, values * self.hours.weight)
        if self.needs_each_hour:
            return self._hour_by_hour(down)
        return self._in_own_hour(down, np.zeros(len(down), np.int64))

    def _in_own_hour(self, down: Bools, hour: Ints) -> Costs:
        now = self.engine.solve_hours(down, self.hours, hour)
        states = np.flatnonzero(now.shed.any(axis=1))
        before = shed = now.shed[states]
        if len(self.hours) > 1 and len(states):
            before = self.engine.solve_hours(down[states], self.hours, hour[states] - 1).shed
        return Costs(states, hourly_costs(shed, before) * self.hours.per_year, now.unshifted)

    def _hour_by_hour(self, down: Bools) -> Costs:
        every_hour = np.arange(len(self.hours))
        values, unshifted = np.zeros((len(down), 3, 1 + self.engine.buses)), 0
        for position, state in enumerate(down):
            repeated = np.broadcast_to(state, (len(every_hour), len(state)))
            year = self.engine.solve_hours(repeated, self.hours, every_hour)
            lost = np.flatnonzero(year.shed.any(axis=1))
            values[position] = hourly_costs(year.shed[lost], year.shed[lost - 1]).sum(axis=0)
            unshifted += year.unshifted > 0
        return Costs(np.arange(len(down)), values * self.hours.weight, unshifted)
