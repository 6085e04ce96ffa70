"""Weibull ageing with interval parameters: eqs. 14-17 of Zhao et al. (2024)."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, field_validator, model_validator

from torchrel.base.arrays import Floats
from torchrel.grid.sections import Section
from torchrel.grid.system import System, select_components
from torchrel.hazards.evidence import Evidence, equal_masses
from torchrel.hazards.experts import Expert, Fusion, Interval, fuse

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


class Ageing(Section):
    """Components whose failure rate has, on top of the case's, an ageing part known only roughly.

    The ageing rate is (shape / scale) (age / scale)^(shape - 1) per year.
    """

    key: ClassVar[str] = "ageing"

    components: str | tuple[str, ...]
    age_years: Interval
    shape: Interval
    scale_years: Interval
    slices: int = Field(default=20, ge=1, le=1000)
    expert: tuple[Expert, ...] = ()

    @field_validator("age_years", "shape", "scale_years", mode="before")
    @classmethod
    def _number_as_interval(cls, value: Any) -> Any:
        return (value, value) if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.shape[0] <= 0 or self.scale_years[0] <= 0:
            raise ValueError("shape and scale_years must be above 0")
        if self.age_years[0] < 0:
            raise ValueError("age_years must be at least 0")
        if not np.isfinite(self._box().high).all():
            raise ValueError("the ageing rate has no finite bound at this age, shape and scale")
        self._rate  # noqa: B018 (total conflict is found as the file is read)
        return self

    @property
    def _subject(self) -> frozenset[str]:
        return frozenset([self.components] if isinstance(self.components, str) else self.components)

    def _box(self) -> Evidence:
        """The probability box of the rate at an age drawn evenly from `age_years`, in slices."""
        young, old = self.age_years
        ages = np.linspace(young, old, self.slices + 1 if old > young else 2)
        # For a given shape and scale the rate is monotone in age, so a slice's ends bound it.
        low, high = rate_bounds(ages, self.shape, self.scale_years)
        return equal_masses(np.minimum(low[:-1], low[1:]), np.maximum(high[:-1], high[1:]))

    @cached_property
    def _rate(self) -> Fusion:
        return fuse(self._box(), self.expert, "expert")

    def _applied_to(self, system: System) -> System:
        chosen = select_components(system, self.components)
        self._rate.warn_of_conflict(self._origin or self.key)
        rate = system.failure_rate.numpy().copy()
        repair_rate = system.repair_rate.numpy()
        rate[chosen] = equivalent_rate(rate[chosen], repair_rate[chosen], self._rate.evidence)
        return replace(system, failure_rate=torch.from_numpy(rate))


def rate_bounds(
    ages: Floats, shape: tuple[float, float], scale: tuple[float, float]
) -> tuple[Floats, Floats]:
    """The least and greatest Weibull rate at each age, over the box of parameters (eqs. 16-17).

    The rate falls with the scale. In the shape it has one maximum, which may be inside the box.
    """
    with np.errstate(divide="ignore", over="ignore"):

        def rate(shapes: Any, years: float) -> Floats:
            return shapes / years * (ages / years) ** (shapes - 1)

        turning = np.where(ages < scale[0], -1 / np.log(ages / scale[0]), np.inf)
        least = np.minimum(rate(shape[0], scale[1]), rate(shape[1], scale[1]))
        return least, rate(turning.clip(*shape), scale[0])


def equivalent_rate(failure_rate: Floats, repair_rate: Floats, extra: Evidence) -> Floats:
    """The one failure rate that gives the mean unavailability when `extra` is drawn in two layers.

    LOLP, LOLF and EENS are linear in each independent component's unavailability at a fixed
    repair rate, so with this rate they equal their own means over the draws.
    """
    band = extra.band
    added = band.low[:, None] + (band.high - band.low)[:, None] * (_NODES + 1) / 2
    weight = (band.mass[:, None] * _WEIGHTS / 2).ravel()
    rates = failure_rate[:, None] + added.ravel()
    down = (rates / (rates + repair_rate[:, None])) @ weight
    return repair_rate * down / (1 - down)
