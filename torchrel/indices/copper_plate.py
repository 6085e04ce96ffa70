"""The indices with no network, by convolution: the exact part of every large estimate.

Generators outside the convolution (variable ones, and those that a dependence couples) count as
always up here, and capacities may be rounded. The sampled remainder makes up for both.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.grid.hours import Hours
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.grid.system import System
from torchrel.indices.costs import HOURS, Costs, hourly_costs
from torchrel.indices.point import Point, Table, as_totals
from torchrel.outages.independent import outage_distribution
from torchrel.shedding.network import shedding_rank

_MOST_COSTS = 24_000_000
_MOST_CONVOLVED = 30_000_000
_ROUNDED_LEVELS = 4096
_ROUNDOFF = 1e-9


class ConvolutionTable(Table):
    """Costs by the capacity on outage, in whole steps, from level `first` up."""

    kind = "convolution"
    units: Tensor
    costs: Tensor  # (draws, levels, 3, 1 + buses)

    def __init__(self, units: Ints, steps: Ints, costs: Floats) -> None:
        super().__init__()
        self.arrays = {"units": units, "steps": steps, "costs": costs}
        self._keep(units=units, costs=costs)
        self._steps = steps.tolist()
        self._first = 1 + sum(self._steps) - costs.shape[1]
        self.footprint = 8 * (1 + sum(self._steps))

    def totals(self, point: Point) -> Tensor:
        weights = outage_distribution(point.chances, self.units, self._steps)[..., self._first :]
        draws = [
            (weights @ costs.flatten(1)).unflatten(-1, costs.shape[1:]) for costs in self.costs
        ]
        both = torch.stack(draws, dim=-4)
        totals = as_totals(both[..., 0, :, :], both[..., 1, HOURS, :])
        return totals if point.replicates > 1 else totals.mean(dim=-3, keepdim=True)


class CopperPlate:
    """The cost of a state if only the total capacity mattered."""

    def __init__(self, system: System, hours: Hours, shedding: str, coupled: Bools) -> None:
        self._hours, self._ranked = hours, shedding == "priority"
        self._peak_load = system.peak_load.numpy()
        self._by_rank = np.argsort(-shedding_rank(system))
        capacity, profile = system.capacity.numpy(), hours.profile
        factor = hours.capacity_factor(np.arange(len(hours))).numpy()
        varies = (factor != factor[0]).any(axis=0)
        outside = varies | coupled[: len(capacity)]
        units = np.flatnonzero(~outside & (capacity * factor[0] > 0))
        self._units = units[np.argsort((capacity * factor[0])[units], kind="stable")]
        sizes = (capacity * factor[0])[self._units]
        per_level = 3 * (1 + len(system.bus_ids)) * profile.draws
        most = min(_MOST_COSTS // per_level, _MOST_CONVOLVED // max(len(sizes), 1))
        self._step, on_grid = _grid_step(sizes, max(most, 2))
        self._steps = np.rint(sizes / self._step).astype(np.int64)
        self._supply = np.broadcast_to(factor @ (capacity * outside) + sizes.sum(), len(hours))
        # The units whose outages only the remainder sees.
        self.left_out = np.flatnonzero(outside & (capacity > 0))
        self.is_rounded = not on_grid
        self.table = self._tabulate()

    def new_table(self) -> ConvolutionTable:
        """One that a model may take to another device. It shares this one's memory until then."""
        return ConvolutionTable(**self.table.arrays)

    def _loads(self, hour: Ints) -> tuple[Floats, Floats]:
        """Positive load by bus, and the system's surplus with every unit up."""
        load = self._hours.load_factor(hour).numpy() * self._peak_load
        return np.maximum(load, 0), self._supply[hour] - load.sum(axis=1)

    def _shed(self, outage: Floats, hour: Ints) -> Floats:
        demand, surplus = self._loads(hour)
        deficit = np.maximum(outage - surplus, 0)[:, None]
        if not self._ranked:
            total = np.maximum(demand.sum(axis=1, keepdims=True), LOSS_THRESHOLD_MW)
            shared: Floats = demand * deficit / total
            return shared
        lowest_first = self._by_rank[::-1]
        ordered, shed = demand[:, lowest_first], np.empty_like(demand)
        shed[:, lowest_first] = np.clip(deficit - ordered.cumsum(axis=1) + ordered, 0, ordered)
        return shed

    def price(self, down: Bools, hour: Ints | None) -> tuple[Ints, Floats]:
        """The states that cost anything, and their costs, as `Pricer.price` would give them."""
        level = down[:, self._units] @ self._steps
        if hour is None:
            states = np.flatnonzero(level >= self.table._first)
            return states, self.table.arrays["costs"][:, level[states] - self.table._first].mean(0)
        shed = self._shed(level * self._step, hour)
        states = np.flatnonzero(shed.any(axis=1))
        before = self._shed(level[states] * self._step, hour[states] - 1)
        return states, hourly_costs(shed[states], before) * self._hours.per_year

    def roundoff(self, costs: Any) -> Any:
        """A remainder below this is the noise of working one cost out in two ways."""
        return _ROUNDOFF * (self._hours.per_year + costs[:, :, :1])

    def remainder(self, down: Bools, hour: Ints | None, priced: Costs) -> tuple[Ints, Floats]:
        """The states whose true costs differ from the copper plate's, and by how much."""
        known_states, known = self.price(down, hour)
        either = np.union1d(priced.states, known_states)
        remainder = np.zeros((len(either), *known.shape[1:]))
        remainder[np.searchsorted(either, priced.states)] = priced.values
        noise = self.roundoff(remainder)
        remainder[np.searchsorted(either, known_states)] -= known
        remainder *= np.abs(remainder) > noise
        differs = remainder.any(axis=(1, 2))
        return either[differs], remainder[differs]

    def _tabulate(self) -> ConvolutionTable:
        demand, surplus = self._loads(np.arange(len(self._hours)))
        top = int(self._steps.sum())
        first = int(np.clip(np.floor(surplus.min() / self._step), 0, top))
        outage = np.arange(first, top + 1, dtype=np.float64) * self._step
        draws = self._hours.profile.draws
        costs = np.zeros((draws, len(outage), 3, 1 + demand.shape[1]))
        total, whole, no_end = demand.sum(axis=1), np.ones(len(surplus)), np.inf * np.ones(1)
        costs[..., 0] = _ramp_costs(outage, surplus, whole, no_end, draws)
        begins = surplus
        for bus in self._by_rank[::-1]:
            load = demand[:, bus]
            if load.any() and self._ranked:
                costs[..., 1 + bus] = _ramp_costs(outage, begins, whole, load, draws)
                begins = begins + load
            elif load.any():
                share = load / np.maximum(total, LOSS_THRESHOLD_MW)
                costs[..., 1 + bus] = _ramp_costs(outage, surplus, share, no_end, draws)
        return ConvolutionTable(self._units, self._steps, costs * (draws * self._hours.weight))


