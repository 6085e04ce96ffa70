"""The rows of a log as checked records: which columns to read, and which rows to keep."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.base.errors import InputError, require_choice, unknown_name
from torchrel.base.tabular.dates import second_reading
from torchrel.base.tabular.ids import cell_text, find_ids
from torchrel.base.tabular.problems import listed, quoted, warn
from torchrel.base.tabular.table import Table

ROLES = ("bus", "meter", "component", "start", "end", "energy_mwh", "mw")
_NOT_YET_ENDED = ("still out", "ongoing", "open", "nat")

Pairs = Mapping[str, Any] | Iterable[str] | None


class LeftOut(NamedTuple):
    reason: str
    rows: NDArray[np.int64]


class Meters(NamedTuple):
    ids: Sequence[str]
    bus: NDArray[np.int64]
    bus_ids: Sequence[str]


@dataclass(frozen=True, eq=False)
class Records:
    """The rows that passed the filters. `end` is NaT for an outage that had not ended.

    Attributes:
        watched: by id, whether an outage would have been recorded.
        energy, power: MWh and MW, NaN where not recorded; None if the log has neither column.
    """

    origin: str
    ids: tuple[str, ...]
    watched: NDArray[np.bool_]
    rows: NDArray[np.int64]
    item: NDArray[np.int64]
    start: NDArray[np.datetime64]
    end: NDArray[np.datetime64]
    energy: NDArray[np.float64] | None
    power: NDArray[np.float64] | None
    left_out: tuple[LeftOut, ...]


def pairs_of(option: str, given: Pairs) -> dict[str, list[str]]:
    """NAME=VALUE strings, or a mapping to one value or several, as lists of values by name."""
    if isinstance(given, Mapping):
        return {
            name: [*map(cell_text, value if pd.api.types.is_list_like(value) else [value])]
            for name, value in given.items()
        }
    pairs: dict[str, list[str]] = {}
    for text in [given] if isinstance(given, str) else given or ():
        name, equals, value = str(text).partition("=")
        if not (equals and name.strip()):
            raise InputError(f"write {option} as NAME=VALUE, not {text!r}")
        pairs.setdefault(name.strip(), []).append(value.strip())
    return pairs


class Layout:
    """The user's column names and filters. Each applies to those tables that have its column."""

    def __init__(self, column: Pairs = None, keep: Pairs = None, drop: Pairs = None) -> None:
        self.column = pairs_of("column", column)
        self.keep, self.drop = pairs_of("keep", keep), pairs_of("drop", drop)
        for role in self.column:
            require_choice("column role", role, ROLES)

    @property
    def headers(self) -> list[str]:
        """Every header that the options name."""
        return [*(name for names in self.column.values() for name in names), *self.keep, *self.drop]

    def require_used(self, frames: Mapping[str, pd.DataFrame]) -> None:
        tables = [Table(frame, name, allow_no_rows=True) for name, frame in frames.items()]
        for header in self.headers:
            if not any(table.has(header) for table in tables):
                present = [name for table in tables for name in table.headers]
                origins = ", ".join(table.origin for table in tables)
                raise InputError(f"{origins}: {unknown_name('column', header, present)}")

    def header(self, table: Table, role: str) -> str:
        return next(filter(table.has, self.column.get(role, ())), role)

    def require(self, table: Table, *roles: str) -> list[str]:
        headers = [self.header(table, role) for role in roles]
        try:
            table.require(*headers)
        except InputError as error:
            role = next(role for role in roles if not table.has(self.header(table, role)))
            raise InputError(f"{error}. Name yours with --column {role}=HEADER") from None
        return headers

    def rejections(self, table: Table) -> Iterable[tuple[str, NDArray[np.bool_]]]:
        for filters, wanted in ((self.drop, False), (self.keep, True)):
            for header, values in filters.items():
                if table.has(header):
                    yield _rejected(table, header, values, wanted)


