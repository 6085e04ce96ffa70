"""Dates and times in their usual spellings.

Cells that differ only in their digits share a shape. Each shape is matched once, and its fields
are then cut out of all its cells together, which keeps a log of a million rows quick.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.base.tabular.conventions import conventions

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBER = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for spelling in (name, name[:3])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = rf"(?P<name>{'|'.join(_MONTH_NUMBER)})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>0000|00)"
_ZONE = r" *(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
_TIME = (
    r"(?:(?:t|_|,? +(?:at +)?)(?P<hour>00?)"
    r"(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,](?P<fraction>0{1,6})0*)?)?)?"
    rf"(?: *(?P<half>[ap])\.?m\.?)?{_ZONE})?"
)
_LAYOUTS = [
    re.compile(_WEEKDAY + date + _TIME)
    for date in (
        r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)",
        rf"(?P<first>00?)(?P<between>[-/.]) ?(?P<middle>00?)[-/.] ?{_YEAR}",
        rf"{_DAY}[- /]?{_NAME},?[- /]?{_YEAR}",
        rf"{_NAME}[- /]{_DAY},?[- /]{_YEAR}",
        rf"(?P<year>0000)[- /]{_NAME}[- /]{_DAY}",
    )
]
_LAYOUTS.append(
    re.compile(r"(?P<year>0000)(?P<month>00)(?P<day>00)(?P<hour>00)(?P<minute>00)(?P<second>00)?")
)
_SPREADSHEET_SERIAL = re.compile(r"00000(?:[.,]0+)?")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_TO_SHAPE = str.maketrans("123456789\u00a0\u202f", "000000000  ")
_FIRST_YEAR = 1000
_CENTURY_PIVOT = 69  # as in POSIX: 68 is 2068, and 69 is 1969
_NO_TIME = np.datetime64("NaT", "us")


@dataclass(frozen=True)
class ParsedDates:
    """`times` is NaT where a cell is no date. Each fault is a mask of cells and its cause.

    `twice` marks the times that occur twice as the clocks go back; they are read as the first.
    """

    times: NDArray[np.datetime64]
    faults: list[tuple[NDArray[np.bool_], str]]
    twice: NDArray[np.bool_] | bool = False


def parse_dates(cells: NDArray[Any]) -> ParsedDates:
    """Read cells that share one order of day and month, as times without a zone."""
    count = len(cells)
    day_first, month_first = np.full(count, _NO_TIME), np.full(count, _NO_TIME)
    offset = np.full(count, np.timedelta64("NaT", "us"))
    dotted = np.zeros(count, dtype=bool)
    for shape, where in _by_shape(cells):
        if _SPREADSHEET_SERIAL.fullmatch(shape):
            day_first[where] = month_first[where] = _from_serials(cells[where])
        elif match := next(filter(None, (form.fullmatch(shape) for form in _LAYOUTS)), None):
            fields = _fields(match, cells[where])
            day_first[where], month_first[where] = _both_readings(match, fields)
            dotted[where] = match.groupdict().get("between") == "."
            if match.groupdict().get("utc") or match.groupdict().get("sign"):
                minutes = 60 * fields.get("zone_hour", 0) + fields.get("zone_minute", 0)
                offset[where] = np.timedelta64(-1 if match["sign"] == "-" else 1, "m") * minutes
    ordered = _settle_order(day_first, month_first, dotted)
    zoned = _settle_zone(ordered.times, offset)
    return ParsedDates(zoned.times, ordered.faults + zoned.faults, zoned.twice)


def _by_shape(cells: NDArray[Any]) -> list[tuple[str, NDArray[np.intp]]]:
    codes, shapes = pd.factorize(np.array([cell.translate(_TO_SHAPE) for cell in cells], object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [(shape.lower(), where) for shape, where in zip(shapes, groups, strict=False)]


def _from_serials(cells: NDArray[Any]) -> NDArray[np.datetime64]:
    days = np.array([float(cell.replace(",", ".")) for cell in cells])
    return _SPREADSHEET_EPOCH + np.round(days * 86400).astype("timedelta64[s]")


def _fields(match: re.Match[str], cells: NDArray[Any]) -> dict[str, Any]:
    letters = cells.astype(f"U{len(match.string)}").view(np.uint32).reshape(len(cells), -1)
    fields: dict[str, Any] = {}
    for name, text in match.groupdict().items():
        if text and text.isdigit():
            digits = letters[:, slice(*match.span(name))].astype(np.int64) - ord("0")
            fields[name] = digits @ 10 ** np.arange(len(text))[::-1]
    return fields


def _both_readings(match: re.Match[str], fields: dict[str, Any]) -> tuple[Any, Any]:
    year, clock = fields["year"], _time_of_day(match, fields)
    if len(match["year"]) == 2:
        year = year + np.where(year < _CENTURY_PIVOT, 2000, 1900)
    if "first" in fields:
        first, middle = fields["first"], fields["middle"]
        return _midnight(year, middle, first) + clock, _midnight(year, first, middle) + clock
    month = fields["month"] if "month" in fields else _MONTH_NUMBER[match["name"]]
    only = _midnight(year, month, fields["day"]) + clock
    return only, only


def _midnight(year: Any, month: Any, day: Any) -> NDArray[np.datetime64]:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    exists = (month >= 1) & (month <= 12) & (date.astype("datetime64[M]") == months)
    return np.where(exists & (year >= _FIRST_YEAR), date, _NO_TIME)


def _time_of_day(match: re.Match[str], fields: dict[str, Any]) -> NDArray[np.timedelta64]:
    zero = np.zeros_like(fields["year"])
    hour, minute, second, fraction = (
        fields.get(name, zero) for name in ("hour", "minute", "second", "fraction")
    )
    exists = (minute < 60) & (second <= 60)
    if half := match.groupdict().get("half"):
        exists &= hour <= 12
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    micro = seconds * 10**6 + fraction * 10 ** (6 - len(match.groupdict().get("fraction") or ""))
    clock = micro.astype("timedelta64[us]")
    return np.where(exists & (seconds <= 86400), clock, np.timedelta64("NaT", "us"))


def _settle_order(day_first: Any, month_first: Any, dotted: Any) -> ParsedDates:
    if (order := conventions().date_order) is not None:
        return ParsedDates(day_first if order == "day-first" else month_first, [])
    only_day = ~np.isnat(day_first) & np.isnat(month_first)
    only_month = np.isnat(day_first) & ~np.isnat(month_first)
    if only_day.any() and only_month.any():
        days_win = only_day.sum() >= only_month.sum()
        cause = f"puts the {'month' if days_win else 'day'} first, and other dates here do not"
        odd = only_month if days_win else only_day
        return ParsedDates(day_first if days_win else month_first, [(odd, cause)])
    if only_month.any():
        return ParsedDates(month_first, [])
    # Nobody writes the month first with dots.
    open_ = ~np.isnat(day_first) & (day_first != month_first) & ~dotted & ~only_day.any()
    cause = "could be day first or month first; pass --date-order day-first or month-first"
    return ParsedDates(day_first, [(open_, cause)])


def _settle_zone(times: Any, offset: Any) -> ParsedDates:
    zoned = ~np.isnat(offset)
    bare = ~zoned & ~np.isnat(times)
    universal = np.where(zoned, times - offset, times)
    if (name := conventions().timezone) is None:
        cause = "has no time zone, and other times here have one; name its zone with --timezone"
        return ParsedDates(universal, [(bare & zoned.any(), cause)])
    zone, clock = ZoneInfo(name), times[bare]
    universal[bare] = _universal(clock, zone, first=True)
    twice = np.zeros(len(times), dtype=bool)
    twice[bare] = universal[bare] < _universal(clock, zone, first=False)
    skipped = bare & np.isnat(universal), f"does not exist in {name}, where the clocks went forward"
    return ParsedDates(universal + _standard_offset(zone), [skipped], twice)


def _universal(clock: Any, zone: ZoneInfo, first: bool) -> NDArray[np.datetime64]:
    summer = np.full(len(clock), first)
    local = pd.DatetimeIndex(clock).tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    return local.tz_convert(None).to_numpy()


def second_reading(times: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
    """Move parsed times from the first pass of an hour that the clocks repeat to the second."""
    if (name := conventions().timezone) is None:
        return times
    zone = ZoneInfo(name)
    universal = pd.DatetimeIndex(times - _standard_offset(zone)).tz_localize("UTC")
    clock = universal.tz_convert(zone).tz_localize(None)
    return _universal(clock, zone, first=False) + _standard_offset(zone)


def _standard_offset(zone: ZoneInfo) -> np.timedelta64:
    """One offset for all dates, so that the time between any two stays true."""
    seasons = (zone.utcoffset(datetime(2025, month, 1)) or timedelta() for month in (1, 7))
    return np.timedelta64(min(seasons), "us")
