"""Statistics of the draws, each with two errors: that of the draws and that of the state table."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Statistic = Callable[[Array], Array]  # reduces the first axis, that of the draws


class Estimate(NamedTuple):
    value: Array
    draw_error: Array
    table_error: Array

    @property
    def std_error(self) -> Array:
        return np.hypot(self.draw_error, self.table_error)


@dataclass(frozen=True)
class Sample:
    """An index at every draw.

    Attributes:
        values: (draws, ...).
        edges: cut the draws into sections that are independent of each other.
        left_out: (replicates, first draws, ...): the exact index with each replicate of a sampled
            table left out in turn. None if the table is exact.
    """

    values: Array
    edges: tuple[int, ...]
    left_out: Array | None = None

    def map(self, function: Callable[[Array], Array]) -> "Sample":
        """Apply a function of the trailing axes."""
        left_out = None if self.left_out is None else function(self.left_out)
        return Sample(function(self.values), self.edges, left_out)

    @property
    def sections(self) -> list[slice]:
        return [slice(start, stop) for start, stop in pairwise(self.edges)]

    def estimate(self, statistic: Statistic, smooth: Statistic | None = None) -> Estimate:
        """`smooth` stands in for a statistic that small changes of the table would not move."""
        value = statistic(self.values)
        by_section = np.array([statistic(self.values[section]) for section in self.sections])
        table_error = self.table_error(smooth or statistic)
        return Estimate(value, section_error(by_section - value), table_error + 0 * value)

    def table_error(self, statistic: Statistic) -> Array:
        """The jackknife over the table's replicates."""
        if self.left_out is None:
            return np.zeros(())
        each = np.array([statistic(values) for values in self.left_out])
        return np.sqrt((len(each) - 1) * each.var(axis=0))

    def table_variance(self) -> Array:
        """How much of the variance over the draws is noise of the table."""
        if self.left_out is None:
            return np.zeros(self.values.shape[1:])
        noise = self.left_out - self.left_out.mean(axis=0)
        return (len(noise) - 1) * noise.var(axis=1).mean(axis=0)


def section_error(deviations: Array) -> Array:
    """The standard error of the whole, from how far its independent sections lie from it."""
    count = len(deviations)
    return np.sqrt((deviations**2).sum(axis=0) / (count * (count - 1)))


def mean(values: Array) -> Array:
    return values.mean(axis=0)


def std(values: Array) -> Array:
    return (values - values[0]).std(axis=0, ddof=1)  # exactly 0 for a constant
