"""A high-order polynomial fitted by conjugate gradients: eqs. 21 to 33 of Niu et al. (2021)."""

from math import comb

import numpy as np
from scipy.sparse.linalg import cg
from sklearn.preprocessing import PolynomialFeatures

from torchrel.studies.invert.estimators.scaled import Array, ScaledRegressor


class Polynomial(ScaledRegressor):
    """Every product of the inputs up to `degree`.

    Its terms number at most half the samples: on many inputs, the products take only the leading
    principal components, and the others enter linearly. `ridge` penalises the coefficients.
    """

    def __init__(
        self, degree: int = 3, ridge: float = 1e-10, whitening: float = 0.5, max_iter: int = 5000
    ) -> None:
        self.degree = degree
        self.ridge = ridge
        self.whitening = whitening
        self.max_iter = max_iter

    def _fit(self, inputs: Array, targets: Array) -> None:
        samples, leading = inputs.shape
        while leading > 1 and comb(leading + self.degree, self.degree) > samples / 2:
            leading -= 1
        self.terms_ = PolynomialFeatures(self.degree).fit(inputs[:, :leading])
        design = self._design(inputs)
        # The design matrix is not square, so the iteration runs on the normal equations (eq. 23).
        normal = design.T @ design / samples + self.ridge * np.eye(design.shape[1])
        size = np.sqrt(np.diag(normal))
        normal /= np.outer(size, size)
        self.n_iter_ = 0

        def count(_: Array) -> None:
            self.n_iter_ += 1

        columns = [
            cg(normal, side / size, rtol=1e-10, maxiter=self.max_iter, callback=count)[0] / size
            for side in targets.T @ design / samples
        ]
        self.coef_ = np.column_stack(columns)

    def _predict(self, inputs: Array) -> Array:
        return self._design(inputs) @ self.coef_

    def _design(self, inputs: Array) -> Array:
        leading = self.terms_.n_features_in_
        return np.hstack([self.terms_.transform(inputs[:, :leading]), inputs[:, leading:]])
