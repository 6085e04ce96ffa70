"""The indices that a model returns."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import torch
from torch import Tensor

from torchrel.base.readable import estimate

UNITS = {
    "lolp": "probability",
    "lolf": "per year",
    "eens": "MWh per year",
    "lole": "hours per year",
    "epns": "MW",
    "duration": "hours",
}


class Errors(NamedTuple):
    standard: Tensor  # (..., 4, 1 + buses): of lost hours, MWh, losses and the mean duration
    unresolved: Tensor  # (..., 1 + buses): too little was seen for the sample's own scatter to do


def index_from(totals: Tensor, name: str, hours_per_year: float) -> Tensor:
    """An index, (..., 1 + buses), from lost hours, MWh and losses per year."""
    if name == "duration":
        hours, _, frequency = totals.unbind(-2)
        endless = torch.where(hours > 0, torch.inf, 0.0).to(hours)
        return torch.where(
            frequency > 0, hours / torch.where(frequency > 0, frequency, 1.0), endless
        )
    row = {"lolp": 0, "lole": 0, "eens": 1, "epns": 1, "lolf": 2}[name]
    return totals[..., row, :] / (hours_per_year if name in ("lolp", "epns") else 1.0)


class _Six:
    """The six indices, for one choice of columns."""

    def __init__(self, stacked: Callable[[str], Tensor], columns: int | slice) -> None:
        self._stacked, self._columns = stacked, columns

    @property
    def lolp(self) -> Tensor:
        """Loss-of-load probability."""
        return self._stacked("lolp")[..., self._columns]

    @property
    def lolf(self) -> Tensor:
        """Loss-of-load frequency, per year."""
        return self._stacked("lolf")[..., self._columns]

    @property
    def eens(self) -> Tensor:
        """Expected energy not supplied, in MWh per year."""
        return self._stacked("eens")[..., self._columns]

    @property
    def lole(self) -> Tensor:
        """Loss-of-load expectation, in hours per year."""
        return self._stacked("lole")[..., self._columns]

    @property
    def epns(self) -> Tensor:
        """Expected power not supplied, in MW."""
        return self._stacked("epns")[..., self._columns]

    @property
    def duration(self) -> Tensor:
        """Mean length of a loss, in hours; 0 where there is none, and infinite if it never ends."""
        return self._stacked("duration")[..., self._columns]


class _SystemAndBuses(_Six):
    def __init__(self, stacked: Callable[[str], Tensor]) -> None:
        super().__init__(stacked, 0)

    @property
    def bus(self) -> _Six:
        """The same indices by bus, of shape (..., buses)."""
        return _Six(self._stacked, slice(1, None))


class Indices(_SystemAndBuses):
    """System indices of shape (...,), with `.bus` and `.std_error` beside them."""

    def __init__(self, totals: Tensor, hours_per_year: float, errors: Callable[[], Errors]) -> None:
        super().__init__(partial(index_from, totals, hours_per_year=hours_per_year))
        self._totals, self._hours_per_year, self._errors = totals, hours_per_year, errors

    @cached_property
    def _known_errors(self) -> Errors:
        with torch.no_grad():
            return self._errors()

    @property
    def std_error(self) -> _SystemAndBuses:
        """Standard errors, 0 where a result is exact. They carry no gradient."""
        errors = self._known_errors.standard
        return _SystemAndBuses(
            lambda name: (
                errors[..., 3, :]
                if name == "duration"
                else index_from(errors, name, self._hours_per_year)
            )
        )

    def __repr__(self) -> str:
        if self._totals.dim() > 2 or self._totals.is_meta:
            return f"Indices(batch of shape {tuple(self._totals.shape[:-2])})"
        pairs = {name: (getattr(self, name), getattr(self.std_error, name)) for name in UNITS}
        texts = (f"{name}={estimate(x.item(), error.item())}" for name, (x, error) in pairs.items())
        return f"Indices({', '.join(texts)})"


def stacked(parts: list[Indices], shape: torch.Size) -> Indices:
    """Single indices as one batch."""

    def errors() -> Errors:
        fields = zip(*(part._known_errors for part in parts), strict=True)
        return Errors(*(torch.stack(field).unflatten(0, shape) for field in fields))

    totals = torch.stack([part._totals for part in parts]).unflatten(0, shape)
    return Indices(totals, parts[0]._hours_per_year, errors)
