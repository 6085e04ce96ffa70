"""Histories of which components are out, drawn one stretch after another."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.states.chronology.next_event import Position, advance
from torchrel.states.chronology.process import OutageProcess
from torchrel.states.chronology.spans import Spans

_RECORDS = 1 << 15
_WARM_UP = 20  # memories, after which e^-20 of the starting state is left


@dataclass(frozen=True, eq=False)
class History:
    """Every failure and repair from hour `start` up to hour `end`.

    Attributes:
        down: bool (components,), the state at `start`.
        time: (events,) ascending. The members of a common cause change at the same time.
        component: (events,) the position of the component that changes state.
    """

    start: float
    end: float
    down: Bools
    time: Floats
    component: Ints

    def down_at(self, times: ArrayLike) -> Bools:
        """The states at ascending `times`, as bool (times, components)."""
        times = np.ascontiguousarray(times, dtype=np.float64)
        return _replay(self.down, self.time, self.component, times)

    def outages(self) -> Spans:
        """Each component's outages, cut off at the ends of the history."""
        changes = np.bincount(self.component, minlength=len(self.down))
        at_start, at_end = np.flatnonzero(self.down), np.flatnonzero((changes + self.down) % 2)
        component = np.concatenate([at_start, self.component, at_end])
        edges = np.full(len(at_start), self.start), np.full(len(at_end), self.end)
        time = np.concatenate([edges[0], self.time, edges[1]])
        fails, returns = np.argsort(component, kind="stable").reshape(-1, 2).T
        return Spans(component[fails], time[fails], time[returns], np.zeros(len(fails)))


@njit(cache=True, nogil=True)
def _replay(down: Any, time: Any, component: Any, times: Any) -> Any:
    states = np.empty((len(times), len(down)), dtype=np.bool_)
    state, event = down.copy(), 0
    for row in range(len(times)):
        while event < len(time) and time[event] <= times[row]:
            state[component[event]] = not state[component[event]]
            event += 1
        for column in range(len(state)):
            states[row, column] = state[column]
    return states


class Timeline:
    """One unbroken run of a process, which starts at hour 0 in the steady state."""

    def __init__(self, process: OutageProcess, rng: np.random.Generator) -> None:
        self._wiring = wiring = process.wiring
        on = rng.random(len(process.share_on)) < process.share_on
        holding = np.repeat(on, np.diff(wiring.first))
        holding &= rng.random(len(holding)) < wiring.chance
        components = len(process.system.component_ids)
        reasons = np.bincount(wiring.member[holding], minlength=components)
        weather = np.zeros(1, dtype=np.int64)
        self._position = Position(on.astype(np.int64), holding, reasons, weather)
        self._now = 0.0
        if len(wiring.weather_rate) > 1:
            # Weather ties the components together, so independent draws are not its steady state.
            self._now = -_WARM_UP * process.memory_hours
            while self._now < 0:
                self._record(0.0, rng)

    def until(self, end: float, rng: np.random.Generator) -> History:
        """The history from where the last one stopped up to hour `end`."""
        start, down = self._now, self._position.reasons > 0
        parts = [self._record(end, rng)]
        while self._now < end:
            parts.append(self._record(end, rng))
        time, component = (np.concatenate(column) for column in zip(*parts, strict=True))
        return History(start, end, down, time, component)

    def _record(self, end: float, rng: np.random.Generator) -> tuple[NDArray[Any], NDArray[Any]]:
        room = _RECORDS + len(self._position.reasons)
        time, component = np.empty(room), np.empty(room, dtype=np.int64)
        self._now, count = advance(
            self._wiring, self._position, self._now, float(end), rng, time, component
        )
        return time[:count], component[:count]


def draw_history(process: OutageProcess, hours: float, rng: np.random.Generator) -> History:
    """A history of so many hours, which starts in the steady state."""
    return Timeline(process, rng).until(float(hours), rng)
