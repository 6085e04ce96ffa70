"""A small system, exactly: every state is solved once for each load, and weighed in every hour.

With common causes, each combination of active causes leaves the components independent.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Floats
from torchrel.base.executor import open_executor
from torchrel.base.progress import report_progress
from torchrel.grid.system import System
from torchrel.indices.problem import Problem as SteadyProblem
from torchrel.indices.product_table import Product, smallest_product
from torchrel.indices.settings import Settings
from torchrel.shedding.engine import warn_of_unshifted
from torchrel.states.enumeration import bit_patterns
from torchrel.studies.storm.estimate import EPNS, LOLP, Estimate, Problem

_MOST_SOLVES = 2**20
_MOST_TERMS = 2**30  # states × hours × combinations of causes
_MOST_UNITS, _MOST_CAUSES = 20, 8
_BLOCK = 4096
_ENTRIES_AT_ONCE = 2**22


def enumerated(system: System, settings: Settings, problem: Problem) -> Estimate | None:
    """None if the system is too large."""
    hours, causes = len(problem.load), len(problem.links)
    plan = _plan(system, settings, problem)
    loads = np.unique(problem.profile_hour)
    if plan is None or causes > _MOST_CAUSES or plan.size * len(loads) > _MOST_SOLVES:
        return None
    if (plan.size + 16 * len(plan.left_class)) * hours << causes > _MOST_TERMS:
        return None
    indices = np.zeros((1, hours, 2, problem.load.shape[1]))
    slope, posterior = np.zeros((1, *problem.unavailability.shape)), np.zeros((1, hours, causes))
    per_hour = (plan.right_patterns * indices[0, 0].size + len(plan.left_class)) << causes
    step = max(_ENTRIES_AT_ONCE // per_hour, 1)
    for profile_hour in loads:
        alike = np.flatnonzero(problem.profile_hour == profile_hour)
        costs = _all_costs(plan, problem, settings, alike[0])
        for some in np.split(alike, range(step, len(alike), step)):
            found = _weigh(plan, costs, problem.unavailability[some], problem.links)
            indices[0, some], slope[0, some], posterior[0, some] = found
    nowhere = np.zeros(problem.load.shape, dtype=bool)
    return Estimate(indices, slope, posterior, np.zeros(hours), nowhere, nowhere)


def _plan(system: System, settings: Settings, problem: Problem) -> Product | None:
    components = len(system.component_ids)
    can_be_down = np.vstack([problem.unavailability[:, :components], problem.links]).max(axis=0) > 0
    if can_be_down[: len(system.generator_ids)].sum() > _MOST_UNITS:
        return None  # found without building a second engine, which is dear on a large network
    failure_rate = system.failure_rate + torch.from_numpy(can_be_down)
    plain = replace(settings, load="peak", models=())
    return smallest_product(SteadyProblem(replace(system, failure_rate=failure_rate), plain))


def _price(plan: Product, problem: Problem, hour: int, first: int) -> tuple[Floats, int]:
    left, right = np.divmod(np.arange(first, min(first + _BLOCK, plan.size)), plan.right_patterns)
    return problem.costs(plan.states(plan.examples[left], right), hour)


def _all_costs(plan: Product, problem: Problem, settings: Settings, hour: int) -> Tensor:
    """(classes of the left half, patterns of the right half, 2 × (1 + buses))."""
    firsts, blocks, unshifted = range(0, plan.size, _BLOCK), [], 0
    with open_executor(settings.workers, settings.scheduler) as executor:
        for costs, count in executor.map(partial(_price, plan, problem, hour), firsts):
            blocks.append(costs)
            unshifted += count
            report_progress("Enumerating states", len(blocks) / len(firsts))
    warn_of_unshifted(unshifted)
    return torch.from_numpy(np.concatenate(blocks)).view(
        len(plan.examples), plan.right_patterns, -1
    )


def _pattern_chances(down: Tensor) -> Tensor:
    """(..., n) to (..., 2^n), with the first as the lowest bit."""
    chances = down.new_ones(*down.shape[:-1], 1)
    for bit in range(down.shape[-1]):
        one = down[..., bit, None]
        chances = torch.cat([chances * (1 - one), chances * one], dim=-1)
    return chances


@torch.enable_grad()
def _weigh(
    plan: Product, costs: Tensor, unavailability: Floats, links: Floats
) -> tuple[Floats, Floats, Floats]:
    """The indices, slope and posterior of some hours."""
    chances = torch.tensor(unavailability, requires_grad=True)
    own, causes = chances.split([links.shape[1], len(links)], dim=1)
    active = bit_patterns(np.arange(2 ** len(links)), len(links))
    struck = torch.from_numpy(1 - (1 - active[..., None] * links).prod(axis=1))
    down = own[:, None] + (1 - own[:, None]) * struck  # (hours, combinations, components)

    left = down.new_zeros(*down.shape[:2], len(plan.examples)).index_add(
        2, torch.from_numpy(plan.left_class), _pattern_chances(down[..., plan.left])
    )
    given_right = (left @ costs.flatten(1)).unflatten(-1, costs.shape[1:])
    given = (_pattern_chances(down[..., plan.right])[..., None, :] @ given_right)[..., 0, :]
    joint = (_pattern_chances(causes)[..., None] * given).unflatten(-1, (2, -1))
    indices = joint.sum(dim=1)
    # The term of 0 keeps the graph whole where nothing can fail.
    (slope,) = torch.autograd.grad(indices[:, EPNS, 0].sum() + 0 * chances.sum(), chances)
    posterior = joint[..., LOLP, 0] @ torch.from_numpy(active).double() / indices[:, LOLP, :1]
    return indices.detach().numpy(), slope.numpy(), posterior.detach().numpy()
