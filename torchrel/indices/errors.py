"""Standard errors of an estimate, and what stands in for them where nothing was seen."""

import torch
from torch import Tensor

from torchrel.indices.estimate import Estimate
from torchrel.indices.point import Point
from torchrel.indices.values import Errors, index_from
from torchrel.outages.independent import outage_distribution

_LEAST_EVENTS = 10
_FINEST_SHARE = 1e-7


def standard_errors(estimate: Estimate, point: Point, totals: Tensor) -> Errors:
    unresolved = _unresolved(estimate, point, totals)
    covariance = estimate.covariance(point)
    frequency, duration = totals[..., 2, :], index_from(totals, "duration", 1.0)
    of_hours, _, of_frequency, of_both = covariance.unbind(-2)
    residual = of_hours - 2 * duration * of_both + duration**2 * of_frequency
    of_duration = residual / torch.where(frequency > 0, frequency, torch.inf) ** 2
    errors = torch.cat([covariance[..., :3, :], of_duration[..., None, :]], -2).clamp(min=0).sqrt()
    if estimate.is_exact:
        return Errors(torch.zeros_like(errors), unresolved)
    if estimate.listed is None:
        return Errors(errors, unresolved)
    worst = totals.new_tensor(estimate.worst_totals)
    if estimate.is_truncated:
        missed = probability_left_out(estimate, point)[..., None, None] * worst
        doubt = (
            duration
            * missed[..., 0, :]
            / totals[..., 0, :].clamp(min=torch.finfo(totals.dtype).tiny)
        )
        return Errors(errors + torch.cat([missed, doubt[..., None, :]], dim=-2), unresolved)
    widened = _widened(estimate, totals, errors)
    return Errors(torch.where(unresolved[..., None, :], widened, errors), unresolved)


def _unresolved(estimate: Estimate, point: Point, totals: Tensor) -> Tensor:
    has_load = totals.new_tensor(estimate.worst_totals[0]) > 0
    if estimate.listed is None or not estimate.is_sampled:
        return torch.zeros_like(totals[..., 0, :], dtype=torch.bool)
    few = estimate.in_passes(estimate.listed.effective_events, point) < _LEAST_EVENTS
    # Such a bus may well have rows, but a likelier cause than theirs could have gone unseen.
    tiny = totals[..., 1, :] < _FINEST_SHARE * totals[..., 1, :1]
    return has_load & (few | tiny)


def _widened(estimate: Estimate, totals: Tensor, errors: Tensor) -> Tensor:
    """What is unseen at a bus is unseen in the system too, so the system's error is its measure.

    With no loss seen anywhere, it is one draw at the heaviest weight that loses everything.
    """
    worst, system = totals.new_tensor(estimate.worst_totals), totals[..., :1]
    one_draw = estimate.unseen * torch.where(system > 0, system, worst)
    widened = errors[..., :3, :].hypot(torch.maximum(errors[..., :3, :1], one_draw))
    hours, frequency = totals[..., 0, :], totals[..., 2, :]
    relative = (widened[..., 0, :] / hours).hypot(widened[..., 2, :] / frequency)
    return torch.cat([widened, (relative * (hours / frequency).abs())[..., None, :]], dim=-2)


def probability_left_out(estimate: Estimate, point: Point) -> Tensor:
    """(...,): the probability of the states beyond the order of an enumeration."""
    order, listed = estimate.problem.settings.order, estimate.listed
    if listed is None or order is None:
        return point.failure_rate.new_zeros(point.failure_rate.shape[:-1])
    independent = listed.independent.nonzero()[:, 0]
    by_count = outage_distribution(point.chances, independent, [1] * len(independent))[..., 0, :]
    if point.dependence is None:
        return by_count[..., order + 1 :].sum(dim=-1)
    within = by_count.cumsum(dim=-1)[
        ..., (order - listed.patterns.sum(dim=1)).clamp(max=len(independent))
    ]
    coupled = point.coupled_weights(listed.patterns).probability[..., 0, :]
    return (1 - (within * coupled).sum(dim=-1)).clamp(min=0)
