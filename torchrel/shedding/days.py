"""Shedding over whole days, with minimum outputs, ramp limits and angle limits.

The problem is that of `days_program`. Its hours, each solved alone with none of those limits,
bound it from below, so a schedule that keeps the limits and sheds no more is optimal.
"""

import threading
from typing import Any, NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats
from torchrel.grid.system import System
from torchrel.shedding.batch import Batch
from torchrel.shedding.days_program import DayProgram, day_limits
from torchrel.shedding.days_schedule import Schedules, schedule_days
from torchrel.shedding.engine import Engine

HOURS_PER_DAY = 24
_MEETS_BOUND_MW = 1e-7


class DaySolution(NamedTuple):
    shed: Floats  # MW over all buses, (days, hours)
    programs: int  # days that needed the linear program
    unshifted: int  # hours solved with the phase shifts at zero


class DaySolver:
    """Solves days of one system. It may be shared between threads, and pickled.

    Days come as a batch from `engine.batch`, in which every 24 states are the hours of one day.
    """

    def __init__(self, system: System, network: bool = True) -> None:
        self.engine = Engine(system, network=network)
        self._limits = day_limits(system, network)
        self._per_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {"engine": self.engine, "_limits": self._limits}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())

    def solve(self, batch: Batch) -> DaySolution:
        shed, settled = self._schedule(batch)
        unshifted = 0
        for day in np.flatnonzero(~settled).tolist():
            shed[day], hours = self.solve_program(batch, day)
            unshifted += hours
        return DaySolution(shed, int((~settled).sum()), unshifted)

    def solve_program(self, batch: Batch, day: int) -> tuple[Floats, int]:
        """One day on HiGHS: its shedding by hour, and the hours solved with no phase shifts."""
        if not hasattr(self._per_thread, "program"):
            self._per_thread.program = DayProgram(self.engine, self._limits, HOURS_PER_DAY)
        program: DayProgram = self._per_thread.program
        return program.solve(batch.rows(slice(day * HOURS_PER_DAY, (day + 1) * HOURS_PER_DAY)))

    def _schedule(self, batch: Batch) -> tuple[Floats, Bools]:
        """The shedding of a quick schedule, and the days on which that is provably the least."""
        shape = (len(batch.down) // HOURS_PER_DAY, HOURS_PER_DAY)
        found = Schedules(np.zeros(shape), np.zeros(shape), np.zeros(shape[0], np.bool_))
        if self.engine._grid is None:
            return found.shed, found.feasible
        schedule_days(self.engine, self._limits, batch, found)
        # The shortage of generation is the cheaper bound; the network explains the other hours.
        unexplained = found.feasible[:, None] & (found.shed > found.shortage + _MEETS_BOUND_MW)
        if unexplained.any():
            hours = batch.rows(np.flatnonzero(unexplained))
            found.shortage[unexplained] = self.engine.solve_batch(hours).shed.sum(axis=1)
        meets_bound = (found.shed <= found.shortage + _MEETS_BOUND_MW).all(axis=1)
        return found.shed, found.feasible & meets_bound
