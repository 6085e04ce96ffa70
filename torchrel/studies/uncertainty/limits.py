"""The probability that an index exceeds a user's limit."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from scipy import special, stats

from torchrel.base.errors import InputError, require_choice
from torchrel.studies.uncertainty.densities import silverman_bandwidth
from torchrel.studies.uncertainty.estimates import Sample

Limits = str | Iterable[str] | Mapping[str, float]


class Limit(NamedTuple):
    bus: str | None
    name: str
    level: float


def parse_limits(limits: Limits, bus_ids: Sequence[str], indices: Sequence[str]) -> list[Limit]:
    """From "eens=1500", "3:lole=2.4" or a mapping of such names to numbers."""
    if isinstance(limits, Mapping):
        limits = [f"{name}={level}" for name, level in limits.items()]
    parsed = []
    for text in map(str, [limits] if isinstance(limits, str) else limits):
        name, _, number = text.rpartition("=")
        try:
            level = float(number)
        except ValueError:
            level = math.nan
        if not (name and math.isfinite(level) and level >= 0):
            raise InputError(
                f"limit {text!r}: write INDEX=NUMBER or BUS:INDEX=NUMBER, such as eens=1500, "
                "with a number of at least 0"
            )
        bus, colon, index = (part.strip() for part in name.rpartition(":"))
        require_choice("index", index, indices)
        if colon:
            require_choice("bus", bus, bus_ids)
        parsed.append(Limit(bus if colon else None, index, level))
    return parsed


def exceedance(sample: Sample, level: float) -> dict[str, float]:
    """The probability, its error, and a 95% upper bound for when few draws or none exceed."""
    count, above = len(sample.values), int((sample.values > level).sum())
    width = silverman_bandwidth(sample.values)
    estimate = sample.estimate(
        lambda values: (values > level).mean(),
        (lambda values: special.ndtr((values - level) / width).mean()) if width > 0 else None,
    )
    bound = stats.binomtest(above, count, alternative="less").proportion_ci(0.95).high
    value = float(estimate.value)
    return {
        "probability": value,
        # The draws cannot resolve less than one of them.
        "std_error": max(float(estimate.std_error), 1 / count),
        "upper_bound": min(value + math.hypot(bound - value, 1.645 * estimate.table_error), 1.0),
    }
