"""The largest sensitivities of the system, as a short table and a tornado plot."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BARS = 20
_ROWS = {"eens": 15, "lolp": 5, "lolf": 5}
_COLUMNS = ["component", "parameter", "value", "std_error", "elasticity", "elasticity_std_error"]


def _of_system(table: pd.DataFrame, index: str) -> pd.DataFrame:
    return table[table["bus"].isna() & (table["index"] == index) & table["value"].notna()]


def ranked_summary(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        f"System {index.upper()}: the largest elasticities": rows[_COLUMNS].rename(
            columns={"value": "derivative"}
        )
        for index, count in _ROWS.items()
        if len(rows := _of_system(table, index).head(count))
    }


def draw_tornado(table: pd.DataFrame, index: str, figure: Figure) -> None:
    from torchrel.base.figures import literal

    rows = _of_system(table, index).head(_BARS)
    figure.set_size_inches(8, 1.4 + 0.25 * max(len(rows), 4))
    axes, place = figure.subplots(), np.arange(len(rows))
    colours = np.where(rows["elasticity"] > 0, "tab:red", "tab:blue")
    errors = 2 * rows["elasticity_std_error"]
    axes.barh(place, rows["elasticity"], xerr=errors if errors.any() else None, color=colours)
    axes.set_yticks(
        place,
        [literal(f"{a}  {b}") for a, b in zip(rows["component"], rows["parameter"], strict=True)],
    )
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    whiskers = " (± 2 errors)" if errors.any() else ""
    axes.set(
        title=f"What moves system {index.upper()}",
        xlabel=f"% change per 1% rise of the parameter{whiskers}",
    )
