"""Spending a budget on reliability."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd
import torch

from torchrel.base.errors import InputError, require_choice
from torchrel.base.result import Result
from torchrel.grid.system import System
from torchrel.indices.compile import compile_applied, model_to_differentiate
from torchrel.indices.model import Model
from torchrel.indices.relaxation import default_temperature
from torchrel.indices.settings import Options
from torchrel.indices.tables import indices_table, method_notes
from torchrel.studies.reinforce.measures import read_measures
from torchrel.studies.reinforce.search import Objective, best_shares

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURES = {"lolp": 0, "lole": 0, "eens": 1, "lolf": 2}


@torch.enable_grad()
def reinforce(
    case: System | Model,
    *,
    budget: float,
    costs: pd.DataFrame,
    index: str = "eens",
    **options: Unpack[Options],
) -> Result:
    """The measures that cut a system index most, within a budget.

    Tables: `plan`; `indices` of the reinforced system, from a fresh, unrelaxed compile; `gain`.

    Args:
        costs: columns component, parameter, limit and cost. `cost` takes the parameter from its
            present value to `limit`, and part of the way costs that part.
        index: the one to minimise: "eens", "lole", "lolp" or "lolf".
    """
    require_choice("index", index, _MEASURES)
    if not (math.isfinite(budget) and budget >= 0):
        raise InputError(f"the budget must be finite and at least 0, not {budget}")
    model = model_to_differentiate(case, options)
    measures = read_measures(model, costs)
    temperature = 0.0 if index == "eens" else default_temperature(model.system)
    objective = Objective(model, measures, _MEASURES[index], temperature)
    share = best_shares(objective, measures.cost, budget)

    # The plan was fitted to the first sample, which would flatter it.
    settings = replace(model._settings, seed=model._settings.seed + 1)
    system = measures.system_after(model, share)
    fresh = compile_applied(model._base_system, system, settings, options.get("scheduler"))
    with torch.no_grad():
        before, after = indices_table(model, model()), indices_table(fresh, fresh())
    plan = pd.DataFrame(
        [v[:3] for v in measures.variables], columns=["component", "parameter", "before"]
    )
    plan = plan.assign(after=plan["before"] + share * measures.reach, cost=share * measures.cost)
    bought, gain = plan[plan["cost"] > 0].sort_values("cost", ascending=False), _gain(before, after)
    return Result(
        {"plan": plan, "indices": after, "gain": gain},
        {**model._settings.describe(model.system), "budget": budget, "index": index},
        (
            f"Spends {plan['cost'].sum():g} of {budget:g} to minimise {index.upper()}. "
            "The reinforced system is compiled afresh, with no relaxation.",
            *method_notes(fresh),
        ),
        model._shortfall or fresh._shortfall,
        {"plan": partial(_draw, bought, gain.set_index("index").loc[index])},
        {"What to buy": bought, "The system": gain},
    )


def _gain(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    before, after = (table[table["bus"].isna()] for table in (before, after))
    return pd.DataFrame(
        {
            "index": before["index"],
            "before": before["value"],
            "before_std_error": before["std_error"],
            "after": after["value"],
            "after_std_error": after["std_error"],
            "gain": before["value"] - after["value"],
            "std_error": np.hypot(before["std_error"], after["std_error"]),
            "unit": before["unit"],
        }
    )


def _draw(bought: pd.DataFrame, gain: pd.Series, figure: Figure) -> None:
    from torchrel.base.figures import literal

    rows = bought.head(25)
    figure.set_size_inches(9, 1.6 + 0.25 * max(len(rows), 5))
    spending, risk = figure.subplots(1, 2, width_ratios=(3, 1))
    labels = [
        f"{r.component} {r.parameter}: {r.before:.4g} to {r.after:.4g}" for r in rows.itertuples()
    ]
    spending.barh(range(len(rows)), rows["cost"])
    spending.set_yticks(range(len(rows)), [literal(label) for label in labels])
    spending.invert_yaxis()
    spending.set(title="What to buy", xlabel="cost")
    errors = 2 * gain[["before_std_error", "after_std_error"]].astype(float)
    risk.bar(
        ["before", "after"],
        gain[["before", "after"]].astype(float),
        yerr=errors,
        color=["grey", "tab:green"],
    )
    risk.set(title=str(gain.name).upper(), ylabel=gain["unit"])
