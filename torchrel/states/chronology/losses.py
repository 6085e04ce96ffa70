"""The losses of load in a history, under a load that changes on the hour."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from torchrel.base.arrays import Bools, Floats
from torchrel.grid.hours import Hours
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.shedding.batch import Solution
from torchrel.shedding.engine import Engine
from torchrel.states.chronology.history import History
from torchrel.states.chronology.spans import Spans, joined, stacked

YEARLY = ("lole", "lolf", "eens")
_CELLS = 1 << 20  # states × components that are solved at a time


class Losses(NamedTuple):
    yearly: Floats  # (years, 1 + buses, YEARLY), the system first
    interruptions: Spans  # by bus position
    unshifted: int  # states solved with the phase shifts at zero


@dataclass(frozen=True, eq=False)
class LossFinder:
    engine: Engine
    hours: Hours

    @property
    def solves_every_hour(self) -> bool:
        """Whether no single hour can vouch for the others in which a state lasts."""
        return len(self.hours) > 1 and not (
            self.hours.profile.is_one_factor and self.engine.monotone
        )

    def __call__(self, history: History, year_edges: Floats) -> Losses:
        """The losses of the years between `year_edges`, which run from end to end of `history`."""
        shape = len(year_edges) - 1, 1 + self.engine.buses

        def by_year(spans: Spans, amount: Floats | None = None) -> NDArray[Any]:
            year = np.searchsorted(year_edges, spans.start, side="right") - 1
            cell = year * shape[1] + spans.owner
            return np.bincount(cell, amount, shape[0] * shape[1]).reshape(shape)

        lole, eens, parts, unshifted = np.zeros(shape), np.zeros(shape), [], 0
        for start, end in self._steady_spells(history, year_edges):
            solution = self._solve(history.down_at(start), start)
            pieces = _pieces(solution.shed, start, end)
            lole += by_year(pieces, pieces.end - pieces.start)
            eens += by_year(pieces, pieces.energy)
            parts.append(joined(pieces))
            unshifted += solution.unshifted
        runs = joined(stacked(parts))

        before = self._solve(history.down[None], np.array([np.ceil(history.start) - 1])).shed[0]
        was_lost = np.r_[before.sum(), before] > LOSS_THRESHOLD_MW
        lolf = by_year(runs.pick((runs.start > history.start) | ~was_lost[runs.owner]))
        at_buses = runs.pick(runs.owner > 0)
        interruptions = at_buses._replace(owner=at_buses.owner - 1)
        return Losses(np.stack([lole, lolf, eens], axis=-1), interruptions, unshifted)

    def _steady_spells(
        self, history: History, year_edges: Floats
    ) -> Iterator[tuple[Floats, Floats]]:
        """The spells of one state, load and year that may lose load, a batch at a time."""
        size = max(_CELLS // max(len(history.down), self.engine.buses), 1)
        edges = np.insert(history.time, np.searchsorted(history.time, year_edges), year_edges)
        lasting = edges[1:] > edges[:-1]
        starts, ends = edges[:-1][lasting], edges[1:][lasting]
        for first in range(0, len(starts), size):
            start, end = starts[first : first + size], ends[first : first + size]
            if len(self.hours) == 1:
                yield start, end
                continue
            if not self.solves_every_hour:
                peak = _highest(self.hours.profile.load_factor.numpy()[:, 0], start, end)
                fails = _loses(self.engine.solve(history.down_at(start), scale=peak).shed)
                start, end = start[fails], end[fails]
            yield from _cut_on_the_hour(start, end, size)

    def _solve(self, down: Bools, time: Floats) -> Solution:
        hour = np.floor(time).astype(np.int64) % len(self.hours)
        return self.engine.solve_hours(down, self.hours, hour)


def _loses(shed: Floats) -> Bools:
    return np.einsum("sb->s", shed) > LOSS_THRESHOLD_MW


def _pieces(shed: Floats, start: Floats, end: Floats) -> Spans:
    """The losses in these spells. Owner 0 is the system, and the buses follow."""
    failing = np.flatnonzero(_loses(shed))
    lost = np.column_stack([shed[failing].sum(axis=1), shed[failing]])
    owner, row = np.nonzero(lost.T > LOSS_THRESHOLD_MW)
    since, until = start[failing[row]], end[failing[row]]
    return Spans(owner, since, until, lost[row, owner] * (until - since))


def _cut_on_the_hour(start: Floats, end: Floats, size: int) -> Iterator[tuple[Floats, Floats]]:
    last_hour = np.ceil(end)
    so_far = np.cumsum(last_hour - np.floor(start)).astype(np.int64)
    total = int(so_far[-1]) if len(so_far) else 0
    for first in range(0, total, size):
        piece = np.arange(first, min(first + size, total))
        spell = np.searchsorted(so_far, piece, side="right")
        hour = last_hour[spell] - (so_far[spell] - piece)
        yield np.maximum(hour, start[spell]), np.minimum(hour + 1, end[spell])


@njit(cache=True, nogil=True)
def _highest(factor: Any, start: Any, end: Any) -> Any:
    """The highest value of a repeating hourly series in each spell."""
    highest = np.empty(len(start))
    for spell in range(len(start)):
        hour, top = int(start[spell]) % len(factor), 0.0
        for _ in range(min(int(np.ceil(end[spell])) - int(start[spell]), len(factor))):
            top = max(top, factor[hour])
            hour = hour + 1 if hour + 1 < len(factor) else 0
        highest[spell] = top
    return highest
