"""Pictures of what was observed, what was learned, and how well the model fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_PANELS, _LONGEST_LABEL = 20, 24, 40
_TITLES = {
    "lolf": "Interruptions per year",
    "duration": "Mean duration, hours",
    "failure_rate": "Failures per year",
    "mttr": "Mean time to repair, hours",
}


def draw_posterior(
    parameters: pd.DataFrame, prior: NDArray[Any], posterior: NDArray[Any], figure: Figure
) -> None:
    shown = np.sort(np.argsort(parameters["width_ratio"].to_numpy())[:_MOST_PANELS])
    across = len(shown) if len(shown) < 4 else 2 if len(shown) == 4 else 3
    down = -(-len(shown) // across)
    figure.set_size_inches(8, 0.8 + 2.2 * down)
    for panel, column in enumerate(shown, start=1):
        axes, row = figure.add_subplot(down, across, panel), parameters.iloc[column]
        for sample, color, label in ((prior, "0.75", "prior"), (posterior, "C0", "posterior")):
            logs = np.log(sample[:, column])
            low, high = np.quantile(logs, [0.002, 0.998])
            density, edges = np.histogram(logs, 25, (low, high), density=True)
            axes.stairs(density, np.exp(edges), fill=True, color=color, alpha=0.8, label=label)
        axes.axvline(row["case_value"], color="black", linestyle=":", label="case's value")
        _log_axis(axes)
        axes.set(yticks=[], xlabel=row["unit"])
        axes.set_title(_label(f"{row['component']} {row['parameter']}"), fontsize="medium")
        axes.spines["left"].set_visible(False)
    if len(shown) < len(parameters):
        figure.suptitle(f"The {len(shown)} of {len(parameters)} unknowns that narrowed most")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def draw_observed(table: pd.DataFrame, frequency: str, duration: str, figure: Figure) -> None:
    item, quantity = table.columns[:2]
    parts = [table[table[quantity] == name] for name in (frequency, duration)]
    order = np.argsort(-parts[0]["events"].to_numpy(), kind="stable")[:_MOST_ROWS]
    figure.set_size_inches(9, 1.5 + 0.28 * len(order))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, part, name in zip(panels, parts, (frequency, duration), strict=True):
        rows, height = part.iloc[order], np.arange(len(order))
        seen = (rows["value"] > 0).to_numpy()
        axes.hlines(height[seen], rows["lower"][seen], rows["upper"][seen], color="C0")
        axes.plot(rows["value"][seen], height[seen], "o", color="C0")
        if rows["upper"][~seen].notna().any():
            axes.plot(
                rows["upper"][~seen], height[~seen], "<", color="0.5", label="no event; at most"
            )
            figure.legend(loc="outside lower center")
        axes.set_xlabel(_TITLES[name])
        if (rows["upper"] > 0).any():
            _log_axis(axes)
    names = ["system" if name is None else name for name in parts[0][item].iloc[order]]
    panels[0].set_yticks(np.arange(len(order)), map(_label, names))
    panels[0].set(ylim=(max(len(order), 1) - 0.5, -0.5), ylabel=item)
    among = f": the {len(order)} with most events" if len(order) < len(parts[0]) else ""
    figure.suptitle(f"Observed, with 90% intervals{among}")


def draw_checks(checks: pd.DataFrame, figure: Figure) -> None:
    rows = checks.nsmallest(_MOST_ROWS, "p_value").sort_index()
    figure.set_size_inches(8, 1.6 + 0.28 * len(rows))
    axes, height = figure.subplots(), np.arange(len(rows))
    unit = rows["q50"].where(rows["q50"] > 0, 1.0)
    span = rows["q05"] / unit, rows["q95"] / unit
    axes.hlines(height, *span, color="0.75", linewidth=7, label="predicted, 90%")
    axes.plot(rows["q50"] / unit, height, "|", color="0.4", markersize=10)
    for chosen, style, label in (
        (rows["explained"], "oC0", "observed"),
        (~rows["explained"], "XC3", "not explained"),
    ):
        if chosen.any():
            axes.plot((rows["observed"] / unit)[chosen], height[chosen], style, label=label)
    subjects = rows["kind"] + (" " + rows["id"].fillna("")).str.rstrip()
    labels = [
        f"{_label(who)}: {what}" for who, what in zip(subjects, rows["statistic"], strict=True)
    ]
    axes.set_yticks(height, labels)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Multiple of the predicted median (of 1, if 0)")
    among = f": the {len(rows)} worst of {len(checks)}" if len(rows) < len(checks) else ""
    axes.set_title(f"Predictive checks{among}")
    figure.legend(loc="outside lower center", ncols=3)


def _log_axis(axes: Axes) -> None:
    from matplotlib.ticker import LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    steps = [1] if high > 300 * low else [1, 3] if high > 10 * low else [1, 1.5, 2, 3, 5, 7]
    axes.xaxis.set_major_locator(LogLocator(subs=steps, numticks=12))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _label(text: str) -> str:
    from torchrel.base.figures import literal

    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…")
