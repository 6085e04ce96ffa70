"""Derivatives of a solved state's shedding, from its final active set."""

from torchrel.base.arrays import Floats
from torchrel.shedding.batch import Batch, Pullback
from torchrel.shedding.kernel.layout import (
    COLUMNS,
    FIRST_ROW,
    LOAD_ROWS,
    ROWS,
    UNKNOWNS,
    Workspace,
    compiled,
    inlined,
    is_load,
)
from torchrel.shedding.kernel.projection import (
    is_free_load,
    priced,
    project,
    row_move,
    set_equations,
    solve_equations,
)


@compiled
def write_slope(work: Workspace, batch: Batch, state: int, slope: Floats) -> bool:
    """The derivative of each bus's shedding in the load scale."""
    buses, scale = slope.shape[1], batch.scale[state]
    own = min(state, len(batch.load) - 1)
    for column in range(work.sizes[COLUMNS]):
        variable = work.nonbasic[column]
        work.move[column] = 0.0
        if is_load(variable, buses):
            work.move[column] = work.value[variable] / scale
        elif variable < buses and work.value[variable] == work.upper[variable]:
            work.move[column] = max(-batch.load[own, variable], 0.0)
    if not project(work, buses, 0.0, 1 / scale):
        return False
    for column in range(work.sizes[COLUMNS]):
        variable = work.nonbasic[column]
        if is_load(variable, buses):
            slope[state, variable - buses] = work.upper[variable] / scale - work.move[column]
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        variable = work.basic[row]
        if is_load(variable, buses):
            slope[state, variable - buses] = work.upper[variable] / scale - row_move(work, row)
    return True


@inlined
def _write_demand(work: Workspace, out: Pullback, state: int, variable: int, price: float) -> None:
    """More load sheds its own part in full; the part that is served costs `price`."""
    bus = variable - out.cotangent.shape[1]
    served = work.value[variable] / work.upper[variable]
    out.demand[state, bus] = (1 - served) * out.cotangent[state, bus] + served * price


@compiled
def write_pullback(work: Workspace, state: int, out: Pullback) -> bool:
    """The transpose of `project`, applied to the cotangent."""
    buses, branches = out.cotangent.shape[1], len(work.flow)
    if not set_equations(work, buses):
        return False
    for place in range(work.sizes[LOAD_ROWS]):
        row = work.unknown[place]
        total = work.upper[work.basic[row]] * out.cotangent[state, work.basic[row] - buses]
        for column in range(work.sizes[COLUMNS]):
            if is_free_load(work, buses, column):
                variable = work.nonbasic[column]
                weight = work.tableau[row, column] * work.upper[variable]
                total -= weight * out.cotangent[state, variable - buses]
        work.system[place, work.sizes[UNKNOWNS]] = total
    if not solve_equations(work):
        return False
    for place in range(work.sizes[LOAD_ROWS]):
        _write_demand(work, out, state, work.basic[work.unknown[place]], work.answer[place])
    for column in range(work.sizes[COLUMNS]):
        variable, price = work.nonbasic[column], -priced(work, column)
        branch = variable - 2 * buses - branches
        if is_load(variable, buses):
            _write_demand(work, out, state, variable, price)
        elif variable < buses and work.value[variable] == work.upper[variable]:
            out.supply[state, variable] = price
        elif (
            0 <= branch < min(branches, out.rating.shape[1])
            and abs(work.value[variable]) == work.upper[variable]
        ):
            out.rating[state, branch] = price if work.value[variable] > 0 else -price
    return True
