"""Proportional shedding: an active-set method for the least sum of shed² / load.

It moves only the columns that leave total shedding alone, so that stays least.
"""

from torchrel.shedding.kernel.layout import (
    COLUMNS,
    FIRST_ROW,
    ROUNDOFF,
    ROWS,
    SERVED_ROW,
    SMALLEST_PIVOT,
    TIE,
    Workspace,
    compiled,
    inlined,
    is_load,
)
from torchrel.shedding.kernel.projection import project, row_move
from torchrel.shedding.kernel.tableau import pivot, shift

_STEPS_PER_VARIABLE = 6
_FLAT = 1e-10


@inlined
def _share_shed(work: Workspace, buses: int, variable: int) -> float:
    return 1 - work.value[variable] / work.upper[variable] if is_load(variable, buses) else 0.0


@inlined
def _pull(work: Workspace, buses: int, column: int) -> float:
    """How fast the objective falls as a held column moves its better way; 0 if it cannot."""
    if work.free[column] or abs(work.tableau[SERVED_ROW, column]) > TIE:
        return 0.0
    variable = work.nonbasic[column]
    pull = _share_shed(work, buses, variable)
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        pull += work.tableau[row, column] * _share_shed(work, buses, work.basic[row])
    bound = work.upper[variable] if pull > 0 else work.lower[variable]
    return abs(pull) if bound != work.value[variable] else 0.0


@inlined
def _release(work: Workspace, buses: int) -> bool:
    """Free every load that wants to move, or else one other column, to keep the step unique."""
    freed_loads, strongest, most = False, -1, _FLAT
    for column in range(work.sizes[COLUMNS]):
        pull = _pull(work, buses, column)
        if pull > _FLAT and is_load(work.nonbasic[column], buses):
            work.free[column] = freed_loads = True
        elif pull > most:
            strongest, most = column, pull
    if strongest >= 0 and not freed_loads:
        work.free[strongest] = True
    return freed_loads or strongest >= 0


@inlined
def _reach(work: Workspace, variable: int, move: float) -> tuple[float, float]:
    """The fraction of a move that fits within a variable's bounds, and the bound it heads for."""
    bound = work.upper[variable] if move > 0 else work.lower[variable]
    if abs(move) <= ROUNDOFF:
        return 1.0, bound
    return max((bound - work.value[variable]) / move, 0.0), bound


@inlined
def _swap_with_free_column(work: Workspace, row: int) -> bool:
    entering, largest = -1, SMALLEST_PIVOT
    for column in range(work.sizes[COLUMNS]):
        if work.free[column] and abs(work.tableau[row, column]) > largest:
            entering, largest = column, abs(work.tableau[row, column])
    if entering >= 0:
        pivot(work, row, entering)
        work.free[entering] = False
    return entering >= 0


@inlined
def _advance(work: Workspace) -> tuple[int, int]:
    """Follow `move` up to the first bound; return the column or the row that stopped it."""
    step, stop_at, stop_column, stop_row = 1.0, 0.0, -1, -1
    for column in range(work.sizes[COLUMNS]):
        reach, bound = _reach(work, work.nonbasic[column], work.move[column])
        if reach < step:
            step, stop_at, stop_column = reach, bound, column
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        reach, bound = _reach(work, work.basic[row], row_move(work, row))
        if reach < step:
            step, stop_at, stop_column, stop_row = reach, bound, -1, row
    for column in range(work.sizes[COLUMNS]):
        if work.free[column]:
            shift(work, column, step * work.move[column])
            variable = work.nonbasic[column]
            inside = min(work.value[variable], work.upper[variable])
            work.value[variable] = max(inside, work.lower[variable])
    if step < 1:
        work.value[work.basic[stop_row] if stop_row >= 0 else work.nonbasic[stop_column]] = stop_at
    return stop_column, stop_row


@compiled
def share_evenly(work: Workspace, buses: int) -> bool:
    """False if the method stalls."""
    columns = work.sizes[COLUMNS]
    for column in range(columns):
        variable = work.nonbasic[column]
        is_inside = 0 < work.value[variable] < work.upper[variable]
        work.free[column] = is_inside and is_load(variable, buses)
    for _ in range(_STEPS_PER_VARIABLE * (columns + work.sizes[ROWS])):
        for column in range(columns):
            work.move[column] = 0.0
        if not project(work, buses, 1.0, -1.0):
            return False
        column, row = _advance(work)
        if column >= 0:
            work.free[column] = False
        elif row >= 0:
            if not _swap_with_free_column(work, row):
                return False
        elif not _release(work, buses):
            return True
    return False
