"""Pictures of an inversion."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 60


def parameters(table: pd.DataFrame, bound: float, figure: Figure) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    table = table.head(_MOST_ROWS)
    axes = _one_row_each(figure, list(table["component"] + " " + table["parameter"]))
    multiple = (table["value"] / table["case_value"]).to_numpy()
    factor = table["within_factor"].to_numpy()
    low, high = np.clip([multiple / factor, multiple * factor], 1 / bound, bound)
    for fixed, colour, name in ((True, "C0", "identifiable"), (False, "C1", "not identifiable")):
        rows = np.flatnonzero(table["identifiable"] == fixed)
        if len(rows):
            axes.hlines(rows, low[rows], high[rows], color=colour)
            face = colour if fixed else "white"
            axes.plot(multiple[rows], rows, "o", color=colour, markerfacecolor=face, label=name)
    axes.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    reach = 1.2 * max(2, high.max(), 1 / low.min())
    axes.set(xscale="log", xlim=(1 / reach, reach), title="Rates found, with one standard error")
    axes.set_xlabel("Multiple of the case's value")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if reach < 200 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside lower center", ncols=2)


def residuals(table: pd.DataFrame, allowed: float, figure: Figure) -> None:
    table = table.loc[table["errors_away"].abs().nlargest(_MOST_ROWS).index].sort_index()
    places = ["system" if bus is None else f"bus {bus}" for bus in table["bus"]]
    axes = _one_row_each(figure, list(map(" ".join, zip(places, table["index"], strict=True))))
    away = table["errors_away"].to_numpy()
    axes.axvspan(-allowed, allowed, color="0.92", zorder=0, label="within the errors")
    axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.scatter(away, np.arange(len(away)), c=np.where(np.abs(away) > allowed, "C3", "C0"))
    reach = max(allowed, np.abs(away).max())
    if reach > 10 * allowed:
        axes.set_xscale("symlog", linthresh=10)
        reach *= 2
    axes.set(xlim=(-1.2 * reach, 1.2 * reach), title="Residuals")
    axes.set_xlabel("Model less known index, in standard errors")
    figure.legend(loc="outside lower center")


def _one_row_each(figure: Figure, labels: list[str]) -> Axes:
    from torchrel.base.figures import literal

    figure.set_figheight(max(3, 1.6 + 0.25 * len(labels)))
    axes = figure.subplots()
    axes.set_yticks(range(len(labels)), list(map(literal, labels)))
    axes.set_ylim(len(labels) - 0.5, -0.5)
    return axes
