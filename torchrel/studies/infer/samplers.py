"""Draws from a posterior, by Pyro's NUTS or by its SVI. Both lean on the `survey`."""

from typing import NamedTuple

import pyro
import pyro.distributions as dist
import torch
from pyro.infer import NUTS, Trace_ELBO
from pyro.ops.stats import effective_sample_size, split_gelman_rubin
from torch import Tensor
from torch.distributions import Distribution

from torchrel.base.progress import report_progress
from torchrel.studies.infer.posterior import SITE, Posterior
from torchrel.studies.infer.survey import normalised, survey

CHAINS = 8
_WARMUP = 60
_SVI_STEPS, _SVI_PARTICLES, _SVI_LEARNING_RATE = 80, 64, 0.08
_PROPOSALS_PER_DRAW = 20
_JUMP_CANDIDATES = 16


class Draws(NamedTuple):
    """`log_values` is (chains, draws, unknowns). SVI has one chain, and no `r_hat`."""

    log_values: Tensor
    r_hat: Tensor
    ess: Tensor
    divergent: float = 0.0  # a fraction of the transitions


def by_nuts(posterior: Posterior, mode: Tensor, draws: int) -> Draws:
    """The chains are independent copies of the posterior that one kernel moves together.

    A gradient costs the same for all of them as for one. They share only the kernel's step size,
    trajectory length and choice of a point along it. Before each trajectory a chain may jump,
    since NUTS seldom travels from one peak of a ridge to another.
    """
    scale, steps = posterior.scale_at(mode), _WARMUP + -(-draws // CHAINS)
    mixture, whitening = survey(posterior, mode, scale), scale.inverse().T

    def points(whitened: Tensor) -> Tensor:
        return torch.nn.functional.linear(whitened, scale, mode)

    def potential(state: dict[str, Tensor]) -> Tensor:
        return -posterior.log_density(points(state["z"])).sum()

    # The kernel is driven directly, since `pyro.infer.MCMC` alters Python's loggers.
    kernel = NUTS(potential_fn=potential, step_size=0.3, adapt_mass_matrix=False, max_tree_depth=5)
    kernel.initial_params = state = {"z": (mixture.sample((CHAINS,)) - mode) @ whitening}
    kernel.setup(_WARMUP)
    states = []
    for step in range(1, steps + 1):
        landed = _jump(posterior, mixture, points(state["z"].detach()))
        kernel.clear_cache()
        state = kernel.sample({"z": (landed - mode) @ whitening})
        states.append(state["z"].detach())
        report_progress("Sampling", step / steps)
    log_values = posterior.log_values(points(torch.stack(states[_WARMUP:], dim=1)))
    divergent = len(kernel.diagnostics()["divergences"]) / (steps - _WARMUP)
    ess = effective_sample_size(log_values)
    return Draws(log_values, split_gelman_rubin(log_values), ess, divergent)


def by_svi(posterior: Posterior, mode: Tensor, draws: int) -> Draws:
    """Fit a full-rank normal guide, then correct it by importance resampling.

    A guide alone is too narrow wherever the posterior is skewed or curved, so it is only one part
    of the proposal.
    """
    mixture = survey(posterior, *_fitted_guide(posterior, mode))
    points = mixture.sample((draws * _PROPOSALS_PER_DRAW,))
    weight = importance_weights(posterior, mixture, points)
    chosen = torch.multinomial(weight, draws, replacement=True)
    ess = 1 / (weight.square().sum() + 1 / draws)
    log_values = posterior.log_values(points[chosen])
    each = torch.ones_like(log_values[0])
    return Draws(log_values[None], each * torch.nan, each * ess)


@torch.no_grad()
def importance_weights(posterior: Posterior, mixture: Distribution, points: Tensor) -> Tensor:
    """(..., points, factors) -> (..., points), which sum to 1."""
    log_likelihood = posterior.log_likelihood(points.flatten(0, -2)).view(points.shape[:-1])
    return normalised(posterior.log_prior(points) + log_likelihood - mixture.log_prob(points))


def _jump(posterior: Posterior, mixture: Distribution, present: Tensor) -> Tensor:
    """Resample each chain's point among fresh candidates, which leaves the posterior unchanged."""
    fresh = mixture.sample((CHAINS, _JUMP_CANDIDATES))
    candidates = torch.cat([present[:, None], fresh], dim=1)
    chosen = torch.multinomial(importance_weights(posterior, mixture, candidates), 1)
    return candidates[torch.arange(CHAINS), chosen[:, 0]]


def _fitted_guide(posterior: Posterior, mode: Tensor) -> tuple[Tensor, Tensor]:
    # The guide holds its own tensors, so Pyro's global parameter store is never touched.
    laplace = posterior.scale_at(mode)
    shift, shape = (torch.zeros_like(like, requires_grad=True) for like in (mode, laplace))

    def fitted() -> tuple[Tensor, Tensor]:
        return mode + laplace @ shift, laplace @ (shape.tril(-1) + shape.diag().exp().diag())

    def guide() -> None:
        centre, scale = fitted()
        normal = dist.MultivariateNormal(centre, scale_tril=scale)
        pyro.sample(SITE, dist.TransformedDistribution(normal, [posterior.to_factors]))

    elbo = Trace_ELBO(_SVI_PARTICLES, max_plate_nesting=0, vectorize_particles=True)
    optimiser = torch.optim.Adam([shift, shape], lr=_SVI_LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _SVI_STEPS)
    for step in range(_SVI_STEPS):
        optimiser.zero_grad()
        elbo.differentiable_loss(posterior.model, guide).backward(inputs=[shift, shape])
        optimiser.step()
        schedule.step()
        report_progress("Fitting the guide", (step + 1) / _SVI_STEPS)
    centre, scale = fitted()
    return centre.detach(), scale.detach()


SAMPLERS = {"nuts": by_nuts, "svi": by_svi}
