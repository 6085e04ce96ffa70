"""A convolutional network trained by Adam."""

from typing import Any

import torch
from sklearn.utils import check_random_state
from torch import Tensor
from torch.nn import functional

from torchrel.studies.invert.estimators.scaled import Array, ScaledRegressor, split_for_stopping

_KERNEL = 3
_EPOCHS_BETWEEN_CHECKS = 10


class ConvolutionalNetwork(ScaledRegressor):
    """Two convolutions along the inputs, then dense layers of 3n and 2n units, for n outputs.

    Those are the sizes of Niu et al. (2021), who leave `channels` open. An epoch is one step on
    the whole training set. The weights kept are those that did best on the held-out samples.
    """

    def __init__(
        self,
        channels: int = 8,
        epochs: int = 2000,
        learning_rate: float = 0.01,
        validation_fraction: float = 0.15,
        whitening: float = 1.0,
        random_state: Any = None,
    ) -> None:
        self.channels = channels
        self.epochs = epochs
        self.learning_rate = learning_rate
        self.validation_fraction = validation_fraction
        self.whitening = whitening
        self.random_state = random_state

    @torch.enable_grad()
    def _fit(self, inputs: Array, targets: Array) -> None:
        random = check_random_state(self.random_state)
        train, check = (
            [torch.tensor(data[rows], dtype=torch.float32) for data in (inputs, targets)]
            for rows in split_for_stopping(len(inputs), self.validation_fraction, random)
        )
        weights = self._initial_weights(inputs.shape[1], targets.shape[1], random)
        optimiser = torch.optim.Adam(weights, lr=self.learning_rate, fused=True)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, self.epochs)
        best = torch.inf
        for remaining in reversed(range(self.epochs)):
            optimiser.zero_grad()
            functional.mse_loss(_forward(weights, train[0]), train[1]).backward()
            optimiser.step()
            schedule.step()
            if remaining % _EPOCHS_BETWEEN_CHECKS == 0:
                trained = [weight.detach() for weight in weights]
                error = float(functional.mse_loss(_forward(trained, check[0]), check[1]))
                if error < best:
                    best, self.weights_ = error, [weight.double().numpy() for weight in trained]

    def _predict(self, inputs: Array) -> Array:
        return _forward(list(map(torch.tensor, self.weights_)), torch.tensor(inputs)).numpy()

    def _initial_weights(self, length: int, outputs: int, random: Any) -> list[Tensor]:
        shapes = [
            (self.channels, 1, _KERNEL),
            (self.channels, self.channels, _KERNEL),
            (3 * outputs, self.channels * length),
            (2 * outputs, 3 * outputs),
            (outputs, 2 * outputs),
        ]
        weights = []
        for shape in shapes:
            weight = torch.tensor(random.normal(size=shape), dtype=torch.float32)
            weights += [weight / weight[0].numel() ** 0.5, weight.new_zeros(shape[0])]
        return [weight.requires_grad_() for weight in weights]


def _forward(weights: list[Tensor], inputs: Tensor) -> Tensor:
    layers = list(zip(weights[::2], weights[1::2], strict=True))
    layers[:2] = [as_dense(*layer, inputs.shape[1]) for layer in layers[:2]]
    for weight, bias in layers[:-1]:
        inputs = functional.silu(functional.linear(inputs, weight, bias))
    return functional.linear(inputs, *layers[-1])


def as_dense(kernel: Tensor, bias: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """A padded convolution as a banded matrix, which on a few inputs is the faster form."""
    place = torch.arange(length)
    taps = place - place[:, None] + _KERNEL // 2 == torch.arange(_KERNEL)[:, None, None]
    matrix = torch.tensordot(kernel, taps.to(kernel), dims=1).transpose(1, 2)
    return matrix.reshape(len(bias) * length, -1), bias.repeat_interleave(length)
