"""A year's losses from the pieces of a state's shedding, when all loads move together."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from torchrel.base.arrays import Floats, Ints
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.shedding.pieces import Pieces


class Levels(NamedTuple):
    """The distinct load factors of a profile, ascending. Sums are over the levels from one up."""

    factor: Floats
    of_hour: Ints
    hours_from: Floats
    factor_sum_from: Floats
    rises_to: Floats  # how often the load climbs from below a level to it or above

    @classmethod
    def of(cls, hourly_factor: Floats) -> "Levels":
        factor, of_hour, count = np.unique(hourly_factor, return_inverse=True, return_counts=True)
        lower = np.minimum(of_hour, np.roll(of_hour, 1))
        stays = np.bincount(lower, minlength=len(factor))
        return cls(factor, of_hour, *map(sums_from, (count, count * factor, count - stays)))

    @property
    def span(self) -> tuple[float, float]:
        """A range of scales that holds every level above its lower end."""
        return 0.999 * float(self.factor[0]), float(self.factor[-1])


def sums_from(values: NDArray[Any]) -> Floats:
    """The sum of the values from each position on, and a last 0."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


def with_total(by_bus: Floats) -> Floats:
    return np.concatenate([by_bus.sum(axis=-1, keepdims=True), by_bus], axis=-1)


def profile_costs(pieces: Pieces, levels: Levels) -> tuple[Ints, Floats]:
    """The states that have pieces, and their lost hours, MWh and onsets: (states, 3, 1 + buses)."""
    states, first = np.unique(pieces.state, return_index=True)
    costs = np.zeros((len(states), 3, 1 + pieces.at_low.shape[1]))
    spans = np.searchsorted(levels.factor, np.stack([pieces.low, pieces.high]), side="right")
    pieces = pieces._replace(at_low=with_total(pieces.at_low), at_high=with_total(pieces.at_high))
    _add_up(pieces, spans, np.append(first, len(pieces.state)), levels, costs)
    return states, costs


@njit(cache=True, nogil=True)
def _add_up(pieces: Pieces, spans: Ints, first: Ints, levels: Levels, costs: Floats) -> None:
    factor, hours_from, factor_sum_from = levels.factor, levels.hours_from, levels.factor_sum_from
    runs = np.empty((len(pieces.state), 2), np.int64)
    for state in range(len(costs)):
        for column in range(costs.shape[2]):
            count = 0
            for piece in range(first[state], first[state + 1]):
                at_low, at_high = pieces.at_low[piece, column], pieces.at_high[piece, column]
                start, stop, low = spans[0, piece], spans[1, piece], pieces.low[piece]
                if max(at_low, at_high) <= LOSS_THRESHOLD_MW or start == stop:
                    continue
                slope = (at_high - at_low) / (pieces.high[piece] - low)
                if min(at_low, at_high) <= LOSS_THRESHOLD_MW:
                    edge = np.searchsorted(factor, low + (LOSS_THRESHOLD_MW - at_low) / slope)
                    edge = min(max(edge, start), stop)
                    start, stop = (edge, stop) if slope > 0 else (start, edge)
                hours = hours_from[start] - hours_from[stop]
                above_low = factor_sum_from[start] - factor_sum_from[stop] - hours * low
                costs[state, 0, column] += hours
                costs[state, 1, column] += hours * at_low + slope * above_low
                if count and runs[count - 1, 1] == start:
                    runs[count - 1, 1] = stop
                elif start < stop:
                    runs[count, 0], runs[count, 1] = start, stop
                    count += 1
            if count == 1 and runs[0, 1] == len(factor):
                costs[state, 2, column] = levels.rises_to[runs[0, 0]]
            elif count:
                costs[state, 2, column] = _entries(runs[:count], levels.of_hour, len(factor))


@njit(cache=True, nogil=True)
def _entries(runs: Ints, of_hour: Ints, levels: int) -> int:
    """How often the profile enters these runs of levels: a bus can shed less as load grows."""
    lost = np.zeros(levels, np.int64)
    for run in range(len(runs)):
        for level in range(runs[run, 0], runs[run, 1]):
            lost[level] = 1
    entries, before = 0, lost[of_hour[-1]]
    for level in of_hour:
        entries += lost[level] > before
        before = lost[level]
    return entries
