"""Making the rows feasible at the least loss: of load served, then of rank, then bus by bus."""

import numpy as np

from torchrel.base.arrays import Floats
from torchrel.shedding.kernel.layout import (
    COLUMNS,
    FEASIBLE_MW,
    FIRST_ROW,
    RANKED_ROW,
    ROUNDOFF,
    ROWS,
    SERVED_ROW,
    SMALLEST_PIVOT,
    TIE,
    Workspace,
    inlined,
    is_load,
)
from torchrel.shedding.kernel.tableau import pivot, shift

_PIVOTS_PER_ROW = 12
# A transfer has no bound, so a tiny pivot would send it far enough to drown the flows in roundoff.
_SMALLEST_TRANSFER_PIVOT = 1e-6


@inlined
def _violated_row(work: Workspace, least_index: bool) -> int:
    chosen, best = -1, -np.inf
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        variable = work.basic[row]
        value = work.value[variable]
        excess = max(value - work.upper[variable], work.lower[variable] - value)
        urgency = -float(variable) if least_index else excess
        if excess > FEASIBLE_MW and urgency > best:
            chosen, best = row, urgency
    return chosen


@inlined
def _loss(work: Workspace, row: int, column: int) -> float:
    """How much a row falls when the column's variable cures one MW of the violation."""
    entry = work.tableau[row, column]
    return -entry * work.move[column] if abs(entry) > ROUNDOFF else 0.0


@inlined
def _difference(first: float, second: float) -> float:
    return first - second if abs(first - second) > TIE * max(1.0, abs(first)) else 0.0


@inlined
def _extra_loss_at_top_bus(work: Workspace, rank: Floats, first: int, second: int) -> float:
    """At the highest-ranked bus that two columns treat differently, what the first sheds more."""
    buses = len(rank)
    top, extra = 0.0, 0.0
    for column, sign in ((first, -1.0), (second, 1.0)):
        variable = work.nonbasic[column]
        if is_load(variable, buses) and rank[variable - buses] > top:
            top, extra = rank[variable - buses], sign * work.move[column]
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        variable = work.basic[row]
        if is_load(variable, buses) and rank[variable - buses] > top:
            difference = _difference(_loss(work, row, first), _loss(work, row, second))
            if difference != 0:
                top, extra = rank[variable - buses], difference
    return extra


@inlined
def _is_cheaper(work: Workspace, rank: Floats, ranked: bool, first: int, second: int) -> bool:
    extra = _difference(_loss(work, SERVED_ROW, first), _loss(work, SERVED_ROW, second))
    if extra == 0 and ranked:
        extra = _difference(_loss(work, RANKED_ROW, first), _loss(work, RANKED_ROW, second))
        if extra == 0:
            extra = _extra_loss_at_top_bus(work, rank, first, second)
    if extra != 0:
        return extra < 0
    # Among equals, a transfer disturbs nothing else; after that, the smallest move is best.
    first_is_transfer = work.upper[work.nonbasic[first]] == np.inf
    if first_is_transfer != (work.upper[work.nonbasic[second]] == np.inf):
        return first_is_transfer
    return abs(work.move[first]) < abs(work.move[second])


@inlined
def _bound_ahead(work: Workspace, column: int) -> float:
    variable = work.nonbasic[column]
    return work.upper[variable] if work.move[column] > 0 else work.lower[variable]


@inlined
def _list_candidates(work: Workspace, row: int, sign: float) -> int:
    """The columns that can move a row by `sign`; `move` gets each one's step per MW of cure."""
    count = 0
    for column in range(work.sizes[COLUMNS]):
        is_transfer = work.upper[work.nonbasic[column]] == np.inf
        if abs(work.tableau[row, column]) > (
            _SMALLEST_TRANSFER_PIVOT if is_transfer else SMALLEST_PIVOT
        ):
            work.move[column] = sign / work.tableau[row, column]
            if _bound_ahead(work, column) != work.value[work.nonbasic[column]]:
                work.candidates[count] = column
                count += 1
    return count


@inlined
def _cure(work: Workspace, rank: Floats, ranked: bool, row: int) -> bool:
    """Use up the cheapest columns in turn; the one that completes the cure enters the basis."""
    leaving = work.basic[row]
    too_high = work.value[leaving] > work.upper[leaving]
    target = work.upper[leaving] if too_high else work.lower[leaving]
    count = _list_candidates(work, row, -1.0 if too_high else 1.0)
    while count:
        best = 0
        for place in range(1, count):
            if _is_cheaper(work, rank, ranked, work.candidates[place], work.candidates[best]):
                best = place
        column = work.candidates[best]
        variable, bound = work.nonbasic[column], _bound_ahead(work, column)
        room = bound - work.value[variable]
        needed = abs(target - work.value[leaving])
        if room / work.move[column] >= needed - FEASIBLE_MW:
            shift(work, column, needed * work.move[column])
            work.value[leaving] = target
            pivot(work, row, column)
            return True
        shift(work, column, room)
        work.value[variable] = bound
        count -= 1
        work.candidates[best] = work.candidates[count]
    return False


@inlined
def restore_feasibility(work: Workspace, rank: Floats, ranked: bool) -> bool:
    """False if the rows cannot be met, or the pivots run out."""
    allowed = _PIVOTS_PER_ROW * work.sizes[ROWS]
    for done in range(allowed):
        # Redispatch is free, so pivots can go round in a circle; another order breaks it.
        row = _violated_row(work, done > allowed // 3)
        if row < 0:
            return True
        if not _cure(work, rank, ranked, row):
            return False
    return False
