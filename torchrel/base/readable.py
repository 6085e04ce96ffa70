"""Numbers and tables as text for people: each value is rounded to its error."""

import math
from typing import Any

import numpy as np
import pandas as pd

_MOST_ROWS = 30


def number(value: float, digits: int = 6) -> str:
    if math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def estimate(value: float, std_error: float) -> str:
    """`value ± std_error`, to two digits of the error. An exact value stands alone."""
    if not (math.isfinite(value) and math.isfinite(std_error) and std_error > 0):
        return number(value)
    last_digit = math.floor(math.log10(float(f"{std_error:.1e}"))) - 1
    exponent = math.floor(math.log10(max(abs(value), std_error)))
    if -4 <= exponent < 9:
        decimals = max(-last_digit, 0)
        value, std_error = round(value, -last_digit) + 0.0, round(std_error, -last_digit)
        return f"{value:.{decimals}f} ± {std_error:.{decimals}f}"
    decimals = max(exponent - last_digit, 0)
    scale = 10.0**exponent
    return f"({value / scale:.{decimals}f} ± {std_error / scale:.{decimals}f})e{exponent}"


def _cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return number(float(value))
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return "–" if value is None else str(value)


def readable(table: pd.DataFrame) -> pd.DataFrame:
    """The first rows as text. A column `std_error` or `X_std_error` joins the one before it."""
    head = table.head(_MOST_ROWS)
    columns: dict[str, list[str]] = {}
    previous = None
    for name in map(str, head.columns):
        if name.endswith("std_error") and previous is not None:
            pairs = zip(head[previous], head[name], strict=True)
            columns[previous] = [estimate(float(value), float(error)) for value, error in pairs]
        elif name == "bus":
            columns[name] = ["system" if pd.isna(bus) else str(bus) for bus in head[name]]
        else:
            columns[name] = [_cell(value) for value in head[name]]
        previous = name
    if len(table) > len(head):
        for position, cells in enumerate(columns.values()):
            cells.append("" if position else f"… {len(table) - len(head)} more")
    return pd.DataFrame(columns)