def _ramp_costs(outage: Floats, begins: Floats, slope: Floats, most: Floats, draws: int) -> Floats:
    """(draws, outages, 3), where an hour sheds slope × (outage - begins), from 0 up to `most`."""
    counts = (slope > 0) & (most > LOSS_THRESHOLD_MW)
    threshold = np.where(counts, begins + LOSS_THRESHOLD_MW / np.where(counts, slope, 1), np.inf)
    lost_from = np.searchsorted(outage, threshold, side="right")
    full_from = np.maximum(np.searchsorted(outage, begins + most, side="right"), lost_from)
    draw = np.arange(len(begins)) * draws // len(begins)

    def summed(start: Ints, values: Floats) -> Floats:
        """For each outage, the sum of the values of the hours that have started by it."""
        width = len(outage) + 1
        steps = np.bincount(draw * width + start, values, draws * width).reshape(draws, width)
        return steps.cumsum(axis=1)[:, :-1]

    each = np.ones(len(begins))
    hours = summed(lost_from, each)
    energy = outage * summed(lost_from, slope) - summed(lost_from, slope * begins)
    if np.isfinite(most).all():
        energy -= outage * summed(full_from, slope) - summed(full_from, slope * (begins + most))
    onsets = hours - summed(np.maximum(lost_from, np.roll(lost_from, 1)), each)
    return np.stack([hours, energy, onsets], axis=-1)


def _grid_step(sizes: Floats, most_levels: int) -> tuple[float, bool]:
    """A step that divides every size, if one leaves few enough levels; and whether it does."""
    if not len(sizes):
        return 1.0, True
    ratios = [
        Fraction(size / sizes[-1]).limit_denominator(most_levels) for size in np.unique(sizes)
    ]
    parts = math.lcm(*(ratio.denominator for ratio in ratios))
    if parts <= most_levels:
        step = float(sizes[-1]) / parts
        misfit = np.abs(sizes - np.rint(sizes / step) * step).sum()
        if sizes.sum() / step <= most_levels and misfit < LOSS_THRESHOLD_MW / 100:
            return step, True
    return float(sizes.sum()) / min(_ROUNDED_LEVELS, most_levels), False
