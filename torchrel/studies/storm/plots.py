"""Pictures of a storm: the timeline, the buses by hour, the causes, and the map."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from torchrel.grid.system import System
from torchrel.hazards.geography import beside, distance_km
from torchrel.hazards.regions import bus_places
from torchrel.studies.storm.scenario import Scenario
from torchrel.studies.storm.summary import system_series
from torchrel.studies.storm.weather import HOUR, Weather

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Tables = dict[str, pd.DataFrame]

_MOST_BUSES = 40
_MOST_CAUSES = 8
_DECADES = 3
_MARK_EVERY_HOURS = 6


def painters(
    system: System, scenario: Scenario, tables: Tables
) -> dict[str, Callable[[Figure], None]]:
    weather = scenario.sites.weather if scenario.sites else None
    title = f"{weather.track.name} over " if weather and weather.track else ""
    title += system.name
    axis = "hour" if scenario.start is None else f"hours after {scenario.start:%Y-%m-%d %H:%M}"
    found: dict[str, Callable[[Figure], None]] = {
        "timeline": partial(_timeline, tables, axis),
        "buses": partial(_buses, tables["timeline"], axis),
    }
    if weather and weather.track:
        found["map"] = partial(_map, system, weather, tables)
    if "causes" in tables:
        found["causes"] = partial(_causes, tables["causes"], axis)
    caveat = " ".join(scenario.notes) if weather else ""
    return {name: partial(_titled, paint, title, caveat) for name, paint in found.items()}


def _titled(paint: Callable[[Figure], None], title: str, caveat: str, figure: Figure) -> None:
    from torchrel.base.figures import literal

    paint(figure)
    figure.suptitle(literal(title))
    if caveat:
        figure.supxlabel(literal(caveat), fontsize="small", color="0.35")


def _band(axes: Axes, hour: pd.Series, value: pd.Series, error: pd.Series, label: str) -> Any:
    (line,) = axes.plot(hour, value, label=label, marker="." if len(hour) < 12 else None)
    low, high = (value - 2 * error).clip(lower=0), value + 2 * error
    axes.fill_between(hour, low, high, color=line.get_color(), alpha=0.3, linewidth=0)
    return line.get_color()


def _timeline(tables: Tables, axis: str, figure: Figure) -> None:
    figure.set_size_inches(8, 5.5)
    panels = figure.subplots(2, sharex=True)
    label = "exact" if tables["timeline"]["exact"].all() else "estimate ± 2 standard errors"
    for axes, index, name in zip(
        panels, ("lolp", "epns"), ("LOLP", "expected shedding (MW)"), strict=True
    ):
        series = system_series(tables["timeline"], index).reset_index()
        _band(axes, series["hour"], series["value"], series["std_error"], label)
        axes.set_ylabel(name)
    if "bounds" in tables:
        bounds = system_series(tables["bounds"], "lolp")
        panels[0].plot(bounds["lower"], "--", color="0.4", linewidth=1, label="cut-set bounds")
        panels[0].plot(bounds["upper"], "--", color="0.4", linewidth=1)
    for axes in panels:
        axes.set_ylim(bottom=0)
    panels[0].legend()
    panels[1].set_xlabel(axis)


def _buses(timeline: pd.DataFrame, axis: str, figure: Figure) -> None:
    from matplotlib.colors import LogNorm

    from torchrel.base.figures import literal

    rows = timeline[timeline["bus"].notna() & (timeline["index"] == "lolp")]
    lolp = rows.pivot(index="bus", columns="hour", values="value")
    peak = lolp.max(axis=1).sort_values(ascending=False, kind="stable")
    top = peak.iloc[0] or 1.0
    least = top / 10**_DECADES
    lolp = lolp.loc[peak.index[: np.clip((peak > least).sum(), 1, _MOST_BUSES)]]
    figure.set_size_inches(8, max(3, 1.5 + 0.2 * len(lolp)))
    axes = figure.subplots()
    edges = np.arange(lolp.shape[1] + 1) + 0.5, np.arange(len(lolp) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, lolp.clip(lower=least), norm=LogNorm(least, top), cmap="magma_r")
    axes.set_yticks(range(len(lolp)), [literal(bus) for bus in lolp.index])
    axes.invert_yaxis()
    axes.set(xlabel=axis, ylabel=f"bus (the {len(lolp)} most at risk)")
    figure.colorbar(mesh, label="LOLP", extend="min")


def _causes(causes: pd.DataFrame, axis: str, figure: Figure) -> None:
    from torchrel.base.figures import literal

    axes = figure.subplots()
    for name in causes.groupby("id")["posterior"].max().nlargest(_MOST_CAUSES).index:
        rows = causes[causes["id"] == name]
        colour = _band(axes, rows["hour"], rows["posterior"], rows["std_error"], literal(name))
        axes.plot(rows["hour"], rows["prior"], ":", color=colour)
    axes.set(xlabel=axis, ylabel="chance of being active, given a loss (dotted: prior)")
    # Hours with hardly any loss have wide bands, which would flatten all the others.
    highest = causes[["prior", "posterior"]].max().max()
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.5 * highest or 1, 1))
    axes.legend()


def _map(system: System, weather: Weather, tables: Tables, figure: Figure) -> None:
    figure.set_size_inches(8, 7)
    axes = figure.subplots()
    sites = weather.exposure.places
    meridian = sites[0, 1]
    buses = bus_places(system)
    shown = np.concatenate([sites, buses])
    if not np.isnan(buses).all():
        _draw_network(
            system, np.stack([beside(buses[:, 1], meridian), buses[:, 0]], 1), tables, axes
        )
    if set(weather.exposure.names).isdisjoint(system.branch_ids):
        centres = np.stack([beside(sites[:, 1], meridian), sites[:, 0]], axis=1)
        _label(axes, weather.exposure.names, centres, "tab:green")
        axes.plot(centres[:, 0], centres[:, 1], "s", color="tab:green", label="region")
    nearest = _draw_track(weather, axes)
    shown = np.concatenate([shown, [nearest]])
    east, north = beside(shown[:, 1], meridian), shown[:, 0]
    squeeze = max(math.cos(math.radians(np.nanmean(north))), 0.1)
    (west, south), (far_east, far_north) = np.nanmin([east, north], 1), np.nanmax([east, north], 1)
    reach = 0.6 * max(far_north - south, (far_east - west) * squeeze, 1)
    axes.set_xlim((west + far_east) / 2 + np.array([-reach, reach]) / squeeze)
    axes.set_ylim((south + far_north) / 2 + np.array([-reach, reach]))
    axes.set_aspect(1 / squeeze)
    axes.set(xlabel="degrees east", ylabel="degrees north")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=3, fontsize="small")


def _draw_network(system: System, points: np.ndarray, tables: Tables, axes: Axes) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.patheffects import withStroke

    peak = tables["components"].groupby("component")["unavailability"].max()
    ends = np.stack([points[system.from_bus.numpy()], points[system.to_bus.numpy()]], axis=1)
    lines = LineCollection(
        list(ends), array=peak[list(system.branch_ids)].to_numpy(), cmap="YlOrRd"
    )
    lines.set(linewidth=2.5, path_effects=[withStroke(linewidth=3.5, foreground="0.6")])
    lines.set_clim(vmin=0)
    axes.add_collection(lines)
    axes.figure.colorbar(lines, label="a line's highest chance of being down", shrink=0.7)
    totals = tables["totals"]
    energy = totals.loc[totals["index"] == "eens", "value"].to_numpy()[1:]
    area = 10 + 300 * energy / (energy.max() or 1)
    label = f"bus, by energy not supplied (at most {energy.max():,.0f} MWh)"
    axes.scatter(points[:, 0], points[:, 1], s=area, color="0.15", alpha=0.7, zorder=3, label=label)
    worst = np.sort(np.argsort(-energy)[:_MOST_BUSES])
    _label(axes, [system.bus_ids[bus] for bus in worst], points[worst], "0.15")


def _draw_track(weather: Weather, axes: Axes) -> np.ndarray:
    """Returns the point of the track that is nearest to the network."""
    track, sites = weather.track, weather.exposure.places
    assert track is not None and weather.start is not None
    hours = np.arange(len(weather.values) + 1)
    centre = track.at((weather.start - track.start) / HOUR + hours).centre
    centre[:, 1] = beside(centre[:, 1], sites[0, 1])
    axes.plot(
        *centre.T[::-1], "o-", markevery=_MARK_EVERY_HOURS, color="tab:blue", label="track, by hour"
    )
    marked = slice(None, None, _MARK_EVERY_HOURS)
    _label(axes, [f"{hour} h" for hour in hours[marked]], centre[marked, ::-1], "tab:blue")
    return centre[distance_km(centre, sites[len(sites) // 2]).argmin()]


def _label(axes: Axes, names: Sequence[str], points: np.ndarray, colour: str) -> None:
    """Names that share a place share a label."""
    from matplotlib.patheffects import withStroke

    from torchrel.base.figures import literal

    by_place: dict[tuple[float, float], list[str]] = {}
    for name, place in zip(names, points.round(2), strict=True):
        if np.isfinite(place).all():
            by_place.setdefault((place[0], place[1]), []).append(literal(name))
    for point, labels in by_place.items():
        axes.annotate(
            "/".join(labels),
            point,
            xytext=(0, 7),
            textcoords="offset points",
            ha="center",
            color=colour,
            fontsize="small",
            zorder=4,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )
