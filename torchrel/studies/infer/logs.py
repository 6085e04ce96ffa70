"""Records to events: the observation window, merging, and an account of what was left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.base.errors import InputError
from torchrel.base.tabular.conventions import conventions
from torchrel.base.tabular.problems import listed, warn
from torchrel.base.tabular.table import read_date
from torchrel.studies.infer.events import Events
from torchrel.studies.infer.records import LeftOut, Records

_HOUR = np.timedelta64(1, "h")
_MICROSECONDS_PER_HOUR = 3_600_000_000
# Hours are floats, so an outage of exactly five minutes may come out a hair longer.
_ROUNDING_HOURS = 1e-8


class Window(NamedTuple):
    start: np.datetime64
    end: np.datetime64
    zone: str | None

    @property
    def hours(self) -> float:
        return float((self.end - self.start) / _HOUR)

    def times(self, hours: NDArray[np.float64]) -> NDArray[np.datetime64]:
        return self.start + np.round(hours * _MICROSECONDS_PER_HOUR).astype("timedelta64[us]")


@dataclass(frozen=True, eq=False)
class Log:
    """Merged events of buses or components. Those of `shortest` hours or less are not in it."""

    origin: str
    ids: tuple[str, ...]
    watched: NDArray[np.bool_]
    events: Events
    shortest: float
    has_energy: bool
    records: int
    left_out: tuple[LeftOut, ...]

    def account(self) -> str:
        amounts = self.events.amounts()
        cut = int((amounts.onsets * amounts.ends == 0).sum())
        left_out = sum(len(entry.rows) for entry in self.left_out)
        text = (
            f"{self.origin}: {left_out:,} of {self.records + left_out:,} rows are left out. "
            f"The rest make {len(self.events):,} events, of which the window cuts off {cut:,}."
        )
        if self.has_energy and (unknown := int(np.isnan(amounts.energy).sum())):
            text += f" {unknown:,} have no energy on record; EENS there has only a lower bound."
        return text


def window_of(logs: Sequence[Records], start: Any, end: Any) -> Window:
    """The window as given. A side that is not given is taken from the records, with a warning."""
    times = np.concatenate([column for log in logs for column in (log.start, log.end)])
    times = times[~np.isnat(times)]
    sides, taken = [], []
    for name, given, extreme in (("start", start, np.min), ("end", end, np.max)):
        if given is not None:
            sides.append(read_date(given, name).to_datetime64())
        elif not len(times):
            raise InputError("the log has no records, so it needs a window: give --start and --end")
        else:
            sides.append(extreme(times))
            taken.append(f"--{name} is taken from the records, as {pd.Timestamp(sides[-1])}")
    first, last = (side.astype("datetime64[us]") for side in sides)
    if last <= first:
        span = f"{pd.Timestamp(first)} to {pd.Timestamp(last)}"
        raise InputError(f"the window must end after it starts, and runs from {span}")
    if taken:
        warn(f"{'; '.join(taken)}. Rates are biased unless that is when the log was really kept")
    return Window(first, last, conventions().timezone)


def log_of(records: Records, window: Window, shortest: float) -> Log:
    still_out = np.isnat(records.end)
    start = (records.start - window.start) / _HOUR
    end = np.where(still_out, np.maximum(start, window.hours), (records.end - window.start) / _HOUR)
    inside = (start < window.hours) & ((end > 0) | (start >= 0))
    first, last = start.clip(0, window.hours), end.clip(0, window.hours)

    energy = np.full(len(start), np.nan)
    if records.energy is not None and records.power is not None:
        share = np.divide(last - first, end - start, out=np.ones(len(end)), where=end > start)
        by_power = np.where(last > first, records.power * (last - first), 0.0)
        energy = np.where(np.isnan(records.energy), by_power, records.energy * share)

    spells = Events(records.item, first, last, energy, len(records.ids), window.hours)
    events, joined = spells.where(inside).merged()
    # Judged after merging, since a long outage may be recorded in short pieces.
    amounts = events.amounts()
    whole = amounts.onsets * amounts.ends > 0
    momentary = amounts.hours <= np.where(whole, shortest + _ROUNDING_HOURS, 0.0)
    brief = f"{shortest * 60:g} minutes or less" if shortest else "no duration"
    left_out = (
        *records.left_out,
        LeftOut("outside the window", records.rows[~inside]),
        LeftOut(f"momentary: {brief}", records.rows[inside][momentary[joined]]),
    )
    return Log(
        records.origin,
        records.ids,
        records.watched,
        events.where(~momentary),
        shortest,
        has_energy=records.energy is not None,
        records=int((~momentary[joined]).sum()),
        left_out=tuple(entry for entry in left_out if len(entry.rows)),
    )


def left_out_table(logs: Sequence[Log]) -> pd.DataFrame:
    rows = [
        (log.origin, entry.reason, len(entry.rows), listed(entry.rows.tolist(), 5))
        for log in logs
        for entry in log.left_out
    ]
    return pd.DataFrame(rows, columns=["log", "reason", "count", "rows"])


def events_table(log: Log, window: Window) -> pd.DataFrame:
    events = log.events.with_system()
    amounts = events.amounts()
    return pd.DataFrame(
        {
            "bus": pd.Series(np.array([None, *log.ids], dtype=object)[events.item], dtype=object),
            "start": window.times(events.start),
            "end": window.times(events.end),
            "hours": amounts.hours,
            "energy_mwh": amounts.energy,
            "cut_off": amounts.onsets * amounts.ends == 0,
        }
    )
