"""Mixture members in which a branch is out, and the units on one side of it are short.

Congestion then moves shedding to buses that seldom have any. That is little of the system's risk,
so trial samples seldom meet it, but it can carry most of the variance at such a bus.
"""

from dataclasses import replace

import numpy as np

from torchrel.indices.exploring import MOST_DOWN, spare_capacity, tilted
from torchrel.indices.problem import Problem
from torchrel.indices.weak_points import PINNED, member_needs
from torchrel.shedding.network import network_of
from torchrel.states.proposal import Mixture

_TRIALS, _LEAST_EACH, _MOST_EACH = 8000, 8, 128
_TIMES_SPARE, _MOST_OF_A_SIDE = 1.5, 0.4


def bottleneck_members(problem: Problem, natural: Mixture, block: int) -> Mixture | None:
    system, calm = problem.system, natural.down[0]
    units = len(system.generator_ids)
    branches = np.flatnonzero(problem.fallible[units:])
    if not (problem.network_matters and problem.fallible[:units].any() and len(branches)):
        return None
    each = min(_TRIALS // (2 * len(branches)), _MOST_EACH)
    network = network_of(system).with_islands_tied()
    if each < _LEAST_EACH or (factors := network.transfer_factors()) is None:
        return None
    outage, members = _TIMES_SPARE * spare_capacity(problem), []
    for branch in branches:
        push = factors[network.generator_bus, branch]
        side = (push - push.min()) / max(np.ptp(push), 1e-9)
        for capacity in system.capacity.numpy() * np.array([side, 1 - side]):
            short = tilted(calm[:units], capacity, min(outage, _MOST_OF_A_SIDE * capacity.sum()))
            down = np.concatenate([np.minimum(short, MOST_DOWN), calm[units:]])
            down[units + branch] = PINNED
            members.append(np.maximum(down, calm))
    down = np.array(members)
    need = member_needs(problem, down, calm, block, each)
    if not need.any():
        return None
    kept = Mixture.of(down[need > 0], natural.kind_share[0])
    return replace(kept, share=need[need > 0] / need.sum())
