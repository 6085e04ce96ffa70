"""The table of what can be bought."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchrel.base.arrays import Floats
from torchrel.base.errors import unknown_name
from torchrel.base.tabular.table import Table
from torchrel.grid.system import System
from torchrel.indices.model import Model
from torchrel.studies.sensitivity.variables import (
    RATES,
    Variable,
    all_variables,
    moved_limits,
    moved_point,
)

COLUMNS = ("component", "parameter", "limit", "cost")
_PARAMETERS = (*RATES, "capacity", "rating")
_BETTER_WHEN_LOWER = ("failure_rate", "mttr")


@dataclass(frozen=True, eq=False)
class Measures:
    """Each takes a variable up to `reach` from its present value, for that share of its `cost`."""

    variables: list[Variable]
    reach: Floats
    cost: Floats

    def change(self, share: Tensor) -> Tensor:
        return share * torch.from_numpy(self.reach)

    def system_after(self, model: Model, share: Floats) -> System:
        change = self.change(torch.from_numpy(share))
        with torch.no_grad():
            point = moved_point(model._point(), self.variables, change)
        capacity, rating, _ = moved_limits(model, self.variables, change)
        rates = {"failure_rate": point.failure_rate.clamp(min=0), "repair_rate": point.repair_rate}
        return replace(model.system, capacity=capacity, rating=rating, **rates)  # type: ignore[arg-type]


def read_measures(model: Model, costs: pd.DataFrame) -> Measures:
    table, ids = Table(costs, "costs", COLUMNS), model.system.component_ids
    component = table.positions("component", ids, "component")
    parameter = table.text("parameter")
    parameter = np.array([name.lower().replace(" ", "_") for name in parameter], dtype=object)
    table.flag(
        ~np.isin(parameter, _PARAMETERS),
        lambda row: unknown_name("parameter", parameter[row], _PARAMETERS),
    )
    limit, cost = table.numbers("limit", at_least=0), table.numbers("cost", above=0)
    table.check()

    known = {(v.component, v.parameter): v for v in all_variables(model) if v.position >= 0}
    keys = [(ids[place], name) for place, name in zip(component, parameter, strict=True)]
    table.flag([key not in known for key in keys], lambda row: "{} has no {}".format(*keys[row]))
    quantity = [f"{name} {'repair' if kind in RATES[1:] else kind}" for name, kind in keys]
    table.flag_repeats(quantity, lambda row: quantity[row])
    table.check()

    variables = [known[key] for key in keys]
    reach = limit - [variable.value for variable in variables]
    reach[np.abs(reach) < 1e-12 * limit] = 0
    is_worse = np.where(np.isin(parameter, _BETTER_WHEN_LOWER), reach > 0, reach < 0)
    table.flag(
        is_worse,
        lambda row: f"the limit {limit[row]:g} is worse than the present {variables[row].value:g}",
    )
    table.flag((parameter == "mttr") & (limit == 0), "an mttr must stay above 0")
    table.finish()
    return Measures(variables, reach, cost)
