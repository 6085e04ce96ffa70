"""How bad a single year can be: quantiles and CVaR of the system's years."""

import math

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.indices.values import UNITS
from torchrel.states.chronology.losses import YEARLY
from torchrel.studies.simulate.tally import batch_means

_QUANTILES = (50, 90, 95, 99)
_TAILS = (95, 99)
_FEWEST_BEYOND = 5  # years beyond a quantile, without which its error cannot be told
_Z = 1.96


def distribution_table(years: Floats, batch: int) -> pd.DataFrame:
    """`years` is (years, 3). Statistics for which the run is too short are left out."""

    def in_reach(percent: int) -> bool:
        return len(years) * (100 - percent) >= 100 * _FEWEST_BEYOND

    rows = []
    for index, values in zip(YEARLY, years.T, strict=True):
        for name, statistic, levels in (("q", _quantile, _QUANTILES), ("cvar", _cvar, _TAILS)):
            for percent in filter(in_reach, levels):
                value, error = statistic(values, percent / 100, batch)
                rows.append((index, f"{name}{percent}", value, error, UNITS[index]))
    return pd.DataFrame(rows, columns=["index", "statistic", "value", "std_error", "unit"])


def _mean_error(values: Floats, batch: int) -> float:
    means = batch_means(values, batch)
    return math.sqrt(means.var(ddof=1) * batch / len(values)) if len(means) > 1 else math.nan


def _quantile(values: Floats, level: float, batch: int) -> tuple[float, float]:
    """The error is read off the order statistics that bound the quantile (Woodruff's interval)."""
    value = np.quantile(values, level, method="inverted_cdf")
    of_level = np.maximum(
        math.sqrt(level * (1 - level) / len(values)),
        _mean_error((values <= value).astype(np.float64), batch),
    )
    if math.isnan(of_level):
        return float(value), math.nan
    levels = np.clip([level - _Z * of_level, level + _Z * of_level], 0, 1)
    low, high = np.quantile(values, levels, method="inverted_cdf")
    return float(value), float(high - low) / (2 * _Z)


def _cvar(values: Floats, level: float, batch: int) -> tuple[float, float]:
    """The mean of the worst 1 - level of the years, in Rockafellar and Uryasev's form."""
    quantile = np.quantile(values, level, method="inverted_cdf")
    excess = np.maximum(values - quantile, 0) / (1 - level)
    error = _mean_error(excess, batch) if excess.any() else math.nan
    return float(quantile + excess.mean()), error
