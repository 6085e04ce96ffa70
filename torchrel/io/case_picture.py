"""A case at a glance, to check that it was read rightly."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from torchrel.grid.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BUSES = 40


def draw_case(system: System, figure: Figure) -> None:
    """Peak load and capacity by bus; of a large case, the buses with the most of either."""
    from torchrel.base.figures import literal

    load = system.peak_load.numpy()
    capacity = np.bincount(system.generator_bus.numpy(), system.capacity.numpy(), len(load))
    shown = np.sort(np.argsort(-np.maximum(np.abs(load), capacity), kind="stable")[:_MOST_BUSES])
    figure.set_size_inches(8, 1.6 + 0.22 * max(len(shown), 6))
    axes, place = figure.subplots(), np.arange(len(shown))
    axes.barh(place - 0.2, load[shown], 0.4, label=f"peak load, {load.sum():,.6g} MW in all")
    axes.barh(place + 0.2, capacity[shown], 0.4, label=f"capacity, {capacity.sum():,.6g} MW in all")
    axes.set_yticks(place, [literal(system.bus_ids[bus]) for bus in shown])
    axes.set_ylim(len(shown) - 0.4, -0.6)
    part = f": the {len(shown)} largest of {len(load):,} buses" if len(shown) < len(load) else ""
    axes.set(title=literal(system.name) + part, xlabel="MW", ylabel="bus")
    figure.legend(loc="outside lower center", ncols=2)
