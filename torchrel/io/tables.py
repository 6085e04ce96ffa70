"""The one reader of tables: delimited text, a sheet of a workbook, or a DataFrame."""

import csv
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.tabular.ids import cell_text, header_key
from torchrel.base.tabular.problems import Problems, listed, warn
from torchrel.base.tabular.table import Table
from torchrel.io.limits import require_within_limit
from torchrel.io.text import read_text
from torchrel.io.workbook import is_workbook, read_sheets

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Row = tuple[int, list[Any]]

_DELIMITERS = (",", ";", "\t", "|")
_HEADER_WITHIN_ROWS = 50


def read_table(
    source: Source,
    name: str,
    required: Sequence[str] = (),
    *,
    aliases: Mapping[str, Sequence[str]] | None = None,
    allow_no_rows: bool = False,
    problems: Problems | None = None,
) -> Table:
    """A file or DataFrame as a `Table`. Messages call a DataFrame `name`."""
    if isinstance(source, str | os.PathLike):
        source = read_frame(source, [*required, *chain(*(aliases or {}).values())])
    return Table(
        source, name, required, aliases=aliases, allow_no_rows=allow_no_rows, problems=problems
    )


def read_frame(path: str | os.PathLike[str], expected: Sequence[str] = ()) -> pd.DataFrame:
    """A file's cells, uninterpreted, indexed by their row numbers in the file.

    `expected` names columns that the table is likely to have, to tell its header from a title.
    """
    if is_workbook(Path(path)):
        sheets = read_sheets(Path(path))
        title = max(sheets, key=lambda title: _find_header(sheets[title], expected)[0])
        if len(sheets) > 1:
            warn(f"{path}: of its {len(sheets)} sheets, only {title!r} is read")
        return frame_of_rows(sheets[title], f"{path}, sheet {title}", expected)
    text = read_text(path)
    delimiter = _find_delimiter(text, expected)
    require_within_limit(path, "cells", text.count(delimiter) + text.count("\n"))
    frame = frame_of_rows(_split(text, delimiter, path), str(path), expected)
    frame.attrs["delimiter"] = delimiter
    return frame


def frame_of_rows(rows: Iterable[Row], origin: str, expected: Sequence[str]) -> pd.DataFrame:
    """The rows below the header. Empty rows, and columns with no name and no content, go."""
    rows = iter(rows)
    top = list(islice(rows, _HEADER_WITHIN_ROWS))
    if not top:
        raise InputError(f"{origin}: the table is empty")
    start = _find_header(top, expected)[1]
    header = [cell_text(cell) for cell in top[start][1]]
    width = len(header)
    cells: list[Any] = []
    numbers, short, long = [], [], []
    for number, row in chain(top[start + 1 :], rows):
        if len(row) != width:
            if len(row) == 1 and str(row[0]).startswith("#"):
                continue
            if any(map(cell_text, row[width:])):
                long.append(number)
            elif any(header[len(row) :]):
                short.append(number)
            row = row[:width] + [""] * (width - len(row))
            require_within_limit(origin, "cells", len(cells))
        cells += row
        numbers.append(number)
    if long:
        raise InputError(
            f"{origin}, row {listed(long)}: more cells than the {width} of the header in row "
            f"{top[start][0]}; a cell that holds the delimiter needs quotes"
        )
    if short:
        warn(f"{origin}, row {listed(short)}: fewer cells than the header; the rest count as empty")
    grid = np.array(cells, dtype=object).reshape(len(numbers), width)
    kept = [n for n in range(width) if header[n] or any(map(cell_text, grid[:, n]))]
    index = pd.Index(numbers, dtype=np.int64, name="row")
    frame = pd.DataFrame(grid[:, kept], index, [header[n] for n in kept], dtype=object)
    frame.attrs["origin"] = origin
    return frame


def _split(text: str, delimiter: str, origin: object, strict: bool = True) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            # An open quote swallows the rows that follow it, delimiters and all.
            if strict and reader.line_num > number and text.count('"') % 2:
                raise csv.Error
            if "".join(row).strip():
                yield number, row
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise InputError(
                f"{origin}, row {number}: a quote is not closed, or a cell is far too long"
            ) from None


def _find_delimiter(text: str, expected: Sequence[str]) -> str:
    if declared := re.match(r'"?sep=([^"\n])"?\n', text):
        return declared[1]
    opening = text[:2_000_000]

    def fit(delimiter: str) -> tuple[int, int]:
        top = list(islice(_split(opening, delimiter, "", strict=False), _HEADER_WITHIN_ROWS))
        if not top:
            return 0, 0
        matches, start = _find_header(top, expected)
        width = len(top[start][1])
        return matches, sum(len(row) == width for _, row in top[start:]) * (width > 1)

    # A lone column of decimal commas is not split at them.
    fits = {delimiter: fit(delimiter) for delimiter in _DELIMITERS}
    best = max(fits, key=fits.__getitem__)
    return best if fits[best][1] else "\t"


def _find_header(rows: Sequence[Row], expected: Sequence[str]) -> tuple[int, int]:
    """How many expected names the header has, and its position: it is the first row with most."""
    keys = set(map(header_key, expected))
    top = [[text for text in map(cell_text, row) if text] for _, row in rows[:_HEADER_WITHIN_ROWS]]
    matches = [len(keys.intersection(map(header_key, row))) for row in top]
    if any(matches):
        return max(matches), matches.index(max(matches))
    usual = sorted(map(len, top))[len(top) // 2] if top else 0
    return 0, next((position for position, row in enumerate(top) if len(row) >= usual), 0)
