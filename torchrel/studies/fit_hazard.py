"""Fit a fuzzy system to observed multipliers, in the four ways of Liu (2010), chapter IV."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.base.executor import block_generator
from torchrel.base.progress import report_progress
from torchrel.base.result import Result
from torchrel.base.tabular.problems import warn
from torchrel.base.tabular.table import Table
from torchrel.grid.sections import ModelFile
from torchrel.hazards.fuzzy_fit import fit_anfis, fit_mamdani, fit_sugeno
from torchrel.hazards.hazard import FuzzyHazard, Hazard, illustrative_hazard
from torchrel.hazards.units import RAIN, WIND, Quantity

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = ("expert", "sugeno", "mamdani", "anfis")
OBSERVATION_COLUMNS = ("multiplier", *WIND.names, *WIND.columns, *RAIN.names, *RAIN.columns)
_BUILDERS = {"sugeno": fit_sugeno, "mamdani": fit_mamdani, "anfis": fit_anfis}
_LEAST_ROWS = 20
_NOTABLE_BIAS = 0.1


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class HazardFit(Result):
    """`models` holds each method's model, and `model` the one with the least test error."""

    model: ModelFile
    models: dict[str, ModelFile]


def fit_hazard(
    table: pd.DataFrame,
    *,
    method: str | Sequence[str] | None = None,
    scale: str = "log10",
    radius: float = 0.4,
    test_fraction: float = 0.25,
    wind_unit: str | None = None,
    rain_unit: str | None = None,
    seed: int = 0,
) -> HazardFit:
    """Fit fuzzy systems from wind and rain to the multiplier, and score them on held-out rows.

    Args:
        table: wind, rain and multiplier, with units in the column names: wind_m_per_s,
            rain_mm_per_h and so on. For bare names, give `wind_unit` and `rain_unit`.
        method: any of expert (the illustrative rule base, which is scored but not fitted),
            sugeno, mamdani and anfis. By default, all.
        scale: log10 or linear: the scale on which the multiplier is fitted and scored.
        radius: of a cluster, as a share of each variable's range. Smaller gives more rules.
        test_fraction: the share of rows that are held out, at random.
    """
    require_choice("scale", scale, ("log10", "linear"))
    if not 0.1 <= radius <= 2:
        raise InputError(f"radius must lie between 0.1 and 2, not {radius}")
    if not 0 < test_fraction <= 0.5:
        raise InputError(f"test_fraction must be above 0 and at most 0.5, not {test_fraction}")
    if seed < 0:
        raise InputError(f"seed must be at least 0, not {seed}")
    data, units = _observations(table, scale, (wind_unit, rain_unit))
    methods = _methods(method, units)
    shuffled = data[block_generator(seed, 0).permutation(len(data))]
    held_out = max(round(test_fraction * len(data)), 2)
    test, train = shuffled[:held_out], shuffled[held_out:]

    sections, predicted, rows = {}, {}, []
    for done, name in enumerate(methods):
        report_progress(f"Fitting {name}", done / len(methods))
        sections[name] = _build(name, train, scale, radius, units)
        predicted[name] = _predict(sections[name], shuffled[:, :2], scale, units)
        squares = (predicted[name] - shuffled[:, 2]) ** 2
        rows.append((name, len(sections[name].rules), *_errors(squares, held_out)))
    fit = pd.DataFrame(
        rows, columns=["method", "rules", "train_error", "test_error", "test_std_error"]
    )
    best = methods[int(fit["test_error"].argmin())]
    measure = "log10 of the multiplier" if scale == "log10" else "the multiplier"
    notes = [
        f"Errors are root mean squares of {measure}, on {len(train)} rows for training and "
        f"{len(test)} held out. The model is {best}, which has the least test error.",
        *_bias_notes(predicted[best], shuffled[:, 2], scale),
    ]
    if "expert" in sections:
        notes.append(f"expert is the built-in rule base, unfitted. {sections['expert'].note}")
    models = {name: ModelFile((section,)) for name, section in sections.items()}
    settings = {"method": methods, "scale": scale, "radius": radius, "seed": seed}
    settings |= {"test_fraction": test_fraction, "wind_unit": units[0], "rain_unit": units[1]}
    on_test = {name: values[:held_out] for name, values in predicted.items()}
    return HazardFit(
        {"fit": fit},
        settings,
        tuple(notes),
        _plots={"fit": partial(_paint_fit, test[:, 2], on_test, measure)},
        model=models[best],
        models=models,
    )


