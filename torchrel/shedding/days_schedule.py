"""A feasible schedule for a day, found hour by hour on the kernel with no look ahead.

Each hour, a unit may move within the window that its last output and its ramp leave open.
"""

from typing import NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.shedding.batch import Batch
from torchrel.shedding.days_program import DayLimits
from torchrel.shedding.engine import Engine
from torchrel.shedding.kernel.layout import (
    FEASIBLE_MW,
    OF_SHIFTS,
    Grid,
    Workspace,
    compiled,
    inlined,
    new_workspace,
)
from torchrel.shedding.kernel.solve import optimise
from torchrel.shedding.kernel.start import inject, set_bounds
from torchrel.shedding.kernel.tableau import worst_overload

_MOST_ROWS = 200


class Schedules(NamedTuple):
    shed: Floats  # MW, (days, hours)
    shortage: Floats  # load less all the generation that is up, or 0
    feasible: Bools  # (days,): a schedule was found, and it spills no more than any must


class _Scratch(NamedTuple):
    output: Floats  # by unit, in the hour before; NaN if it was not running
    least: Floats
    most: Floats
    angle: Floats  # by bus
    island: Ints
    susceptance: Floats  # by branch; these two are not written
    shift_flow: Floats


def schedule_days(engine: Engine, limits: DayLimits, batch: Batch, found: Schedules) -> None:
    grid, network = engine._grid, engine._network
    assert grid is not None
    scratch = _Scratch(
        np.zeros_like(limits.minimum),
        np.zeros_like(limits.minimum),
        np.zeros_like(limits.minimum),
        np.zeros(network.buses),
        np.zeros(network.buses, np.int64),
        network.susceptance.copy(),
        network.shift_flow.copy(),
    )
    # Copies are writable, which arrays that came through a pickle may not be.
    limits = DayLimits(limits.minimum.copy(), limits.ramp.copy(), float(limits.angle))
    _schedule_days(grid, new_workspace(grid, _MOST_ROWS), limits, scratch, batch, found)


@inlined
def _open_windows(
    grid: Grid, work: Workspace, limits: DayLimits, own: _Scratch, batch: Batch, state: int
) -> float:
    """Narrow each bus's generation to its units' windows; return the total minimum output."""
    for bus in range(len(grid.rank)):
        work.lower[bus] = 0.0
    must_run = 0.0
    for unit in range(len(own.output)):
        capacity = batch.capacity[min(state, len(batch.capacity) - 1), unit]
        most = full = 0.0 if batch.down[state, unit] else capacity
        least = min(limits.minimum[unit], most)
        must_run += least
        if not (batch.down[state, unit] or np.isnan(own.output[unit])):
            least = max(least, own.output[unit] - limits.ramp[unit])
            most = min(most, own.output[unit] + limits.ramp[unit])
        own.least[unit], own.most[unit] = least, most
        work.lower[grid.generator_bus[unit]] += least
        work.upper[grid.generator_bus[unit]] -= full - most
    return must_run


@inlined
def _total(values: Floats, start: int, stop: int) -> float:
    total = 0.0
    for place in range(start, stop):
        total += values[place]
    return total


@inlined
def _dispatch(grid: Grid, work: Workspace, demand: float) -> bool:
    """Serve as much as the bounds allow, starting from every bus at one share of its range."""
    buses = len(grid.rank)
    least, most = _total(work.lower, 0, buses), _total(work.upper, 0, buses)
    if least > demand + FEASIBLE_MW:
        return False
    share = min(max(demand - least, 0.0) / (most - least), 1.0) if most > least else 0.0
    for branch in range(len(work.flow)):
        work.flow[branch] = grid.start_flow[OF_SHIFTS, branch]
    for bus in range(buses):
        work.upper[bus] = max(work.upper[bus], work.lower[bus])
        reached = work.lower[bus] + share * (work.upper[bus] - work.lower[bus])
        work.value[bus] = min(reached, work.upper[bus])
        work.value[buses + bus] = work.upper[buses + bus]
        if work.value[bus] != work.value[buses + bus]:
            inject(grid, work, bus, work.value[bus] - work.value[buses + bus])
    surplus, overloaded = min(most - demand, 0.0), worst_overload(work)
    if overloaded < 0 and surplus >= -FEASIBLE_MW:
        return True
    return optimise(grid, work, surplus, overloaded, np.bool_(True))


