"""Days of two-state histories (eqs. 31-33 of Zhao et al., 2024), drawn around a given hour.

A two-state process in its steady state looks the same backward as forward. So a day cut from a
long history can be drawn outward from any one of its hours, whose state is then free to come from
an importance sampler. Unlike neighbouring days of one history, these days are independent.
"""

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.grid.profile import HOURS_PER_YEAR


def histories_around(
    state: Bools, pivot: Ints, hours: int, rates: Floats, rng: np.random.Generator
) -> Bools:
    """States at the start of each hour, (days, hours, processes).

    Args:
        state: (days, processes), at hour `pivot` of each day.
        rates: (2, processes), per year, at which a process leaves False and True.
    """
    if hours == 1:
        return state[:, None]
    changes = np.zeros((len(state), hours, state.shape[1]), np.bool_)
    hourly = rates / HOURS_PER_YEAR
    # These are drawn whole and first, so that runs at other rates share most random numbers.
    first = rng.standard_exponential((2, *state.shape))
    for direction, draws in zip((1, -1), first, strict=True):
        day, process = np.nonzero(draws < hours * np.where(state, hourly[1], hourly[0]))
        on, time, draw = state[day, process], pivot[day].astype(np.float64), draws[day, process]
        while len(day):
            time = time + direction * draw / hourly[on.astype(np.int64), process]
            inside = (time > 0) & (time <= hours - 1)
            day, process, on, time = day[inside], process[inside], ~on[inside], time[inside]
            changes[day, np.ceil(time).astype(np.int64), process] ^= True
            draw = rng.standard_exponential(len(day))
    for hour in range(1, hours):
        changes[:, hour] ^= changes[:, hour - 1]
    return changes ^ (changes[np.arange(len(state)), pivot] ^ state)[:, None]
