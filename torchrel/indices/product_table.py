"""Every state of a small system, as a product of two halves.

The left half is the independent generators, and the right half is everything else. Patterns of
a half that cost the same share one slice of the table.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import Executor
from torchrel.base.progress import report_progress
from torchrel.indices.costs import HOURS, Costs, Pricer
from torchrel.indices.point import Point, Table, as_totals
from torchrel.indices.problem import Problem
from torchrel.outages.independent import joint, outage_distribution
from torchrel.outages.law import Weights
from torchrel.shedding.engine import warn_of_unshifted
from torchrel.states.enumeration import bit_patterns

_WIDEST_HALF = 20
_MOST_COSTS = 25_000_000
_MOST_SOLVES = 2**21
_SOLVES_FOR_PIECES = 8
_MOST_HOURLY_SOLVES = 2**24
_BLOCK = 4096


class ProductTable(Table):
    kind = "product"
    left_slice: Tensor
    right_slice: Tensor
    used: Tensor
    costs: Tensor  # (left slices, right slices, used entries of a cost)

    def __init__(
        self,
        left: Ints,
        right: Ints,
        coupled: Ints,
        left_slice: Ints,
        right_slice: Ints,
        costs: Floats,
    ) -> None:
        """A pattern's number has the bits of `left`, or of `right` and then `coupled`."""
        super().__init__()
        self.arrays = {
            "left": left,
            "right": right,
            "coupled": coupled,
            "left_slice": left_slice,
            "right_slice": right_slice,
            "costs": costs,
        }
        self._shape = costs.shape[2:]
        flat = costs.reshape(*costs.shape[:2], -1)
        used = np.flatnonzero(flat.any(axis=(0, 1)))
        self._keep(left_slice=left_slice, right_slice=right_slice)
        self._keep(used=used, costs=np.ascontiguousarray(flat[..., used]))
        self.footprint = 8 * (len(left_slice) + len(right_slice)) + 2 * self.costs[0].numel()

    def totals(self, point: Point) -> Tensor:
        arrays = self.arrays
        left, right = pattern_weights(arrays["left"], arrays["right"], arrays["coupled"], point)
        left = _summed_by(left, self.left_slice, self.costs.shape[0])
        right = _summed_by(right, self.right_slice, self.costs.shape[1])
        partial = (left @ self.costs.flatten(1)).unflatten(-1, self.costs.shape[1:])
        by_probability, by_flow = partial[..., None, :, :, :].unbind(-3)
        first, second = right @ by_probability, right[..., :1, :] @ by_flow
        both = torch.stack([first[..., 0, :], first[..., 1, :] + second[..., 0, :]], dim=-2)
        both = _summed_by(both, self.used, self._shape[0] * self._shape[1]).unflatten(
            -1, self._shape
        )
        return as_totals(both[..., 0, :, :], both[..., 1, HOURS, :])


def pattern_weights(left: Ints, right: Ints, coupled: Ints, point: Point) -> tuple[Tensor, Tensor]:
    """Probability and flow by pattern: (..., 2, left) and (..., replicates, 2, right)."""
    device = point.failure_rate.device
    of_left, free = (
        outage_distribution(
            point.chances, torch.tensor(half, device=device), [2**bit for bit in range(len(half))]
        )
        for half in (left, right)
    )
    patterns = torch.from_numpy(_every_pattern(len(coupled))).to(device)
    together = Weights(*(values[..., None] for values in point.coupled_weights(patterns)))
    of_right = joint(together, Weights(*free[..., None, None, :].unbind(-4)))
    return of_left, torch.stack(of_right, dim=-3).flatten(-2)


@lru_cache(maxsize=2)
def _every_pattern(width: int) -> Bools:
    return bit_patterns(np.arange(2**width), width)


def _summed_by(values: Tensor, place: Tensor, places: int) -> Tensor:
    return values.new_zeros(*values.shape[:-1], places).index_add(-1, place, values)


