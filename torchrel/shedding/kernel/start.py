"""A state's bounds, and a first dispatch that most states need not improve on."""

from torchrel.shedding.batch import Batch
from torchrel.shedding.kernel.layout import (
    DEMAND,
    LOADING,
    OF_DEMAND,
    OF_DISPATCH,
    OF_HEADROOM,
    OF_SHIFTS,
    SUPPLY,
    TRANSFERS,
    Grid,
    Workspace,
    inlined,
)


@inlined
def set_bounds(grid: Grid, work: Workspace, batch: Batch, state: int) -> None:
    buses, units = len(grid.rank), len(grid.generator_bus)
    own = min(state, len(batch.load) - 1)
    for bus in range(buses):
        load = batch.scale[state] * batch.load[own, bus]
        work.upper[bus] = max(-load, 0.0)
        work.upper[buses + bus] = max(load, 0.0)
    own = min(state, len(batch.capacity) - 1)
    for unit in range(units):
        if not batch.down[state, unit]:
            work.upper[grid.generator_bus[unit]] += batch.capacity[own, unit]
    own = min(state, len(batch.rating) - 1)
    transfers = 0
    for branch in range(len(work.limit)):
        if branch >= grid.fallible:
            work.limit[branch] = grid.spare_limit
        elif batch.down[state, units + branch]:
            work.limit[branch] = 0.0
            work.transfers[transfers] = branch
            transfers += 1
        else:
            work.limit[branch] = batch.rating[own, branch]
            if grid.is_link[branch]:
                work.transfers[transfers] = branch
                transfers += 1
    work.sizes[TRANSFERS] = transfers


@inlined
def inject(grid: Grid, work: Workspace, bus: int, power: float) -> None:
    for branch in range(len(work.flow)):
        work.flow[branch] += power * grid.factors[bus, branch]


@inlined
def dispatch_pro_rata(grid: Grid, work: Workspace, scale: float) -> float:
    """Serve all load from the intact dispatch, stretched into its headroom; return the surplus."""
    buses = len(grid.rank)
    demand = dispatched = available = 0.0
    for bus in range(buses):
        demand += work.upper[buses + bus]
        dispatched += work.upper[bus] * grid.start[LOADING, bus]
        available += work.upper[bus]
    if dispatched > demand:
        kept, stretched = demand / dispatched, 0.0
    elif available > demand:
        kept, stretched = 1.0, (demand - dispatched) / (available - dispatched)
    else:
        kept, stretched = 1.0, 1.0

    # The flows of the intact network are known, so only the buses that differ cost anything.
    for branch in range(len(work.flow)):
        work.flow[branch] = (
            kept * grid.start_flow[OF_DISPATCH, branch]
            + stretched * grid.start_flow[OF_HEADROOM, branch]
            - scale * grid.start_flow[OF_DEMAND, branch]
            + grid.start_flow[OF_SHIFTS, branch]
        )
    for bus in range(buses):
        loading = min(stretched + (kept - stretched) * grid.start[LOADING, bus], 1.0)
        work.value[bus] = loading * work.upper[bus]
        work.value[buses + bus] = work.upper[buses + bus]
        more_supply = loading * (work.upper[bus] - grid.start[SUPPLY, bus])
        more_demand = work.upper[buses + bus] - scale * grid.start[DEMAND, bus]
        if more_supply != more_demand:
            inject(grid, work, bus, more_supply - more_demand)
    return min(available - demand, 0.0)
