"""Pictures of shares, and of the evidence behind them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from torchrel.studies.trace.factors import ALEATORY, EPISTEMIC, OUTAGE
from torchrel.studies.trace.tables import Source, interactions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TOP = 10
_MOST_BANDS = 12
_LONGEST_SUBJECT = 28


def grouped_bars(
    axes: Axes, rows: pd.DataFrame, by: str, order: Sequence[str], series: str
) -> None:
    """Shares in percent with one standard error, a bar for each value of `series`."""
    from torchrel.base.figures import literal

    groups = rows.groupby(series, sort=False)
    width = 0.8 / len(groups)
    for place, (name, part) in enumerate(groups):
        percent = 100 * part.set_index(by)[["share", "std_error"]].reindex(order)
        middle = np.arange(len(order)) + (place + 0.5) * width - 0.4
        axes.bar(middle, percent["share"], width, yerr=percent["std_error"], label=str(name))
    tilt = {"rotation": 35, "ha": "right"} if len(order) * max(map(len, order)) > 32 else {}
    axes.set_xticks(range(len(order)), [literal(name) for name in order], **tilt)  # type: ignore[arg-type]
    axes.set_ylabel("Share, % (± one standard error)")
    axes.grid(axis="y", alpha=0.3)


def paint_components(components: pd.DataFrame, summary: pd.DataFrame, figure: Figure) -> None:
    """Whatever is in any method's top ten, by its largest share."""
    top = components[components["rank"] <= _TOP].round({"share": 12})
    top = top.sort_values("share", ascending=False, kind="stable")
    order = list(dict.fromkeys(top["component"]))
    axes = figure.subplots()
    grouped_bars(axes, components, "component", order, "method")
    left = interactions(summary)
    axes.set_title(f"First-order shares leave {left} of the variance to interactions")
    axes.legend()


def paint_farms(shares: pd.DataFrame, figure: Figure) -> None:
    farms = list(dict.fromkeys(shares["factor"][shares["kind"] == ALEATORY]))
    rows = shares[shares["kind"].isin((OUTAGE, ALEATORY, EPISTEMIC))]
    methods = rows[rows["method"] != "proportional"].groupby("method", sort=False)
    figure.set_size_inches(max(4 * len(methods), 7), 4.5)
    panels = figure.subplots(1, len(methods), squeeze=False)[0]
    for axes, (method, part) in zip(panels, methods, strict=True):
        grouped_bars(axes, part[part["factor"].isin(farms)], "factor", farms, "kind")
        axes.set_title(f"{method} shares within wind farms")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


def paint_bands(sources: Sequence[Source], figure: Figure) -> None:
    """Belief and plausibility that each quantity is no more than a value."""
    from torchrel.base.figures import literal

    shown = sources[:_MOST_BANDS]
    columns = min(len(shown), 2 if len(shown) <= 4 else 3)
    rows = -(-len(shown) // columns)
    figure.set_size_inches(max(3.8 * columns, 6), max(2.8 * rows, 4))
    for place, (subject, quantity, unit, fusion) in enumerate(shown, start=1):
        axes, evidence = figure.add_subplot(rows, columns, place), fusion.evidence
        edges = np.unique([evidence.low, evidence.high])
        margin = 0.03 * (np.ptp(edges) or 1)
        value = np.concatenate([[edges[0] - margin], edges, [edges[-1] + margin]])
        after = np.append((value[:-1] + value[1:]) / 2, value[-1])
        lower, upper = evidence.belief(-np.inf, after), evidence.plausibility(-np.inf, after)
        axes.fill_between(value, lower, upper, step="post", alpha=0.2)
        axes.step(value, upper, where="post", label="plausibility")
        axes.step(value, lower, where="post", label="belief")
        if len(subject) > _LONGEST_SUBJECT:
            subject = subject[:_LONGEST_SUBJECT] + "…"
        axes.set_title(f"{literal(subject)} (conflict {fusion.conflict:.2g})", fontsize="medium")
        axes.set(xlabel=f"{quantity}, {unit}", ylabel="Cumulative probability")
    figure.axes[0].legend(loc="upper left")
    if len(sources) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(sources)} bodies of evidence")
