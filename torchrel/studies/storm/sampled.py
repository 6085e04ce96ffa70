"""Sample every window until the timeline and the energy reach the precision."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from torchrel.base.arrays import Floats
from torchrel.base.executor import block_generator, open_executor
from torchrel.base.progress import report_progress
from torchrel.grid.system import System
from torchrel.indices.settings import Settings
from torchrel.shedding.engine import warn_of_unshifted
from torchrel.states.enumeration import count_to_order
from torchrel.studies.storm.estimate import EPNS, LOLP, Estimate, Problem, mean_and_error
from torchrel.studies.storm.tuning import tuned_window
from torchrel.studies.storm.windows import REPLICATES, Sums, Window, window_hours

_FIRST_STATES, _FIRST_STATES_AN_HOUR = 2048, 128
_LARGEST_BLOCK, _BLOCK_ENTRIES = 1024, 2**21
_MOST_LISTED, _MOST_LISTED_IN_ALL = 25_000, 500_000
_MOST_GROWTH = 6.0
# Errors are themselves estimates. Aiming past the goal avoids stopping on a lucky low one.
_MARGIN = 1.3
_FEW_STATES = 10
_SURE = 1e-11  # a process this close to always up or down shows no slope in a sample


@dataclass(frozen=True)
class _Sample:
    problem: Problem
    windows: list[Window]
    seed: int
    size: int

    def __call__(self, task: tuple[int, int]) -> tuple[Sums, int]:
        generator = block_generator(self.seed, *task)
        return self.windows[task[0]].sampled(self.problem, self.size, generator)


def sampled(system: System, settings: Settings, problem: Problem) -> Estimate:
    hours = window_hours(problem)
    size = min(_LARGEST_BLOCK, _BLOCK_ENTRIES // problem.unavailability.shape[1])
    size = max(min(size, settings.max_samples // len(hours)) // REPLICATES, 1) * REPLICATES
    most = max(settings.max_samples // size, len(hours))
    goal = (
        np.array([max(_FIRST_STATES, _FIRST_STATES_AN_HOUR * len(part)) for part in hours]) / size
    )
    done = np.zeros(len(hours), dtype=int)
    sums: dict[int, Sums] = {}
    with open_executor(settings.workers, settings.scheduler) as executor:
        order = _listed_order(problem, len(hours))
        tune = partial(tuned_window, problem, len(system.generator_ids), order, settings.seed)
        work = _Sample(problem, list(executor.map(tune, hours)), settings.seed, size)
        lists = list(executor.map(partial(Window.listed, problem=problem), work.windows))
        listed, unshifted = _joined(part for part, _ in lists), sum(count for _, count in lists)
        expected = goal.sum()
        while True:
            more = _affordable(np.ceil(goal).astype(int) - done, most - done.sum(), done == 0)
            tasks = [(w, int(done[w]) + n) for w, count in enumerate(more) for n in range(count)]
            for (window, _), (block, count) in zip(tasks, executor.map(work, tasks), strict=True):
                sums[window] = sums[window].plus(block) if window in sums else block
                done[window] += 1
                unshifted += count
                report_progress("Sampling states", done.sum() / min(expected, most))
            each = (done * size // REPLICATES).repeat([len(part) for part in hours])
            estimate = _estimate(problem, _joined(sums.values()), listed, each)
            estimate = replace(estimate, samples=int(done.sum()) * size)
            excess, growth = _distance_to_go(estimate, hours, done, settings.precision)
            if excess <= 1 or done.sum() >= most:
                break
            expected = (done * growth.clip(1, most)).sum()
            goal = done * np.where(growth > 1, np.minimum(_MARGIN * growth, _MOST_GROWTH), 1)
    warn_of_unshifted(unshifted)
    if excess <= 1:
        return estimate
    reached = (
        f"a relative error of {excess * settings.precision:.2g}"
        if np.isfinite(excess)
        else "hardly any loss of load seen"
    )
    shortfall = (
        f"sampling stopped at {estimate.samples:,} states (max_samples) with {reached}, short of "
        f"the precision {settings.precision:g}"
    )
    return replace(estimate, shortfall=shortfall)


def _listed_order(problem: Problem, windows: int) -> int:
    possible = int(problem.unavailability[:, : problem.links.shape[1]].any(axis=0).sum())
    most = min(_MOST_LISTED, _MOST_LISTED_IN_ALL // windows)
    return max((order for order in (1, 2) if count_to_order(possible, order) <= most), default=0)


def _joined(windows: Iterable[Sums]) -> Sums:
    return Sums(*(np.concatenate(field, axis=1) for field in zip(*windows, strict=True)))


def _affordable(wanted: np.ndarray, budget: int, needed: np.ndarray) -> np.ndarray:
    """Blocks for each window, cut to the budget in proportion. `needed` ones get at least one."""
    if wanted.sum() <= budget:
        return wanted
    extra = np.cumsum(wanted - needed) * (budget - needed.sum()) // (wanted - needed).sum()
    return needed + np.diff(extra, prepend=0)


def _distance_to_go(
    estimate: Estimate, hours: list[np.ndarray], done: np.ndarray, precision: float
) -> tuple[float, Floats]:
    """The worst error over its goal, and by what factor each window's sample must grow."""
    value, error = mean_and_error(estimate.indices[..., 0])
    if not value.any():
        excess = np.inf if estimate.resolution.any() else 0.0
        return excess, np.full(len(hours), excess)
    peak = value[:, LOLP].argmax()
    error[peak, LOLP] = max(error[peak, LOLP], estimate.scarce[peak, 0] * estimate.resolution[peak])
    of_peak = (error / (precision * value.max(axis=0))).max(axis=1)
    by_hour = np.array([of_peak[part].max() for part in hours])
    energies = np.stack([estimate.indices[:, part, EPNS, 0].sum(axis=1) for part in hours], axis=1)
    of_energy = mean_and_error(energies)[1] / (precision * estimate.energy)
    in_all = float(np.linalg.norm(of_energy))
    # Neyman allocation: states in proportion to each window's standard deviation.
    deviation = of_energy * np.sqrt(done)
    for_energy = deviation * deviation.sum() / done * (in_all > 1)
    return max(by_hour.max(), in_all), np.maximum(by_hour**2, for_energy)


