"""Feedforward networks trained by Levenberg-Marquardt."""

from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from sklearn.utils import check_random_state

from torchrel.studies.invert.estimators.scaled import Array, ScaledRegressor, split_for_stopping

_MOST_DAMPING = 1e10
_LEAST_DAMPING = 1e-12
_WORTHWHILE = 0.95


class FeedforwardNetwork(ScaledRegressor):
    """Layers of tanh units, and a linear output.

    `hidden` gives the layers' sizes as multiples of the number of outputs: FNN(3) of Niu et al.
    (2021) is (3, 2, 1.5). Training ends early once `patience` epochs have not taken 5% off the
    squared error on the held-out samples, and keeps the weights that did best on them.
    """

    def __init__(
        self,
        hidden: tuple[float, ...] = (3, 2, 1.5),
        epochs: int = 2000,
        patience: int = 80,
        validation_fraction: float = 0.15,
        whitening: float = 0.5,
        random_state: Any = None,
    ) -> None:
        self.hidden = hidden
        self.epochs = epochs
        self.patience = patience
        self.validation_fraction = validation_fraction
        self.whitening = whitening
        self.random_state = random_state

    def _fit(self, inputs: Array, targets: Array) -> None:
        random = check_random_state(self.random_state)
        outputs = targets.shape[1]
        self.sizes_ = (inputs.shape[1], *(ceil(size * outputs) for size in self.hidden), outputs)
        weights = np.concatenate(
            [
                random.normal(scale=0.5 / np.sqrt(before), size=(before + 1) * after)
                for before, after in pairwise(self.sizes_)
            ]
        )
        train, check = split_for_stopping(len(inputs), self.validation_fraction, random)
        self.weights_, self.epochs_ = weights, 0
        damping, best, mark, marked_at = 1.0, np.inf, np.inf, 0
        while self.epochs_ < min(self.epochs, marked_at + self.patience):
            weights, damping = self._step(weights, damping, inputs[train], targets[train])
            self.epochs_ += 1
            error = self._squared_error(weights, inputs[check], targets[check])
            if error < best:
                best, self.weights_ = error, weights
            if error < _WORTHWHILE * mark:
                mark, marked_at = error, self.epochs_
            if damping > _MOST_DAMPING:
                break

    def _predict(self, inputs: Array) -> Array:
        return self._activations(self.weights_, inputs)[-1]

    def _layers(self, weights: Array) -> list[Array]:
        """Each layer's matrix, whose last row is the bias."""
        shapes = [(before + 1, after) for before, after in pairwise(self.sizes_)]
        parts = np.split(weights, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def _activations(self, weights: Array, inputs: Array) -> list[Array]:
        *hidden, last = self._layers(weights)
        values = [inputs]
        for layer in hidden:
            values.append(np.tanh(values[-1] @ layer[:-1] + layer[-1]))
        return [*values, values[-1] @ last[:-1] + last[-1]]

    def _squared_error(self, weights: Array, inputs: Array, targets: Array) -> float:
        return float(np.square(self._activations(weights, inputs)[-1] - targets).sum())

    def _jacobian(self, weights: Array, inputs: Array) -> Array:
        """(samples × outputs, weights), by backpropagating every output at once."""
        samples, outputs = len(inputs), self.sizes_[-1]
        slope = np.broadcast_to(np.eye(outputs), (samples, outputs, outputs))
        layers = zip(self._layers(weights), self._activations(weights, inputs)[:-1], strict=True)
        blocks = []
        for layer, below in reversed(list(layers)):
            with_bias = np.hstack([below, np.ones((samples, 1))])
            block = with_bias[:, None, :, None] * slope[:, :, None, :]
            blocks.append(block.reshape(samples * outputs, -1))
            slope = (slope @ layer[:-1].T) * (1 - below**2)[:, None, :]
        return np.hstack(blocks[::-1])

    def _step(
        self, weights: Array, damping: float, inputs: Array, targets: Array
    ) -> tuple[Array, float]:
        """One epoch: the damping rises until a step lowers the error, and then eases."""
        residual = (self._activations(weights, inputs)[-1] - targets).ravel()
        jacobian = self._jacobian(weights, inputs)
        curvature, gradient = jacobian.T @ jacobian, jacobian.T @ residual
        while damping <= _MOST_DAMPING:
            try:
                factor = cho_factor(curvature + damping * np.eye(len(weights)), check_finite=False)
            except LinAlgError:
                damping *= 4
                continue
            trial = weights - cho_solve(factor, gradient, check_finite=False)
            if self._squared_error(trial, inputs, targets) < residual @ residual:
                return trial, max(damping / 2, _LEAST_DAMPING)
            damping *= 4
        return weights, damping
