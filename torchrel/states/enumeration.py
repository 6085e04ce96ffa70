"""Listing states: all of them, or those with few components down."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from torchrel.base.arrays import Bools, Ints


def bit_patterns(numbers: Ints, width: int) -> Bools:
    """(len(numbers), width): the bits of each number, lowest first."""
    bits: Bools = (numbers[:, None] >> np.arange(width)) & 1 == 1
    return bits


def count_to_order(components: int, order: int) -> int:
    return sum(math.comb(components, failed) for failed in range(min(order, components) + 1))


def states_to_order(fallible: Bools, order: int, block: int, lowest: int = 0) -> Iterator[Bools]:
    """Blocks of the states with from `lowest` to `order` of the fallible components down."""
    positions = np.flatnonzero(fallible).tolist()
    for failed in range(lowest, min(order, len(positions)) + 1):
        combinations = itertools.combinations(positions, failed)
        while chosen := list(itertools.islice(combinations, block)):
            down = np.zeros((len(chosen), len(fallible)), np.bool_)
            members = np.array(chosen, dtype=np.int64).reshape(len(chosen), failed)
            np.put_along_axis(down, members, True, axis=1)
            yield down
