"""Ids and column names, as people write them and as spreadsheets change them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_WHOLE_AS_DECIMAL = re.compile(r"(-?(?:0|[1-9]\d*))[.,]0+")
_DECIMAL = re.compile(r"-?\d+[.,]\d+")


def header_key(name: object) -> str:
    """What is left of a column's name without letter case, spaces and punctuation."""
    folded = unicodedata.normalize("NFKC", str(name)).casefold()
    return re.sub(r"[\W_]+", "", folded.replace("%", "percent"))


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    if isinstance(cell, float | np.floating):
        return repr(float(cell)).removesuffix(".0")
    return str(cell)


def texts(cells: Sequence[Any]) -> list[str]:
    try:
        return list(map(str.strip, cells))
    except TypeError:
        return list(map(cell_text, cells))


def _plain(name: str) -> str:
    whole = _WHOLE_AS_DECIMAL.fullmatch(name)
    return whole[1] if whole else unicodedata.normalize("NFC", name)


def without_added_decimals(names: Sequence[str]) -> list[str]:
    """Turn 1.0 back into 1, unless ids such as 1.1, or a 1 beside it, show that it is meant."""
    decimals = [name for name in names if _DECIMAL.fullmatch(name)]
    if not all(map(_WHOLE_AS_DECIMAL.fullmatch, decimals)):
        return list(names)
    plain = {name: _plain(name) for name in decimals}
    restored = [plain.get(name, name) for name in names]
    return restored if len(set(restored)) == len(set(names)) else list(names)


def spelled_alike(names: Sequence[str]) -> list[str]:
    """Give names that differ only in how their accents are stored the spelling of the first."""
    first: dict[str, str] = {}
    return [first.setdefault(unicodedata.normalize("NFC", name), name) for name in names]


def find_ids(names: Sequence[str] | NDArray[Any], known: Sequence[str]) -> NDArray[np.int64]:
    """The position in `known` of each name, or -1. A 1.0 finds 1, where there is no 1.0."""
    exact = {name: position for position, name in enumerate(known)}
    loose: dict[str, int] = {}
    for position, plain in enumerate(map(_plain, known)):
        loose[plain] = -1 if plain in loose else position
    codes, distinct = pd.factorize(np.asarray(names, dtype=object))
    found = [exact[name] if name in exact else loose.get(_plain(name), -1) for name in distinct]
    return np.array(found, dtype=np.int64)[codes]
