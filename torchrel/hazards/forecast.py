"""Hourly tables: the weather by region, or the multipliers themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import listed
from torchrel.base.tabular.table import Table
from torchrel.hazards.units import RAIN, WIND

MOST_HOURS = 8784
FORECAST_COLUMNS = ("hour", "time", "region", *WIND.columns, *RAIN.columns)
MULTIPLIER_COLUMNS = ("hour", "component", "multiplier")


@dataclass(frozen=True)
class Forecast:
    """`weather` is (hours, regions, 2): wind in m/s and rain in mm/h."""

    weather: Floats
    start: pd.Timestamp | None


def regions_named(frame: pd.DataFrame) -> list[str]:
    table = Table(frame, "forecast", ["region"])
    names = table.ids("region")
    table.check()
    return list(dict.fromkeys(names))


def parse_forecast(frame: pd.DataFrame, regions: Sequence[str]) -> Forecast:
    """Every region must be covered exactly once in every hour, from the first to the last."""
    table = Table(frame, "forecast", ["region"])
    region = table.positions("region", regions, "region")
    values = np.stack([WIND.read(table), RAIN.read(table)], axis=1)
    lasting = table.numbers("duration_hours", empty=1, whole=True, at_least=1, at_most=MOST_HOURS)
    first, start = _first_hours(table)
    table.finish()
    begins, ends = first.astype(int), (first + lasting).astype(int)
    weather = np.full((ends.max(), len(regions), 2), np.nan)
    overlaps = np.zeros(len(table), dtype=bool)
    for row, (begin, end, place) in enumerate(zip(begins, ends, region, strict=True)):
        overlaps[row] = not np.isnan(weather[begin:end, place]).all()
        weather[begin:end, place] = values[row]
    table.flag(overlaps, "an earlier row already covers this region at this time")
    _flag_gaps(table, np.isnan(weather[..., 0]), regions, start)
    table.check()
    return Forecast(weather, start)


def _first_hours(table: Table) -> tuple[Floats, pd.Timestamp | None]:
    """The hour at which each row begins, counted from 0, and the date of hour 0 if given."""
    if table.has("hour"):
        return table.numbers("hour", whole=True, at_least=1, at_most=MOST_HOURS) - 1, None
    if not table.has("time"):
        raise InputError(f"{table.origin}: needs a column hour (1 is the first) or time")
    (times,) = table.dates("time")
    table.check()
    hours = (times - times.min()) / np.timedelta64(1, "h")
    # Spreadsheets round times to a fraction of a second.
    uneven = np.abs(hours - hours.round()) > 1 / 3600
    table.flag(uneven, "time is not a whole number of hours after the first")
    table.flag(hours > MOST_HOURS, "time is more than a year after the first")
    return hours.round(), pd.Timestamp(times.min())


def _flag_gaps(
    table: Table, missing: np.ndarray, regions: Sequence[str], start: pd.Timestamp | None
) -> None:
    absent = missing.all(axis=0)
    if absent.any():
        names = [repr(regions[place]) for place in np.flatnonzero(absent).tolist()]
        table.problems.add(f"{table.origin}: has no forecast for region {listed(names)}")
    gapped = np.flatnonzero(missing.any(axis=0) & ~absent)
    if len(gapped):
        hours = np.flatnonzero(missing[:, gapped[0]]).tolist()
        when = (
            f"hour {listed([hour + 1 for hour in hours])}"
            if start is None
            else listed([f"{start + pd.Timedelta(hours=hour):%Y-%m-%d %H:%M}" for hour in hours], 3)
        )
        others = [repr(regions[place]) for place in gapped[1:]]
        table.problems.add(
            f"{table.origin}: a gap in time: region {regions[gapped[0]]!r} has no row for {when}"
            + (f" (there are gaps in {listed(others)} too)" if others else "")
            + "; a row covers one hour, unless a column duration_hours says otherwise"
        )


def parse_multipliers(frame: pd.DataFrame, ids: Sequence[str]) -> Floats:
    """(hours, ids), up to the last hour that has a row, and NaN where there is no row."""
    table = Table(frame, "multipliers", MULTIPLIER_COLUMNS, allow_no_rows=True)
    hour = table.numbers("hour", whole=True, at_least=1, at_most=MOST_HOURS)
    component = table.positions("component", ids, "component")
    multiplier = table.numbers("multiplier", at_least=0)
    table.flag_repeats(
        hour * len(ids) + component,
        lambda row: f"hour {hour[row]:g} of {ids[component[row]]}",
        among=(component >= 0) & ~np.isnan(hour),
    )
    table.finish()
    values = np.full((int(hour.max(initial=0)), len(ids)), np.nan)
    values[hour.astype(int) - 1, component] = multiplier
    return values
