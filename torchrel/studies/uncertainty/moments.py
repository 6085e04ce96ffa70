"""The moments of a prior, by quadrature where its distributions allow."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchrel.outages.prior_blocks import Block
from torchrel.outages.prior_distributions import Resampled, quantile
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.uncertainty.draws import has_quantiles

# Normal scores reach the far tails, where the reciprocal of a repair time has its weight.
_SCORES = torch.linspace(-8, 8, 8001, dtype=torch.float64)
# An integral whose last term is still this large a part of it is taken to diverge.
_DIVERGENT_TERM = 1e-6


class Moments(NamedTuple):
    """Of the quantities. NaN marks a moment that is not finite."""

    centre: Tensor  # where each factor is at its mean: mean failure rates and mean repair times
    mean: Tensor  # differs from `centre` for the reciprocal of a repair time
    covariance: Tensor


def prior_moments(prior: PriorModel, drawn: Tensor, positions: Tensor) -> Moments:
    """`centre` is of all quantities, the rest of those at `positions`.

    Blocks that can only be sampled take their moments from `drawn` (draws, factors).
    """
    widths = [len(block.factors) for block in prior.blocks]
    powers = (1 - 2 * prior.inverted.double()).split(widths)
    parts = [
        _block_moments(*arguments)
        for arguments in zip(prior.blocks, drawn.split(widths, dim=1), powers, strict=True)
    ]
    plain, signed, covariances = zip(*parts, strict=True)
    mean = torch.cat([*signed, torch.ones(1, dtype=torch.float64)])
    covariance = torch.block_diag(*covariances, torch.zeros(1, 1, dtype=torch.float64))

    own, shared = prior.sources[:, positions]
    base = prior.base[positions]
    of_own, of_shared = covariance[own][:, own], covariance[shared][:, shared]
    of_product = (
        of_own * of_shared
        + of_own * torch.outer(mean[shared], mean[shared])
        + of_shared * torch.outer(mean[own], mean[own])
    )
    return Moments(
        prior.values(torch.cat(plain)),
        base * mean[own] * mean[shared],
        of_product * torch.outer(base, base),
    )


def _block_moments(block: Block, drawn: Tensor, power: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The factors' mean, and the mean and covariance of the factors to that power."""
    law = block.distribution
    if has_quantiles(block) and not isinstance(law, Resampled):
        points = quantile(law, torch.special.erfc(-_SCORES / math.sqrt(2)) / 2)[:, None]
        weight = torch.softmax(-(_SCORES**2) / 2, dim=0)[:, None]
        signed = points**power
        mean = _integral(weight * signed)
        variance = _integral(weight * (signed - mean) ** 2)
        mean = torch.where(variance.isnan(), math.nan, mean)  # it may diverge too slowly to be seen
        return (weight * points).sum().expand(len(power)), mean, torch.diag(variance)
    points = law.values.reshape(len(law.values), -1) if isinstance(law, Resampled) else drawn
    signed = points**power
    deviation = signed - signed.mean(dim=0)
    covariance = deviation.T @ deviation / len(points)
    return (
        points.mean(dim=0).expand(len(power)),
        signed.mean(dim=0),
        covariance if block.joint else torch.diag(covariance.diagonal()),
    )


def _integral(terms: Tensor) -> Tensor:
    total = terms.sum(dim=0)
    converged = total.isfinite() & (terms[[0, -1]].amax(dim=0) <= _DIVERGENT_TERM * total)
    return torch.where(converged, total, math.nan)
