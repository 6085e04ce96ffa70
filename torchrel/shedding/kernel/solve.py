"""The kernel's entry point."""

from torchrel.base.arrays import Bools, Floats
from torchrel.shedding.batch import Batch, Pullback
from torchrel.shedding.kernel.derivatives import write_pullback, write_slope
from torchrel.shedding.kernel.dual_simplex import restore_feasibility
from torchrel.shedding.kernel.layout import FEASIBLE_MW, ROWS, Grid, Workspace, compiled, inlined
from torchrel.shedding.kernel.sharing import share_evenly
from torchrel.shedding.kernel.start import dispatch_pro_rata, set_bounds
from torchrel.shedding.kernel.tableau import (
    add_branch_row,
    is_verified,
    open_tableau,
    refresh_flows,
    worst_overload,
)


@inlined
def _sheds(work: Workspace, buses: int) -> bool:
    most = 0.0
    for variable in range(buses, 2 * buses):
        most = max(most, work.upper[variable] - work.value[variable])
    return most > FEASIBLE_MW


@compiled
def optimise(grid: Grid, work: Workspace, surplus: float, overloaded: int, ranked: bool) -> bool:
    buses = len(grid.rank)
    open_tableau(grid, work, surplus)
    if surplus < -FEASIBLE_MW:
        overloaded = -1  # flows mean nothing until the system balances
    while True:
        if overloaded >= 0:
            if work.sizes[ROWS] == len(work.basic):
                return False
            add_branch_row(grid, work, overloaded)
        if not restore_feasibility(work, grid.rank, ranked):
            return False
        if not ranked and _sheds(work, buses) and not share_evenly(work, buses):
            return False
        refresh_flows(grid, work)
        overloaded = worst_overload(work)
        if overloaded < 0:
            return is_verified(grid, work)


@compiled
def solve_states(
    grid: Grid,
    work: Workspace,
    batch: Batch,
    ranked: bool,
    shed: Floats,
    slope: Floats,
    pullback: Pullback,
    gave_up: Bools,
) -> None:
    """Fill in outputs that start as zeros. `slope` and `pullback` have no rows if unwanted."""
    buses = len(grid.rank)
    for state in range(len(batch.down)):
        set_bounds(grid, work, batch, state)
        surplus = dispatch_pro_rata(grid, work, batch.scale[state])
        overloaded = worst_overload(work)
        if overloaded < 0 and surplus >= -FEASIBLE_MW:
            continue
        solved = optimise(grid, work, surplus, overloaded, ranked)
        if solved and _sheds(work, buses):
            for bus in range(buses):
                lost = work.upper[buses + bus] - max(work.value[buses + bus], 0.0)
                shed[state, bus] = lost if lost > FEASIBLE_MW else 0.0
            if len(slope):
                solved = write_slope(work, batch, state, slope)
            if solved and len(pullback.cotangent):
                solved = write_pullback(work, state, pullback)
        gave_up[state] = not solved
