"""`invert`: from the options to a solution, on a table that supports it."""

import math
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd
import torch

from torchrel.base.errors import InputError, require_choice
from torchrel.base.executor import block_generator
from torchrel.base.result import Result
from torchrel.indices.collapsed import ModelInUnknowns, collapse, covering
from torchrel.indices.compile import as_model, as_system
from torchrel.indices.settings import Options
from torchrel.studies.invert.continuation import Continued, solve_by_continuation
from torchrel.studies.invert.findings import Findings, as_result
from torchrel.studies.invert.known import KnownIndices, known_indices
from torchrel.studies.invert.least_squares import points_around, search
from torchrel.studies.invert.problem import Array, Problem
from torchrel.studies.unknowns import parse_unknowns

METHODS = ("least-squares", "continuation", "polynomial", "fnn1", "fnn3", "rbf", "cnn")
_MOST_COMPILES = 3
_STARTS, _EXAMPLES = 1, 2  # streams of random numbers


def invert(
    case: Any,
    *,
    indices: pd.DataFrame,
    unknown: str | Iterable[str],
    method: Any = "least-squares",
    starts: int = 8,
    spread: float = 3.0,
    bound: float = 100.0,
    examples: int = 1000,
    **options: Unpack[Options],
) -> Result:
    """Find the rates that give known indices, and say how well the indices fix them.

    Args:
        case: a system, or a compiled model. Its rates are the first guess.
        indices: columns bus (None for the system), index, value and, optionally, std_error.
        unknown: names of the form ID:PARAMETER, with failure_rate, repair_rate or mttr.
        method: least-squares, continuation, polynomial, fnn1, fnn3, rbf or cnn; or a scikit-learn
            regressor to train as the inverse map, such as one from `inverse_estimator`.
        starts: how many points least squares starts from.
        spread: starts and training examples lie within this factor of the case's values.
        bound: the search stays within this factor of the case's values.
        examples: how many examples a learned method trains on.

    Returns:
        `parameters`, `residuals`, `solutions`, `combinations`, `further_indices` and `fit`.
    """
    _check(method, starts, spread, bound, examples)
    spread = min(spread, bound)
    system, settings = as_system(case, options)
    unknowns = parse_unknowns(system, unknown)
    known = known_indices(system, indices)
    function = collapse(as_model(case, options), unknowns)

    nominal = unknowns.log_nominal.numpy()
    others = points_around(nominal, spread, starts - 1, block_generator(settings.seed, _STARTS))
    first = np.vstack([nominal, others])
    problem, solutions = _solve(function, known, bound, first, settings.scheduler)
    point, continued = solutions[0], None
    if method != "least-squares":
        point, continued = _other_method(problem, method, spread, examples, settings.seed)

    described = {
        **settings.describe(system),
        "compile_method": settings.method,
        "unknown": list(unknowns.names),
        "method": method if isinstance(method, str) else repr(method),
        "starts": starts,
        "spread": spread,
        "bound": bound,
        "examples": examples,
    }
    recompiled = problem.function is not function
    return as_result(Findings(problem, point, solutions, continued, recompiled), described)


def _solve(
    function: ModelInUnknowns, known: KnownIndices, bound: float, starts: Array, scheduler: Any
) -> tuple[Problem, list[Array]]:
    problem = Problem(function, known, bound, starts[0])
    solutions = search(problem, starts)
    if function.model.exact:
        return problem, solutions
    # A sampled table's errors, and whether it serves at all, depend on where the solution lies.
    for _ in range(_MOST_COMPILES):
        function = covering(problem.function, torch.tensor(solutions[0])[None], scheduler)
        settled = function is problem.function
        problem = Problem(function, known, bound, solutions[0])
        solutions = search(problem, np.vstack([*solutions, starts[0]]))
        if settled:
            break
    return problem, solutions


def _other_method(
    problem: Problem, method: Any, spread: float, examples: int, seed: int
) -> tuple[Array, Continued | None]:
    from torchrel.studies.invert.learned import inverse_estimator, learned_point

    estimator = method
    if isinstance(method, str):
        name = "polynomial" if method == "continuation" else method
        estimator = inverse_estimator(name, seed=seed)
    point = learned_point(problem, estimator, spread, examples, block_generator(seed, _EXAMPLES))
    if method != "continuation":
        return point, None
    continued = solve_by_continuation(problem, point)
    return continued.point, continued


def _check(method: Any, starts: int, spread: float, bound: float, examples: int) -> None:
    if not all(hasattr(method, name) for name in ("fit", "predict", "get_params")):
        require_choice("method", method, METHODS)
    for name, count, least in (("starts", starts, 1), ("examples", examples, 20)):
        if not (hasattr(count, "__index__") and count >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {count}")
    for name, factor in (("spread", spread), ("bound", bound)):
        if not (math.isfinite(factor) and 1 < factor <= 1e12):
            raise InputError(f"{name} must be a factor above 1 and at most 1e12, not {factor}")
