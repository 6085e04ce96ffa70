"""A table's columns as ids, numbers and dates, with every problem traced to its row."""

from __future__ import annotations

import copy
import difflib
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from torchrel.base.csv_text import unguard
from torchrel.base.errors import InputError, unknown_name
from torchrel.base.tabular.conventions import conventions
from torchrel.base.tabular.dates import parse_dates, second_reading
from torchrel.base.tabular.ids import (
    cell_text,
    find_ids,
    header_key,
    spelled_alike,
    texts,
    without_added_decimals,
)
from torchrel.base.tabular.numbers import parse_numbers, proven_marks, reads_either_way
from torchrel.base.tabular.problems import Problems, listed, quoted, warn
from torchrel.base.tabular.rows import Rows

_UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "none", "unknown", "-")


class Table(Rows):
    """Typed access to a DataFrame. Ask for the columns, then call `finish`.

    A bad cell does not raise. It is noted and given a placeholder (NaN, NaT, -1), and `check` or
    `finish` then raises everything together. A frame from `io.tables.read_frame` carries its
    file's name and row numbers; any other frame is called `name`, and its rows count from 1.

    Args:
        required: columns whose absence is an error at once.
        aliases: other spellings of a column's name.
        problems: where to collect, if several tables are to be reported together.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        name: str,
        required: Sequence[str] = (),
        *,
        aliases: Mapping[str, Sequence[str]] | None = None,
        allow_no_rows: bool = False,
        problems: Problems | None = None,
    ) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a DataFrame, not {type(frame).__name__}")
        numbered = "origin" in frame.attrs and frame.index.name == "row"
        rows = frame.index.to_numpy() if numbered else np.arange(1, len(frame) + 1)
        super().__init__(frame.attrs.get("origin", name), rows, problems or Problems())
        self._semicolons = frame.attrs.get("delimiter") == ";"
        if not numbered and all(key and key not in frame for key in frame.index.names):
            frame = frame.reset_index()
        self.headers = [unguard(cell_text(header)) for header in frame.columns]
        self._columns = [column.array for _, column in frame.items()]
        self._aliases = aliases or {}
        self._used: set[int] = set()
        self._by_key: dict[str, list[int]] = {}
        for position, header in enumerate(self.headers):
            self._by_key.setdefault(header_key(header), []).append(position)
        self.require(*required)
        if not (len(self) or allow_no_rows):
            raise InputError(f"{self.origin}: has a header and no rows")

    def has(self, column: str) -> bool:
        return bool(self._matches(column))

    def require(self, *columns: str) -> None:
        if absent := [column for column in columns if not self.has(column)]:
            near = difflib.get_close_matches(absent[0], self.headers, n=1, cutoff=0.7)
            hint = f" (is {quoted(near[0])} meant for {absent[0]}?)" if near else ""
            found = listed([quoted(header) for header in self.headers], 12) or "none"
            raise InputError(f"{self.origin}: has no column {listed(absent)}{hint}; it has {found}")

    def unused(self) -> list[int]:
        """Positions of the columns not yet asked for. A position serves in place of a name."""
        return [position for position in range(len(self.headers)) if position not in self._used]

    def text(self, column: str | int) -> NDArray[Any]:
        """The cells as trimmed strings: "" where a cell is empty or the column is absent."""
        position = self._position(column)
        if position is None:
            return np.full(len(self), "", dtype=object)
        return np.array(texts(self._cells(position)), dtype=object)

    def ids(self, column: str, *, unique: bool = False, empty: bool = False) -> NDArray[Any]:
        codes, distinct = pd.factorize(self.text(column))
        meant = without_added_decimals(spelled_alike([*map(unguard, distinct)]))
        names = np.array(meant, dtype=object)[codes]
        if not empty:
            self.flag(names == "", f"{column} is empty")
        if unique:
            self.flag_repeats(
                names, lambda row: f"the {column} {quoted(names[row])}", among=names != ""
            )
        return names

    def positions(
        self,
        column: str,
        known: Sequence[str],
        kind: str,
        *,
        empty: bool = False,
        keywords: Collection[str] = (),
    ) -> NDArray[np.int64]:
        """Where each cell's id stands in `known`; -1 for an empty cell, if `empty` allows it.

        `keywords` are those of `known` that may be written in any letter case.
        """
        names = np.array([*map(unguard, self.text(column))], dtype=object)
        found, blank = find_ids(names, known), names == ""
        for word in keywords:
            spelled = np.array([name.lower() == word for name in names], dtype=bool)
            found[spelled & (found < 0)] = known.index(word)
        if not empty:
            self.flag(blank, f"{column} is empty")
        self.flag((found < 0) & ~blank, lambda row: unknown_name(kind, names[row][:80], known))
        return found

    def choices(self, column: str, valid: Sequence[str], empty: str = "") -> NDArray[Any]:
        """Words from `valid`, in any letter case. An empty cell gives `empty`."""
        cells, by_key = self.text(column), {header_key(word): word for word in valid}
        meaning = {cell: by_key.get(header_key(cell), "") if cell else empty for cell in set(cells)}
        words = np.array([meaning[cell] for cell in cells], dtype=object)
        wanted = f"{column} must be one of {', '.join(valid)}"
        self.flag(words == "", lambda row: f"{wanted}, not {quoted(cells[row])}")
        return words

    def numbers(
        self,
        column: str | int,
        *,
        empty: float | None = None,
        at_least: float | None = None,
        above: float | None = None,
        at_most: float | None = None,
        whole: bool = False,
        infinite: bool = False,
        percent: bool = False,
    ) -> NDArray[np.float64]:
        """The column as floats.

        Args:
            empty: stands for an empty cell or an absent column; None makes those errors. Where
                it is NaN, words such as NA, None and Unknown count as empty too.
            percent: whether "2%" is read, as 0.02.
        """
        label = column if isinstance(column, str) else f"column {quoted(self.headers[column])}"
        values, blank = self._floats(column, label, empty is not None and np.isnan(empty), percent)
        if empty is None:
            self.flag(blank, f"{label} has no value")
        rules = [
            ("finite", np.isinf(values) & (not infinite)),
            ("a whole number", whole & (np.floor(values) < values)),
        ]
        for wording, bound, breaks in (
            ("at least", at_least, np.less),
            ("above", above, np.less_equal),
            ("at most", at_most, np.greater),
        ):
            if bound is not None:
                rules.append((f"{wording} {bound:g}", breaks(values, bound)))
        for wording, broken in rules:
            self._refuse(values, broken, f"{label} must be {wording}")
        return values if empty is None else np.where(blank, empty, values)

    def dates(
        self,
        *columns: str,
        empty: Collection[str] = (),
        unknown: Collection[str] = (),
        repeated: Literal["error", "first", "in order"] = "error",
    ) -> list[NDArray[np.datetime64]]:
        """A datetime64[us] array for each column. Together they settle which is day and month.

        Args:
            empty: the columns that may have empty cells, which give NaT.
            unknown: words, in lower case, that count as empty, such as "still out".
            repeated: what becomes of a time that occurs twice as the clocks go back. "first"
                warns; "in order" takes a time that an earlier row has too as the second.
        """
        cells = np.concatenate([self.text(column) for column in columns])
        words = {"", *_UNKNOWN, *unknown}
        blank = np.array([cell.lower() in words for cell in cells], dtype=bool)
        parsed = parse_dates(cells)
        unread = np.isnat(parsed.times) & ~blank
        for mask, _ in parsed.faults:
            unread &= ~mask
        faults = [*parsed.faults, (unread, "is not a date; write it like 2024-01-31 14:30")]
        parts = [slice(n * len(self), (n + 1) * len(self)) for n in range(len(columns))]
        for column, part in zip(columns, parts, strict=True):
            if column not in empty:
                self.flag(blank[part], f"{column} is empty")
            for mask, cause in faults:
                self._flag_cells(mask[part], column, cells[part], cause)
            twice = np.broadcast_to(parsed.twice, len(cells))[part]
            self._settle_repeated_hour(column, parsed.times[part], twice, repeated)
        return [parsed.times[part] for part in parts]

    def _settle_repeated_hour(
        self, column: str, times: NDArray[np.datetime64], twice: NDArray[np.bool_], rule: str
    ) -> None:
        cause = f"{column} occurs twice as the clocks go back"
        if rule == "error":
            self.flag(twice, f"{cause}; add its offset, such as +01:00")
        elif rule == "first":
            self.warn(twice, f"{cause}, and is read as the first")
        else:
            again = twice & pd.Index(times).duplicated()
            times[again] = second_reading(times[again])

    def select(self, mask: ArrayLike) -> Table:
        """Only these rows. Problems and the record of used columns stay shared."""
        chosen, keep = copy.copy(self), np.asarray(mask, dtype=bool)
        chosen.rows = self.rows[keep]
        chosen._columns = [column[keep] for column in self._columns]
        return chosen

    def repeats(self) -> NDArray[np.bool_]:
        """The rows that equal an earlier one in every cell."""
        return pd.DataFrame(dict(enumerate(self._columns))).duplicated().to_numpy()

    def unused_headers(self) -> list[str]:
        return [self.headers[position] or "(no name)" for position in self.unused()]

    def finish(self) -> None:
        """Raise all the problems found, or else warn of the columns that were not used."""
        self.check()
        if unused := self.unused_headers():
            warn(f"{self.origin}: columns not used: {listed(unused, 20)}")

    def _matches(self, column: str) -> list[int]:
        keys = map(header_key, (column, *self._aliases.get(column, ())))
        return next((self._by_key[key] for key in keys if key in self._by_key), [])

    def _position(self, column: str | int) -> int | None:
        matches = self._matches(column) if isinstance(column, str) else [column]
        if len(matches) > 1:
            self.problems.add(f"{self.origin}: has {len(matches)} columns named {column}")
        self._used.update(matches)
        return matches[0] if matches else None

    def _cells(self, position: int) -> list[Any]:
        return np.asarray(self._columns[position].astype(object)).tolist()

    def _floats(
        self, column: str | int, label: str, unknown_words: bool, percent: bool
    ) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        position = self._position(column)
        if position is None:
            return np.full(len(self), np.nan), np.ones(len(self), dtype=bool)
        if self._columns[position].dtype.kind in "iuf":
            values = self._columns[position].to_numpy(np.float64, copy=True, na_value=np.nan)
            return values, np.isnan(values)
        raw = self._cells(position)
        cells = texts(raw)
        # A number that a workbook or DataFrame holds as such has no decimal mark to settle.
        typed = [row for row, cell in enumerate(raw) if isinstance(cell, float)]
        written = list(cells)
        for row in typed:
            written[row] = ""
        values = parse_numbers(written, self._decimal_mark(written, label), percent)
        values[typed] = [raw[row] for row in typed]
        blank, unread = np.zeros(len(self), dtype=bool), np.flatnonzero(np.isnan(values))
        blank[unread] = [
            cells[row].lower() in (_UNKNOWN if unknown_words else [""]) for row in unread
        ]
        self._flag_cells(np.isnan(values) & ~blank, label, cells, "is not a number")
        return values, blank

    def _decimal_mark(self, cells: list[str], label: str) -> str:
        """By the column's own evidence, else the option, else the evidence of the whole table."""
        chosen, own = conventions().decimal, proven_marks(cells)
        if len(own) == 1:
            return own.pop()
        if chosen is not None:
            return chosen
        usual, symbol, other = ("comma", ",", ".") if self._semicolons else ("point", ".", ",")
        text = "".join(cells)
        shown = self._proven_marks if symbol in text or other in text else set()
        unusual = len(shown) == 1 and usual not in shown
        # Evidence from other columns may be a mere id, so alone it never makes 1.234 a thousand.
        suspect = symbol if unusual else other
        if suspect in text and shown != {usual}:
            doubtful = np.array([suspect in cell and reads_either_way(cell) for cell in cells])
            cause = "could hold a decimal mark or a thousands separator"
            self._flag_cells(doubtful, label, cells, f"{cause}; pass --decimal point or comma")
        return next(iter(shown)) if unusual else usual

    @cached_property
    def _proven_marks(self) -> set[str]:
        marks: set[str] = set()
        for position, column in enumerate(self._columns):
            if column.dtype.kind == "O":
                cells = self._cells(position)
                marks |= proven_marks(cell.strip() for cell in cells if isinstance(cell, str))
        return marks


def read_date(value: object, name: str) -> pd.Timestamp:
    """One date, such as an option's value, by the rules for a table's dates."""
    parsed = parse_dates(np.array([cell_text(value)], dtype=object))
    causes = [cause for mask, cause in parsed.faults if mask.any()]
    if causes or np.isnat(parsed.times[0]):
        cause = causes[0] if causes else "is not a date; write it like 2024-01-31 14:30"
        raise InputError(f"{name} {quoted(value)} {cause}")
    return pd.Timestamp(parsed.times[0])
