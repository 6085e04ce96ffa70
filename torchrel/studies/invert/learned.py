"""An inverse map learned from examples: parameters are drawn, and the model gives their indices."""

from typing import Any

import numpy as np
from sklearn.base import clone

from torchrel.base.errors import require_choice
from torchrel.studies.invert.estimators import (
    ConvolutionalNetwork,
    FeedforwardNetwork,
    Polynomial,
    RadialBasisNetwork,
)
from torchrel.studies.invert.least_squares import points_around
from torchrel.studies.invert.problem import Array, Problem


def inverse_estimator(method: str, *, seed: int = 0) -> Any:
    """The untrained scikit-learn regressor behind one of `invert`'s learned methods.

    Tune it with `set_params` and pass it to `invert` as `method`, or fit it to data of your own.

    Args:
        method: polynomial, fnn1, fnn3, rbf or cnn.
    """
    state = seed % 2**32
    estimators = {
        "polynomial": Polynomial(),
        "fnn1": FeedforwardNetwork(hidden=(3,), random_state=state),
        "fnn3": FeedforwardNetwork(hidden=(3, 2, 1.5), random_state=state),
        "rbf": RadialBasisNetwork(random_state=state),
        "cnn": ConvolutionalNetwork(random_state=state),
    }
    require_choice("learned method", method, estimators)
    return estimators[method]


def examples(
    problem: Problem, spread: float, count: int, random: np.random.Generator
) -> tuple[Array, Array]:
    """Inputs and targets. The inputs are residuals, with noise the size of the indices' errors."""
    points = points_around(problem.nominal, spread, count, random)
    residuals = problem.residuals(points)
    return residuals + random.standard_normal(residuals.shape), points


def learned_point(
    problem: Problem, estimator: Any, spread: float, count: int, random: np.random.Generator
) -> Array:
    inputs, targets = examples(problem, spread, count, random)
    # Many of scikit-learn's regressors want a single target as a vector.
    trained = clone(estimator).fit(inputs, targets[:, 0] if targets.shape[1] == 1 else targets)
    point = np.ravel(trained.predict(np.zeros((1, inputs.shape[1]))))
    return np.clip(point, problem.lower, problem.upper)
