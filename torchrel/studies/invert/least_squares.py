"""Bounded least squares from several starts, and the distinct solutions among their ends."""

from math import log

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import norm, qmc

from torchrel.base.progress import report_progress
from torchrel.studies.invert.identifiability import WITHIN, log_errors
from torchrel.studies.invert.problem import Array, Problem

_MOST_EVALUATIONS = 300
# Sound indices are called impossible about this often, however their errors are correlated.
_FALSE_ALARM = 1e-3
# A second solution may fit worse by two errors, and must lie well outside the first one's.
_AS_GOOD = 2.0**2
_APART = 5.0
_NO_PROGRESS = 1e-6  # a relative fall in the squared residuals
_ROUND_OFF = 1e-12


def points_around(centre: Array, spread: float, count: int, random: np.random.Generator) -> Array:
    """Points that evenly fill the box within a factor `spread` of the centre."""
    unit = qmc.Halton(len(centre), rng=random).random(count)
    return centre + log(spread) * (2 * unit - 1)


def descend(problem: Problem, start: Array) -> Array:
    """The nearest minimum of the squared residuals, within the bounds."""
    found = least_squares(
        lambda offset: problem.residuals(problem.nominal + offset),
        np.clip(start, problem.lower, problem.upper) - problem.nominal,
        lambda offset: problem.jacobian(problem.nominal + offset),
        bounds=(problem.lower - problem.nominal, problem.upper - problem.nominal),
        ftol=_NO_PROGRESS,
        xtol=1e-12,
        gtol=1e-15,
        max_nfev=_MOST_EVALUATIONS,
    )
    return problem.nominal + found.x


def search(problem: Problem, starts: Array) -> list[Array]:
    """The best solution, and then any others that fit as well and lie apart from it."""
    ends = []
    for start in starts:
        ends.append(descend(problem, start))
        report_progress("Solving", len(ends) / len(starts))
    return _distinct(problem, np.array(ends))


def most_errors_away(problem: Problem) -> float:
    return float(norm.isf(_FALSE_ALARM / (2 * len(problem.known))))


def reproduces(problem: Problem, point: Array) -> bool:
    return bool(np.abs(problem.errors_away(point)).max() <= most_errors_away(problem))


def _distinct(problem: Problem, ends: Array) -> list[Array]:
    misfit = np.linalg.norm(problem.residuals(ends), axis=1)
    # Of the ends that fit equally, the one nearest to the case's values comes first.
    tie = _ROUND_OFF * np.linalg.norm((problem.known.value / problem.error)[problem.fitted])
    level = np.maximum(misfit, misfit.min() * (1 + _NO_PROGRESS) + tie)
    best, *others = np.lexsort((np.linalg.norm(ends - problem.nominal, axis=1), level))
    kept = [(ends[best], log_errors(problem.jacobian(ends[best])))]
    for row in others:
        if misfit[row] ** 2 <= misfit[best] ** 2 + _AS_GOOD and reproduces(problem, ends[row]):
            candidate = ends[row], log_errors(problem.jacobian(ends[row]))
            if all(_apart(*candidate, *solution) for solution in kept):
                kept.append(candidate)
    return [point for point, _ in kept]


def _apart(one: Array, one_error: Array, other: Array, other_error: Array) -> bool:
    """Points of one flat valley are one solution, so only what both of them fix can count."""
    error = np.maximum(one_error, other_error)
    return bool(np.any((error <= WITHIN) & (np.abs(one - other) > _APART * error)))