def _rejected(
    table: Table, header: str, values: Sequence[str], wanted: bool
) -> tuple[str, NDArray[np.bool_]]:
    """The rows that a filter rejects, and a reason that shows what they hold."""
    codes, distinct = pd.factorize(table.text(header))
    folded = [cell.casefold() for cell in distinct]
    for value in values:
        if value.casefold() not in folded and len(table):
            found = listed([quoted(cell) for cell in distinct])
            warn(f"{table.origin}: no row has {header} = {value!r}; the values are {found}")
    named = {value.casefold() for value in values}
    rejected = np.array([(cell in named) != wanted for cell in folded], dtype=bool)
    held = listed([cell or "empty" for cell in distinct[rejected]], 4)
    return f"{header} is {held}", rejected[codes]


def read_meters(frame: pd.DataFrame, layout: Layout, bus_ids: Sequence[str] | None) -> Meters:
    table = Table(frame, "meters")
    meter, bus = layout.require(table, "meter", "bus")
    ids = table.ids(meter, unique=True)
    if bus_ids is None:
        bus_ids = tuple(pd.unique(table.ids(bus)))
    positions = table.positions(bus, bus_ids, "bus")
    table.finish()
    return Meters(list(ids), positions, bus_ids)


def read_records(
    frame: pd.DataFrame,
    name: str,
    kind: str,
    layout: Layout,
    known: Sequence[str] | None,
    meters: Meters | None = None,
) -> Records:
    """Read a log of the `kind` "bus" or "component". With no `known` ids, the log supplies them."""
    whole = Table(frame, name, allow_no_rows=True)
    by_bus, by_meter = (whole.has(layout.header(whole, role)) for role in ("bus", "meter"))
    if kind == "bus" and by_meter and not (by_bus or meters):
        raise InputError(f"{whole.origin}: is by meter; give each meter's bus with --meters")
    key, start_header, end_header = layout.require(
        whole, "meter" if meters else kind, "start", "end"
    )
    kept, left_out = _filtered(whole, layout)
    # Rows that are filtered out go unchecked: they often name feeders that the case lacks.
    table = whole.select(kept)

    if meters:
        source = table.positions(key, meters.ids, "meter")
        ids, item = meters.bus_ids, meters.bus[source]
        watched = np.isin(np.arange(len(ids)), meters.bus)
    else:
        named = pd.unique(whole.ids(key, empty=True))
        ids = [name for name in named if name] if known is None else known
        item = source = table.positions(key, ids, kind)
        watched = np.isin(np.arange(len(ids)), find_ids(named, ids)) | (kind == "bus")

    start, end = table.dates(
        start_header, end_header, empty=[end_header], unknown=_NOT_YET_ENDED, repeated="first"
    )
    # Out at 01:50, back at 01:10: the clocks went back in between.
    end[end < start] = second_reading(end[end < start])
    table.flag(end < start, "ends before it starts")
    energy = power = None
    headers = [layout.header(table, role) for role in ("energy_mwh", "mw")]
    if kind == "bus" and any(map(table.has, headers)):
        energy, power = (table.numbers(header, empty=np.nan, at_least=0) for header in headers)
    table.finish()
    _warn_of_open_ends(table, source, start, np.isnat(end))
    return Records(
        table.origin, tuple(ids), watched, table.rows, item, start, end, energy, power, left_out
    )


def _warn_of_open_ends(
    table: Table,
    source: NDArray[np.int64],
    start: NDArray[np.datetime64],
    is_open: NDArray[np.bool_],
) -> None:
    """`source` is the meter, bus or component of each row."""
    followed = start < pd.Series(start).groupby(source).transform("max").to_numpy()
    cause = "has no end, so it counts as out until the window closes"
    table.warn(is_open & ~followed, cause)
    table.warn(
        is_open & followed,
        f"{cause} and swallows the later rows with its id. If the end was only lost, fill it in",
    )


def _filtered(table: Table, layout: Layout) -> tuple[NDArray[np.bool_], tuple[LeftOut, ...]]:
    kept, left_out = np.ones(len(table), dtype=bool), []
    for reason, rejected in (*layout.rejections(table), ("repeats a row", table.repeats())):
        left_out.append(LeftOut(reason, table.rows[kept & rejected]))
        kept &= ~rejected
    return kept, tuple(left_out)