def _estimate(problem: Problem, drawn: Sums, listed: Sums, each: np.ndarray) -> Estimate:
    """Ratios to the sum of weights, which keeps LOLP within 1.

    `each` is (hours,): how many states a replicate has drawn.
    """
    weight, costs, down, down_shed, active_loss, _ = (
        some / each[:, None] + others for some, others in zip(drawn, listed, strict=True)
    )
    loss, shed = (part[..., :1] for part in np.split(costs, 2, axis=2))

    # The score function: the slope is the covariance of shed with x, over the variance of x.
    chance, mean_shed = problem.unavailability, shed.sum(axis=0) / weight.sum(axis=0)
    covariance = down_shed - mean_shed * down - chance * (shed - mean_shed * weight)
    variance = np.where(chance * (1 - chance) > _SURE, chance * (1 - chance), np.inf)

    total, lost = drawn.weight.sum(axis=0), np.split(drawn.costs.sum(axis=0), 2, axis=1)[LOLP]
    squares = drawn.squares.sum(axis=0)
    held, held_squares = total - lost, squares[:, -1:] - squares[:, :-1]
    # With no state drawn from beyond the list, one more could stand for all that lies there.
    unlisted = (1 - listed.weight[0]).clip(min=0) * (listed.weight[0] < 1 - _SURE)
    typical = np.divide(squares[:, -1:], total, out=np.full_like(total, np.inf), where=total > 0)
    return Estimate(
        indices=_ratio(costs, weight).reshape(*costs.shape[:2], 2, -1),
        slope=covariance / weight.mean(axis=0) / variance,
        posterior=_ratio(active_loss, loss),
        resolution=np.minimum(typical[:, 0] / (REPLICATES * each), unlisted[:, 0]),
        # Many light states of one kind say nothing of other kinds, which a heavier one would show.
        scarce=(lost**2 <= _FEW_STATES * squares[:, :-1]) | (lost < typical),
        certain=(held <= 1e-9 * total) | (held**2 <= _FEW_STATES * held_squares),
    )


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Replicates whose mean is the ratio of the totals, and whose spread gives its error."""
    scale = denominator.mean(axis=0)
    scale = np.where(scale > 0, scale, np.nan)
    ratio = numerator.mean(axis=0) / scale
    return ratio + (numerator - ratio * denominator) / scale
