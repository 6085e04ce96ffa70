"""The options that studies share, and what they mean for a system."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict

import numpy as np

from torchrel.base.errors import InputError, is_finite_number, require_choice, unknown_name
from torchrel.grid.hours import default_load
from torchrel.grid.sections import Section, sections_of
from torchrel.grid.system import System
from torchrel.indices.model_parts import checked_parts, joined_parts

METHODS = ("auto", "importance", "monte-carlo", "enumeration")
_LONGEST_LIST = 100


class Options(TypedDict, total=False):
    """The keywords that every study takes."""

    load: str | None
    network: bool
    shedding: str
    scale_load: float
    scale_capacity: float
    scale_rating: float
    models: Sequence[Any]
    precision: float
    seed: int
    max_samples: int
    workers: int | None
    scheduler: Any


@dataclass(frozen=True)
class Settings:
    """`Options` and the compile method, with defaults filled in."""

    load: str = "peak"
    network: bool = True
    shedding: str = "priority"
    scale_load: float = 1.0
    scale_capacity: float = 1.0
    scale_rating: float = 1.0
    models: tuple[Any, ...] = ()
    precision: float = 0.005
    seed: int = 0
    max_samples: int = 10_000_000
    workers: int | None = None
    scheduler: Any = None
    method: str = "auto"
    order: int | None = None

    def __post_init__(self) -> None:
        require_choice("load", self.load, ("peak", "annual"))
        require_choice("shedding policy", self.shedding, ("priority", "proportional"))
        require_choice("method", self.method, METHODS)
        if not isinstance(self.network, bool | np.bool_):
            raise InputError(f"network must be True or False, not {self.network!r}")
        if not (is_finite_number(self.precision) and 0 < self.precision < 1):
            raise InputError(f"precision must lie between 0 and 1, not {self.precision!r}")
        for name, least in (("seed", 0), ("max_samples", 1000), ("order", 0), ("workers", 1)):
            value = getattr(self, name)
            if value is not None and not (hasattr(value, "__index__") and value >= least):
                raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
        if self.order is not None and self.method != "enumeration":
            raise InputError("order goes with the method enumeration")

    def apply(self, system: System) -> System:
        """The system that is studied: scaled, then changed by the model files."""
        system = system.scaled(self.scale_load, self.scale_capacity, self.scale_rating)
        for section in sections_of(self.models, Section):
            with section._blamed():
                system = section._applied_to(system)
        return system

    def describe(self, system: System) -> dict[str, Any]:
        """What reproduces a result, as plain values. Where it ran changes no number."""
        values = {
            field.name: getattr(self, field.name)
            for field in fields(self)
            if field.name not in ("workers", "scheduler")
        }
        values["models"] = [
            {model.key: _abridged(model.model_dump(mode="json", exclude_none=True))}
            if isinstance(model, Section)
            else type(model).__name__
            for model in self.models
        ]
        return {"case": system.name, **values}


def _abridged(values: dict[str, Any]) -> dict[str, Any]:
    """Long lists, such as a year of wind, give way to their length and a checksum."""
    return {
        key: f"{len(value)} values, CRC-32 {zlib.crc32(repr(value).encode()):08x}"
        if isinstance(value, list) and len(value) > _LONGEST_LIST
        else value
        for key, value in values.items()
    }


def settings_for(system: System, options: Any, base: Settings | None = None) -> Settings:
    """`base`, or the defaults for this system, overridden by the options that are not None.

    `models` join those of `base`.
    """
    known = [field.name for field in fields(Settings)]
    for name in options:
        if name not in known:
            raise InputError(unknown_name("option", name, known))
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("method", "enumeration") != "enumeration":
        given.setdefault("order", None)
    base = base or Settings(load=default_load(system))
    if "models" in given:
        given["models"] = joined_parts(base.models, checked_parts(given["models"]))
    return replace(base, **given)
