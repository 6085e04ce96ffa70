"""Mixture members that need no evidence: the usual ways in which a power system loses load."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.special import expit, logit

from torchrel.base.arrays import Bools, Floats
from torchrel.grid.system import System
from torchrel.indices.problem import Problem
from torchrel.states.proposal import Mixture

RAREST = 1e-12
_COMMONEST, MOST_DOWN = 1 - 1e-9, 0.7
_REGION_COUNTS = (2, 3, 4, 8)


def within_support(problem: Problem, down: Floats) -> Floats:
    return np.where(problem.fallible, np.clip(down, RAREST, _COMMONEST), 0.0)


def exploring_members(problem: Problem, natural: Mixture) -> Mixture:
    """Much capacity lost, a few branches, both, a region short of imports, and any dependence."""
    system, calm = problem.system, natural.down[0]
    units, capacity, spare = len(system.capacity), system.capacity.numpy(), spare_capacity(problem)
    short, deep = (tilted(calm[:units], capacity, times * spare) for times in (1.0, 1.5))
    any_units = calm[:units] + 2 / max(problem.fallible[:units].sum(), 1)
    per_branch = 1 / max(problem.fallible[units:].sum(), 1)
    kinds = [(short, 0), (short, 1), (deep, 0.5), (any_units, 1)]
    kinds += [(calm[:units], branches) for branches in (1, 2, 3)]
    groups = [[np.concatenate([own, calm[units:] + more * per_branch]) for own, more in kinds]]
    if problem.network_matters:
        groups.append([_short_region(system, calm, inside) for inside in _regions(system)])
    if len(natural.share) > 1:
        stormy = np.maximum(natural.down[1:], np.concatenate([short, calm[units:]]))
        groups.append([*natural.down[1:], *stormy])
    towards_peak = (natural.kind_share[0] + 1 / len(natural.kind_share[0])) / 2
    members = (np.maximum(np.minimum(group, MOST_DOWN), calm) for group in groups if group)
    return Mixture.blend(
        [(1.0, Mixture.of(within_support(problem, down), towards_peak)) for down in members]
    )


def spare_capacity(problem: Problem) -> float:
    """In the tightest hour, with nothing down."""
    return float(problem.hours.surplus(problem.system).min())


def tilted(down: Floats, capacity: Floats, outage: float) -> Floats:
    """The likeliest way to lose `outage` MW on average: odds grow exponentially with size."""
    size = capacity / max(capacity.max(initial=0), 1e-9)
    low, high = 0.0, 50.0
    for _ in range(30):
        tilt = (low + high) / 2
        chances: Floats = expit(logit(down) + tilt * size)
        low, high = (tilt, high) if chances @ capacity < outage else (low, tilt)
    return chances


def _regions(system: System) -> Iterator[Bools]:
    """The buses nearest to each of a few that lie far apart, for several numbers of them."""
    buses = len(system.bus_ids)
    ends = (system.from_bus.numpy(), system.to_bus.numpy())
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(buses, buses))

    def hops(bus: int) -> Floats:
        distance: Floats = dijkstra(graph, directed=False, indices=bus, unweighted=True)
        return distance

    distances = [hops(int(hops(0).argmax()))]
    while len(distances) < min(max(_REGION_COUNTS), buses):
        distances.append(hops(int(np.min(distances, axis=0).argmax())))
        if len(distances) in _REGION_COUNTS:
            nearest = np.argmin(distances, axis=0)
            yield from (nearest == region for region in range(len(distances)))


def _short_region(system: System, calm: Floats, inside: Bools) -> Floats:
    """It loses its spare capacity and half of what it can import, and perhaps a tie line."""
    units = len(system.generator_ids)
    capacity = system.capacity.numpy() * inside[system.generator_bus.numpy()]
    is_tie = inside[system.from_bus.numpy()] != inside[system.to_bus.numpy()]
    spare = capacity.sum() - system.peak_load.numpy()[inside].sum()
    outage = min(spare + system.rating.numpy()[is_tie].sum() / 2, 0.4 * capacity.sum())
    ties = calm[units:] + is_tie / (1 + is_tie.sum())
    return np.concatenate([tilted(calm[:units], capacity, outage), ties])
