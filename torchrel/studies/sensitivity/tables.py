"""The tables of a sensitivity study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchrel.indices.estimate import mean_and_error
from torchrel.indices.model import Model
from torchrel.indices.relaxed_costs import Limits
from torchrel.indices.values import UNITS, index_from
from torchrel.outages.independent import ALWAYS_DOWN, ALWAYS_UP, FREE
from torchrel.studies.sensitivity.floors import Floors, index_floors, rarely_binding
from torchrel.studies.sensitivity.variables import Variable, as_list

_LINEAR = ("lolp", "lolf", "eens")


def _grid(
    model: Model, columns: list[int], indices: Sequence[str], *others: dict[str, Any]
) -> pd.DataFrame:
    """A row for each bus, index and item of the other axes, the last changing fastest."""
    buses = np.array([None, *model.system.bus_ids], dtype=object)[columns]
    axes: list[dict[str, Any]] = [{"bus": buses}, {"index": indices}, *others]
    shape = [len(next(iter(axis.values()))) for axis in axes]
    places = np.indices(shape).reshape(len(axes), -1)
    return pd.DataFrame(
        {
            name: pd.Series(np.array(labels, dtype=object)[place], dtype=object)
            for axis, place in zip(axes, places, strict=True)
            for name, labels in axis.items()
        }
    )


def _labels(variables: Sequence[Variable], prefix: str = "") -> dict[str, list[str]]:
    return {
        f"{prefix}component": [variable.component for variable in variables],
        f"{prefix}parameter": [variable.parameter for variable in variables],
    }


def _unknowable(model: Model, variables: Sequence[Variable]) -> Tensor:
    """Failure rates of components that are down in no state of the table."""
    uncovered = model._problem.relevant & ~model._covered
    flags = [
        v.parameter == "failure_rate" and v.position >= 0 and uncovered[v.position]
        for v in variables
    ]
    return torch.tensor(np.array(flags, dtype=bool))


def sensitivity_table(
    model: Model,
    variables: Sequence[Variable],
    columns: list[int],
    totals: Tensor,
    slopes: Tensor,
    temperature: float,
) -> pd.DataFrame:
    """From the totals (3, columns) and their derivatives (replicates, 3, columns, variables)."""
    of_limits, per_year = variables[0].parameter in Limits._fields, model._hours.per_year
    names = ["eens", "epns"] if of_limits and not temperature else list(UNITS)
    slopes = slopes.movedim(-1, 1)

    def slope_of(name: str) -> Tensor:
        if name != "duration":
            return index_from(slopes, name, per_year)
        change = slopes[..., 0, :] - index_from(totals, name, per_year) * slopes[..., 2, :]
        return change / torch.where(totals[2] > 0, totals[2], torch.inf)

    value, error = mean_and_error(
        torch.stack([slope_of(name) for name in names], dim=1).permute(0, 3, 1, 2)
    )
    index = torch.stack([index_from(totals, name, per_year) for name in names], dim=1)[..., None]
    at = torch.tensor([variable.value for variable in variables], dtype=torch.float64)
    is_sampled = model._states.sampler is not None if of_limits else model._estimate.is_sampled
    if is_sampled:
        if of_limits:
            floor = rarely_binding(model, totals, slopes, at, temperature)
        else:
            floor = Floors(model, columns).first(variables)
        error = error.maximum(index_floors(floor, totals, names, per_year))
    value, error = (x.masked_fill(_unknowable(model, variables), torch.nan) for x in (value, error))
    per_unit = torch.where((index > 0) & at.isfinite(), at / index, 0.0)
    table = _grid(model, columns, names, _labels(variables)).assign(
        value=value.flatten().numpy(),
        std_error=error.flatten().numpy(),
        elasticity=(value * per_unit).flatten().numpy(),
        elasticity_std_error=(error * per_unit.abs()).flatten().numpy(),
        exact=model.exact and not is_sampled,
    )
    # A loss that never ends has no finite duration to differentiate.
    return table[index.isfinite().expand_as(value).flatten().numpy()]


def hessian_table(
    model: Model, variables: Sequence[Variable], columns: list[int], second: Tensor
) -> pd.DataFrame:
    def by_index(totals: Tensor) -> Tensor:
        totals = totals.movedim((0, 1), (-2, -1))
        indices = [index_from(totals, name, model._hours.per_year) for name in _LINEAR]
        unknowable = _unknowable(model, variables)
        return (
            torch.stack(indices)
            .movedim(-1, 0)
            .masked_fill(unknowable | unknowable[:, None], torch.nan)
        )

    value, error = mean_and_error(second)
    error = error.maximum(Floors(model, columns).second(variables))
    grid = _grid(model, columns, _LINEAR, _labels(variables), _labels(variables, "other_"))
    return grid.assign(
        value=by_index(value).flatten().numpy(), std_error=by_index(error).flatten().numpy()
    )


def conditional_table(
    model: Model, component: str | Sequence[str] | None, columns: list[int]
) -> pd.DataFrame:
    """For the independent components that have been down in some state of the table."""
    ids, problem, named = model.system.component_ids, model._problem, as_list(component)
    can_hold = (model._covered | ~problem.relevant) & ~problem.coupled
    chosen = [int(at) for at in np.flatnonzero(can_hold) if not named or ids[at] in named]
    held = torch.full((len(chosen), 2, len(ids)), FREE)
    held[torch.arange(len(chosen)), :, chosen] = torch.tensor([ALWAYS_UP, ALWAYS_DOWN])
    with torch.no_grad():
        indices = model._indices(held=held)
        value, error = (
            torch.stack([source._stacked(name)[..., columns] for name in _LINEAR]).movedim(-1, 0)
            for source in (indices, indices.std_error)
        )
    floor = torch.from_numpy(Floors(model, columns).when_down()[..., chosen])
    floor = index_floors(floor, floor.new_ones(floor.shape[:2]), _LINEAR, model._hours.per_year)
    error[..., 1] = error[..., 1].maximum(floor)
    axes = ({"component": [ids[place] for place in chosen]}, {"state": ["up", "down"]})
    return _grid(model, columns, _LINEAR, *axes).assign(
        value=value.flatten().numpy(), std_error=error.flatten().numpy()
    )
