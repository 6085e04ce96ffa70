"""Gathering a list of states: by sampling to a precision, or by enumeration to an order."""

from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Bools
from torchrel.base.errors import InputError
from torchrel.base.executor import Executor
from torchrel.base.progress import report_progress
from torchrel.indices.copper_plate import CopperPlate
from torchrel.indices.costs import Pricer
from torchrel.indices.estimate import Estimate
from torchrel.indices.pilot import heaviest_weight
from torchrel.indices.problem import Problem
from torchrel.indices.rows import Rows
from torchrel.indices.sampler import PriceBlock, Sampler, block_size_for
from torchrel.shedding.engine import warn_of_unshifted
from torchrel.states.enumeration import count_to_order, states_to_order

# With fewer, the error of a bus, or of a rare cause of loss, is itself too uncertain.
LEAST_SAMPLES = 32768
_MOST_ENTRIES = 20_000_000  # about 2 GB at the peak of building a table
_MOST_GROWTH = 4.0


def sample_to_precision(
    problem: Problem,
    sampler: Sampler,
    plate: CopperPlate | None,
    executor: Executor,
) -> tuple[Estimate, float]:
    """The estimate, and its error over the precision: above 1 if a cap stopped it."""
    size = sampler.block_size
    most = problem.settings.max_samples // size
    work = PriceBlock(sampler, problem.pricer, plate)
    gathered: list[Rows] = []
    done = entries = unshifted = 0
    goal = expected = float(min(-(-LEAST_SAMPLES // size), most))
    while True:
        for priced in executor.map(work, range(done, int(goal))):
            gathered.append(priced.remainder)
            done, entries = done + 1, entries + priced.remainder.entries
            unshifted += priced.unshifted
            report_progress("Sampling states", done / max(expected, goal))
            if entries > _MOST_ENTRIES:
                break
        gathered = [Rows.joined(gathered)]
        listed = problem.listed(gathered[0], done * size, problem.fallible)
        estimate = Estimate(
            problem,
            plate.new_table() if plate else None,
            listed,
            heaviest_weight(sampler) / (done * size),
        )
        excess = estimate.error_over_precision(estimate.sampling_covariance)
        if excess <= 1 or done >= most or entries > _MOST_ENTRIES:
            warn_of_unshifted(unshifted)
            return estimate, excess
        del estimate, listed
        expected = min(1.05 * done * excess**2, most)
        goal = np.ceil(min(expected, _MOST_GROWTH * done))


@dataclass(frozen=True)
class _PriceStates:
    pricer: Pricer
    keep_all: bool

    def __call__(self, down: Bools) -> tuple[Rows, int, int]:
        states, costs, unshifted = self.pricer.price(down)
        if self.keep_all:
            of_all = np.zeros((len(down), *costs.shape[1:]))
            of_all[states] = costs
            states, costs = np.arange(len(down)), of_all
        zeros = np.zeros(len(states), np.int64)
        return (
            Rows.of(down[states], costs, np.zeros(len(states)), zeros, zeros),
            len(down),
            unshifted,
        )


def enumerate_to_order(problem: Problem, executor: Executor) -> Estimate:
    settings, fallible = problem.settings, int(problem.fallible.sum())
    order = fallible if settings.order is None else settings.order
    count = count_to_order(fallible, order)
    solves = count * (len(problem.hours) if problem.pricer.needs_each_hour else 1)
    if solves > settings.max_samples:
        raise InputError(
            f"enumerating to order {order} takes {float(min(solves, 10**300)):.3g} solves, which "
            f"is too many; give a lower order, or raise max_samples from {settings.max_samples:,}"
        )
    if problem.hours.profile.draws > 1:
        raise InputError("a profile with random draws cannot be enumerated; use the method auto")
    blocks = states_to_order(problem.fallible, order, block_size_for(problem.system, count + 32))
    # Under a dependence, the states that hold are needed for the probability left out.
    work = _PriceStates(problem.pricer, problem.dependence is not None)
    gathered, done, unshifted = [], 0, 0
    for rows, states, without_shifts in executor.map(work, blocks):
        gathered.append(rows)
        done, unshifted = done + states, unshifted + without_shifts
        report_progress("Enumerating states", done / count)
    warn_of_unshifted(unshifted)
    return Estimate(problem, None, problem.listed(Rows.joined(gathered), 0, problem.fallible))
