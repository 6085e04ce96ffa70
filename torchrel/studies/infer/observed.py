"""Indices and rates straight from a log, with errors that allow for clusters. No model is used."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammaincinv

from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.indices.values import UNITS
from torchrel.studies.infer.events import Events
from torchrel.studies.infer.logs import Log
from torchrel.studies.unknowns import PARAMETER_UNITS

_TAIL = 0.05
# Long enough to hold a storm or a repair, so that blocks are close to independent.
_BLOCK_HOURS = 4 * 7 * 24
_FEWEST_BLOCKS = 12

Array = NDArray[np.float64]


class Estimate(NamedTuple):
    value: Array
    std_error: Array
    lower: Array
    upper: Array

    def times(self, factor: float | Array) -> "Estimate":
        return Estimate(*(part * factor for part in self))


def observed_indices(log: Log, hours_per_year: float) -> pd.DataFrame:
    events = log.events.with_system()
    amounts, years = events.amounts(), events.window / hours_per_year
    hours = _sum(events, amounts.hours)
    hours = hours._replace(upper=np.minimum(hours.upper, events.window))
    estimates = {
        "lolp": hours.times(1 / events.window),
        "lolf": _count(events).times(1 / years),
        "eens": _energy(events).times(1 / years),
        "lole": hours.times(1 / years),
        "duration": _mean_duration(events),
    }
    if not log.has_energy:
        del estimates["eens"]
    watched = np.concatenate([[True], log.watched])
    return _table(("bus", "index"), [None, *log.ids], watched, events, estimates)


def observed_rates(log: Log) -> pd.DataFrame:
    events = log.events
    years_up = (events.window - events.tally().hours) / HOURS_PER_YEAR
    estimates = {
        "failure_rate": _count(events).times(_ratio(np.ones(events.items), years_up)),
        "mttr": _mean_duration(events),
    }
    return _table(("component", "parameter"), list(log.ids), log.watched, events, estimates)


def observed_summary(observed: pd.DataFrame) -> pd.DataFrame:
    """One row for each bus or component that had an event, those with most first."""
    item, quantity = observed.columns[:2]
    each = max(observed[quantity].nunique(), 1)
    summary = observed[[item, "events"]].iloc[::each].reset_index(drop=True)
    for name, rows in observed.groupby(quantity, sort=False):
        if name != "lolp":
            summary[name] = rows["value"].to_numpy()
            summary[f"{name}_std_error"] = rows["std_error"].to_numpy()
    shown = summary[(summary["events"] > 0) | summary[item].isna()]
    return shown.iloc[np.lexsort((-shown["events"], shown[item].notna()))]


def _table(
    keys: tuple[str, str],
    ids: list[str | None],
    watched: NDArray[np.bool_],
    events: Events,
    estimates: dict[str, Estimate],
) -> pd.DataFrame:
    names = list(estimates)
    units = [(UNITS | PARAMETER_UNITS)[name] for name in names]
    numbers = np.array(list(estimates.values()))[:, :, watched].transpose(1, 2, 0)
    return pd.DataFrame(
        {
            keys[0]: pd.Series(
                np.array(ids, dtype=object)[watched].repeat(len(names)), dtype=object
            ),
            keys[1]: np.tile(names, watched.sum()),
            **{name: part.ravel() for name, part in zip(Estimate._fields, numbers, strict=True)},
            "unit": np.tile(units, watched.sum()),
            "events": np.bincount(events.item, minlength=events.items)[watched].repeat(len(names)),
        }
    )


def _ratio(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.full(len(above), np.nan), where=below > 0)


def _variance(events: Events, amount: Array) -> Array:
    """Of each item's total: by the spread between blocks, but no less than for lone events."""
    blocks = max(int(events.window / _BLOCK_HOURS), _FEWEST_BLOCKS)
    block = np.minimum(events.start * blocks // events.window, blocks - 1).astype(np.int64)
    cell, cells = pd.factorize(events.item * blocks + block)
    squares = np.bincount(cells // blocks, np.bincount(cell, amount) ** 2, events.items)
    between = (squares - events.total(amount) ** 2 / blocks) * blocks / (blocks - 1)
    return np.maximum(between, events.total(amount**2))


def _sum(events: Events, amount: Array) -> Estimate:
    """A total, as a multiple of a Poisson count of the same mean and variance."""
    total, variance = events.total(amount), _variance(events, amount)
    step = _ratio(variance, total)
    count = total / step
    lower = np.where(total > 0, step * gammaincinv(count, _TAIL), 0.0)
    return Estimate(total, np.sqrt(step * total), lower, step * gammaincinv(count + 1, 1 - _TAIL))


def _count(events: Events) -> Estimate:
    count = _sum(events, events.amounts().onsets)
    return count._replace(upper=np.where(count.value > 0, count.upper, -np.log(_TAIL)))


def _energy(events: Events) -> Estimate:
    recorded = _sum(events, np.nan_to_num(events.energy))
    whole = np.where(np.isnan(events.total(events.energy)), np.nan, 1.0)
    return recorded.times(whole)._replace(lower=recorded.lower)


def _mean_duration(events: Events) -> Estimate:
    """Hours out per event that ended, which allows for the events that the window cuts off."""
    amounts, totals = events.amounts(), events.tally()
    mean = _ratio(totals.hours, totals.ends)
    scatter = _variance(events, amounts.hours - mean[events.item] * amounts.ends)
    # A few durations may agree by chance, so they count as no steadier than exponential ones.
    count = _ratio(totals.hours**2, np.maximum(scatter, mean * totals.hours))
    lower, upper = (mean * count / gammaincinv(count, level) for level in (1 - _TAIL, _TAIL))
    return Estimate(mean, mean / np.sqrt(count), lower, upper)
