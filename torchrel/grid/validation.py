"""The conditions that every `System` meets, however it was made.

Readers check first, because they can name the file and row. This catches systems built in code.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchrel.base.errors import InputError

if TYPE_CHECKING:
    from torchrel.grid.system import System

Rule = tuple[str, Callable[[Tensor], Tensor]]

_FINITE: Rule = ("finite", torch.isfinite)
_AMOUNT: Rule = ("finite and at least 0", lambda values: values.isfinite() & (values >= 0))
_LIMIT: Rule = ("at least 0", lambda values: values >= 0)
_FINITE_OR_UNKNOWN: Rule = ("finite, or NaN where unknown", lambda values: ~values.isinf())
_RULES: dict[str, tuple[str, Rule]] = {
    "peak_load": ("bus_ids", _FINITE),
    "priority": ("bus_ids", _FINITE),
    "latitude": ("bus_ids", _FINITE_OR_UNKNOWN),
    "longitude": ("bus_ids", _FINITE_OR_UNKNOWN),
    "capacity": ("generator_ids", _AMOUNT),
    "min_output": ("generator_ids", _FINITE),
    "ramp_per_hour": ("generator_ids", _LIMIT),
    "reactance": ("branch_ids", ("a number other than 0", lambda values: values.abs() > 0)),
    "rating": ("branch_ids", _LIMIT),
    "shift_degrees": ("branch_ids", _FINITE),
    "length_km": ("branch_ids", _FINITE_OR_UNKNOWN),
    "failure_rate": ("component_ids", _AMOUNT),
    "repair_rate": (
        "component_ids",
        ("finite and above 0", lambda values: values.isfinite() & (values > 0)),
    ),
}


def check_values(system: System, field: str, values: Tensor) -> None:
    """Raise `InputError` unless `values`, of shape (..., items), could stand for `field`."""
    owners, rule = _RULES[field]
    _check(field, values, getattr(system, owners), rule)


def _check(field: str, values: Tensor, ids: Sequence[str], rule: Rule) -> None:
    if values.shape[-1:] != (len(ids),):
        raise InputError(f"{field} needs {len(ids)} values, and has shape {tuple(values.shape)}")
    wording, holds = rule
    plain = plain_values(values)
    if plain is None or holds(plain).all():
        return
    where = tuple((~holds(plain)).nonzero()[0].tolist())
    owner = f" of {ids[where[-1]]}" if plain.shape == values.shape else ""
    raise InputError(f"{field}{owner} must be {wording}, not {plain[where].item()}")


def plain_values(values: Tensor) -> Tensor | None:
    """The numbers in a tensor, for checks only: it sees through `torch.func` transforms.

    Under `vmap` they gain the mapped dimensions. None where the device holds no data.
    """
    return None if values.is_meta else torch.func.debug_unwrap(values.detach())


def check_system(system: System) -> None:
    if not system.bus_ids:
        raise InputError("a system needs at least one bus")
    for kind, ids in (("bus", system.bus_ids), ("component", system.component_ids)):
        repeated = [name for name, count in Counter(ids).items() if count > 1]
        if repeated:
            raise InputError(f"the {kind} id {repeated[0]!r} is used more than once")
    for field in _RULES:
        values = getattr(system, field)
        if values is None:
            continue
        if not isinstance(values, Tensor) or values.dtype != torch.float64 or values.dim() != 1:
            raise InputError(f"{field} must be a float64 tensor of one dimension")
        check_values(system, field, values)
    buses = len(system.bus_ids)
    is_bus: Rule = ("the position of a bus", lambda values: (values >= 0) & (values < buses))
    _check("generator_bus", system.generator_bus, system.generator_ids, is_bus)
    _check("from_bus", system.from_bus, system.branch_ids, is_bus)
    _check("to_bus", system.to_bus, system.branch_ids, is_bus)
    if not (math.isfinite(system.base_mva) and system.base_mva > 0):
        raise InputError(f"base_mva must be above 0, not {system.base_mva}")
    _check_profile(system)


def _check_profile(system: System) -> None:
    profile = system.profile
    if profile is None:
        return
    factor = profile.load_factor
    if factor.dim() != 2 or not profile.hours or factor.shape[1] not in (1, len(system.bus_ids)):
        raise InputError("load_factor must have shape (hours, 1) or (hours, buses)")
    if factor.shape[1] == 1:
        _check("load_factor", factor, ("the profile",), _AMOUNT)
    else:
        _check("load_factor", factor, system.bus_ids, _FINITE)
    if profile.variable_generators:
        if profile.availability is None or len(profile.availability) != profile.hours:
            raise InputError("availability must cover the same hours as load_factor")
        ids = [system.generator_ids[unit] for unit in profile.variable_generators]
        _check("availability", profile.availability, ids, _AMOUNT)
