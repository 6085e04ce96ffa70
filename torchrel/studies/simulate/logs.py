"""Interruptions and outages as dated rows."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from torchrel.base.tabular.table import read_date
from torchrel.states.chronology.spans import Seam, Spans

Sink = Callable[[pd.DataFrame], Any]

# Milliseconds, because nanoseconds run out in the year 2262.
DEFAULT_START = np.datetime64("2001-01-01", "ms")  # a Monday, like the test systems' first hour
_LAST_TIME = np.datetime64("9999-12-31", "ms")
_HOUR = np.timedelta64(3_600_000, "ms")


def first_moment(profile_start: object) -> np.datetime64:
    if profile_start is None:
        return DEFAULT_START
    return np.datetime64(read_date(profile_start, "profile_start").to_datetime64(), "ms")


def dated(start: np.datetime64, hours: Any) -> Any:
    return start + np.rint(np.multiply(hours, 3_600_000)).astype(np.int64).astype("timedelta64[ms]")


def iso_text(moment: np.datetime64) -> str:
    return str(np.datetime_as_string(moment)).removesuffix(".000")


def hours_left(start: np.datetime64) -> float:
    """How long a log may run before its years need a fifth digit."""
    return float((_LAST_TIME - start) / _HOUR)


class Log:
    """Turns spans into rows, and hands them to `sink` as they end. With no sink, it keeps them."""

    def __init__(
        self, owner: str, ids: Sequence[str], start: np.datetime64, sink: Sink | None = None
    ) -> None:
        self._owner, self._ids, self._start = owner, np.array(ids, dtype=object), start
        self._kept: list[pd.DataFrame] = []
        self._sink = self._kept.append if sink is None else sink
        self._seam = Seam()

    def add(self, spans: Spans, edge: float) -> None:
        self._sink(self._rows(self._seam.finished(spans, edge)))

    def close(self) -> pd.DataFrame | None:
        """Cut off what is still under way. Returns the rows, if they were kept."""
        self._sink(self._rows(self._seam.unfinished()))
        return pd.concat(self._kept, ignore_index=True) if self._kept else None

    def _rows(self, spans: Spans) -> pd.DataFrame:
        columns = {
            self._owner: pd.Series(self._ids[spans.owner], dtype=object),
            "start": dated(self._start, spans.start),
            "end": dated(self._start, spans.end),
        }
        return pd.DataFrame(
            columns | ({"energy_mwh": spans.energy} if self._owner == "bus" else {})
        )
