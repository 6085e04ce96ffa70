"""The posterior over the unknowns: the priors' Pyro model times the likelihood of the logs."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import pyro
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize
from torch import Tensor
from torch.distributions import biject_to

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import listed
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.unknowns import Unknowns

SITE = "factors"
_PRIOR_DRAWS = 20_000
_FIRST_GUESSES = 64
_POINTS_AT_ONCE = 1000
_WIDEST_PRIOR = 1e10  # the ratio of its 95% point to its 5% point


class Evidence(Protocol):
    def log_likelihood(self, log_values: Tensor) -> Tensor: ...


class Posterior:
    """It has three sets of coordinates, each with any leading batch dimensions.

    The priors draw *factors*. A *point* is the factors without their bounds, for the samplers.
    *Log values* are the logarithms of the unknowns, which a shared factor makes fewer or more.
    """

    def __init__(self, unknowns: Unknowns, prior: PriorModel, evidence: Sequence[Evidence]) -> None:
        self.evidence = evidence
        self.law = prior.joint()
        self.to_factors = biject_to(self.law.support)
        self._offset, self._slope = _log_linear(unknowns, prior)
        self.prior_points = self.to_factors.inv(self.law.sample((_PRIOR_DRAWS,)))
        _require_bearable(unknowns, self.log_values(self.prior_points))

    def model(self) -> None:
        """The Pyro model. It broadcasts, so particles may be vectorised."""
        factors = pyro.sample(SITE, self.law)
        pyro.factor("logs", self._log_likelihood(factors))

    def log_density(self, point: Tensor) -> Tensor:
        """The density of `model` over points, up to a constant, without the cost of a trace."""
        factors = self.to_factors(point)
        return self._log_prior(point, factors) + self._log_likelihood(factors)

    def log_prior(self, point: Tensor) -> Tensor:
        return self._log_prior(point, self.to_factors(point))

    def log_likelihood(self, points: Tensor) -> Tensor:
        """(points, factors) -> (points,), a few at a time to bound the memory."""
        parts = self.to_factors(points).split(_POINTS_AT_ONCE)
        return torch.cat([self._log_likelihood(part) for part in parts])

    def log_values(self, point: Tensor) -> Tensor:
        return self._log_values(self.to_factors(point))

    def mode(self, start: Tensor | None = None) -> Tensor:
        """The most probable point, sought from `start` or from the best of some prior draws."""
        if start is None:
            guesses = self.prior_points[:_FIRST_GUESSES]
            start = guesses[self.log_density(guesses).nan_to_num(-torch.inf).argmax()]

        def cost(at: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
            point = torch.tensor(at, requires_grad=True)
            value = -self.log_density(point)
            return value.item(), torch.autograd.grad(value, point)[0].numpy()

        # The bounds keep a long first step from overflowing the rates.
        centre, spread = self.prior_points.mean(dim=0), self.prior_points.std(dim=0)
        reach = 10 + 3 * spread
        bounds = torch.stack([centre - reach, centre + reach], dim=1).numpy()
        found = minimize(cost, start.numpy(), jac=True, bounds=bounds, options={"ftol": 1e-8})
        return torch.from_numpy(found.x)

    def scale_at(self, mode: Tensor) -> Tensor:
        """A lower-triangular root of the Laplace covariance, no wider than twice the prior."""
        spread = self.prior_points.std(dim=0)
        hessian = torch.autograd.functional.hessian(self.log_density, mode)
        curvature, axes = torch.linalg.eigh(-hessian * spread * spread[:, None])
        root = spread[:, None] * axes / curvature.clamp(min=0.25).sqrt()
        return torch.linalg.cholesky(root @ root.T)

    def _log_prior(self, point: Tensor, factors: Tensor) -> Tensor:
        return self.law.log_prob(factors) + self.to_factors.log_abs_det_jacobian(point, factors)

    def _log_values(self, factors: Tensor) -> Tensor:
        return torch.nn.functional.linear(factors.log(), self._slope, self._offset)

    def _log_likelihood(self, factors: Tensor) -> Tensor:
        log_values = self._log_values(factors)
        first, *others = (part.log_likelihood(log_values) for part in self.evidence)
        return sum(others, first)


def _require_bearable(unknowns: Unknowns, log_values: Tensor) -> None:
    """A "vague" gamma has nearly all its mass at rates that underflow, which no sampler crosses."""
    low, high = log_values.quantile(log_values.new_tensor([0.05, 0.95]), dim=0)
    too_wide = ~((high - low).exp() <= _WIDEST_PRIOR).numpy()
    if too_wide.any():
        names = listed(np.array(unknowns.names)[too_wide].tolist())
        raise InputError(
            f"the prior on {names} is too wide to sample: its 90% interval spans more than a "
            f"factor of {_WIDEST_PRIOR:g}. Narrow it; a gamma needs a shape of 0.15 or more"
        )


def _log_linear(unknowns: Unknowns, prior: PriorModel) -> tuple[Tensor, Tensor]:
    """Each unknown is a product of powers of the factors: its offset and slopes in logarithms."""
    pairs = zip(unknowns.components, unknowns.parameters, strict=True)
    positions = [prior.quantities.position(*pair) for pair in pairs]
    count = len(prior.factors)
    probes = torch.eye(count + 1, count, dtype=torch.float64).exp()
    multiples = (prior.values(probes) / prior.quantities.nominal)[:, positions]
    shifts = multiples.log() * unknowns.powers.sum(dim=(1, 2))
    return unknowns.log_nominal + shifts[-1], (shifts[:-1] - shifts[-1]).T
