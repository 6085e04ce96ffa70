"""The network, drawn with the risk at each bus."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from torchrel.grid.system import System
from torchrel.output.report.layout import Array, Layout
from torchrel.studies.evaluate.views import with_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ALL_NAMED, _WORST_NAMED = 40, 15
_LONGEST_NAME = 18
_MOST_AS_VECTORS = 1000
_DECADES = 3
_MARKED = "#1f5fa8"


def paint_network(
    system: System, layout: Layout, indices: pd.DataFrame, marked: list[str], figure: Figure
) -> None:
    """`marked` are the ids of branches to draw boldly."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LogNorm
    from matplotlib.lines import Line2D

    rows = with_bounds(indices[indices["bus"].notna() & (indices["index"] == "eens")])
    eens, unseen = rows["value"].to_numpy(), rows["upper_bound"].notna().to_numpy()
    at_risk = (eens > 0) & ~unseen
    points, count = layout.points, len(eens)
    width, height = np.ptp(points, axis=0)
    figure.set_size_inches(9, 1 + np.clip(7.5 * height / (width or 1), 2.5, 7))
    axes = figure.subplots()
    shrink = float(np.clip((30 / count) ** 0.6, 0.03, 1))
    load = system.peak_load.clamp(min=0).numpy()
    area = shrink * (50 + 450 * load / (load.max() or 1))
    common: dict[str, Any] = {"rasterized": count > _MOST_AS_VECTORS}

    ends = np.stack([points[system.from_bus.numpy()], points[system.to_bus.numpy()]], axis=1)
    bold = ends[[system.branch_ids.index(name) for name in marked]]
    axes.add_collection(LineCollection(list(ends), color="0.7", lw=0.4 + shrink, **common))
    axes.add_collection(LineCollection(list(bold), color=_MARKED, lw=3))

    generates = np.isin(np.arange(count), system.generator_bus.numpy())
    top = eens[at_risk].max(initial=0) or 1.0
    scale = LogNorm(top / 10**_DECADES, top)
    common |= {"edgecolors": "0.25", "linewidths": 0.2 + 0.6 * shrink}
    x, y = points.T
    for marker, kind in (("o", ~generates), ("s", generates)):
        for colour, chosen in (("white", kind & ~at_risk & ~unseen), ("0.75", kind & unseen)):
            axes.scatter(
                x[chosen], y[chosen], area[chosen], colour, marker=marker, zorder=2, **common
            )
        order = np.flatnonzero(kind & at_risk)[np.argsort(eens[kind & at_risk])]
        # However large the network, the worst buses must stand out.
        size = np.maximum(area[order], 90 * (eens[order] / top) ** 0.5)
        dots = axes.scatter(
            x[order],
            y[order],
            size,
            eens[order],
            marker=marker,
            cmap="YlOrRd",
            norm=scale,
            zorder=3,
            **common,
        )
    if at_risk.any():
        label = "Energy not supplied, EENS (MWh per year)"
        figure.colorbar(dots, ax=axes, label=label, shrink=0.75, extend="min")

    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.07)
    axes.set_axis_off()
    worst = np.argsort(-eens * at_risk, kind="stable")
    named = worst if count <= _ALL_NAMED else worst[: min(_WORST_NAMED, at_risk.sum())]
    spacing = max(width, height) / 30
    for place, name in _merged(points[named], [system.bus_ids[bus] for bus in named], spacing):
        _write(axes, name, points[named[place]], 3 + max(area[named[place]], 40) ** 0.5 / 2, "0.1")
    for place, name in _merged(bold.mean(axis=1), marked, spacing):
        _write(axes, name, bold[place].mean(axis=0), -4, _MARKED)

    def key(label: str, marker: str, colour: str) -> Line2D:
        return Line2D([], [], ls="", marker=marker, mfc=colour, mec="0.25", ms=8, label=label)

    keys = [key("bus, sized by load", "o", "#fd8d3c"), key("with generation", "s", "#fd8d3c")]
    keys += [key("loses no load", "o", "white")] if (~at_risk & ~unseen).any() else []
    keys += [key("too few losses seen", "o", "0.75")] if unseen.any() else []
    keys += [Line2D([], [], color=_MARKED, lw=3, label="most critical branches")] if marked else []
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), fontsize="small")


def _merged(points: Array, names: list[str], spacing: float) -> list[tuple[int, str]]:
    """Names that would be written over each other share the label of the first."""
    groups: dict[int, list[str]] = {}
    for place, name in enumerate(names):
        near = (other for other in groups if np.hypot(*(points[other] - points[place])) <= spacing)
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
        groups.setdefault(next(near, place), []).append(short)
    return [
        (place, ", ".join(group if len(group) <= 3 else [*group[:2], "…"]))
        for place, group in groups.items()
    ]


def _write(axes: Axes, text: str, point: Array, above: float, colour: str) -> None:
    from torchrel.base.figures import literal

    axes.annotate(
        literal(text),
        (point[0], point[1]),
        xytext=(0, above),
        textcoords="offset points",
        ha="center",
        color=colour,
        fontsize="small",
        zorder=4,
        bbox={"boxstyle": "round,pad=0.1", "facecolor": "white", "alpha": 0.8, "linewidth": 0},
    )
