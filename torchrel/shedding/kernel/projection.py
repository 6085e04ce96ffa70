"""The move that stays on the present active set and comes closest to a wish for each load.

Closeness is the sum of (move - wish)² / load. This is both the Newton step of proportional
sharing and the derivative of a solution. Free loads are eliminated by hand, which leaves one
unknown for each basic load (a price) and each other free column (its move).
"""

from torchrel.shedding.kernel.layout import (
    COLUMNS,
    FIRST_ROW,
    LOAD_ROWS,
    ROUNDOFF,
    ROWS,
    UNKNOWNS,
    Workspace,
    compiled,
    inlined,
    is_load,
)


@inlined
def is_free_load(work: Workspace, buses: int, column: int) -> bool:
    return work.free[column] and is_load(work.nonbasic[column], buses)


@compiled
def set_equations(work: Workspace, buses: int) -> bool:
    """Fill `unknown` and `system`, with a right-hand side of zeros."""
    loads = 0
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        if is_load(work.basic[row], buses):
            work.unknown[loads] = row
            loads += 1
    size = loads
    for column in range(work.sizes[COLUMNS]):
        if work.free[column] and not is_load(work.nonbasic[column], buses):
            if size == 2 * loads:
                return False
            work.unknown[size] = column
            size += 1
    work.sizes[LOAD_ROWS], work.sizes[UNKNOWNS] = loads, size
    for first in range(size):
        for second in range(size + 1):
            work.system[first, second] = 0.0
    for first in range(loads):
        row = work.unknown[first]
        work.system[first, first] = work.upper[work.basic[row]]
        for column in range(work.sizes[COLUMNS]):
            if is_free_load(work, buses, column):
                weight = work.tableau[row, column] * work.upper[work.nonbasic[column]]
                for second in range(loads):
                    work.system[first, second] += (
                        weight * work.tableau[work.unknown[second], column]
                    )
        for second in range(loads, size):
            entry = -work.tableau[row, work.unknown[second]]
            work.system[first, second] = work.system[second, first] = entry
    return True


@compiled
def solve_equations(work: Workspace) -> bool:
    """Gaussian elimination with partial pivoting, into `answer`."""
    system, size = work.system, work.sizes[UNKNOWNS]
    for step in range(size):
        best = step
        for row in range(step + 1, size):
            if abs(system[row, step]) > abs(system[best, step]):
                best = row
        if not abs(system[best, step]) > ROUNDOFF**2:
            return False
        for column in range(step, size + 1):
            system[step, column], system[best, column] = system[best, column], system[step, column]
        for row in range(step + 1, size):
            factor = system[row, step] / system[step, step]
            for column in range(step, size + 1):
                system[row, column] -= factor * system[step, column]
    for row in range(size - 1, -1, -1):
        rest = system[row, size]
        for column in range(row + 1, size):
            rest -= system[row, column] * work.answer[column]
        work.answer[row] = rest / system[row, row]
    return True


@inlined
def priced(work: Workspace, column: int) -> float:
    """A column's effect on the basic loads, at the prices in `answer`."""
    total = 0.0
    for place in range(work.sizes[LOAD_ROWS]):
        total += work.answer[place] * work.tableau[work.unknown[place], column]
    return total


@inlined
def row_move(work: Workspace, row: int) -> float:
    """How far a basic variable goes when the columns go by `move`."""
    total = 0.0
    for column in range(work.sizes[COLUMNS]):
        total += work.tableau[row, column] * work.move[column]
    return total


@compiled
def project(work: Workspace, buses: int, per_load: float, per_served: float) -> bool:
    """Fill `move` for the free columns, given that of the others.

    A load's wish is `per_load` × its size + `per_served` × what it is served.
    """
    if not set_equations(work, buses):
        return False
    loads, size = work.sizes[LOAD_ROWS], work.sizes[UNKNOWNS]
    for column in range(work.sizes[COLUMNS]):
        if work.free[column]:
            variable = work.nonbasic[column]
            wish = per_load * work.upper[variable] + per_served * work.value[variable]
            work.move[column] = wish if is_load(variable, buses) else 0.0
    for place in range(loads):
        variable = work.basic[work.unknown[place]]
        wish = per_load * work.upper[variable] + per_served * work.value[variable]
        work.system[place, size] = row_move(work, work.unknown[place]) - wish
    if not solve_equations(work):
        return False
    for column in range(work.sizes[COLUMNS]):
        if is_free_load(work, buses, column):
            work.move[column] -= work.upper[work.nonbasic[column]] * priced(work, column)
    for place in range(loads, size):
        work.move[work.unknown[place]] = work.answer[place]
    return True
