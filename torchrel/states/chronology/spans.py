"""Spans of time that belong to a bus or a component, and how pieces of them join up."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Spans(NamedTuple):
    """Equally long arrays. Times are hours since the simulation began."""

    owner: NDArray[np.int64]
    start: NDArray[np.float64]
    end: NDArray[np.float64]
    energy: NDArray[np.float64]  # MWh not supplied; 0 for a component

    def pick(self, rows: NDArray[Any]) -> Spans:
        return Spans(*(column[rows] for column in self))


def stacked(parts: Sequence[Spans]) -> Spans:
    nothing = Spans(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0), np.empty(0))
    return Spans(*(np.concatenate(column) for column in zip(nothing, *parts, strict=True)))


def joined(pieces: Spans) -> Spans:
    """One span for each unbroken run of pieces. Each owner's pieces must come in time order."""
    if not len(pieces.owner):
        return pieces
    owner, start, end, energy = pieces.pick(np.argsort(pieces.owner, kind="stable"))
    breaks = (owner[1:] != owner[:-1]) | (start[1:] != end[:-1])
    first, last = np.flatnonzero(np.r_[True, breaks]), np.flatnonzero(np.r_[breaks, True])
    return Spans(owner[first], start[first], end[last], np.add.reduceat(energy, first))


class Seam:
    """Joins the spans that cross from one stretch of a history into the next."""

    def __init__(self) -> None:
        self._open = stacked([])

    def finished(self, spans: Spans, edge: float) -> Spans:
        """The spans that end before `edge`, in order of their end. The others wait."""
        whole = joined(stacked([self._open, spans]))
        self._open = whole.pick(whole.end >= edge)
        return whole.pick(np.argsort(whole.end, kind="stable")[: (whole.end < edge).sum()])

    def unfinished(self) -> Spans:
        return self._open
