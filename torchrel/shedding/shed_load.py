"""The load that given states shed."""

import reprlib
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.base.executor import local_threads
from torchrel.base.transforms import with_plain_tensors
from torchrel.grid.system import System
from torchrel.grid.validation import check_values, plain_values
from torchrel.shedding.engine import Engine
from torchrel.shedding.layer import differentiable_shedding

# A training loop calls with one system many times, and its transfer factors are dear.
_engines: WeakKeyDictionary[System, dict[str, Engine]] = WeakKeyDictionary()


def shed_load(
    system: System,
    down: Any,
    load_scale: float | Tensor = 1.0,
    *,
    shedding: str = "priority",
    capacity: Tensor | None = None,
    rating: Tensor | None = None,
    peak_load: Tensor | None = None,
    workers: int | None = None,
) -> Tensor:
    """The least load that each state must shed, in MW by bus: shape (..., buses).

    Differentiable once in every floating-point argument. Leading dimensions broadcast.

    Args:
        down: (..., components), True where a component has failed. Floats from 0 to 1 are
            relaxed states: capacity, rating and susceptance are scaled by 1 - down.
        load_scale: a number or (...,), which multiplies every load.
        shedding: "priority" or "proportional".
        capacity, rating, peak_load: (..., generators), (..., branches) and (..., buses), in place
            of the system's. One number stands for all.
        workers: threads; all cores by default.
    """
    if not isinstance(system, System):
        raise InputError(
            "shed_load takes a system, from load_case or a compiled model's .system, "
            f"not a {type(system).__name__}"
        )
    down, scale = _as_tensor("down", down), _as_tensor("load_scale", load_scale).double()
    _check_states(system, down, scale)
    given = {"capacity": capacity, "rating": rating, "peak_load": peak_load}
    capacity, rating, peak_load = (limit_or_own(system, *item) for item in given.items())
    shapes = [tensor.shape[:-1] for tensor in (down, capacity, rating, peak_load)]
    try:
        shape = torch.broadcast_shapes(scale.shape, *shapes)
    except RuntimeError:
        sizes = ", ".join(str(tuple(size)) for size in (scale.shape, *shapes))
        raise InputError(f"the leading dimensions do not broadcast: {sizes}") from None

    def rows(values: Tensor) -> Tensor:
        if values.dim() == 1:
            return values[None]
        return values.expand(*shape, -1).reshape(shape.numel(), values.shape[-1])

    down = rows(down).expand(shape.numel(), -1)
    capacity, rating, strength = rows(capacity), rows(rating), None
    if down.is_floating_point():
        up, strength = (1 - down.double()).split([capacity.shape[1], rating.shape[1]], dim=1)
        capacity = capacity * up
        is_whole = bool(((strength == 0) | (strength == 1)).all()) and not down.requires_grad
        # Only HiGHS can follow a branch that is partly there.
        down, strength = (down == 1, None) if is_whole else (torch.zeros_like(down), strength)

    def solve(states: Tensor, *arguments: Tensor) -> Tensor:
        engines = _engines.setdefault(system, {})
        if shedding not in engines:
            engines[shedding] = Engine(system, shedding)
        return differentiable_shedding(
            engines[shedding], local_threads(workers), states, *arguments
        )

    arguments = (scale.expand(shape).reshape(-1), capacity, rating, rows(peak_load), strength)
    shed = with_plain_tensors(solve, down.bool(), *(x for x in arguments if x is not None))
    return shed.reshape(*shape, len(system.bus_ids))


def limit_or_own(system: System, field: str, given: Any) -> Tensor:
    """A caller's values for a field of the system, checked, or else the system's own."""
    own: Tensor = getattr(system, field)
    if given is None:
        return own
    values = _as_tensor(field, given).double()
    values = values if values.dim() else values.repeat(len(own))
    check_values(system, field, values)
    return values


def _as_tensor(name: str, given: Any) -> Tensor:
    if isinstance(given, Tensor):
        return given
    try:
        return torch.tensor(np.array(given))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {reprlib.repr(given)}") from None


def _check_states(system: System, down: Tensor, scale: Tensor) -> None:
    components = len(system.component_ids)
    if down.shape[-1:] != (components,):
        raise InputError(f"down must have shape (states, {components}), not {tuple(down.shape)}")
    states, factors = plain_values(down), plain_values(scale)
    if (
        states is not None
        and down.dtype != torch.bool
        and not ((states >= 0) & (states <= 1)).all()
    ):
        raise InputError("down must be True or False, or numbers from 0 to 1")
    if factors is not None and not (factors.isfinite() & (factors >= 0)).all():
        raise InputError("load_scale must be finite and at least 0")
