"""Dempster-Shafer structures on the real line: eqs. 2-11 and 29-30 of Zhao et al. (2024)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError

_CONFIDENCE = 0.95
_FINE_SLICES = 1000


@dataclass(frozen=True, eq=False)
class Evidence:
    """Masses on intervals. Each mass lies somewhere in its interval, and nobody knows where."""

    low: Floats
    high: Floats
    mass: Floats

    def belief(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """The mass that must lie in [low, high]. From -inf, it is the lower distribution."""
        inside = (self.low >= _column(low)) & (self.high <= _column(high))
        return inside @ self.mass

    def plausibility(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """The mass that may lie in [low, high]. From -inf, it is the upper distribution."""
        return _overlap(self.low, self.high, _column(low), _column(high)) @ self.mass

    @property
    def mean_bounds(self) -> tuple[float, float]:
        return float(self.low @ self.mass), float(self.high @ self.mass)

    @cached_property
    def band(self) -> Evidence:
        """The same two distribution bounds, as horizontal slices in ascending order."""
        by_low, by_high = np.argsort(self.low), np.argsort(self.high)
        upper, lower = np.cumsum(self.mass[by_low]), np.cumsum(self.mass[by_high])
        middle, mass = _slices(upper, lower)
        return Evidence(
            self.low[by_low][np.searchsorted(upper, middle)],
            self.high[by_high][np.searchsorted(lower, middle)],
            mass,
        )

    def interval(self, aleatory: Floats) -> tuple[Floats, Floats]:
        """The outer layer (eq. 29): the values that a uniform number may stand for."""
        band = self.band
        chosen = np.searchsorted(np.cumsum(band.mass)[:-1], aleatory)
        return band.low[chosen], band.high[chosen]

    def sample(self, aleatory: Floats, epistemic: Floats) -> Floats:
        """Both layers: the second uniform number picks a place in the interval (eq. 30)."""
        low, high = self.interval(aleatory)
        return low + epistemic * (high - low)

    def fused(self, other: Evidence) -> tuple[Evidence, float]:
        """Dempster's rule. Also returns the conflict: the mass of the pairs that do not meet."""
        meet = _overlap(self.low[:, None], self.high[:, None], other.low, other.high)
        mine, theirs = np.nonzero(meet & (self.mass[:, None] > 0) & (other.mass > 0))
        if not len(mine):
            raise InputError(
                "the sources are in total conflict: no interval of one overlaps an interval of "
                "the other, so Dempster's rule has no answer. Widen an interval, or give some "
                "mass to one that covers every value"
            )
        mass = self.mass[mine] * other.mass[theirs]
        low = np.maximum(self.low[mine], other.low[theirs])
        high = np.minimum(self.high[mine], other.high[theirs])
        return Evidence(low, high, mass / mass.sum()), max(1 - float(mass.sum()), 0.0)

    def narrowed(self, level: float, precise: Evidence) -> Evidence:
        """The band at `level` times its width, closing on the pignistic law of `precise`."""
        if level == 1:
            return self
        middle, mass = _slices(np.cumsum(self.band.mass), np.linspace(0, 1, _FINE_SLICES + 1))
        low, high = self.interval(middle)
        centre = precise._pignistic_quantile(middle).clip(low, high)
        return Evidence(centre + level * (low - centre), centre + level * (high - centre), mass)

    def _pignistic_quantile(self, probability: Floats) -> Floats:
        """Quantiles of the law that spreads each mass evenly over its interval."""
        knots = np.unique(np.concatenate([self.low, self.high]))[:, None]
        width = self.high - self.low
        covered = ((knots - self.low) / np.where(width > 0, width, 1)).clip(0, 1)
        before = np.where(width > 0, covered, knots > self.low) @ self.mass
        after = np.where(width > 0, covered, knots >= self.low) @ self.mass
        return np.interp(probability, np.column_stack([before, after]).ravel(), knots.repeat(2))


def equal_masses(low: ArrayLike, high: ArrayLike) -> Evidence:
    """The same mass on every interval (eq. 13)."""
    lows, highs = np.asarray(low, dtype=np.float64), np.asarray(high, dtype=np.float64)
    return Evidence(lows, highs, np.full(len(lows), 1 / len(lows)))


def histogram(values: Floats, edges: Floats) -> Evidence:
    """The share of `values` on each basic element: the evidence if the data were endless."""
    counts = np.histogram(values, edges)[0]
    seen = counts > 0
    return Evidence(edges[:-1][seen], edges[1:][seen], counts[seen] / counts.sum())


def confidence_band(values: Floats, edges: Floats, observations: float) -> Evidence:
    """The evidence that `values` give, if they are worth so many independent observations.

    At each edge, belief and plausibility are the 95% Clopper-Pearson limits of the distribution.
    """
    counts = np.histogram(values, edges)[0]
    share = np.cumsum(counts)[:-1] / counts.sum()
    below, above, tail = share * observations, (1 - share) * observations, (1 - _CONFIDENCE) / 2
    lower = np.where(share > 0, betaincinv(below, above + 1, tail), 0.0)
    upper = np.where(share < 1, betaincinv(below + 1, above, 1 - tail), 1.0)
    middle, mass = _slices(lower, upper)
    first, last = np.searchsorted(upper, middle), np.searchsorted(lower, middle)
    return Evidence(edges[first], edges[last + 1], mass)


def _slices(*levels: Floats) -> tuple[Floats, Floats]:
    """The middles and heights of the slices into which these probabilities cut [0, 1]."""
    # Rounding merges the levels that differ only by the order of a sum.
    cuts = np.unique(np.concatenate([[0.0, 1.0], *levels]).clip(0, 1).round(12))
    return (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)


def _column(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)[..., None]


def _overlap(low: Floats, high: Floats, other_low: Floats, other_high: Floats) -> NDArray[np.bool_]:
    """Intervals that only touch are neighbours, and do not meet. A single point may touch."""
    width = np.minimum(high, other_high) - np.maximum(low, other_low)
    return (width > 0) | ((width == 0) & ((low == high) | (other_low == other_high)))
