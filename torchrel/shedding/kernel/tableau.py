"""Building the tableau, moving in it, and keeping the flows in step."""

import numpy as np

from torchrel.shedding.kernel.layout import (
    COLUMNS,
    FEASIBLE_MW,
    FIRST_ROW,
    RANKED_ROW,
    ROUNDOFF,
    ROWS,
    SERVED_ROW,
    TRANSFERS,
    VERIFIED_MW,
    Grid,
    Workspace,
    inlined,
    is_load,
)
from torchrel.shedding.kernel.start import inject


@inlined
def _add_column(work: Workspace, column: int, variable: int, rank: float, power: float) -> None:
    work.nonbasic[column] = variable
    work.in_flow[variable] = work.value[variable]
    work.free[column] = False
    work.tableau[SERVED_ROW, column] = 1.0 if rank > 0 else 0.0
    work.tableau[RANKED_ROW, column] = rank
    work.tableau[FIRST_ROW, column] = power


@inlined
def open_tableau(grid: Grid, work: Workspace, surplus: float) -> None:
    """Start with the balance of the whole system as the only constraint."""
    buses = len(grid.rank)
    columns = 0
    for bus in range(buses):
        if work.upper[bus] > 0:
            _add_column(work, columns, bus, 0.0, 1.0)
            columns += 1
        if work.upper[buses + bus] > 0:
            _add_column(work, columns, buses + bus, grid.rank[bus], -1.0)
            columns += 1
    for place in range(work.sizes[TRANSFERS]):
        variable = 2 * buses + work.transfers[place]
        work.value[variable] = 0.0
        work.lower[variable], work.upper[variable] = -np.inf, np.inf
        _add_column(work, columns, variable, 0.0, 0.0)
        columns += 1
    balance = len(work.value) - 1
    work.basic[FIRST_ROW] = balance
    work.value[balance] = surplus
    work.sizes[ROWS], work.sizes[COLUMNS] = FIRST_ROW + 1, columns


@inlined
def _flow_per_unit(grid: Grid, branch: int, variable: int) -> float:
    buses, branches = grid.factors.shape
    if variable < buses:
        return grid.factors[variable, branch]
    if variable < 2 * buses:
        return -grid.factors[variable - buses, branch]
    across = variable - 2 * buses
    if across >= branches:
        return 0.0
    returned = (
        grid.factors[grid.ends[across, 0], branch] - grid.factors[grid.ends[across, 1], branch]
    )
    return (1.0 if across == branch else 0.0) - returned


@inlined
def add_branch_row(grid: Grid, work: Workspace, branch: int) -> None:
    buses, branches = grid.factors.shape
    new, columns = work.sizes[ROWS], work.sizes[COLUMNS]
    for column in range(columns):
        work.tableau[new, column] = _flow_per_unit(grid, branch, work.nonbasic[column])
    for row in range(FIRST_ROW, new):
        factor = _flow_per_unit(grid, branch, work.basic[row])
        if factor != 0:
            for column in range(columns):
                work.tableau[new, column] += factor * work.tableau[row, column]
    variable = 2 * buses + branches + branch
    work.basic[new] = variable
    work.value[variable] = work.flow[branch]
    work.lower[variable], work.upper[variable] = -work.limit[branch], work.limit[branch]
    work.limit[branch] = np.inf  # the row holds the limit from here on
    work.sizes[ROWS] = new + 1


@inlined
def shift(work: Workspace, column: int, step: float) -> None:
    """Move a nonbasic variable; the basic ones follow."""
    work.value[work.nonbasic[column]] += step
    for row in range(FIRST_ROW, work.sizes[ROWS]):
        work.value[work.basic[row]] += step * work.tableau[row, column]


@inlined
def pivot(work: Workspace, leaving: int, entering: int) -> None:
    tableau, columns = work.tableau, work.sizes[COLUMNS]
    inverse = 1 / tableau[leaving, entering]
    for column in range(columns):
        tableau[leaving, column] *= -inverse
    tableau[leaving, entering] = inverse
    for row in range(work.sizes[ROWS]):
        factor = tableau[row, entering]
        if row == leaving or factor == 0:
            continue
        tableau[row, entering] = 0.0
        for column in range(columns):
            # Zeros must stay zeros: they are what marks a tie.
            entry = tableau[row, column] + factor * tableau[leaving, column]
            tableau[row, column] = entry if abs(entry) > ROUNDOFF / 100 else 0.0
    work.basic[leaving], work.nonbasic[entering] = work.nonbasic[entering], work.basic[leaving]


@inlined
def _variable_at(work: Workspace, place: int) -> int:
    """The nonbasic variables, then the basic ones."""
    columns = work.sizes[COLUMNS]
    return work.nonbasic[place] if place < columns else work.basic[FIRST_ROW + place - columns]


@inlined
def refresh_flows(grid: Grid, work: Workspace) -> None:
    buses, branches = grid.factors.shape
    for place in range(work.sizes[COLUMNS] + work.sizes[ROWS] - FIRST_ROW):
        variable = _variable_at(work, place)
        if variable >= 2 * buses + branches or work.value[variable] == work.in_flow[variable]:
            continue
        change = work.value[variable] - work.in_flow[variable]
        work.in_flow[variable] = work.value[variable]
        if variable < buses:
            inject(grid, work, variable, change)
        elif is_load(variable, buses):
            inject(grid, work, variable - buses, -change)
        else:
            across = variable - 2 * buses
            inject(grid, work, grid.ends[across, 0], -change)
            inject(grid, work, grid.ends[across, 1], change)
            work.flow[across] += change


@inlined
def worst_overload(work: Workspace) -> int:
    """The most overloaded branch that has no row, or -1. Failed branches come first."""
    for place in range(work.sizes[TRANSFERS]):
        branch = work.transfers[place]
        if abs(work.flow[branch]) - work.limit[branch] > FEASIBLE_MW:
            return branch
    worst, most = -1, FEASIBLE_MW
    for branch in range(len(work.flow)):
        excess = abs(work.flow[branch]) - work.limit[branch]
        if excess > most:
            worst, most = branch, excess
    return worst


@inlined
def is_verified(grid: Grid, work: Workspace) -> bool:
    """Check the tableau's answer against flows and a balance that do not come from it."""
    buses, branches = grid.factors.shape
    surplus = 0.0
    for bus in range(buses):
        surplus += work.value[bus] - work.value[buses + bus]
    for place in range(work.sizes[COLUMNS] + work.sizes[ROWS] - FIRST_ROW):
        variable = _variable_at(work, place)
        value, branch = work.value[variable], variable - 2 * buses - branches
        if not work.lower[variable] - VERIFIED_MW <= value <= work.upper[variable] + VERIFIED_MW:
            return False
        if 0 <= branch < branches and not abs(work.flow[branch] - value) <= VERIFIED_MW:
            return False
    for column in range(work.sizes[COLUMNS]):
        variable, gain = work.nonbasic[column], work.tableau[SERVED_ROW, column]
        bound = work.upper[variable] if gain > 0 else work.lower[variable]
        if abs(gain) > ROUNDOFF and gain * (bound - work.value[variable]) > VERIFIED_MW:
            return False
    return abs(surplus) <= VERIFIED_MW
