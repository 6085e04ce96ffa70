"""Pictures of the uncertainty study."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

METHOD_STYLES: dict[str, dict[str, Any]] = {
    "exact": {"color": "black", "linewidth": 2},
    "linear": {"color": "tab:blue", "linestyle": ":"},
    "quadratic": {"color": "tab:orange", "linestyle": "--"},
    "log-quadratic": {"color": "tab:green", "linestyle": "-."},
}
AXIS_LABELS = {"lolp": "LOLP", "lolf": "LOLF (per year)", "eens": "EENS (MWh per year)"}
_MOST_BARS = 15


def plots_of(tables: dict[str, pd.DataFrame]) -> dict[str, Callable[[Figure], None]]:
    densities, shares = tables["densities"], tables["variance_shares"]
    limits = tables.get("exceedance", pd.DataFrame(columns=["bus", "index", "limit"]))
    of_system = densities["bus"].isna()
    plots = {"densities": partial(_paint_densities, densities[of_system], limits)}
    if not of_system.all():
        plots["bus_densities"] = partial(_paint_densities, densities[~of_system], limits)
    shares = shares[shares["bus"].isna() & (shares["index"] == "eens")]
    if len(shares):
        plots["variance_shares"] = partial(_paint_shares, shares.head(_MOST_BARS))
    return dict(plots)


def draw_densities(axes: Axes, rows: pd.DataFrame) -> None:
    """The methods' densities of one index at one place, together."""
    for method, curve in rows.groupby("method", sort=False):
        axes.plot(curve["value"], curve["density"], label=method, **METHOD_STYLES[method])
    axes.set_ylim(bottom=0)
    axes.locator_params(nbins=4)
    axes.ticklabel_format(style="sci", scilimits=(-3, 4))


def _paint_densities(densities: pd.DataFrame, limits: pd.DataFrame, figure: Figure) -> None:
    from torchrel.base.figures import literal

    if densities.empty:
        figure.text(0.5, 0.5, "The indices do not vary under this prior.", ha="center")
        return
    places = list(dict.fromkeys(densities["bus"]))
    figure.set_size_inches(11, 1.2 + 2.4 * len(places))
    grid = figure.subplots(len(places), len(AXIS_LABELS), squeeze=False)
    lines: dict[str, Any] = {}
    for row, bus in zip(grid, places, strict=True):
        of_bus, here = (
            table[table["bus"].isna() if pd.isna(bus) else table["bus"] == bus]
            for table in (densities, limits)
        )
        row[0].set_ylabel("Density" + ("" if pd.isna(bus) else f" at bus {literal(bus)}"))
        for axes, (index, label) in zip(row, AXIS_LABELS.items(), strict=True):
            draw_densities(axes, of_bus[of_bus["index"] == index])
            levels = here.loc[here["index"] == index, "limit"]
            for level in levels[levels.between(*axes.get_xlim())].unique():
                axes.axvline(level, color="tab:red", linewidth=1, label="limit")
            axes.set_xlabel(label)
            lines |= dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(handles=list(lines.values()), loc="outside upper center", ncols=len(lines))


def _paint_shares(shares: pd.DataFrame, figure: Figure) -> None:
    from torchrel.base.figures import literal

    labels = [
        f"{literal(row.component)} {literal(row.parameter)}{' (shared)' if row.shared else ''}"
        for row in shares.itertuples()
    ]
    axes = figure.subplots()
    axes.barh(range(len(shares)), shares["share"], xerr=shares["std_error"], tick_label=labels)
    axes.invert_yaxis()
    axes.set_xlabel("Share of the variance of system EENS, ± one standard error")
    axes.set_title("What is worth knowing better")
