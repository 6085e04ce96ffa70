"""Means over the years and their errors, from running sums."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from torchrel.base.arrays import Floats
from torchrel.grid.profile import Profile


def whole_passes(years: int, profile: Profile) -> int:
    """The fewest years, from `years` up, that give each year of a long profile its turn."""
    if profile.years <= 1:
        return years
    return int(math.ceil((years - 0.5) / profile.years) * profile.years + 0.5)


def batch_means(values: Floats, size: int) -> Floats:
    """The means of whole batches along the first axis."""
    count = len(values) // size
    means: Floats = values[: count * size].reshape(count, size, *values.shape[1:]).mean(axis=1)
    return means


def t_multiples(confidence: float, batches: ArrayLike, skewness: Floats) -> tuple[Floats, Floats]:
    """How many standard errors a confidence interval reaches below a mean, and above it.

    A sample of skewed years that lacks the bad ones has a low mean and a low error at once, so
    Student's interval falls short. A monotone cubic takes the skewness out of the t statistic, and
    its inverse gives these limits. They are Student's at skewness 0, and NaN for a single batch.
    """
    student = stdtrit(np.subtract(batches, 1), (1 + confidence) / 2)
    lean = skewness / (6 * np.sqrt(np.maximum(batches, 1)))

    def untransformed(quantile: Floats) -> Floats:
        root = np.cbrt(1 + 6 * lean * (quantile - lean))
        limit: Floats = 3 * (quantile - lean) / (root**2 + root + 1)  # (root - 1) / (2 lean)
        return limit

    # At a low level of confidence, the shift alone could leave the mean outside.
    return np.maximum(untransformed(student), 0), np.maximum(-untransformed(-student), 0)


def skewness_of(count: ArrayLike, first: Floats, second: Floats, third: Floats) -> Floats:
    """Sample skewness from the sums of three powers about any origin; 0 where it cannot be told."""
    size = np.asarray(count, dtype=np.float64)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = first / size
        variance = (second - mean * first) / (size - 1)
        cubes = third - 3 * mean * second + 2 * mean**2 * first
        skewness = cubes * size / ((size - 1) * (size - 2) * variance**1.5)
    return np.where(np.isfinite(skewness), skewness, 0.0).clip(-np.sqrt(size), np.sqrt(size))


class Tally:
    """Takes years of shape (1 + buses, 3). Only the system's are kept one by one.

    Attributes:
        batch: the years in a batch.
        bad_years: (1 + buses,), how many years lost load.
        worst_year: (3,), the system's highest yearly figures.
    """

    def __init__(self, places: int, batch: int) -> None:
        self.batch, self.years, self.batches = batch, 0, 0
        self.bad_years = np.zeros(places, dtype=np.int64)
        self.worst_year = np.zeros(3)
        self._system: list[Floats] = []
        self._total, self._open_batch = np.zeros((places, 3)), np.zeros((places, 3))
        # Moments are taken about the first batch, so that equal batches give exactly 0.
        self._origin, self._first_moment = np.zeros((places, 3)), np.zeros((places, 3))
        self._second_moment, self._third_moment = np.zeros((places, 3, 3)), np.zeros((places, 3))

    def add(self, yearly: Floats) -> None:
        self._system.append(yearly[:, 0].copy())
        self.worst_year = np.maximum(self.worst_year, yearly[:, 0].max(axis=0))
        self._total += yearly.sum(axis=0)
        self.bad_years += (yearly[:, :, 0] > 0).sum(axis=0)

        batch = (self.years + np.arange(len(yearly))) // self.batch
        sums = np.add.reduceat(yearly, np.flatnonzero(np.diff(batch, prepend=-1)))
        sums[0] += self._open_batch
        self.years += len(yearly)
        closed = self.years // self.batch - self.batches
        self._open_batch = sums[closed:].sum(axis=0)
        if closed and not self.batches:
            self._origin = sums[0] / self.batch
        away = sums[:closed] / self.batch - self._origin
        self._first_moment += away.sum(axis=0)
        self._second_moment += np.einsum("kpi,kpj->pij", away, away)
        self._third_moment += (away * away * away).sum(axis=0)
        self.batches += closed

    @property
    def system_years(self) -> Floats:
        return np.concatenate(self._system)

    @property
    def mean(self) -> Floats:
        return self._total / self.years

    @property
    def skewness(self) -> Floats:
        """(1 + buses, 3), of the batches' means."""
        squares = np.diagonal(self._second_moment, axis1=1, axis2=2)
        return skewness_of(self.batches, self._first_moment, squares, self._third_moment)

    @property
    def covariance(self) -> Floats:
        """(1 + buses, 3, 3), of `mean`. NaN with fewer than two batches."""
        if self.batches < 2:
            return np.full_like(self._second_moment, np.nan)
        outer = np.einsum("pi,pj->pij", self._first_moment, self._first_moment)
        of_batches = (self._second_moment - outer / self.batches) / (self.batches - 1)
        covariance: Floats = of_batches * self.batch / self.years
        return covariance
