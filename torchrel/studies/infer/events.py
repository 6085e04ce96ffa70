"""Spells of outage within a window: merging them, and adding them up."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray


class Tally(NamedTuple):
    """Totals by item. An event under way as the window opens has no onset; as it closes, no end."""

    onsets: NDArray[np.float64]
    ends: NDArray[np.float64]
    hours: NDArray[np.float64]
    energy: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Events:
    """Spells in which an item, a bus or a component, was out.

    Attributes:
        item: positions among `items` of them.
        start, end: hours since the window opened, from 0 to `window`.
        energy: MWh, NaN where it was not recorded.
    """

    item: NDArray[np.int64]
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    energy: NDArray[np.float64]
    items: int
    window: float

    def __len__(self) -> int:
        return len(self.item)

    def where(self, chosen: NDArray[Any]) -> Self:
        names = ("item", "start", "end", "energy")
        return replace(self, **{name: getattr(self, name)[chosen] for name in names})

    def merged(self) -> tuple[Self, NDArray[np.int64]]:
        """Join each item's spells that overlap or touch. Also says which event each one joined."""
        order = np.lexsort((self.start, self.item))
        spells = self.where(order)
        reach = pd.Series(spells.end).groupby(spells.item).cummax().to_numpy()
        opens = np.ones(len(self), dtype=bool)
        opens[1:] = (spells.item[1:] != spells.item[:-1]) | (spells.start[1:] > reach[:-1])
        joined = np.empty(len(self), dtype=np.int64)
        joined[order] = np.cumsum(opens) - 1
        energy = np.bincount(joined, self.energy).astype(np.float64)
        return replace(spells.where(opens), end=reach[np.roll(opens, -1)], energy=energy), joined

    def with_system(self) -> Self:
        """These events as items 1 and up. Item 0 is the system, which is out when any item is."""
        system, _ = replace(self, item=np.zeros_like(self.item)).merged()
        return replace(
            self,
            item=np.concatenate([system.item, self.item + 1]),
            start=np.concatenate([system.start, self.start]),
            end=np.concatenate([system.end, self.end]),
            energy=np.concatenate([system.energy, self.energy]),
            items=self.items + 1,
        )

    def amounts(self) -> Tally:
        """What each event adds to its item's totals."""
        onsets, ends = (self.start > 0).astype(float), (self.end < self.window).astype(float)
        return Tally(onsets, ends, self.end - self.start, self.energy)

    def total(self, amount: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.bincount(self.item, amount, self.items).astype(np.float64)

    def tally(self) -> Tally:
        return Tally(*map(self.total, self.amounts()))
