"""The quantities that a derivative can be taken in."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.indices.model import Model
from torchrel.indices.point import Point
from torchrel.indices.relaxed_costs import Limits

RATES = ("failure_rate", "repair_rate", "mttr")


class Variable(NamedTuple):
    component: str
    parameter: str
    value: float
    position: int  # among the components, generators, branches or buses; -1 for a dependence's own


def as_list(names: str | Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def all_variables(model: Model) -> list[Variable]:
    system = model.system
    point = model._point().mapped(lambda values, _: values.detach())
    fields = {
        "failure_rate": (system.component_ids, point.failure_rate),
        "repair_rate": (system.component_ids, point.repair_rate),
        "mttr": (system.component_ids, HOURS_PER_YEAR / point.repair_rate),
        "capacity": (system.generator_ids, system.capacity),
        "rating": (system.branch_ids, system.rating),
        "peak_load": (system.bus_ids, system.peak_load),
    }
    variables = [
        Variable(name, parameter, value, position)
        for parameter, (ids, values) in fields.items()
        for position, (name, value) in enumerate(zip(ids, values.tolist(), strict=True))
    ]
    for name, value in point.parameters.items():
        owner, link, member = name.partition(":link:")
        owner, parameter = (owner, f"link:{member}") if link else name.rsplit(":", 1)
        variables.append(Variable(owner, parameter, float(value), -1))
    return variables


def select_variables(
    model: Model, parameter: str | Sequence[str] | None, component: str | Sequence[str] | None
) -> tuple[list[Variable], list[Variable]]:
    """Those that move the probabilities, and those that move the costs."""
    variables, parameters, owners = all_variables(model), as_list(parameter), as_list(component)
    kinds = [variable.parameter.partition(":")[0] for variable in variables]
    for name in parameters:
        require_choice("parameter", name, dict.fromkeys([*RATES, *Limits._fields, *kinds]))
    parameters = parameters or [
        *RATES[:2],
        *(k for k, v in zip(kinds, variables, strict=True) if v.position < 0),
    ]
    variables = [
        variable for variable, kind in zip(variables, kinds, strict=True) if kind in parameters
    ]
    for name in owners:
        require_choice(
            "component", name, dict.fromkeys(variable.component for variable in variables)
        )
    variables = [variable for variable in variables if not owners or variable.component in owners]
    if not variables:
        raise InputError(f"{model.system.name} has nothing with a {' or '.join(parameters)}")
    return (
        [variable for variable in variables if variable.parameter not in Limits._fields],
        [variable for variable in variables if variable.parameter in Limits._fields],
    )


def changes_in(field: str, variables: Sequence[Variable], change: Tensor, size: int) -> Tensor:
    """(..., size): the entries of `change` (..., variables) that belong to one field."""
    pairs = [
        (place, v.position)
        for place, v in enumerate(variables)
        if v.parameter == field and v.position >= 0
    ]
    source, target = torch.tensor(pairs, dtype=torch.int64).reshape(-1, 2).T
    return change.new_zeros(*change.shape[:-1], size).index_add(-1, target, change[..., source])


def moved_point(point: Point, variables: Sequence[Variable], change: Tensor) -> Point:
    """The point with `change` (variables,) added, each in its own unit."""
    failure, repair, hours = (
        changes_in(name, variables, change, len(point.failure_rate)) for name in RATES
    )
    parameters = dict(point.parameters)
    for place, variable in enumerate(variables):
        if variable.position < 0:
            name = f"{variable.component}:{variable.parameter}"
            parameters[name] = parameters[name] + change[place]
    repair = repair + 1 / (1 / point.repair_rate + hours / HOURS_PER_YEAR)
    return replace(
        point, failure_rate=point.failure_rate + failure, repair_rate=repair, parameters=parameters
    )


def moved_limits(model: Model, variables: Sequence[Variable], change: Tensor) -> Limits:
    """The system's limits with `change` (rows, variables) added."""
    own = (getattr(model.system, field) for field in Limits._fields)
    pairs = zip(Limits._fields, own, strict=True)
    return Limits(
        *(values + changes_in(field, variables, change, len(values)) for field, values in pairs)
    )
