"""Storm tracks: the National Hurricane Center's HURDAT2 format, or a plain table."""

import os
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import Problems, quoted
from torchrel.hazards.track import TRACK_COLUMNS
from torchrel.hazards.units import NAUTICAL_MILE_KM
from torchrel.io.tables import read_frame
from torchrel.io.text import read_text
from torchrel.io.workbook import is_workbook

_STORM_HEADER = re.compile(r"^ *([A-Z]{2}\d{6}) *,([^,\n]*), *(\d+)[ ,]*$", re.MULTILINE)
_COLUMNS = ["storm", "storm_id", *TRACK_COLUMNS, "wind_knots", "pressure_hpa", "radius_km"]
_RADIUS_FIELD = 20  # absent from files of before 2022
_MOST_PROBLEMS = 10


def read_track(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Every storm in a HURDAT2 file or a table of fixes, for the `track=` of `storm`.

    From HURDAT2 the columns are storm, storm_id, time (UTC), latitude, longitude, wind_knots,
    pressure_hpa and radius_km (of maximum wind), with NaN for what is missing.
    """
    if is_workbook(Path(path)) or not _STORM_HEADER.search(text := read_text(path, quiet=True)):
        return read_frame(path, TRACK_COLUMNS)
    problems = Problems()
    fixes: dict[int, list[Any]] = {}
    lines = [(row, line) for row, line in enumerate(text.split("\n"), 1) if line.strip(" \t,")]
    starts = [n for n, (_, line) in enumerate(lines) if _STORM_HEADER.match(line)]
    if starts[0]:
        problems.add(f"{path}, row {lines[0][0]}: comes before the header of any storm")
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        code, name, count = (field.strip() for field in lines[start][1].split(",")[:3])
        if int(count) != end - start - 1:
            problems.add(
                f"{path}, row {lines[start][0]}: {name} should have {count} rows, "
                f"and has {end - start - 1}"
            )
        for row, line in lines[start + 1 : end]:
            try:
                fixes[row] = [name, code, *_fix(line)]
            except InputError as error:
                problems.add(f"{path}, row {row}: {error}")
            if len(problems.messages) >= _MOST_PROBLEMS:
                problems.check()
    problems.check()
    frame = pd.DataFrame(fixes.values(), pd.Index(fixes.keys(), name="row"), _COLUMNS)
    frame.attrs["origin"] = str(path)
    return frame


def _fix(line: str) -> list[Any]:
    fields = [field.strip() for field in line.split(",")]
    if len(fields) < _RADIUS_FIELD:
        raise InputError(f"has {len(fields)} fields, where HURDAT2 has 20 or 21")
    radius = fields[_RADIUS_FIELD] if len(fields) > _RADIUS_FIELD else ""
    return [
        _time(fields[0], fields[1]),
        _degrees(fields[4], "N", "S"),
        _degrees(fields[5], "E", "W"),
        _amount(fields[6], "wind"),
        _amount(fields[7], "pressure"),
        NAUTICAL_MILE_KM * (_amount(radius or "-999", "radius of maximum wind") or np.nan),
    ]


def _time(date: str, clock: str) -> datetime:
    try:
        if len(date) != 8:
            raise ValueError
        hour, minute = divmod(int(clock), 100)
        return datetime(int(date[:4]), int(date[4:6]), int(date[6:]), hour, minute, tzinfo=UTC)
    except (ValueError, OverflowError):
        found = quoted(f"{date}, {clock}")
        raise InputError(f"{found} is not a date and time like 20080913, 0700") from None


def _degrees(field: str, positive: str, negative: str) -> float:
    match = re.fullmatch(rf"(-?\d+(?:\.\d*)?) *([{positive}{negative}])", field.upper())
    if match is None:
        raise InputError(f"{quoted(field)} is not a coordinate like 29.3{positive}")
    degrees = float(match[1]) * (1 if match[2] == positive else -1)
    return degrees + 360 if degrees < -180 else degrees


def _amount(field: str, what: str) -> float:
    if field in ("-999", "-99"):
        return np.nan
    if not re.fullmatch(r"\d+(\.\d*)?", field):
        raise InputError(f"the {what} {quoted(field)} is neither an amount nor -999")
    return float(field)
