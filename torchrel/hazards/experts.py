"""Experts' masses in model files, and their fusion with other evidence."""

import math
import warnings
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from torchrel.base.errors import InputError, InputWarning
from torchrel.grid.sections import Table
from torchrel.hazards.evidence import Evidence

_HIGH_CONFLICT = 0.5
_MASS_TOLERANCE = 1e-6


def _ascending(interval: tuple[float, float]) -> tuple[float, float]:
    if interval[0] > interval[1]:
        raise ValueError(f"write the lower end of {list(interval)} first")
    return interval


Interval = Annotated[tuple[float, float], AfterValidator(_ascending)]


class Expert(Table):
    """One source's basic probability assignment (eqs. 6-8)."""

    intervals: tuple[Interval, ...] = Field(min_length=1)
    masses: tuple[Annotated[float, Field(ge=0)], ...]

    @model_validator(mode="after")
    def _is_an_assignment(self) -> Self:
        if len(self.masses) != len(self.intervals):
            raise ValueError(f"{len(self.intervals)} intervals have {len(self.masses)} masses")
        if abs((total := math.fsum(self.masses)) - 1) > _MASS_TOLERANCE:
            raise ValueError(
                f"the masses sum to {total:.8g}, and must sum to 1. Mass that the expert leaves "
                "open goes to an interval that covers every value"
            )
        return self

    def _evidence(self) -> Evidence:
        (low, high), mass = np.array(self.intervals).T, np.array(self.masses)
        held = mass > 0
        return Evidence(low[held], high[held], mass[held] / mass.sum())


class Fusion(NamedTuple):
    """Fused evidence, and the mass that Dempster's rule threw away over all the sources."""

    evidence: Evidence
    conflict: float

    def warn_of_conflict(self, subject: str) -> None:
        if self.conflict > _HIGH_CONFLICT:
            warnings.warn(
                f"{subject}: the sources have a conflict of {self.conflict:.3g}, so the fused "
                "evidence rests on the small part on which they agree",
                InputWarning,
                stacklevel=2,
            )


def fuse(first: Evidence | None, experts: Sequence[Expert], key: str) -> Fusion:
    """`first`, if any, fused with each expert. `key` is the experts' name in the model file."""
    evidence, agreement = first, 1.0
    for number, expert in enumerate(experts, start=1):
        if evidence is None:
            evidence = expert._evidence()
            continue
        try:
            evidence, conflict = evidence.fused(expert._evidence())
        except InputError as error:
            raise InputError(f"{key} number {number}: {error}") from None
        agreement *= 1 - conflict
    assert evidence is not None
    return Fusion(evidence, 1 - agreement)
