"""The compiled loop of the next-event simulation (Gillespie's direct method).

A switch is anything that is on or off: a component's own outage, or a common cause. The rates at
which the switches flip are the leaves of a tree of partial sums, one tree for each kind of weather.
So a flip costs log(switches), and a change of weather costs nothing.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray


class Wiring(NamedTuple):
    """Rates per hour, and what each switch takes out. Switch s owns links first[s]:first[s + 1]."""

    flip_rate: NDArray[np.float64]  # (weathers, switches, 2): while off, while on
    weather_rate: NDArray[np.float64]  # (weathers,): of leaving each
    first: NDArray[np.int64]
    member: NDArray[np.int64]  # (links,) component positions
    chance: NDArray[np.float64]  # (links,)


class Position(NamedTuple):
    """Where the process stands. The loop changes it in place."""

    on: NDArray[np.int64]  # (switches,) 0 or 1
    holding: NDArray[np.bool_]  # (links,) whether the link keeps its member out
    reasons: NDArray[np.int64]  # (components,) how many links keep each out
    weather: NDArray[np.int64]  # (1,)


@njit(cache=True, nogil=True)
def _set_leaf(trees: Any, wiring: Any, switch: int, on: int) -> None:
    for weather in range(len(trees)):
        node = trees.shape[1] // 2 + switch
        total = wiring.flip_rate[weather, switch, on]
        trees[weather, node] = total
        while node > 1:
            total += trees[weather, node ^ 1]
            node //= 2
            trees[weather, node] = total


@njit(cache=True, nogil=True)
def _find_leaf(trees: Any, weather: int, point: float) -> int:
    node, leaves = 1, trees.shape[1] // 2
    while node < leaves:
        left = trees[weather, 2 * node]
        # Rounding must not lead into a branch whose rate is 0.
        right = (point >= left) & (trees[weather, 2 * node + 1] > 0)
        point -= left * right
        node = 2 * node + right
    return node - leaves


@njit(cache=True, nogil=True)
def advance(
    wiring: Any, position: Any, now: float, end: float, rng: Any, times: Any, components: Any
) -> tuple[float, int]:
    """Record each failure and repair, until `end` or until the arrays may overflow.

    Returns the time reached and the number of records.
    """
    leaves = 1
    while leaves < len(position.on):
        leaves *= 2
    trees = np.zeros((len(wiring.weather_rate), 2 * leaves))
    for switch in range(len(position.on)):
        _set_leaf(trees, wiring, switch, position.on[switch])

    count = 0
    while count + len(position.reasons) <= len(times):
        weather = position.weather[0]
        flipping = trees[weather, 1]
        total = flipping + wiring.weather_rate[weather]
        now = now + rng.standard_exponential() / total if total > 0 else end
        if now >= end:
            return end, count
        point = rng.random() * total
        if point >= flipping:
            position.weather[0] = len(trees) - 1 - weather
            continue
        switch = _find_leaf(trees, weather, point)
        on = position.on[switch] = 1 - position.on[switch]
        _set_leaf(trees, wiring, switch, on)
        for link in range(wiring.first[switch], wiring.first[switch + 1]):
            holds = on == 1 and (wiring.chance[link] >= 1 or rng.random() < wiring.chance[link])
            if holds != position.holding[link]:
                member = wiring.member[link]
                position.holding[link] = holds
                position.reasons[member] += 1 if holds else -1
                if position.reasons[member] == on:
                    times[count], components[count] = now, member
                    count += 1
    return now, count
