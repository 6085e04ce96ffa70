"""The search for minimal cut sets, of the system and of each bus (Liu 2010, section 3.3.2).

A cut set is a set of basic events that together shed load, while no smaller part of it does. The
events are a component's own failure, a common cause being active, and an uncertain link of that
cause having taken effect. Failures and causes are its members, and their number is its order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import Executor, Threads
from torchrel.base.progress import report_progress
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.shedding.batch import Solution
from torchrel.states.cut_set_candidates import Candidates

Solve = Callable[[Bools], Solution]  # as `Engine.solve`
Packed = NDArray[np.uint8]  # one bit for the system, then one for each bus

_BLOCK_ENTRIES = 1 << 20  # candidates × components


class CutSets(NamedTuple):
    """Cut sets by rising order.

    Attributes:
        events: (sets, widest) ascending, numbered and filled up as `Candidates` says.
        minimal: bool (sets, 1 + buses): whom each is a minimal cut set of, the system first.
        shed_mw: (sets,), the total shed when just these events have happened.
        unshifted: how many candidates were solved with the phase shifts at zero.
    """

    events: Ints
    minimal: Bools
    shed_mw: Floats
    unshifted: int


class _Solved(NamedTuple):
    found: CutSets
    reached: Packed  # who loses load in each candidate or in any part of it


@dataclass(frozen=True)
class _Search:
    """The work of one order."""

    solve: Solve
    candidates: Candidates
    reached_before: Packed
    is_last: bool

    def __call__(self, shorter: Ints) -> _Solved:
        return self.examine(self.candidates.extended(shorter))

    def examine(self, rows: Ints) -> _Solved:
        solution = self.solve(self.candidates.down(rows))
        shed, total = solution.shed, solution.shed.sum(axis=1)
        if self.is_last:  # no later order will ask about those that hold
            failing = total > LOSS_THRESHOLD_MW
            rows, shed, total = rows[failing], shed[failing], total[failing]
        lost = np.column_stack([total, shed]) > LOSS_THRESHOLD_MW
        packed = np.packbits(lost, axis=1)
        inherited = np.zeros_like(packed)
        for column in range(rows.shape[1]):
            inherited |= self.reached_before[self.candidates.rank(np.delete(rows, column, axis=1))]
        minimal = packed & ~inherited
        kept = minimal.any(axis=1)
        flags = np.unpackbits(minimal[kept], axis=1, count=lost.shape[1]).astype(bool)
        found = CutSets(self.candidates.events(rows[kept]), flags, total[kept], solution.unshifted)
        return _Solved(found, packed | inherited)


def find_cut_sets(
    solve: Solve, candidates: Candidates, executor: Executor | None = None
) -> CutSets:
    """Solve every candidate. `solve` must pickle if the executor is a cluster.

    A superset of a cut set is solved too, since it may be minimal for another bus.
    """
    executor = executor or Threads(1)
    shorter = np.zeros((1, 0), dtype=np.int64)
    found, reached = _Search(solve, candidates, np.zeros(0, np.uint8), False).examine(shorter)
    parts, done = [found], 1
    for order in range(1, candidates.order + 1):
        search = _Search(solve, candidates, reached, order == candidates.order)
        blocks = list(candidates.blocks(shorter, _BLOCK_ENTRIES // (candidates.components or 1)))
        reached_now = []
        for block, solved in zip(blocks, executor.map(search, blocks), strict=True):
            parts.append(solved.found)
            reached_now.append(solved.reached)
            done += int(candidates.extensions(block).sum())
            report_progress("Searching for cut sets", done / candidates.count)
        if not search.is_last:
            shorter, reached = candidates.extended(shorter), np.concatenate(reached_now)
    return _without_needless_links(_together(parts, candidates.no_event), candidates)


def _together(parts: list[CutSets], no_event: int) -> CutSets:
    width = max(part.events.shape[1] for part in parts)
    events = np.concatenate(
        [
            np.pad(rows, [(0, 0), (0, width - rows.shape[1])], constant_values=no_event)
            for rows, *_ in parts
        ]
    )
    return CutSets(
        events[:, : (events != no_event).sum(axis=1).max(initial=0)],
        np.concatenate([part.minimal for part in parts]),
        np.concatenate([part.shed_mw for part in parts]),
        sum(part.unshifted for part in parts),
    )


def _without_needless_links(found: CutSets, candidates: Candidates) -> CutSets:
    """The search drops whole members only, but a cause may do as much harm with fewer links."""
    if not candidates.links:
        return found
    sets = [tuple(row[row != candidates.no_event].tolist()) for row in found.events]
    place = {events: row for row, events in enumerate(sets)}
    minimal = found.minimal.copy()
    for row, events in enumerate(sets):
        if events and events[-1] >= candidates.first_link:
            for part in place.keys() & _proper_parts(events):
                minimal[row] &= ~found.minimal[place[part]]
    kept = minimal.any(axis=1)
    return CutSets(found.events[kept], minimal[kept], found.shed_mw[kept], found.unshifted)


def _proper_parts(events: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for size in range(len(events)):
        yield from combinations(events, size)
