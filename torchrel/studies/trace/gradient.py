"""First-order shares of independent components in single states, from one backward pass.

Mean shedding E is linear in each unavailability u, so the variance that a component explains
alone is u(1 - u)(∂E/∂u)².
"""

import numpy as np
import torch

from torchrel.indices.model import Model
from torchrel.shedding.batch import Floats
from torchrel.studies.trace.estimates import Estimate, Findings
from torchrel.studies.trace.space import Space


def _slopes(model: Model, space: Space) -> Floats:
    """∂E/∂u in MW, (replicates, components). An exact model has one replicate."""
    failure_rate, repair_rate = map(torch.tensor, space.rates)
    with torch.enable_grad():
        indices = (model._indices if model.exact else model._replicates)(
            failure_rate.requires_grad_(), repair_rate
        )
        means = indices.epns.reshape(-1)
        each = torch.eye(len(means), dtype=means.dtype, device=means.device)
        (gradient,) = torch.autograd.grad(means, failure_rate, each, is_grads_batched=True)
    slopes: Floats = gradient.numpy() * space.rates.sum(axis=0) ** 2 / space.rates[1]
    return slopes


def with_gradient_shares(findings: Findings, model: Model, space: Space) -> Findings:
    """`findings` with the components' first-order shares filled in, where it left zeros."""
    sampled, variance = findings.shares["first-order"], findings.variance
    down, slopes = space.unavailability, _slopes(model, space)
    scale = down * (1 - down) / variance.value
    slope, count = slopes.mean(axis=0), len(slopes)
    scatter = (slopes - slope) / np.sqrt(count * max(count - 1, 1))
    noise = (scatter**2).sum(axis=0)

    def padded(values: Floats) -> Floats:
        widths = [(0, 0)] * (values.ndim - 1) + [(0, len(sampled.value) - len(down))]
        return np.pad(values, widths)

    # The square of an estimate is too large by the estimate's variance.
    share = padded(scale * (slope**2 - noise))
    of_variance = -np.outer(variance.deviations / variance.value, share)
    filled = Estimate(
        sampled.value + share,
        np.vstack([sampled.deviations + of_variance, padded(2 * scale * slope * scatter)]),
        sampled.unseen + padded(np.sqrt(2) * scale * noise),
    )
    shortfall = findings.shortfall or model._shortfall
    return findings._replace(shares=findings.shares | {"first-order": filled}, shortfall=shortfall)
