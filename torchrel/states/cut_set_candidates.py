"""The combinations of failures and causes that the search for cut sets tries."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.errors import InputError

_FEW_LINKS = 4  # a cause with no more uncertain links is tried with every choice of them
_DEFAULT_WORK = 700_000_000  # candidates × components: about a minute


class Candidates:
    """Every combination of at most `order` members.

    Events are numbered: components' own failures, causes, the uncertain `links` as (cause,
    component), and last `no_event`, which fills rows up. A candidate is a row of ascending
    choices, each of which is a failure, or a cause with some of its uncertain links.

    Args:
        can_fail: bool (components,).
        links: (causes, components) probabilities. A row of zeros leaves the cause out.
        most: refuse more candidates than this; by default, about a minute's worth.

    Attributes:
        count: the number of candidates, with the intact system.
        capped: the causes that are tried with at most `order` of their uncertain links at once.
    """

    def __init__(
        self,
        can_fail: Bools,
        order: int,
        links: Floats | None = None,
        most: int | None = None,
    ) -> None:
        self.components = len(can_fail)
        links = np.zeros((0, self.components)) if links is None else links
        self.first_link = self.components + len(links)
        self.links: list[list[int]] = np.argwhere((links > 0) & (links < 1)).tolist()
        self.no_event = self.first_link + len(self.links)

        # Each member, with its uncertain links and how many of those a choice may hold.
        members: list[tuple[int, list[int], int]] = [
            (int(component), [], 0) for component in np.flatnonzero(can_fail)
        ]
        self.capped = []
        for cause in np.flatnonzero(links.any(axis=1)).tolist():
            own = [self.first_link + at for at, link in enumerate(self.links) if link[0] == cause]
            if len(own) > max(_FEW_LINKS, order):
                self.capped.append(cause)
            at_once = order if cause in self.capped else len(own)
            members.append((self.components + cause, own, at_once))
        self.order = min(order, len(members))
        ways = [sum(math.comb(len(own), size) for size in range(n + 1)) for _, own, n in members]
        self.count = self._counted(ways, most or _DEFAULT_WORK // max(self.components, 1))

        choices = [
            (event, *some)
            for event, own, at_once in members
            for size in range(at_once + 1)
            for some in combinations(own, size)
        ]
        self._events = np.full((len(choices), max(map(len, choices), default=1)), self.no_event)
        for row, events in zip(self._events, choices, strict=True):
            row[: len(events)] = events
        # One row for each cause and link, then one for all other events.
        self._strikes = np.zeros((self.no_event + 1 - self.components, self.components), dtype=bool)
        self._strikes[: len(links)] = links >= 1
        for at, (_, component) in enumerate(self.links):
            self._strikes[len(links) + at, component] = True
        self._taken_out = self.taken_out(self._events[self._events[:, 0] >= self.components])
        self._next_member = np.repeat(np.cumsum(ways, dtype=np.int64), ways)
        self._offsets = self._rank_offsets()

    def _counted(self, ways: list[int], most: int) -> int:
        by_order = [1] + [0] * self.order
        for count in ways:
            by_order[1:] = [
                without + count * before
                for without, before in zip(by_order[1:], by_order, strict=False)
            ]
        total = sum(by_order)
        if total > most:
            fits = max(order for order in range(self.order) if sum(by_order[: order + 1]) <= most)
            advice = f"Order {fits} is within it; or raise" if fits else "Raise"
            count_text = f"{total - 1:,}" if total < 10**30 else f"over 1e{math.log10(total):.0f}"
            raise InputError(
                f"order {self.order} has {count_text} candidates to solve, and the limit is "
                f"{most:,}. {advice} --max-candidates"
            )
        return total

    def _rank_offsets(self) -> list[Ints]:
        """For each order: the rank of a row -> the rank of its extension, less the new choice."""
        offsets, first = [], np.zeros(1, dtype=np.int64)
        for order in range(1, self.order):
            counts = len(self._events) - first
            offsets.append(np.cumsum(counts) - counts - first)
            if order < self.order - 1:
                first = self._next_member[np.arange(counts.sum()) - np.repeat(offsets[-1], counts)]
        return offsets

    def extensions(self, rows: Ints) -> Ints:
        """How many candidates begin with each row, and have one member more."""
        first = self._next_member[rows[:, -1]] if rows.shape[1] else np.zeros(len(rows), np.int64)
        return len(self._events) - first

    def extended(self, rows: Ints) -> Ints:
        counts = self.extensions(rows)
        last = np.arange(counts.sum()) + np.repeat(len(self._events) - np.cumsum(counts), counts)
        return np.column_stack([np.repeat(rows, counts, axis=0), last])

    def blocks(self, rows: Ints, size: int) -> Iterator[Ints]:
        """`rows` in runs, each with about `size` extensions."""
        block = np.cumsum(self.extensions(rows)) // max(size, 1)
        yield from np.split(rows, np.flatnonzero(np.diff(block)) + 1)

    def rank(self, rows: Ints) -> Ints:
        """Where each row stands among all the candidates of its order, which is not the highest."""
        rank = np.zeros(len(rows), dtype=np.int64)
        for offsets, choice in zip(self._offsets, rows.T, strict=False):
            rank = offsets[rank] + choice
        return rank

    def events(self, rows: Ints) -> Ints:
        events = self._events[rows].reshape(len(rows), rows.shape[1] * self._events.shape[1])
        return np.sort(events, axis=1)

    def taken_out(self, events: Ints) -> Bools:
        """bool (rows, components): what the causes and links in rows of events take out."""
        return np.logical_or.reduce(self._strikes[np.maximum(events - self.components, -1)], axis=1)

    def down(self, rows: Ints) -> Bools:
        """bool (rows, components)."""
        down = np.zeros((len(rows), self.components), dtype=bool)
        failures = len(self._events) - len(self._taken_out)
        for choice in rows.T:
            own = choice < failures
            down[np.flatnonzero(own), self._events[choice[own], 0]] = True
            down[~own] |= self._taken_out[choice[~own] - failures]
        return down
