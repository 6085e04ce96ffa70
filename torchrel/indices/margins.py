"""Critical loads, where shedding begins or ends, and the sigmoid that smooths the step there."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numba import njit
from torch import Tensor

from torchrel.base.arrays import Floats, Ints
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.indices.level_costs import Levels, with_total
from torchrel.shedding.pieces import Pieces

# Beyond this many temperatures, a sigmoid is its step to 13 digits.
REACH = 30.0
_NARROWEST = 1e-7


class Crossings(NamedTuple):
    state: Ints
    column: Ints  # the system, then the buses
    scale: Tensor  # the critical load scale, differentiable
    edge: Floats  # where shedding passes the threshold of a loss
    sign: Floats  # +1 where shedding begins as load grows, -1 where it ends


def crossings(
    pieces: Pieces, low: float, high: float, shed_at: Callable[[Ints, Floats], Tensor]
) -> Crossings:
    """`shed_at(states, scales)` is the differentiable shedding, (states, 1 + buses)."""
    pieces = pieces.taken(pieces.high - pieces.low > _NARROWEST)
    at_low, at_high = with_total(pieces.at_low), with_total(pieces.at_high)
    lost = np.maximum(at_low, at_high) > LOSS_THRESHOLD_MW
    gap = pieces.low[1:] - pieces.high[:-1]
    joined = ((pieces.state[1:] == pieces.state[:-1]) & (gap < 10 * _NARROWEST))[:, None]
    begins = lost & (at_high - at_low > LOSS_THRESHOLD_MW)
    ends = lost & (at_low - at_high > LOSS_THRESHOLD_MW)
    begins[1:] &= ~(joined & lost[:-1])
    ends[:-1] &= ~(joined & lost[1:])
    begins &= (pieces.low > low + 10 * _NARROWEST)[:, None] | (at_low <= LOSS_THRESHOLD_MW)
    ends &= (pieces.high < high - 10 * _NARROWEST)[:, None] | (at_high <= LOSS_THRESHOLD_MW)
    piece, column = np.nonzero(begins | ends)

    # The line through two inner points meets zero at the critical load, whatever the limits are.
    used, place = np.unique(piece, return_inverse=True)
    third = (pieces.high - pieces.low)[used] / 3
    first, second = (
        shed_at(pieces.state[used], pieces.low[used] + step * third)[place, column]
        for step in (1, 2)
    )
    start, third = pieces.low[piece] + third[place], third[place]
    zero = torch.from_numpy(start) - first * torch.from_numpy(third) / (second - first)
    rising = begins[piece, column]
    known = np.where(rising, pieces.low[piece], pieces.high[piece])
    slope = (at_high - at_low)[piece, column] / (3 * third)
    scale = torch.from_numpy(known) + (zero - zero.detach())
    return Crossings(
        pieces.state[piece], column, scale, known + LOSS_THRESHOLD_MW / slope, 2.0 * rising - 1
    )


def smoothing_at_one(found: Crossings, steepness: Tensor) -> Tensor:
    """What the sigmoid adds to the step at a load scale of 1, for each crossing."""
    step = torch.from_numpy(1.0 * (found.edge < 1))
    return torch.from_numpy(found.sign) * (torch.sigmoid((1 - found.scale) * steepness) - step)


def smoothing_over(found: Crossings, steepness: Tensor, levels: Levels) -> tuple[Tensor, Tensor]:
    """What the sigmoid adds to the lost hours and the onsets of a profile, for each crossing."""
    weights = -np.diff(np.stack([levels.hours_from, levels.rises_to]))
    scale, steep = found.scale.detach(), steepness.detach()
    sums = _sigmoid_sums(levels.factor, weights, _array(scale), _array(steep), found.edge)
    value, per_scale, per_steepness = torch.from_numpy(sums)
    hours, onsets = value + per_scale * (found.scale - scale) + per_steepness * (steepness - steep)
    # A profile that wraps round falls through a level as often as it rises through it.
    return hours * torch.from_numpy(found.sign), onsets


def _array(values: Tensor) -> Floats:
    return np.array(values.tolist(), dtype=np.float64)


@njit(cache=True, nogil=True)
def _sigmoid_sums(
    factor: Floats, weights: Floats, scale: Floats, steep: Floats, edge: Floats
) -> Floats:
    """(3, 2, crossings): each weighted sum of sigmoid less step, and its two derivatives."""
    sums = np.zeros((3, 2, len(scale)))
    for one in range(len(scale)):
        start = np.searchsorted(factor, scale[one] - REACH / steep[one])
        stop = np.searchsorted(factor, scale[one] + REACH / steep[one])
        for level in range(start, stop):
            above = factor[level] - scale[one]
            sigmoid = 1 / (1 + np.exp(-above * steep[one]))
            bend = sigmoid * (1 - sigmoid)
            for kind in range(2):
                weight = weights[kind, level]
                sums[0, kind, one] += weight * (sigmoid - (factor[level] > edge[one]))
                sums[1, kind, one] -= weight * bend * steep[one]
                sums[2, kind, one] += weight * bend * above
    return sums
