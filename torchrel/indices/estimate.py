"""Tables put together into totals, with their errors."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor, nn

from torchrel.indices.listed_table import ListedTable, products
from torchrel.indices.point import Point, Table
from torchrel.indices.problem import Problem

_FOOTPRINT_PER_PASS = 2**23
_ROUNDOFF_PER_HOUR = 1e-14


class Term(NamedTuple):
    """A part of every replicate, or the whole of replicate `only`."""

    totals: Callable[[Point], Tensor]  # (1 or replicates, 3, 1 + buses)
    footprint: int
    only: tuple[int, int] | None = None  # which, and of how many

    def among_replicates(self, values: Tensor) -> Tensor:
        """Anything linear in `totals`, laid out so that the terms add up to the replicates."""
        if self.only is None:
            return values
        which, count = self.only
        spread = values.new_zeros(count, *values.shape[1:])
        spread[which] = count * values[0]
        return spread


def mean_and_error(replicates: Tensor) -> tuple[Tensor, Tensor]:
    """Over the first dimension. Equal replicates give an error of exactly 0."""
    deviation = replicates - replicates[0]
    if len(replicates) == 1:
        return replicates[0], deviation[0]
    return replicates[0] + deviation.mean(dim=0), deviation.std(dim=0) / math.sqrt(len(replicates))


class Estimate(nn.Module):
    """An exact table, a list of states, or their sum.

    Attributes:
        unseen: the probability that states in neither table might still hold. For a sample it is
            what one draw could weigh; an enumeration to some order works it out anew.
    """

    def __init__(
        self, problem: Problem, exact: Table | None, listed: ListedTable | None, unseen: float = 0.0
    ) -> None:
        super().__init__()
        self.problem, self.exact_table, self.listed, self.unseen = problem, exact, listed, unseen
        self.worst_totals = problem.worst_totals

    @property
    def is_sampled(self) -> bool:
        return self.listed is not None and self.listed.samples > 0

    @property
    def is_truncated(self) -> bool:
        return self.listed is not None and self.listed.samples == 0

    @property
    def is_exact(self) -> bool:
        return self.listed is None and not self.problem.has_random_law

    def _footprint(self, *tables: Table | None) -> int:
        law = self.problem.dependence
        return max(sum(table.footprint for table in tables if table), 1) * (
            2 * law.replicates if law else 1
        )

    def terms(self) -> list[Term]:
        """The replicates taken apart, so that a derivative of all costs as much as that of one."""
        count, whole = self.problem.replicates, self._footprint(self.exact_table, self.listed)
        if self.problem.has_random_law:
            return [Term(self.replicates, whole * count)]
        if self.listed is None or not self.is_sampled:
            return [Term(self._totals, whole)]
        groups = [self.listed.of_group(group) for group in range(count)]
        terms = [
            Term(rows.totals, self._footprint(rows), (i, count)) for i, rows in enumerate(groups)
        ]
        if self.exact_table is not None:
            terms.append(Term(self.exact_table.totals, 32 * self.exact_table.footprint))
        return terms

    def in_passes(self, compute: Callable[[Point], Tensor], point: Point) -> Tensor:
        """Split a large batch, so that memory does not grow with it."""
        shape = point.failure_rate.shape[:-1]
        size = max(_FOOTPRINT_PER_PASS // self._footprint(self.exact_table, self.listed), 1)
        if shape.numel() <= size:
            return compute(point)
        flat = point.mapped(
            lambda values, own: values.reshape(-1, *values.shape[values.dim() - own :])
        )
        parts = [
            compute(flat.mapped(lambda values, _, start=start: values[start : start + size]))
            for start in range(0, shape.numel(), size)
        ]
        return torch.cat(parts).unflatten(0, shape)

    def _totals(self, point: Point) -> Tensor:
        totals = point.failure_rate.new_zeros(point.replicates, 1, 1)
        if self.exact_table is not None:
            totals = totals + self.exact_table.totals(point)
        if self.listed is not None:
            is_split = self.is_sampled or point.replicates == 1
            totals = totals + (self.listed.totals(point) if is_split else self.listed.by_law(point))
        return totals

    def totals(self, point: Point) -> Tensor:
        """(..., 3, 1 + buses): lost hours, MWh and losses per year."""
        hours, energy, losses = self.in_passes(self._totals, point)[..., 0, :, :].unbind(-2)
        # Where load is always lost, the flows cancel but for roundoff.
        losses = losses - losses.detach() * (losses.abs() < _ROUNDOFF_PER_HOUR * hours)
        return torch.stack([hours, energy, losses], dim=-2)

    def replicates(self, point: Point) -> Tensor:
        """(replicates, ..., 3, 1 + buses): independent estimates whose mean is `totals`."""
        point = replace(point, replicates=self.problem.replicates)
        return self.in_passes(self._totals, point).movedim(-3, 0)

    def sampling_covariance(self, point: Point) -> Tensor:
        """(..., 4, 1 + buses), as `ListedTable.covariance`: the part that more states would cut."""
        if self.listed is not None and self.is_sampled:
            return self.in_passes(self.listed.covariance, point)
        columns = 1 + len(self.problem.system.bus_ids)
        return point.failure_rate.new_zeros(*point.failure_rate.shape[:-1], 4, columns)

    def covariance(self, point: Point) -> Tensor:
        sampling = self.sampling_covariance(point)
        if not self.problem.has_random_law:
            return sampling
        estimates = self.replicates(point)
        count = len(estimates)
        whole = products(estimates - estimates.mean(dim=0)).sum(dim=0) / (count * (count - 1))
        # The scatter of replicates holds both errors, but is itself noisy, so it is only a rise.
        larger = torch.maximum(whole, sampling)
        follows = whole[..., 2:3, :] > sampling[..., 2:3, :]
        return torch.cat(
            [larger[..., :3, :], torch.where(follows, whole, sampling)[..., 3:, :]], -2
        )

    def error_over_precision(self, covariance: Callable[[Point], Tensor]) -> float:
        """How many times too large these errors of system LOLP and EENS are."""
        point = self.problem.nominal
        values = self.totals(point)[:2, 0]
        if not (values > 0).all():
            return math.inf
        errors = covariance(point)[:2, 0].clamp(min=0).sqrt()
        return float((errors / values).max()) / self.problem.settings.precision
