"""First-order variances of independent components in single states, from one backward pass.

Mean shedding E is linear in each unavailability u, so the variance that a component explains
alone is u(1 - u)(∂E/∂u)².
"""

import numpy as np
import torch

from torchrel.base.arrays import Bools, Floats
from torchrel.indices.model import Model
from torchrel.studies.trace.estimates import Estimate
from torchrel.studies.trace.space import Space


def has_gradient(space: Space) -> Bools:
    """The rows of `Factors.groups` whose first-order variance needs no pick-freeze."""
    chosen = np.zeros(len(space.factors.groups), np.bool_)
    if space.span == 1 and not len(space.links):
        chosen[: len(space.system.component_ids)] = True
        chosen[list(space.farms)] = False
    return chosen


def _slopes(model: Model, space: Space) -> Floats:
    """∂E/∂u in MW, (replicates, components). An exact model has one replicate."""
    failure_rate, repair_rate = map(torch.tensor, space.rates)
    estimate = model._indices if model.exact else model._replicates
    with torch.enable_grad():
        means = estimate(failure_rate.requires_grad_(), repair_rate).epns.reshape(-1)
        each = torch.eye(len(means), dtype=means.dtype, device=means.device)
        (gradient,) = torch.autograd.grad(means, failure_rate, each, is_grads_batched=True)
    slopes: Floats = gradient.numpy() * space.rates.sum(axis=0) ** 2 / space.rates[1]
    return slopes


def explained_variances(model: Model, space: Space) -> Estimate:
    """For the rows that `has_gradient` marks, and 0 for the others."""
    chosen, down, slopes = has_gradient(space), space.unavailability, _slopes(model, space)
    count = len(slopes)
    scaled = np.zeros((count, len(chosen)))
    scaled[:, chosen] = (slopes * np.sqrt(down * (1 - down)))[:, chosen[: len(down)]]
    mean = scaled.mean(axis=0)
    scatter = (scaled - mean) / np.sqrt(count * max(count - 1, 1))
    noise = (scatter**2).sum(axis=0)
    # The square of an estimate is too large by the estimate's variance.
    return Estimate(mean**2 - noise, 2 * mean * scatter, np.sqrt(2) * noise)
