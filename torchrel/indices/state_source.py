"""A model's states once more, those that hold included, for solving them with other limits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import Executor
from torchrel.indices.copper_plate import CopperPlate
from torchrel.indices.estimate import Estimate
from torchrel.indices.listed_table import ListedTable
from torchrel.indices.pilot import heaviest_weight, tuned_sampler
from torchrel.indices.point import Point
from torchrel.indices.problem import Problem
from torchrel.indices.product_table import Product, pattern_weights, smallest_product
from torchrel.indices.rows import Rows
from torchrel.indices.sampler import Block, Sampler
from torchrel.indices.sampling import LEAST_SAMPLES
from torchrel.shedding.layer import as_array
from torchrel.states.enumeration import states_to_order

NEGLIGIBLE = 1e-14
_MOST_PATTERNS = 2**22
_FEW_STATES = 2**14
_MOST_STATE_HOURS = 2**21
_BLOCK = 2**14


@dataclass(frozen=True, eq=False)
class StateSource:
    """States from a sampler, from a product, or else up to the order of an enumeration."""

    problem: Problem
    covered: Bools
    sampler: Sampler | None = None
    samples: int = 0
    plate: CopperPlate | None = None
    plan: Product | None = None

    @classmethod
    def of(cls, estimate: Estimate, sampler: Sampler | None, executor: Executor) -> "StateSource":
        problem = estimate.problem
        if estimate.is_truncated:
            return cls(problem, problem.fallible)
        if sampler is not None and estimate.listed is not None:
            plate = None if estimate.exact_table is None else problem.copper_plate
            return cls(problem, problem.fallible, sampler, estimate.listed.samples, plate)
        plan = smallest_product(problem)
        most = (
            _MOST_STATE_HOURS // len(problem.hours)
            if problem.pricer.needs_each_hour
            else _MOST_PATTERNS
        )
        if plan is not None and 2 ** int(plan.covered.sum()) <= most:
            return cls(problem, plan.covered, plan=plan)
        # An exact model whose states are too many to list, such as one with no network.
        sampler = tuned_sampler(problem, executor)
        samples = -(-4 * LEAST_SAMPLES // sampler.block_size) * sampler.block_size
        return cls(problem, problem.fallible, sampler, samples, problem.copper_plate)

    def blocks(self, point: Point, negligible: float = NEGLIGIBLE) -> Iterator[Block]:
        """A long enumeration skips its least likely states, up to a probability of `negligible`."""
        if self.sampler is not None:
            yield from map(self.sampler.draw, range(self.samples // self.sampler.block_size))
            return
        hours = len(self.problem.hours) if self.problem.pricer.needs_each_hour else 1
        size = max(_BLOCK // hours, 1)
        for down in self._listed(point, negligible, size):
            hour = np.tile(np.arange(hours), len(down)) if hours > 1 else None
            yield Block(down.repeat(hours, axis=0), hour, np.zeros(len(down) * hours, np.int64), 0)

    def _listed(self, point: Point, negligible: float, size: int) -> Iterator[Bools]:
        if self.plan is None:
            order = self.problem.settings.order
            yield from states_to_order(
                self.covered, len(self.covered) if order is None else order, size
            )
            return
        numbers = np.arange(2 ** int(self.covered.sum()))
        if len(numbers) > _FEW_STATES:
            numbers = _likely(self._likelihood(self.plan, point), negligible)
        for start in range(0, len(numbers), size):
            yield self.plan.states(
                *np.divmod(numbers[start : start + size], self.plan.right_patterns)
            )

    def _likelihood(self, plan: Product, point: Point) -> Floats:
        """The most that each state weighs, at the compiled rates or any of the given ones."""
        likeliest = []
        for at in (self.problem.nominal, point):
            halves = pattern_weights(plan.left, plan.right, plan.coupled, at)
            rows = (half[..., 0, :].reshape(-1, half.shape[-1]).amax(dim=0) for half in halves)
            likeliest.append(np.outer(*map(as_array, rows)).ravel())
        most: Floats = np.max(likeliest, axis=0)
        return most

    def rows(self, block: Block, states: Ints, costs: Floats) -> Rows:
        if self.sampler is not None:
            return self.sampler.rows(block, states, costs)
        hour = np.zeros_like(states) if block.hour is None else block.hour[states]
        density = np.full(
            len(states), 0.0 if block.hour is None else np.log(len(self.problem.hours))
        )
        return Rows.of(block.down[states], costs, density, hour, states)

    def table(self, rows: Rows) -> ListedTable:
        return self.problem.listed(rows, self.samples, self.covered)

    @property
    def unseen(self) -> float:
        return heaviest_weight(self.sampler) / self.samples if self.sampler else 0.0

    def estimate(self, rows: Rows) -> Estimate:
        exact = self.plate.new_table() if self.plate else None
        return Estimate(self.problem, exact, self.table(rows), self.unseen)


def _likely(probability: Floats, negligible: float) -> Ints:
    magnitude = np.frexp(np.maximum(probability, 2.0**-200))[1] + 200
    mass_below = np.bincount(magnitude, probability).cumsum()
    return np.flatnonzero(mass_below[magnitude] > negligible)
