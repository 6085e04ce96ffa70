"""A radial basis function network."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import kmeans_plusplus

from torchrel.studies.invert.estimators.scaled import Array, ScaledRegressor


class RadialBasisNetwork(ScaledRegressor):
    """Gaussian units on well-spread samples, and a linear output layer fitted by least squares.

    `width` is in units of the typical distance from a sample to a centre.
    """

    def __init__(
        self,
        centres: int = 200,
        width: float = 2.0,
        ridge: float = 1e-10,
        whitening: float = 0.5,
        random_state: Any = None,
    ) -> None:
        self.centres = centres
        self.width = width
        self.ridge = ridge
        self.whitening = whitening
        self.random_state = random_state

    def _fit(self, inputs: Array, targets: Array) -> None:
        count = min(self.centres, len(inputs) // 2)
        self.centres_, _ = kmeans_plusplus(inputs, count, random_state=self.random_state)
        self.radius_ = self.width * (float(np.median(cdist(inputs, self.centres_))) or 1.0)
        # Wide units are nearly collinear, which the normal equations would square.
        left, singular, right = np.linalg.svd(self._design(inputs), full_matrices=False)
        gain = singular / (singular**2 + self.ridge * len(inputs))
        self.coef_ = right.T @ (gain[:, None] * (left.T @ targets))

    def _predict(self, inputs: Array) -> Array:
        return self._design(inputs) @ self.coef_

    def _design(self, inputs: Array) -> Array:
        units = np.exp(-cdist(inputs, self.centres_, "sqeuclidean") / (2 * self.radius_**2))
        return np.hstack([units, inputs, np.ones((len(inputs), 1))])