@inlined
def _keeps_angles(
    grid: Grid, work: Workspace, own: _Scratch, down: Bools, state: int, limit: float
) -> bool:
    """Whether the angles of every island span no more than twice the limit."""
    buses, units = len(grid.rank), len(own.output)
    for bus in range(buses):
        own.island[bus] = -1
    for first in range(buses):
        if own.island[first] >= 0:
            continue
        own.island[first], own.angle[first] = first, 0.0
        lowest, highest, growing = 0.0, 0.0, True
        while growing:
            growing = False
            for branch in range(len(own.susceptance)):
                start, end = grid.ends[branch, 0], grid.ends[branch, 1]
                if (own.island[start] < 0) == (own.island[end] < 0):
                    continue
                if down[state, units + branch] or own.susceptance[branch] == 0:
                    continue
                drop = (work.flow[branch] - own.shift_flow[branch]) / own.susceptance[branch]
                if own.island[start] < 0:
                    start, end, drop = end, start, -drop
                own.island[end], own.angle[end] = first, own.angle[start] - drop
                lowest, highest = min(lowest, own.angle[end]), max(highest, own.angle[end])
                growing = True
        if highest - lowest > 2 * limit:
            return False
    return True


@inlined
def _share_out(grid: Grid, work: Workspace, own: _Scratch, down: Bools, state: int) -> None:
    """Give each unit the same share of its window as its bus has."""
    for unit in range(len(own.output)):
        bus = grid.generator_bus[unit]
        room = work.upper[bus] - work.lower[bus]
        share = min(max((work.value[bus] - work.lower[bus]) / room, 0.0), 1.0) if room > 0 else 0.0
        output = own.least[unit] + share * (own.most[unit] - own.least[unit])
        own.output[unit] = np.nan if down[state, unit] else output


@inlined
def _schedule_day(
    grid: Grid,
    work: Workspace,
    limits: DayLimits,
    own: _Scratch,
    batch: Batch,
    found: Schedules,
    day: int,
) -> bool:
    buses, hours = len(grid.rank), found.shed.shape[1]
    for unit in range(len(own.output)):
        own.output[unit] = np.nan
    for hour in range(hours):
        state = day * hours + hour
        set_bounds(grid, work, batch, state)
        demand = _total(work.upper, buses, 2 * buses)
        found.shortage[day, hour] = max(demand - _total(work.upper, 0, buses), 0.0)
        must_run = _open_windows(grid, work, limits, own, batch, state)
        spills = must_run > demand
        if spills:
            # The least spill has every unit at its minimum, and all load served from that.
            if _total(work.lower, 0, buses) > must_run + FEASIBLE_MW:
                return False
            for bus in range(buses):
                work.lower[bus], work.upper[bus] = 0.0, work.lower[bus]
            for unit in range(len(own.output)):
                own.most[unit] = own.least[unit]
        if not _dispatch(grid, work, demand):
            return False
        shed = demand - _total(work.value, buses, 2 * buses)
        if shed > 100 * FEASIBLE_MW:
            if spills:
                return False
            found.shed[day, hour] = shed
        if limits.angle < np.inf and not _keeps_angles(
            grid, work, own, batch.down, state, limits.angle
        ):
            return False
        _share_out(grid, work, own, batch.down, state)
    return True


@compiled
def _schedule_days(
    grid: Grid, work: Workspace, limits: DayLimits, own: _Scratch, batch: Batch, found: Schedules
) -> None:
    for day in range(len(found.feasible)):
        found.feasible[day] = _schedule_day(grid, work, limits, own, batch, found, day)
