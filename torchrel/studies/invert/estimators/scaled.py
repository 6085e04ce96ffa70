"""What the regressors share: scikit-learn's interface, and inputs and outputs of unit size."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted, validate_data

Array = NDArray[np.float64]

_ROUND_OFF = 1e-12
_LEAST_HELD_OUT = 10


class ScaledRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator, ABC):
    """Fits on the inputs' principal components.

    Indices move almost in step, and what tells the parameters apart is in the small differences
    between them. `whitening` is how far those are magnified: at 0 the components keep their
    relative sizes, and at 1 all have unit variance.
    """

    whitening: float

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        inputs, targets = validate_data(
            self, X, y, dtype=np.float64, multi_output=True, y_numeric=True, ensure_min_samples=2
        )
        self._one_output = targets.ndim == 1
        targets = np.asarray(targets, dtype=np.float64).reshape(len(inputs), -1)
        self._target_scaler = StandardScaler().fit(targets)
        self._mean = inputs.mean(axis=0)
        _, spread, axes = np.linalg.svd(inputs - self._mean, full_matrices=False)
        largest = spread[0] or 1.0
        varies = spread > _ROUND_OFF * largest
        varies[0] = True
        relative = np.maximum(spread[varies] / largest, _ROUND_OFF)
        self._axes = axes[varies].T * np.sqrt(len(inputs)) / (largest * relative**self.whitening)
        self._fit((inputs - self._mean) @ self._axes, self._target_scaler.transform(targets))
        return self

    def predict(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        inputs = validate_data(self, X, dtype=np.float64, reset=False)
        scaled = self._predict((inputs - self._mean) @ self._axes)
        outputs = self._target_scaler.inverse_transform(scaled)
        return outputs[:, 0] if self._one_output else outputs

    @abstractmethod
    def _fit(self, inputs: Array, targets: Array) -> None: ...

    @abstractmethod
    def _predict(self, inputs: Array) -> Array: ...


def split_for_stopping(samples: int, fraction: float, random: Any) -> tuple[NDArray[Any], ...]:
    """The rows to train on and the rows that say when to stop. A tiny set serves as both."""
    order = random.permutation(samples)
    held_out = int(fraction * samples)
    if held_out < _LEAST_HELD_OUT:
        return order, order
    return order[held_out:], order[:held_out]
