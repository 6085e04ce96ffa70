"""Linear programs on HiGHS, with no knowledge of what they stand for."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from torchrel.base.arrays import Floats

_STATUS = highspy.HighsModelStatus
_OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    # Exact edge weights cost a solve for every row whenever a basis is set.
    "simplex_dual_edge_weight_strategy": 1,
}


class Infeasible(RuntimeError):
    pass


class Program(NamedTuple):
    """Minimise cost · x, with x and matrix @ x within their bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: sparse.csc_array
    row_lower: Floats
    row_upper: Floats


def linear_model(program: Program, basis: Any = None) -> Any:
    highs = highspy.Highs()
    for name, setting in _OPTIONS.items():
        highs.setOptionValue(name, setting)
    cost, lower, upper, matrix, row_lower, row_upper = program
    none = np.zeros(0, np.int32)
    highs.addRows(len(row_lower), row_lower, row_upper, 0, none, none, np.zeros(0))
    starts = matrix.indptr[:-1]
    highs.addCols(len(cost), cost, lower, upper, matrix.nnz, starts, matrix.indices, matrix.data)
    if basis is not None and basis.valid:
        highs.setBasis(basis)
    return highs


def optimise(highs: Any) -> tuple[Floats, Floats]:
    """The values and the duals of the columns."""
    # A warm start now and then ends in numerical trouble that a cold one avoids.
    for tolerance in (None, 1e-9, 1e-7):
        if tolerance is not None:
            highs.clearSolver()
            highs.setOptionValue("primal_feasibility_tolerance", tolerance)
        highs.run()
        if highs.getModelStatus() == _STATUS.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), np.array(solution.col_dual)
    raise _failure(highs)


def _failure(highs: Any) -> RuntimeError:
    status = highs.getModelStatus()
    infeasible = status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
    message = f"HiGHS could not solve a shedding problem: {highs.modelStatusToString(status)}"
    return Infeasible(message) if infeasible else RuntimeError(message)
