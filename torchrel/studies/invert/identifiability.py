"""What the known indices fix, from the singular values of their Jacobian."""

from dataclasses import dataclass
from math import log
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.indices.collapsed import INDICES
from torchrel.studies.invert.known import POWERS, bus_column
from torchrel.studies.invert.problem import Array, Problem, value_and_jacobian
from torchrel.studies.invert.twins import twin_groups

# An unknown is identifiable when its logarithm has a standard error of at most this.
WITHIN = log(2)
# Losses rarer than this, per year, are too few in any record to give an index.
OBSERVABLE_LOLF = 0.1
# The log error of what no index touches. It is finite so that round-off does not count as news.
_NOTHING_KNOWN = 1e4
_LEAST_POWER_SHOWN = 0.05
_MOST_ADVICE = 20


@dataclass(frozen=True, eq=False)
class Assessment:
    """How well a solution is fixed. Errors are those of logarithms, one for each unknown.

    Attributes:
        from_indices: the known indices' errors, carried through the Jacobian.
        total: with the table's sampling error, and the distance to solutions that fit as well.
        twins: groups of unknowns whose components could trade places unnoticed.
        jacobian: of the fitted indices, each over its own error.
    """

    identifiable: NDArray[np.bool_]
    from_indices: Array
    from_table: Array
    total: Array
    twins: list[list[int]]
    jacobian: Array


def assess(problem: Problem, solutions: list[Array]) -> Assessment:
    best, fitted = solutions[0], problem.fitted
    weighted = problem.jacobian(best)
    share = (problem.index_error / problem.error)[fitted]
    jacobian = weighted / share[:, None]
    from_indices = log_errors(jacobian)

    # The fit weighs the table's errors as if independent. They are not, so carry them whole.
    root = _covariance_root(weighted)
    gain = root @ (weighted @ root).T
    noise = (problem.table_noise(best) / problem.error)[:, fitted]
    from_table = np.linalg.norm(gain @ noise.T, axis=1)
    unseen = np.linalg.norm(root @ root.T / _NOTHING_KNOWN, axis=1)
    carried = np.sqrt(((gain * share) ** 2).sum(axis=1) + from_table**2 + unseen**2)

    identifiable = from_indices <= WITHIN
    ambiguity = np.abs(np.array(solutions) - best)
    # Only the known indices' own errors decide what is identifiable, here as above.
    misfit = ((problem.residuals(np.array(solutions)) / share) ** 2).sum(axis=1)
    identifiable &= ambiguity[misfit <= misfit[0] + 2.0**2].max(axis=0) <= WITHIN
    total = np.maximum(carried, ambiguity.max(axis=0))
    twins = twin_groups(problem.function)
    for group in twins:
        identifiable[group] = False
        total[group] = np.maximum(total[group], np.ptp(best[group]))
    return Assessment(identifiable, from_indices, from_table, total, twins, jacobian)


def log_errors(jacobian: Array) -> Array:
    """Each unknown's standard error, all others being unknown too, for residuals of unit error."""
    return np.linalg.norm(_covariance_root(jacobian), axis=1)


def as_factor(log_error: Array) -> Array:
    """The factor that a log error stands for; infinite where it is past all meaning."""
    return np.where(log_error < log(1e6), np.exp(np.minimum(log_error, log(1e6))), np.inf)


def combinations_table(names: NDArray[Any], assessment: Assessment) -> pd.DataFrame:
    """What is fixed of the unknowns that are not identifiable: products of their powers.

    These are the singular directions of their part of the Jacobian, less whatever a change in the
    identifiable unknowns could mimic. Their errors are independent, and the best fixed come first.
    """
    fixed = assessment.identifiable
    mimicked = np.linalg.qr(assessment.jacobian[:, fixed]).Q
    rest = assessment.jacobian[:, ~fixed]
    singular, directions = _singular_directions(rest - mimicked @ (mimicked.T @ rest))
    leading = np.array([max(row, key=abs) for row in directions])
    errors = 1 / np.maximum(singular, 1 / _NOTHING_KNOWN) / np.abs(leading)
    products = [_product(names[~fixed], row) for row in directions / leading[:, None]]
    return pd.DataFrame(
        {
            "combination": pd.Series(products, dtype=object),
            "singular_value": singular,
            "within_factor": as_factor(errors),
            "fixed": errors <= WITHIN,
        }
    )


