"""Preparing a network for the kernel, and calling it."""

import numpy as np

from torchrel.base.arrays import Bools, Floats
from torchrel.shedding.batch import Batch, Pullback
from torchrel.shedding.kernel.layout import Grid, Workspace, new_workspace
from torchrel.shedding.kernel.solve import solve_states
from torchrel.shedding.network import Network

_MOST_ROWS = 400
# A dispatch that leaves room on every branch survives most outages with no pivot.
_START_RATINGS = (0.8, 0.6)


def no_pullback() -> Pullback:
    return Pullback(*(np.zeros((0, 0)) for _ in range(4)))


def run_kernel(
    grid: Grid, batch: Batch, ranked: bool, shed: Floats, slope: Floats, pullback: Pullback
) -> tuple[Bools, Workspace]:
    """Which states the kernel gave up on, and the workspace as the last state left it."""
    gave_up = np.zeros(len(batch.down), np.bool_)
    work = new_workspace(grid, _MOST_ROWS)
    solve_states(grid, work, batch, ranked, shed, slope, pullback, gave_up)
    return gave_up, work


def prepare_grid(network: Network, fallible: bool, intact: Batch) -> Grid | None:
    """None if the kernel cannot take this network. `fallible` is False for a copper plate."""
    tied = network.with_islands_tied()
    factors = tied.transfer_factors()
    if factors is None:
        return None
    load = intact.load[0]
    supply = np.maximum(-load, 0)
    np.add.at(supply, network.generator_bus, intact.capacity[0])
    demand = np.maximum(load, 0)
    shift_flow = tied.shift_flow - (tied.incidence().T @ tied.shift_flow) @ factors

    def starting_from(loading: Floats) -> Grid:
        injections = np.stack([loading * supply, (1 - loading) * supply, demand])
        return Grid(
            generator_bus=tied.generator_bus,
            ends=np.stack([tied.from_bus, tied.to_bus], axis=1),
            is_link=tied.susceptance == 0,
            fallible=network.branches if fallible else 0,
            spare_limit=0.0 if fallible else np.inf,
            rank=tied.rank,
            factors=factors,
            start=np.stack([supply, demand, loading]),
            start_flow=np.vstack([injections @ factors, shift_flow]),
        )

    grid = starting_from(np.ones(network.buses))
    for fraction in (*_START_RATINGS, 1.0):
        eased = intact._replace(rating=intact.rating * fraction)
        shed = np.zeros((1, network.buses))
        gave_up, work = run_kernel(grid, eased, True, shed, np.zeros((0, 0)), no_pullback())
        if not gave_up[0]:
            loading = work.value[: network.buses] / np.where(supply > 0, supply, 1)
            grid = starting_from(loading.clip(0, 1))
    return grid
