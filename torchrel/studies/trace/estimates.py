"""Estimates that keep their correlations, so that sums and differences get the right error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from torchrel.base.arrays import Floats

GROUPS = 256


@dataclass(frozen=True, eq=False)
class Estimate:
    """Values with independent sources of error.

    Attributes:
        deviations: (sources, ...), whose root sum of squares is the standard error.
        unseen: the size of one more event. It is added to the error, which is then never 0 for
            want of events.
    """

    value: Floats
    deviations: Floats
    unseen: Floats

    @classmethod
    def exact(cls, value: Any) -> Estimate:
        value = np.asarray(value, dtype=np.float64)
        return cls(value, np.zeros((0, *value.shape)), np.zeros(value.shape))

    @property
    def std_error(self) -> Floats:
        return np.sqrt((self.deviations**2).sum(axis=0) + self.unseen**2)

    def __getitem__(self, columns: Any) -> Estimate:
        return Estimate(self.value[columns], self.deviations[:, columns], self.unseen[columns])

    def sum(self) -> Estimate:
        return Estimate(self.value.sum(), self.deviations.sum(axis=1), self.unseen.max(initial=0))


class Findings(NamedTuple):
    """The mean and variance of shedding, and each method's shares by `Factors.groups`."""

    mean: Estimate
    variance: Estimate
    shares: dict[str, Estimate]
    samples: int = 0
    shortfall: str | None = None


def group_sums(terms: Floats, rows: Any = slice(None), samples: int = 0) -> Floats:
    """(GROUPS, ...): sums of `terms`, which are those of `rows` among so many samples, else 0."""
    sums = np.zeros((GROUPS, *terms.shape[1:]))
    np.add.at(sums, np.arange(samples or len(terms))[rows] % GROUPS, terms)
    return sums


def jackknife(statistic: Callable[..., Floats], samples: int, *sums: Floats) -> Estimate:
    """A smooth function of means, given their sums over equal, independent groups."""
    totals = [values.sum(axis=0) for values in sums]
    rest = samples * (GROUPS - 1) / GROUPS
    with np.errstate(divide="ignore", invalid="ignore"):
        value = statistic(*(total[None] / samples for total in totals))[0]
        without = statistic(
            *((total - part) / rest for total, part in zip(totals, sums, strict=True))
        )
    deviations = (without - without.mean(axis=0)) * np.sqrt((GROUPS - 1) / GROUPS)
    return Estimate(value, deviations, np.zeros(np.shape(value)))
