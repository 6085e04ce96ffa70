"""Numbers as people and spreadsheets spell them."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_GROUPING_SPACE = re.compile("(?<=\\d)[ \u00a0\u202f\u2009'’](?=\\d{3}(?!\\d))")
_PLAIN = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# Digits of any script are read as they are; these are the other symbols of a number.
_TO_ASCII = str.maketrans({"−": "-", "－": "-", "＋": "+", "．": ".", "∞": "inf"})
_SYMBOLS = {".": "point", ",": "comma"}


def _grouped(separator: str, mark: str) -> str:
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{separator}]\d{{3}})+(?:[{mark}]\d*)?"


def _proof(mark: str, separator: str) -> re.Pattern[str]:
    """Matches a line whose number can only be read with `mark` as its decimal mark."""
    decimal = rf"[+-]?\d*[{mark}]\d+(?:[eE][+-]?\d+)?"
    number = rf"(?:{decimal}|{_grouped(separator, mark)})"
    return re.compile(rf"^(?!{_EITHER_WAY.pattern}$){number} ?%?$", re.MULTILINE)


_GROUPED = {"point": re.compile(_grouped(",", ".")), "comma": re.compile(_grouped(".", ","))}
_PROOFS = {".": _proof(".", ","), ",": _proof(",", ".")}


def proven_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks ("point", "comma") that these cells show beyond doubt."""
    text = "\n".join(cells)
    # A mark shows in a decimal, or by the other symbol's grouping millions.
    possible = [mark for mark, other in (".,", ",.") if mark in text or _groups_twice(text, other)]
    return {_SYMBOLS[mark] for mark in possible if _PROOFS[mark].search(text)}


def _groups_twice(text: str, separator: str) -> bool:
    return re.search(rf"[{separator}]\d{{3}}[{separator}]", text) is not None


def reads_either_way(cell: str) -> bool:
    return _EITHER_WAY.fullmatch(cell) is not None


def parse_numbers(cells: list[str], mark: str, percent: bool = False) -> NDArray[np.float64]:
    """Cells of text as numbers, with NaN where a cell is not one."""
    text = "".join(cells)
    if mark == "point" and "_" not in text:
        try:
            return np.array([float(cell or "nan") for cell in cells], dtype=np.float64)
        except ValueError:
            pass
    known = {cell: _parse(cell, mark, percent) for cell in set(cells)}
    return np.array([known[cell] for cell in cells], dtype=np.float64)


def _parse(cell: str, mark: str, percent: bool) -> float:
    if percent and cell.endswith("%"):
        return _parse(cell[:-1].rstrip(), mark, percent=False) / 100
    text = _GROUPING_SPACE.sub("", cell).translate(_TO_ASCII).removeprefix("'")
    separator = "," if mark == "point" else "."
    if separator in text:
        if not _GROUPED[mark].fullmatch(text):
            return np.nan
        text = text.replace(separator, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else np.nan
