"""A list of states, sampled or enumerated, reweighted to any rates."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Bools, Ints
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.validation import plain_values
from torchrel.indices.point import Point, Table
from torchrel.indices.row_matrix import RowMatrix
from torchrel.indices.rows import Rows
from torchrel.outages.independent import ALWAYS_DOWN, ALWAYS_UP, FREE, joint
from torchrel.outages.law import Weights


class ListedTable(Table):
    kind = "listed"
    independent: Tensor
    log_count: Tensor
    group: Tensor
    patterns: Tensor
    pattern: Tensor

    def __init__(
        self, samples: int, columns: int, covered: Bools, coupled: Bools, group: Ints, **rows: Any
    ) -> None:
        """`samples` counts the states drawn, those that cost nothing too; 0 if none were drawn.

        Components that are not `covered` are up in every row. `group` is each row's replicate.
        """
        super().__init__()
        self.arrays = {"samples": samples, "columns": columns, "covered": covered}
        self.arrays |= {"coupled": coupled, "group": group, **rows}
        listed, self.samples = Rows(**rows), int(samples)
        ones = np.ones((len(listed.down_component), 1))
        self.down = RowMatrix.of(listed.down_count, listed.down_component, ones, len(covered))
        self.costs = RowMatrix.of(listed.cost_count, listed.cost_column, listed.cost, int(columns))
        patterns, pattern = _distinct_patterns(listed, coupled)
        self._keep(independent=covered & ~coupled, group=group, patterns=patterns, pattern=pattern)
        self._keep(log_count=listed.log_density + np.log(max(self.samples, 1)))
        self.footprint = 8 * len(group) + 2 * (self.down.footprint + self.costs.footprint)

    def of_group(self, group: int) -> "ListedTable":
        """The part of the totals that comes from one replicate's rows."""
        chosen = self.arrays["group"] == group
        rows = Rows(*(self.arrays[field] for field in Rows._fields)).where(chosen)
        return ListedTable(
            **{**self.arrays, **rows._asdict(), "group": self.arrays["group"][chosen]}
        )

    def weights(self, point: Point) -> Weights:
        """(..., rows): what each row counts for."""
        own = self._independent_weights(point)
        if point.dependence is None:
            return own
        coupled = point.coupled_weights(self.patterns)
        replicate = self.group if coupled.probability.shape[-2] > 1 else 0
        return joint(own, Weights(*(values[..., replicate, self.pattern] for values in coupled)))

    def _independent_weights(self, point: Point) -> Weights:
        free = self.independent if point.held is None else self.independent & (point.held == FREE)
        failure, repair = point.failure_rate * free, point.repair_rate
        fails = failure > 0
        odds = failure / repair
        log_odds = torch.where(fails, odds, 1.0).log()
        log_all_up = -odds.log1p().sum(dim=-1, keepdim=True)
        probability = (self._over_down(log_odds) + log_all_up - self.log_count).exp()
        at_zero = plain_values(free & ~fails)
        if at_zero is not None and at_zero.any():
            probability = probability * self._product_of_zeros(odds, free & ~fails)
        if point.held is not None:
            up, down = (1 * (point.held == state) for state in (ALWAYS_UP, ALWAYS_DOWN))
            misfits = self._over_down((up - down).to(odds)) + down.sum(dim=-1, keepdim=True)
            probability = probability * (misfits == 0)
        net_rate = self._over_down(failure + repair * free) - failure.sum(dim=-1, keepdim=True)
        return Weights(probability, probability * net_rate)

    def _over_down(self, by_component: Tensor) -> Tensor:
        return self.down.row_sums(by_component, len(self.log_count))

    def _product_of_zeros(self, odds: Tensor, is_zero: Tensor) -> Tensor:
        """Odds of 0 have no logarithm. This is their product, right to the second derivative."""
        zeros = odds * is_zero
        count, total = self._over_down(is_zero.to(odds)), self._over_down(zeros)
        pair = (total**2 - self._over_down(zeros**2)) / 2
        return (count == 0) + total * (count == 1) + pair * (count == 2)

    def totals(self, point: Point) -> Tensor:
        return self.weighted_totals(self.weights(point), point.replicates)

    def by_law(self, point: Point) -> Tensor:
        """Replicates of an enumerated list: every row, under each estimate of the law."""
        own = Weights(*(values[..., None, :] for values in self._independent_weights(point)))
        coupled = (values[..., self.pattern] for values in point.coupled_weights(self.patterns))
        return self.weighted_totals(joint(own, Weights(*coupled)))[..., 0, :, :]

    def weighted_totals(self, weights: Weights, replicates: int = 1) -> Tensor:
        grouping = (self.group, replicates) if replicates > 1 else (None, 1)
        hours, energy, onsets = self.costs.values

        def summed(by_row: Tensor, layer: Tensor) -> Tensor:
            return self.costs.column_sums(by_row, layer, *grouping)

        frequency = (
            summed(weights.probability, onsets) + summed(weights.flow, hours) / HOURS_PER_YEAR
        )
        totals = [
            summed(weights.probability, hours),
            summed(weights.probability, energy),
            frequency,
        ]
        return replicates * torch.stack(totals, dim=-2)

    def covariance(self, point: Point) -> Tensor:
        """(..., 4, 1 + buses): the variances of the totals, then that of hours with frequency."""
        weights = self.weights(point)
        chance, flow = weights.probability, weights.flow / HOURS_PER_YEAR
        hours, energy, onsets = self.costs.values

        def summed(by_row: Tensor, layer: Tensor) -> Tensor:
            return self.costs.column_sums(by_row, layer)[..., 0, :]

        squares = [
            summed(chance**2, hours**2),
            summed(chance**2, energy**2),
            summed(chance**2, onsets**2)
            + 2 * summed(chance * flow, hours * onsets)
            + summed(flow**2, hours**2),
            summed(chance**2, hours * onsets) + summed(chance * flow, hours**2),
        ]
        totals = self.weighted_totals(weights)[..., 0, :, :]
        return (torch.stack(squares, dim=-2) - products(totals) / self.samples) * (
            self.samples / (self.samples - 1)
        )

    def effective_events(self, point: Point) -> Tensor:
        """(..., 1 + buses): how many equal terms would carry as much as the rows do."""
        chance, energy = self.weights(point).probability, self.costs.values[1].abs()
        total, squares = (self.costs.column_sums(chance**k, energy**k)[..., 0, :] for k in (1, 2))
        return total**2 / squares.clamp(min=torch.finfo(squares.dtype).tiny)


def products(totals: Tensor) -> Tensor:
    """(..., 4, columns): each total squared, then hours times frequency."""
    return totals[..., [0, 1, 2, 0], :] * totals[..., [0, 1, 2, 2], :]


def _distinct_patterns(rows: Rows, coupled: Bools) -> tuple[Bools, Ints]:
    if not coupled.any() or not len(rows.number):
        return np.zeros((1, coupled.sum()), np.bool_), np.zeros(len(rows.number), np.int64)
    down = rows.down(len(coupled))[:, np.flatnonzero(coupled)].astype(np.bool_).toarray()
    packed = np.ascontiguousarray(np.packbits(down, axis=1))
    keys = packed.view(f"V{packed.shape[1]}")[:, 0]
    _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
    return down[first], pattern