def further_indices_table(problem: Problem, point: Array, assessment: Assessment) -> pd.DataFrame:
    """The indices that would help most, were they known as precisely as the typical known one."""
    function, known = problem.function, problem.known
    values, slopes = value_and_jacobian(lambda at: function(at).flatten(-2), point)
    row, place = np.divmod(np.arange(len(values)), len(values) // len(INDICES))
    frequency = values[row == INDICES.index("lolf")][place]
    relative = np.median(problem.index_error / np.hypot(known.value, problem.index_error))
    error = np.hypot(relative * values, problem.table_error_of_all(point))
    new = np.flatnonzero((values > 0) & ~_implied(problem, row, place))

    root = _covariance_root(assessment.jacobian)
    added = slopes[new] / error[new, None]
    narrowing = np.hypot(1, np.linalg.norm(added @ root, axis=1))
    open_ones = ~assessment.identifiable & (assessment.from_indices > WITHIN)
    for group in assessment.twins:
        open_ones[group] = False
    names = np.array(function.unknowns.names)
    # The singular values and directions stand in for the Jacobian, whose rows may be many.
    singular, directions = _singular_directions(assessment.jacobian)
    gained = [
        names[open_ones & (log_errors(np.vstack([singular[:, None] * directions, more])) <= WITHIN)]
        for more in added
    ]
    table = pd.DataFrame(
        {
            "bus": bus_column(function.model.system, place[new]),
            "index": [INDICES[at] for at in row[new]],
            "expected_value": values[new],
            "observable": frequency[new] >= OBSERVABLE_LOLF,
            "narrows_by": narrowing,
            "would_identify": pd.Series([ones.tolist() for ones in gained], dtype=object),
        }
    )
    table = table.iloc[np.lexsort((-narrowing, [-len(ones) for ones in gained]))]
    best_of_kind = table.groupby("observable").head(_MOST_ADVICE // 2)
    return best_of_kind.reset_index(drop=True)


def _implied(
    problem: Problem, row: NDArray[np.int64], place: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Which indices follow from the known ones."""
    implied = np.zeros(len(row), dtype=bool)
    powers = np.array([POWERS[name] for name in problem.known.names])
    for at in np.flatnonzero(np.isin(place, problem.known.place)):
        there = powers[problem.fitted & (problem.known.place == place[at])]
        implied[at] = np.linalg.matrix_rank([*there, POWERS[INDICES[row[at]]]]) == len(there)
    return implied


def _singular_directions(jacobian: Array) -> tuple[Array, Array]:
    """One singular value and one direction for each unknown, even with fewer indices than those."""
    rows, unknowns = jacobian.shape
    padded = np.vstack([jacobian, np.zeros((max(unknowns - rows, 0), unknowns))])
    _, singular, directions = np.linalg.svd(padded, full_matrices=False)
    return singular, directions


def _covariance_root(jacobian: Array) -> Array:
    singular, directions = _singular_directions(jacobian)
    return directions.T / np.hypot(singular, 1 / _NOTHING_KNOWN)


def _product(names: NDArray[Any], powers: Array) -> str:
    order = np.argsort(-np.abs(powers.round(2)), kind="stable")
    shown = [at for at in order if abs(powers[at]) >= _LEAST_POWER_SHOWN]
    return " × ".join(f"{names[at]}^{powers[at]:.2f}".removesuffix("^1.00") for at in shown)
