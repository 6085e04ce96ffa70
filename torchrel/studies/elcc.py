"""Capacity credit: the load that a unit lets the system carry at unchanged risk."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import torch
from scipy.optimize import brentq
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.base.progress import report_progress
from torchrel.base.result import Result
from torchrel.grid.system import System
from torchrel.indices.compile import compile_applied, model_to_differentiate, with_rates_of
from torchrel.indices.costs import ENERGY, HOURS
from torchrel.indices.estimate import Estimate, mean_and_error
from torchrel.indices.model import Model
from torchrel.indices.problem import Problem
from torchrel.indices.relaxation import (
    default_temperature,
    relaxed_estimate,
    replicate_gradients,
    replicate_rows,
)
from torchrel.indices.relaxed_costs import Limits
from torchrel.indices.settings import Options
from torchrel.indices.tables import method_notes
from torchrel.studies.sensitivity.variables import as_list

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {"eens": ENERGY, "lole": HOURS}
_NEGLIGIBLE_SHARE = 1e-8  # of LOLP: the probability of the states that an enumeration may skip
_EXACT_TOLERANCE, _SAMPLED_TOLERANCE = 1e-6, 1e-4  # of the unit's capacity
_SMALL_LOAD = 1e-6  # of the peak


@torch.enable_grad()
def elcc(
    case: System | Model,
    *,
    unit: str | Sequence[str] | None = None,
    index: str = "eens",
    **options: Unpack[Options],
) -> Result:
    """The effective load-carrying capability of units, in the table `capacity_credit`.

    It is the load, the same in every hour and spread like the positive peak loads, that the system
    with the unit can take on before its `index` ("eens" or "lole") is that of the one without it.
    The table `marginal_credit` has, for every unit, the MW of load carried per MW added to it.

    Args:
        unit: the generators to credit; by default all.
    """
    require_choice("index", index, _MEASURES)
    model = model_to_differentiate(case, options)
    ids, capacity = model.system.generator_ids, model.system.capacity.tolist()
    for name in as_list(unit):
        require_choice("unit", name, ids)
    model = _with_injections_apart(model, options.get("scheduler"))
    risk = _Risk(model, _MEASURES[index])
    chosen = [ids.index(name) for name in dict.fromkeys(as_list(unit) or ids)]
    credit_of, found = cache(risk.credit), []
    for position in chosen:
        found.append(credit_of(risk.first_twin(position)))
        report_progress("Crediting units", len(found) / len(chosen))
    credits = pd.DataFrame(found, columns=["elcc_mw", "std_error"])
    credits.insert(0, "unit", [ids[position] for position in chosen])
    credits["capacity_mw"] = [capacity[position] for position in chosen]
    credits["fraction"] = credits["elcc_mw"] / credits["capacity_mw"]
    temperature = default_temperature(model.system) if index == "lole" else 0.0
    value, error = risk.marginal(temperature)
    marginal = pd.DataFrame({"unit": ids, "mw_per_mw": value.numpy(), "std_error": error.numpy()})
    notes = [
        *method_notes(model, True),
        f"Credit is load added in every hour, at equal {index.upper()}.",
    ]
    if temperature:
        notes.append(f"For the marginal credit, LOLE is relaxed at {temperature:.3g} MW.")
    notes += _why_undefined(credits, marginal, index.upper())
    return Result(
        {"capacity_credit": credits, "marginal_credit": marginal},
        {**model._settings.describe(model.system), "index": index},
        tuple(notes),
        model._shortfall,
        {"capacity_credit": partial(_draw, credits, index)},
    )


def _with_injections_apart(model: Model, scheduler: Any) -> Model:
    """Added load leaves injections alone, which states priced by one load factor cannot follow."""
    profile = model._hours.profile
    if model._problem.pricer.levels is None or not (model.system.peak_load < 0).any():
        return model
    by_bus = replace(profile, load_factor=profile.load_factor.repeat(1, len(model.system.bus_ids)))
    system = replace(with_rates_of(model, model.system), profile=by_bus)
    return compile_applied(model._base_system, system, model._settings, scheduler)


def _why_undefined(credits: pd.DataFrame, marginal: pd.DataFrame, index: str) -> Iterator[str]:
    has_credit = credits["elcc_mw"].notna()
    if units := ", ".join(credits["unit"][~has_credit]):
        yield (
            f"The credit of {units} is undefined: without the unit, load is lost in every hour, "
            "so no added load makes LOLE worse. The index eens gives a credit."
        )
    if units := ", ".join(credits["unit"][has_credit & credits["std_error"].isna()]):
        yield f"The credit of {units} has no standard error, since {index} is flat around it."
    if not np.isfinite(marginal["mw_per_mw"]).all():
        yield f"The marginal credit is undefined: a little more load does not move {index}."


class _Risk:
    """One index of the system with other capacities and more load, on the model's own states."""

    def __init__(self, model: Model, measure: int) -> None:
        self._model, self._measure, self._system = model, measure, model.system
        self._point = model._point().mapped(lambda values, _: values.detach())
        self._peak = float(self._system.peak_load.relu().sum())
        with torch.no_grad():
            lolp = float(model().lolp)
        if not lolp > 0:
            raise InputError(
                f"{self._system.name} loses no load, so there is no risk to hold level"
            )
        if not self._peak > 0:
            raise InputError(f"{self._system.name} has no positive peak load to add load to")
        self._negligible = _NEGLIGIBLE_SHARE * lolp
        self._largest_surplus = float(model._hours.surplus(self._system).max())

    def first_twin(self, unit: int) -> int:
        """The first unit that is like this one in every way."""
        system, problem = self._system, self._model._problem
        alone = problem.coupled[: len(system.capacity)].copy()
        alone[list(problem.hours.profile.variable_generators)] = True
        traits = (
            system.generator_bus,
            system.capacity,
            self._point.failure_rate,
            self._point.repair_rate,
        )
        same = np.all([(values[: len(alone)] == values[unit]).numpy() for values in traits], axis=0)
        return unit if alone[unit] else int(np.argmax(same & ~alone))

    def _replicates(
        self, problem: Problem, limits: Limits, temperature: float, own_plate: bool
    ) -> Tensor:
        source = replace(self._model._states, problem=problem)
        if own_plate and source.plate is not None:
            source = replace(source, plate=problem.copper_plate)
        estimate = relaxed_estimate(
            lambda: source, self._point, limits, temperature, self._negligible
        )
        return estimate.replicates(self._point)[:, self._measure, 0]

    def _at(self, capacity: Tensor, more_load: float) -> Tensor:
        problem = self._model._problem.varied(
            replace(self._system, capacity=capacity), more_load / self._peak
        )
        if self._model.exact and problem.is_copper_plate:
            estimate = Estimate(problem, problem.copper_plate.table, None)
            return estimate.replicates(self._point)[:, self._measure, 0]
        return self._replicates(problem, Limits.of(problem.system), 0.0, own_plate=True)

    def credit(self, unit: int) -> tuple[float, float]:
        capacity = self._system.capacity
        size = float(capacity[unit])
        without = self._at(capacity.index_fill(0, torch.tensor(unit), 0.0), 0.0)
        target, with_unit = float(without.mean()), cache(partial(self._at, capacity))

        def excess(more_load: float) -> float:
            # Risk grows about exponentially. The margin takes the root to the far end of a plateau.
            return math.log(max(float(with_unit(more_load).mean()) / target, 1e-9)) - 1e-7

        if size == 0 or target <= 0:
            return 0.0, 0.0
        tolerance = size * (_EXACT_TOLERANCE if self._model.exact else _SAMPLED_TOLERANCE)
        low, high, root = 0.0, 1.001 * size, 0.0
        if excess(low) < 0:
            while excess(high) < 0:
                if self._measure == HOURS and high > self._largest_surplus:
                    return math.nan, math.nan  # every hour is lost, with the unit or without
                low, high = high, 2 * high
            root = brentq(excess, low, high, xtol=tolerance)
        gap = float(mean_and_error(with_unit(root) - without)[1])
        if gap == 0:
            return root, 0.0 if self._model.exact else tolerance
        step = 0.1 * size
        slope = float((with_unit(root + step) - with_unit(root - step)).mean()) / (2 * step)
        return root, math.hypot(gap / slope, tolerance) if slope > 0 else math.nan

    def marginal(self, temperature: float) -> tuple[Tensor, Tensor]:
        """One backward pass for all capacities, over the slope in load."""
        problem, own = self._model._problem, Limits.of(self._system)
        capacity = own.capacity.repeat(replicate_rows(self._model._states), 1).requires_grad_()
        risk = self._replicates(problem, own._replace(capacity=capacity), temperature, False)
        # Less load, like more capacity, leaves a state with no margin on the safe side of its kink.
        eased = self._replicates(
            problem.varied(self._system, -_SMALL_LOAD), own, temperature, False
        )
        per_load = (risk.detach() - eased)[:, None] / (_SMALL_LOAD * self._peak)
        per_capacity = -replicate_gradients(risk, capacity)
        ratio = per_capacity.mean(dim=0) / per_load.mean()
        return ratio + 0.0, mean_and_error(per_capacity - ratio * per_load)[
            1
        ] / per_load.mean().abs()


def _draw(credits: pd.DataFrame, index: str, figure: Figure) -> None:
    from torchrel.base.figures import literal

    rows = credits.nlargest(40, "capacity_mw")
    figure.set_size_inches(8, 1.6 + 0.22 * max(len(rows), 4))
    axes, place = figure.subplots(), np.arange(len(rows))
    errors = 2 * rows["std_error"] if rows["std_error"].any() else None
    axes.barh(place, rows["capacity_mw"], color="lightgrey", label="capacity")
    axes.barh(
        place,
        rows["elcc_mw"],
        0.5,
        xerr=errors,
        label="credit" if errors is None else "credit ± 2 errors",
    )
    axes.set_yticks(place, [literal(name) for name in rows["unit"]])
    axes.invert_yaxis()
    axes.set(title=f"Load carried at equal {index.upper()}", xlabel="MW")
    figure.legend(loc="outside lower center", ncols=2)
