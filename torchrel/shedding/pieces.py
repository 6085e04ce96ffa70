"""Shedding as a piecewise linear function of the load scale.

An interval is one piece when the tangent at one end passes through the other. If not, it is cut
where the tangents meet, which is the breakpoint itself when there is only one.
"""

from typing import NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.shedding.batch import Batch
from torchrel.shedding.engine import Engine

_STRAIGHT_MW = 2e-8
_NARROWEST = 1e-11
_ROUNDS_BEFORE_HALVING = 12


class Pieces(NamedTuple):
    """The pieces that shed, by state and then by load."""

    state: Ints
    low: Floats
    high: Floats
    at_low: Floats  # MW, (pieces, buses)
    at_high: Floats

    def taken(self, which: Ints | Bools) -> "Pieces":
        return Pieces._make(np.asarray(field)[which] for field in self)


class _Points(NamedTuple):
    scale: Floats
    shed: Floats
    slope: Floats

    def rows(self, chosen: Bools | Ints) -> "_Points":
        return _Points(self.scale[chosen], self.shed[chosen], self.slope[chosen])


def shedding_pieces(engine: Engine, down: Bools | Batch, low: float, high: float) -> Pieces:
    """Cut [low, high] into pieces for each state."""
    batch = down if isinstance(down, Batch) else engine.batch(down)

    def solved(state: Ints, scale: Floats) -> _Points:
        solution = engine.solve_batch(batch.rows(state)._replace(scale=scale), slope=True)
        return _Points(scale, solution.shed, solution.slope)

    state = np.arange(len(batch.down))
    right = solved(state, np.full(len(state), float(high)))
    if engine.monotone:
        state = np.flatnonzero(right.shed.any(axis=1))
    left, right = solved(state, np.full(len(state), float(low))), right.rows(state)
    found, rounds = [], 0
    while True:
        width = right.scale - left.scale
        rise = right.shed - left.shed
        left_miss = _size(rise - left.slope * width[:, None])
        right_miss = _size(rise - right.slope * width[:, None])
        straight = (np.minimum(left_miss, right_miss) <= _STRAIGHT_MW) | (width <= _NARROWEST)
        kept = np.flatnonzero(straight & (_size(left.shed + right.shed) > _STRAIGHT_MW))
        found.append(
            Pieces(
                state[kept], left.scale[kept], right.scale[kept], left.shed[kept], right.shed[kept]
            )
        )
        bent = np.flatnonzero(~straight)
        if not len(bent):
            pieces = Pieces(*map(np.concatenate, zip(*found, strict=True)))
            order = np.lexsort((pieces.low, pieces.state))
            return pieces.taken(order)
        # With one breakpoint, each tangent misses in proportion to its distance from it.
        fraction = right_miss[bent] / (left_miss[bent] + right_miss[bent])
        rounds += 1
        if rounds > _ROUNDS_BEFORE_HALVING and rounds % 2:
            fraction[:] = 0.5
        middle = solved(state[bent], left.scale[bent] + fraction * width[bent])
        state = np.tile(state[bent], 2)
        left, right = _joined(left.rows(bent), middle), _joined(middle, right.rows(bent))


def _size(rows: Floats) -> Floats:
    size: Floats = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    return size


def _joined(first: _Points, second: _Points) -> _Points:
    return _Points(*map(np.concatenate, zip(first, second, strict=True)))
