"""A normal mixture that covers the whole posterior, for importance sampling and for long jumps.

Where one unit can stand in for another, the posterior is a curved ridge with a peak at each end.
A fit at one peak misses the other and gives no sign of it. So the mixture starts at the prior, and
follows the posterior down as the likelihood is brought in by degrees.
"""

import pyro.distributions as dist
import torch
from sklearn.mixture import GaussianMixture
from torch import Tensor
from torch.distributions import MixtureSameFamily

from torchrel.studies.infer.posterior import Posterior

_POINTS, _KEPT_FRACTION, _MOST_ROUNDS = 2000, 0.1, 12
_MOST_PARTS, _POINTS_PER_PARAMETER = 5, 4
# A fitted variance is widened by the first; the second makes a part that guards the tails.
_WIDER, _FAR_WIDER, _GUARD_SHARE = 1.3, 4.0, 0.1


@torch.no_grad()
def survey(posterior: Posterior, centre: Tensor, scale: Tensor) -> MixtureSameFamily:
    """The mixture. A part of it is the normal fit of this `centre` and triangular `scale`."""
    parts, power = _parts(posterior.prior_points, 1), 0.0
    for _ in range(_MOST_ROUNDS):
        mixture = _mixture(*parts)
        points = mixture.sample((_POINTS,))
        log_ratio = posterior.log_prior(points) - mixture.log_prob(points)
        log_likelihood = posterior.log_likelihood(points)
        powers = power + (1 - power) * torch.logspace(-4, 0, 40, dtype=points.dtype)
        weights = normalised(log_ratio + powers[:, None] * log_likelihood)
        sizes = 1 / weights.square().sum(dim=1)
        bearable = (sizes >= _KEPT_FRACTION * _POINTS).nonzero()
        if not len(bearable):
            # With dozens of unknowns a mixture loses track, and the normal fit must serve alone.
            break
        step = int(bearable[-1])
        count = int(sizes[step] / (_POINTS_PER_PARAMETER * (len(centre) + 1) ** 2 / 2))
        chosen = points[torch.multinomial(weights[step], _POINTS, replacement=True)]
        parts, power = _parts(chosen, min(max(count, 1), _MOST_PARTS)), float(powers[step])
        if step == len(powers) - 1:
            break
    own = _guarded(centre.new_ones(1), centre[None], (scale @ scale.T)[None])
    share = 0.25 if power > 0.999 else 0.9
    return _mixture(
        torch.cat([(1 - share) * parts[0], share * own[0]]),
        torch.cat([parts[1], own[1]]),
        torch.cat([parts[2], own[2]]),
    )


def normalised(log_weight: Tensor) -> Tensor:
    """Weights that sum to 1 over the last dimension. A point whose rates overflow gets none."""
    return log_weight.nan_to_num(-torch.inf, -torch.inf, -torch.inf).softmax(dim=-1)


def _parts(points: Tensor, count: int) -> tuple[Tensor, Tensor, Tensor]:
    """Shares, means and covariances of `count` normals fitted to the points, and of a guard."""
    centre, covariance = points.mean(dim=0), torch.atleast_2d(points.T.cov())
    if count == 1:
        return _guarded(centre.new_ones(1), centre[None], _WIDER * covariance[None])
    root = torch.linalg.cholesky(covariance)
    fitter = GaussianMixture(
        count, tol=0.01, reg_covar=2e-3, init_params="k-means++", random_state=0
    )
    fitter.fit(((points - centre) @ root.inverse().T).numpy())
    shares, means, covariances = map(
        torch.from_numpy, (fitter.weights_, fitter.means_, fitter.covariances_)
    )
    return _guarded(shares, centre + means @ root.T, _WIDER * root @ covariances @ root.T)


def _guarded(shares: Tensor, means: Tensor, covariances: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    return (
        torch.cat([(1 - _GUARD_SHARE) * shares, _GUARD_SHARE * shares]),
        torch.cat([means, means]),
        torch.cat([covariances, _FAR_WIDER * covariances]),
    )


def _mixture(shares: Tensor, means: Tensor, covariances: Tensor) -> MixtureSameFamily:
    return MixtureSameFamily(dist.Categorical(shares), dist.MultivariateNormal(means, covariances))
