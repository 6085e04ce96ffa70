"""Pictures of cut sets and their bounds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 25


def _nothing(figure: Figure) -> None:
    figure.text(0.5, 0.5, "No cut set up to this order", ha="center", va="center")


def likeliest(cut_sets: pd.DataFrame, figure: Figure) -> None:
    from torchrel.base.figures import literal

    shown = cut_sets[cut_sets["probability"] > 0].head(_MOST_ROWS).reset_index(drop=True)
    if shown.empty:
        return _nothing(figure)
    figure.set_size_inches(8, 1.6 + 0.22 * len(shown))
    axes = figure.subplots()
    for order, rows in shown.groupby("order"):
        axes.plot(rows["probability"], rows.index, "o", label=f"order {order}")
    labels = [" + ".join(members) or "nothing out" for members in shown["components"]]
    axes.set_yticks(shown.index, map(literal, labels))
    axes.set(xscale="log", xlabel="Probability", ylim=(len(shown) - 0.5, -0.5))
    axes.set_title(f"The {len(shown)} likeliest of {len(cut_sets):,} minimal cut sets")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")


def bounds_by_bus(bounds: pd.DataFrame, order: int, figure: Figure) -> None:
    from torchrel.base.figures import literal

    lolp, lolf = (bounds[bounds["index"] == name].reset_index() for name in ("lolp", "lolf"))
    ranked = lolp[lolp["upper"] > 0].sort_values("upper", ascending=False, kind="stable")
    rows = sorted(ranked.index, key=lambda row: row != 0)[:_MOST_ROWS]  # the system first
    if not rows:
        return _nothing(figure)
    figure.set_size_inches(8, 1.8 + 0.22 * len(rows))
    panels = figure.subplots(1, 2, sharey=True)
    places = range(len(rows))
    for axes, table, label in zip(panels, (lolp, lolf), ("LOLP", "LOLF per year"), strict=True):
        shown = table.loc[rows]
        middle, half = shown["estimate"], (shown["upper"] - shown["lower"]).clip(lower=0) / 2
        axes.errorbar(middle, places, xerr=half, fmt="o", markersize=3, capsize=3)
        axes.set(xscale="log" if (middle > 0).any() else "linear", xlabel=label)
        axes.grid(alpha=0.3)
    names = ["system" if bus is None else f"bus {literal(bus)}" for bus in lolp.loc[rows, "bus"]]
    panels[0].set_yticks(places, names)
    panels[0].set_ylim(len(rows) - 0.5, -0.5)
    figure.suptitle(f"First bounds from the cut sets up to order {order}")
