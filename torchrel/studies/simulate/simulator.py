"""Years of a system's life, simulated a block at a time."""

from collections.abc import Generator, Iterator
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.base.executor import Executor, Threads, block_generator
from torchrel.grid.hours import study_hours
from torchrel.grid.system import System
from torchrel.indices.settings import Settings
from torchrel.shedding.engine import Engine, warn_of_unshifted
from torchrel.states.chronology.history import History, Timeline
from torchrel.states.chronology.losses import Losses, LossFinder
from torchrel.states.chronology.process import OutageProcess, outage_process
from torchrel.states.chronology.spans import Spans
from torchrel.studies.simulate.logs import DEFAULT_START, Log, dated, hours_left
from torchrel.studies.simulate.tally import whole_passes

Seed = int | tuple[int, ...]

_BLOCK_CELLS = 1 << 22  # states × components
_MOST_EVENTS_A_YEAR = 10_000_000


class Block(NamedTuple):
    losses: Losses
    outages: Spans | None
    end: float  # hours since the simulation began


class Logs(NamedTuple):
    interruptions: pd.DataFrame
    components: pd.DataFrame
    start: np.datetime64
    end: np.datetime64


class Simulator:
    """Simulates one system, at its own rates or at others, with one shedding engine.

    `**rates` are the keywords of `OutageProcess.at_rates`.
    """

    def __init__(self, system: System, settings: Settings) -> None:
        self.system = system
        self.hours = study_hours(system, settings.load)
        # Rounded, so that a year of 8,760 hours ends on the hour and not a rounding error away.
        self.year_hours = round(self.hours.per_year, 9)
        self.process = outage_process(system, settings.models)
        self._finder = LossFinder(Engine(system, settings.shedding, settings.network), self.hours)

    def years(self, count: int, seed: Seed = 0, **rates: Any) -> Floats:
        """(count, 1 + buses, 3): LOLE, LOLF and EENS in successive years, the system first."""
        blocks = self.blocks(self.process.at_rates(**rates), count, seed, Threads(1))
        return np.concatenate([block.losses.yearly for block in blocks])

    def logs(self, count: int, seed: Seed = 0, **rates: Any) -> Logs:
        """The interruptions and outages of the years that `years` gives for the same seed."""
        self.require_datable(count, DEFAULT_START)
        buses = Log("bus", self.system.bus_ids, DEFAULT_START)
        components = Log("component", self.system.component_ids, DEFAULT_START)
        for block in self.blocks(self.process.at_rates(**rates), count, seed, Threads(1), True):
            assert block.outages is not None
            buses.add(block.losses.interruptions, block.end)
            components.add(block.outages, block.end)
        end = dated(DEFAULT_START, count * self.year_hours)
        return Logs(buses.close(), components.close(), DEFAULT_START, end)

    def datable_years(self, start: np.datetime64) -> int:
        return int(hours_left(start) // self.year_hours)

    def require_datable(self, years: int, start: np.datetime64) -> None:
        if years > self.datable_years(start):
            raise InputError(
                f"a log of {years} years would run past the year 9999; from this start it can "
                f"hold {max(self.datable_years(start), 0)}"
            )

    def blocks(
        self,
        process: OutageProcess,
        years: int,
        seed: Seed,
        executor: Executor,
        with_outages: bool = False,
    ) -> Generator[Block, None, None]:
        """The years in order. The history is drawn here, and the executor solves its states."""
        work = partial(_solve_block, self._finder, with_outages)
        unshifted = 0
        try:
            with closing(executor.map(work, self._stretches(process, years, seed))) as blocks:
                for block in blocks:
                    unshifted += block.losses.unshifted
                    yield block
        finally:
            warn_of_unshifted(unshifted)

    def _stretches(
        self, process: OutageProcess, years: int, seed: Seed
    ) -> Iterator[tuple[History, Floats]]:
        size = self._years_in_a_block(process)
        key = seed if isinstance(seed, tuple) else (seed,)
        timeline = Timeline(process, block_generator(*key, 0))
        for number, first in enumerate(range(0, years, size), start=1):
            edges = np.arange(first, min(first + size, years) + 1) * np.float64(self.year_hours)
            yield timeline.until(float(edges[-1]), block_generator(*key, number)), edges

    def _years_in_a_block(self, process: OutageProcess) -> int:
        events = process.events_per_hour * self.year_hours
        if events > _MOST_EVENTS_A_YEAR:
            raise InputError(
                f"these rates give about {events:.1e} events a year, and at most "
                f"{_MOST_EVENTS_A_YEAR:,} can be simulated; check their units"
            )
        states = 64 + events + self.year_hours * self._finder.solves_every_hour
        width = max(len(self.system.component_ids), len(self.system.bus_ids), 64)
        # A run may stop after any block, so each holds every year of a long profile alike.
        return whole_passes(max(int(_BLOCK_CELLS / (states * width)), 1), self.hours.profile)


def _solve_block(finder: LossFinder, with_outages: bool, stretch: tuple[History, Floats]) -> Block:
    history, year_edges = stretch
    outages = history.outages() if with_outages else None
    return Block(finder(history, year_edges), outages, history.end)
