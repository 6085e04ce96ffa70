"""Gaussian kernel densities: eqs. 44 and 57 of Zhao et al. (2015)."""

import math
from functools import partial

import numpy as np
import pandas as pd

from torchrel.studies.uncertainty.estimates import Array, Sample, std

_POINTS = 120
_DRAWS_AT_ONCE = 4096
# The grid leaves out this much of each tail, since a series can throw single draws very far.
_TAIL = 0.002


def silverman_bandwidth(values: Array) -> float:
    """0.9 min(std, IQR / 1.34) n^(-1/5). Where half the draws are equal, the std alone."""
    low, high = np.quantile(values, [0.25, 0.75])
    spread = float(std(values))
    return 0.9 * (min(spread, (high - low) / 1.34) or spread) * len(values) ** -0.2


def kernel_density(values: Array, grid: Array, bandwidth: float) -> Array:
    total = np.zeros(len(grid))
    for start in range(0, len(values), _DRAWS_AT_ONCE):
        scores = (grid - values[start : start + _DRAWS_AT_ONCE, None]) / bandwidth
        total += np.exp(-0.5 * np.minimum(scores**2, 1000)).sum(axis=0)  # underflow is slow
    return total / (len(values) * bandwidth * math.sqrt(2 * math.pi))


def density_rows(sample: Sample) -> pd.DataFrame:
    """The density of one index at one place, which must vary."""
    bandwidth = silverman_bandwidth(sample.values)
    low, high = np.quantile(sample.values, [_TAIL, 1 - _TAIL])
    grid = np.linspace(low - 3 * bandwidth, high + 3 * bandwidth, _POINTS)
    density = sample.estimate(partial(kernel_density, grid=grid, bandwidth=bandwidth))
    columns = {
        "value": grid,
        "density": density.value,
        "std_error": density.std_error,
        "bandwidth": bandwidth,
    }
    return pd.DataFrame(columns)