def _observations(
    frame: pd.DataFrame, scale: str, given_units: Sequence[str | None]
) -> tuple[Tensor, list[str | None]]:
    """(rows, 3) in the table's own units, with the multiplier on `scale`, and those units."""
    table = Table(frame, "table", ["multiplier"])
    columns, units = [], []
    for quantity, given in zip((WIND, RAIN), given_units, strict=True):
        column, unit = _column_and_unit(table, quantity, given)
        columns.append(table.numbers(column, at_least=0))
        units.append(unit)
    multiplier = table.numbers("multiplier", at_least=0, at_most=1e9)
    if scale == "log10":
        advice = "pool rows until each has a failure, or use --scale linear"
        table.flag(multiplier == 0, f"a multiplier of 0 has no logarithm; {advice}")
    table.finish()
    if len(table) < _LEAST_ROWS:
        raise InputError(f"{table.origin}: has {len(table)} rows, and a fit needs {_LEAST_ROWS}")
    output = np.log10(multiplier) if scale == "log10" else multiplier
    return torch.from_numpy(np.stack([*columns, output], axis=1)), units


def _column_and_unit(table: Table, quantity: Quantity, given: str | None) -> tuple[str, str | None]:
    column, stated = quantity.find(table)
    if given is not None:
        require_choice(f"{quantity.name} unit", given, quantity.units)
    if given and stated and given != stated:
        raise InputError(f"{table.origin}: {quantity.name} is in {stated}, not {given}")
    if not (given or stated):
        warn(
            f"{table.origin}: {quantity.name} has no stated unit, so `storm` will refuse the "
            f"model until it has one; {quantity.advice}, or give --{quantity.name}-unit"
        )
    return column, stated or given


def _methods(method: str | Sequence[str] | None, units: Sequence[str | None]) -> list[str]:
    if not method:
        return [name for name in METHODS if name != "expert" or all(units)]
    methods = list(dict.fromkeys([method] if isinstance(method, str) else method))
    for name in methods:
        require_choice("method", name, METHODS)
    if "expert" in methods and not all(units):
        raise InputError("the expert rule base cannot be scored on wind or rain with no unit")
    return methods


def _build(
    method: str, train: Tensor, scale: str, radius: float, units: Sequence[str | None]
) -> Hazard:
    if method == "expert":
        return illustrative_hazard()
    values = _BUILDERS[method](train, radius)
    values["wind"]["unit"], values["rain"]["unit"] = units
    note = f"The hazard model was fitted to {len(train)} rows, by the method {method}."
    values.update(scale=scale, note=note)
    return Hazard(**values)


@torch.no_grad()
def _predict(section: Hazard, inputs: Tensor, scale: str, units: Sequence[str | None]) -> Tensor:
    """What `storm` would take from this section, given inputs in the table's units."""
    sizes = [
        quantity.units[own].size / quantity.units[unit].size if own and unit else 1.0
        for quantity, own, unit in zip(
            (WIND, RAIN), (section.wind.unit, section.rain.unit), units, strict=True
        )
    ]
    multiplier = torch.cat([*map(FuzzyHazard(section, sizes), inputs.split(1000))])
    return multiplier.log10() if scale == "log10" else multiplier


def _errors(squares: Tensor, held_out: int) -> tuple[float, float, float]:
    test_error = math.sqrt(squares[:held_out].mean())
    of_mean_square = float(squares[:held_out].std()) / math.sqrt(held_out)
    std_error = of_mean_square / (2 * test_error) if test_error else 0.0
    return math.sqrt(squares[held_out:].mean()), test_error, std_error


def _bias_notes(predicted: Tensor, observed: Tensor, scale: str) -> list[str]:
    """A fit of logarithms gives the median multiplier, and risk follows the mean."""
    ratio = float((10 ** (observed - predicted)).mean()) if scale == "log10" else 1.0
    if abs(ratio - 1) < _NOTABLE_BIAS:
        return []
    return [
        f"Observed multipliers average {ratio:.2f} times the model's, and the failure rates that "
        "it gives are off by as much. Scatter does this to a fit of logarithms; pooling rows helps."
    ]


def _paint_fit(
    observed: Tensor, predicted: dict[str, Tensor], measure: str, figure: Figure
) -> None:
    figure.set_size_inches(max(2.7 * len(predicted), 5), 3.4)
    panels = figure.subplots(1, len(predicted), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (name, values) in zip(panels, predicted.items(), strict=True):
        axes.plot(*[[observed.min(), observed.max()]] * 2, color="0.6", linewidth=1)
        axes.scatter(observed, values, s=8)
        axes.set(title=name, xlabel="observed")
    panels[0].set_ylabel("predicted")
    figure.suptitle(f"Held-out rows: {measure}")
