"""The pictures of a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.states.chronology.losses import YEARLY
from torchrel.studies.simulate.tally import batch_means, skewness_of, t_multiples

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IN_A_YEAR = {"lole": "hours with loss", "lolf": "losses begun", "eens": "MWh not supplied"}
_OF_THE_MEAN = {"lole": "LOLE (h/yr)", "lolf": "LOLF (/yr)", "eens": "EENS (MWh/yr)"}
_BINS = 40


def paint_histogram(years: Floats, distribution: pd.DataFrame, figure: Figure) -> None:
    figure.set_size_inches(10, 3.8)
    known = distribution.set_index(["index", "statistic"])["value"]
    panels = figure.subplots(1, 3, sharey=True)
    for axes, index, values in zip(panels, YEARLY, years.T, strict=True):
        top = max(float(values.max()), 1.0)
        if index == "lolf":
            width = np.ceil(top / _BINS)
            edges = np.arange(-0.5, top + width, width)
            axes.xaxis.get_major_locator().set_params(integer=True)
        else:
            edges = np.linspace(0, top, _BINS + 1)
        axes.hist(values, edges, log=True, color="C0", alpha=0.6)
        marks = (
            ("mean", values.mean(), "black", "-"),
            ("95% quantile", known.get((index, "q95")), "C1", "--"),
            ("95% CVaR", known.get((index, "cvar95")), "C3", ":"),
        )
        for label, value, colour, style in marks:
            if value is not None:
                axes.axvline(value, color=colour, linestyle=style, label=label)
        axes.set_xlabel(f"{IN_A_YEAR[index]} in a year")
    panels[0].set(ylabel="years", ylim=(0.5, 2 * len(years)))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    clear = np.mean(years[:, 0] == 0)
    figure.suptitle(f"{len(years):,} simulated years, {clear:.1%} of them with no loss")


def paint_convergence(years: Floats, batch: int, confidence: float, figure: Figure) -> None:
    figure.set_size_inches(8, 6)
    means = batch_means(years, batch) if len(years) >= batch else years.mean(axis=0)[None]
    count = np.unique(np.geomspace(min(10, 1 + len(means) // 5), len(means), 300).round())
    rows = count.astype(np.int64) - 1
    elapsed = np.minimum(count * batch, len(years))
    panels = figure.subplots(3, 1, sharex=True)
    for axes, index, values in zip(panels, YEARLY, means.T, strict=True):
        away = values - values.mean()
        sums = [np.cumsum(away**power)[rows] for power in (1, 2, 3)]
        drift = sums[0] / count
        error = np.sqrt(np.maximum(sums[1] / count - drift**2, 0) / np.maximum(count - 1, 1))
        below, above = t_multiples(confidence, count, skewness_of(count, *sums))
        mean = values.mean() + drift
        low, high = np.maximum(mean - below * error, 0), mean + above * error
        label = f"{100 * confidence:g}% confidence interval"
        axes.fill_between(elapsed, low, high, alpha=0.25, label=label)
        axes.plot(elapsed, mean, marker="." if len(count) < 20 else "", label="mean so far")
        axes.axhline(mean[-1], color="black", linewidth=0.6, linestyle="--", label="final mean")
        axes.set(ylabel=_OF_THE_MEAN[index], xscale="log")
    panels[-1].set_xlabel("years simulated")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
