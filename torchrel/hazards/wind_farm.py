"""`[[wind_farm]]`: many turbines, and evidence about the error of their forecast."""

import warnings
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import torch
from pydantic import Field, field_validator, model_validator
from scipy.special import ndtri

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError, InputWarning
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import Section
from torchrel.grid.system import System
from torchrel.hazards.connection import with_variable_generator, without_generators
from torchrel.hazards.evidence import Evidence, confidence_band, equal_masses, histogram
from torchrel.hazards.experts import Expert, Fusion, Interval, fuse
from torchrel.hazards.wind_output import FarmLaw
from torchrel.hazards.wind_years import with_draws, without_draws

Positive = Annotated[float, Field(gt=0)]
Series = Annotated[tuple[float, ...], Field(min_length=1)]

# Meters read a little below zero in a calm, and a little above the rating in the cold.
_METER_SLACK = 0.05
# Years of 8,736 to 8,784 hours meet each other without remark.
_SPARE_HOURS = 48
_MOST_AUTOCORRELATION = 0.99


class WindFarm(Section):
    """A farm, which joins the system as one variable generator called `id`.

    Errors, and the experts' intervals for them, are fractions of the farm's rating.
    """

    key: ClassVar[str] = "wind_farm"

    id: str = Field(min_length=1)
    bus: str
    replaces: tuple[str, ...] = ()
    turbines: int = Field(ge=1, le=1_000_000)
    turbine_mw: Positive

    mttf_hours: Positive | None = None
    failure_rate_per_year: float | None = Field(default=None, ge=0)
    mttr_hours: Positive
    offsets_per_year: tuple[Interval, ...] = ()
    offset_expert: tuple[Expert, ...] = ()

    forecast_mw: Series = Field(repr=False)
    actual_mw: Series | None = Field(default=None, repr=False)
    series_rating_mw: Positive | None = None
    history_hours: int | None = Field(default=None, ge=1)
    # An odd number centres an interval on 0, the error of every calm that was forecast.
    error_intervals: int = Field(default=101, ge=2, le=1000)
    error_expert: tuple[Expert, ...] = ()
    epistemic_level: float = Field(default=1.0, ge=0)
    autocorrelation: float | None = Field(default=None, ge=0, lt=1)

    years: int = Field(default=64, ge=16, le=160)
    seed: int = Field(default=0, ge=0)

    @field_validator("bus", mode="before")
    @classmethod
    def _number_as_id(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("forecast_mw", "actual_mw", mode="before")
    @classmethod
    def _number_as_series(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if (self.mttf_hours is None) == (self.failure_rate_per_year is None):
            raise ValueError("give one of mttf_hours and failure_rate_per_year")
        if self.epistemic_level > 1:
            raise ValueError("epistemic_level is a fraction from 0 to 1: write 0.5 for 50%")
        self._check_series()
        law = self._law
        if law.failure_rate + law.offset.low.min() < 0:
            raise ValueError(
                f"an offset of {law.offset.low.min():g} per year makes the failure rate of "
                f"{law.failure_rate:.4g} negative"
            )
        return self

    def _check_series(self) -> None:
        if self.actual_mw is None:
            if not self.error_expert:
                raise ValueError("the forecast error needs evidence: actual_mw or an error_expert")
        elif len(self.actual_mw) != len(self.forecast_mw):
            raise ValueError(
                f"forecast_mw has {len(self.forecast_mw)} hours and actual_mw "
                f"{len(self.actual_mw)}; they must cover the same hours"
            )
        if (self.history_hours or 0) > (known := len(self.actual_mw or ())):
            raise ValueError(f"history_hours is {self.history_hours}, but actual_mw has {known}")
        for key in ("forecast_mw", "actual_mw"):
            values = np.array(getattr(self, key) or ())
            if (outside := np.abs(values / self._series_rating - 0.5) > 0.5 + _METER_SLACK).any():
                raise ValueError(
                    f"{key} is {values[outside][0]:g} in hour {outside.argmax() + 1}, outside 0 to "
                    f"{self._series_rating:g} MW. If the series is of a farm of another size, "
                    "give that size as series_rating_mw"
                )
        for expert in self.error_expert:
            if (largest := np.abs(expert.intervals).max()) > 1:
                raise ValueError(
                    f"error_expert: errors are fractions of the rating, from -1 to 1, and one has "
                    f"size {largest:g}"
                )

    @property
    def _rating(self) -> float:
        return self.turbines * self.turbine_mw

    @property
    def _series_rating(self) -> float:
        return self.series_rating_mw or self._rating

    def _fractions(self, series: tuple[float, ...]) -> Floats:
        return (np.array(series) / self._series_rating).clip(0, 1)

    def _past_errors(self) -> Floats:
        if self.actual_mw is None:
            return np.zeros(0)
        errors = self._fractions(self.actual_mw) - self._fractions(self.forecast_mw)
        return errors[: self.history_hours]

    @cached_property
    def _error(self) -> Fusion:
        errors = self._past_errors()
        band: Evidence | None = None
        precise: Evidence | None = None
        if len(errors):
            edges = np.linspace(-1, 1, self.error_intervals + 1)
            # Errors that persist from hour to hour say less than so many separate ones would.
            persistence = _autocorrelation(errors)
            worth = max(len(errors) * (1 - persistence) / (1 + persistence), 1.0)
            band, precise = confidence_band(errors, edges, worth), histogram(errors, edges)
        fused, conflict = fuse(band, self.error_expert, "error_expert")
        if self.epistemic_level == 1:
            return Fusion(fused, conflict)
        precise = fuse(precise, self.error_expert, "error_expert").evidence
        return Fusion(fused.narrowed(self.epistemic_level, precise), conflict)

    @cached_property
    def _offset(self) -> Fusion:
        offsets = self.offsets_per_year or (() if self.offset_expert else ((0.0, 0.0),))
        conditions = equal_masses(*np.array(offsets).T) if offsets else None
        return fuse(conditions, self.offset_expert, "offset_expert")

    @cached_property
    def _law(self) -> FarmLaw:
        given = self.autocorrelation
        return FarmLaw(
            self._error.evidence,
            _autocorrelation(self._past_errors()) if given is None else given,
            self.turbines,
            self.failure_rate_per_year or HOURS_PER_YEAR / (self.mttf_hours or np.inf),
            HOURS_PER_YEAR / self.mttr_hours,
            self._offset.evidence,
        )

    def _connected_to(self, system: System) -> System:
        """The system with this farm as its last generator, available as forecast."""
        self._error.warn_of_conflict(f"forecast error of {self.id}")
        self._offset.warn_of_conflict(f"failure rate offset of {self.id}")
        forecast = torch.from_numpy(self._forecast_for(system))
        system = without_generators(system, self.replaces)
        return with_variable_generator(system, self.id, self.bus, self._rating, forecast)

    def _forecast_for(self, system: System) -> Floats:
        forecast, have = self._fractions(self.forecast_mw), len(self.forecast_mw)
        if system.profile is None:
            return forecast if have > 1 else forecast.repeat(HOURS_PER_YEAR)
        need = system.profile.hours
        spare = _SPARE_HOURS if system.profile.whole_years else 0
        if 1 < have < need - spare:
            raise InputError(f"forecast_mw has {have} hours, and the case's profile has {need}")
        if have > need + spare:
            warnings.warn(
                f"{self.id}: the case's profile has {need} hours, so the study follows only the "
                f"first {need} of the {have} hours of forecast_mw",
                InputWarning,
                stacklevel=2,
            )
        return np.resize(forecast, need)

    def _applied_to(self, system: System) -> System:
        connected = self._connected_to(without_draws(system))
        return with_draws(connected, system.profile, self._law, self.years, self.seed)


def _autocorrelation(errors: Floats) -> float:
    """Of the errors' normal scores, one hour apart; 0 where it is negative or undefined."""
    _, group, counts = np.unique(errors, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        return 0.0
    scores = ndtri((np.cumsum(counts) - counts / 2) / len(errors))[group]
    scores -= scores.mean()
    return float(np.clip(scores[1:] @ scores[:-1] / (scores @ scores), 0, _MOST_AUTOCORRELATION))
