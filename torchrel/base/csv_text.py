"""CSV in which users' text stays text when a spreadsheet opens it."""

import os
from typing import Any

import pandas as pd

from torchrel.base.files import atomic_path

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _needs_guard(text: str) -> bool:
    return text.lstrip("'").startswith(_FORMULA_STARTS)


def guard(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    if isinstance(cell, list | tuple):
        cell = "; ".join(map(str, cell))
    return f"'{cell}" if isinstance(cell, str) and _needs_guard(cell) else cell


def unguard(text: str) -> str:
    """The inverse of `guard`, for reading our own files back."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def guarded(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]).columns:
        safe[name] = table[name].map(guard)
    return safe.rename(columns=guard)


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    with atomic_path(path) as scratch:
        guarded(table).to_csv(scratch, index=False, lineterminator="\n")