@dataclass(frozen=True, eq=False)
class Product:
    """A plan to enumerate some components; all others stay up."""

    components: int
    left: Ints
    right: Ints
    coupled: Ints
    left_class: Ints  # left patterns of one class leave the same capacity at every bus
    examples: Ints  # a left pattern of each class

    @property
    def right_patterns(self) -> int:
        return int(2 ** (len(self.right) + len(self.coupled)))

    @property
    def size(self) -> int:
        return len(self.examples) * self.right_patterns

    @property
    def covered(self) -> Bools:
        return np.isin(
            np.arange(self.components), np.concatenate([self.left, self.right, self.coupled])
        )

    def states(self, left_pattern: Ints, right_pattern: Ints) -> Bools:
        down = np.zeros((len(left_pattern), self.components), np.bool_)
        rest = np.concatenate([self.right, self.coupled])
        down[:, self.left] = bit_patterns(left_pattern, len(self.left))
        down[:, rest] = bit_patterns(right_pattern, len(rest))
        return down


def smallest_product(problem: Problem) -> Product | None:
    """A plan for every component, or else for those that can fail; None if neither is small."""
    if problem.hours.profile.draws > 1:
        return None
    plan = _plan(problem, problem.relevant)
    return plan or (
        _plan(problem, problem.fallible) if (problem.relevant & ~problem.fallible).any() else None
    )


def _plan(problem: Problem, listed: Bools) -> Product | None:
    system, pricer, coupled = problem.system, problem.pricer, problem.coupled
    units = len(system.generator_ids)
    free = np.flatnonzero(listed & ~coupled)
    left, right = free[free < units], free[free >= units]
    if max(len(left), len(right) + coupled.sum()) > _WIDEST_HALF:
        return None
    # A variable generator is like no other, so it counts as a place of its own.
    place = system.generator_bus.numpy().copy()
    variable = list(pricer.hours.profile.variable_generators)
    place[variable] = len(system.bus_ids) + np.arange(len(variable))
    left_class = np.zeros(2 ** len(left), np.int64)
    patterns = bit_patterns(np.arange(len(left_class)), len(left))
    for here in np.unique(place[left]):
        local = place[left] == here
        outage = patterns[:, local] @ system.capacity.numpy()[left[local]]
        level = np.unique(outage.round(10), return_inverse=True)[1]
        left_class = left_class * (level.max() + 1) + level
    _, examples, left_class = np.unique(left_class, return_index=True, return_inverse=True)
    plan = Product(len(listed), left, right, np.flatnonzero(coupled), left_class, examples)
    if pricer.needs_each_hour:
        affordable = plan.size * len(pricer.hours) <= _MOST_HOURLY_SOLVES
    else:
        affordable = plan.size * (_SOLVES_FOR_PIECES if pricer.levels else 1) <= _MOST_SOLVES
    return plan if affordable and plan.size * 3 * (1 + len(system.bus_ids)) <= _MOST_COSTS else None


@dataclass(frozen=True)
class _PriceRange:
    plan: Product
    pricer: Pricer

    def __call__(self, numbers: range) -> Costs:
        left, right = np.divmod(np.asarray(numbers), self.plan.right_patterns)
        return self.pricer.price(self.plan.states(self.plan.examples[left], right))


def enumerate_product(plan: Product, pricer: Pricer, executor: Executor) -> ProductTable:
    block = 8 if pricer.needs_each_hour else _BLOCK
    ranges = [range(start, min(start + block, plan.size)) for start in range(0, plan.size, block)]
    costs: Floats = np.zeros((plan.size, 3, 1 + pricer.engine.buses))
    unshifted = 0
    for numbers, priced in zip(
        ranges, executor.map(_PriceRange(plan, pricer), ranges), strict=True
    ):
        costs[numbers.start + priced.states] = priced.values
        unshifted += priced.unshifted
        report_progress("Enumerating states", numbers.stop / plan.size)
    warn_of_unshifted(unshifted)
    costs = costs.reshape(len(plan.examples), plan.right_patterns, *costs.shape[1:])
    costs, left_slice = _distinct_slices(costs)
    costs, right_slice = _distinct_slices(costs.swapaxes(0, 1))
    costs = np.ascontiguousarray(costs.swapaxes(0, 1))
    return ProductTable(
        plan.left, plan.right, plan.coupled, left_slice[plan.left_class], right_slice, costs
    )


def _distinct_slices(costs: Floats) -> tuple[Floats, Ints]:
    """The slices that differ by more than roundoff, and which of them each slice is."""
    rounded = costs.round(7).reshape(len(costs), -1) + 0.0
    rows = np.ascontiguousarray(rounded).view(f"V{8 * rounded.shape[1]}")[:, 0]
    _, first, which = np.unique(rows, return_index=True, return_inverse=True)
    return costs[first], which
