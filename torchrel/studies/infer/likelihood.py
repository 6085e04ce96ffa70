"""The likelihood of a log, for buses and components alike.

An item is up or out. It goes out at the rate a and comes back at the rate b, and while out it
takes c hours to lose one MWh. Each of the three gives a term

    weight × (amount × log rate - rate × exposure)

        rate   amount      exposure
        a      onsets      hours up
        b      ends        hours out
        c      hours out   MWh lost

With weights of 1, the first two are the exact likelihood of a component's history, given its state
as the window opens. A bus is no Markov chain of two states, but with a = LOLF / (1 - LOLP),
b = LOLF / LOLP and c = LOLE / EENS each term's score still has a mean of zero. The weights, from
`dispersion`, then give the scores the right variance.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.studies.infer.logs import Log

ONSET, END, DEPTH = range(3)


@dataclass(frozen=True, eq=False)
class Terms:
    """Arrays of shape (3, items). Events of `shortest` hours or less were not counted."""

    amount: NDArray[np.float64]
    exposure: NDArray[np.float64]
    weight: NDArray[np.float64]
    shortest: float

    def weighted(self, weight: NDArray[np.float64]) -> Self:
        return replace(self, weight=weight)

    def as_logged(self, log_rates: Tensor) -> Tensor:
        """The rates of the events that last long enough to be counted."""
        if not self.shortest:
            return log_rates
        onset, end, depth = log_rates.unbind(-2)
        return torch.stack([onset - end.exp() * self.shortest, end, depth], dim=-2)

    def log_likelihood(self, log_rates: Tensor) -> Tensor:
        """(..., 3, items) logarithms of a, b and c -> (...,)."""
        flat = self.as_logged(log_rates).flatten(-2)
        amount, exposure = self._weighted
        return flat @ amount - flat.exp() @ exposure

    @cached_property
    def _weighted(self) -> tuple[Tensor, ...]:
        parts = (self.amount, self.exposure)
        return tuple(torch.from_numpy((self.weight * part).ravel()) for part in parts)


def terms_of(log: Log, *, with_system: bool = False) -> Terms:
    """Every watched item at full weight. The system is only checked, so it has none."""
    events = log.events.with_system() if with_system else log.events
    onsets, ends, hours, energy = events.tally()
    known = energy > 0
    amount = np.stack([onsets, ends, np.where(known, hours, 0.0)])
    exposure = np.stack(
        [events.window - hours, hours - log.shortest * ends, np.where(known, energy, 0.0)]
    )
    watched = np.concatenate([[False] * with_system, log.watched])
    return Terms(amount, exposure.clip(min=0), np.tile(watched * 1.0, (3, 1)), log.shortest)


def component_log_rates(failure_rate: Tensor, repair_rate: Tensor) -> Tensor:
    """Rates per year (..., components) -> (..., 3, components)."""
    rates = torch.stack([failure_rate, repair_rate, torch.ones_like(failure_rate)], dim=-2)
    return (rates.clamp(min=1e-12) / HOURS_PER_YEAR).log()


class BusRates:
    """Maps (..., 3, 1 + buses) of LOLP, LOLF and EENS to the logarithms of a, b and c.

    Each bus also gets `stray` events in the window that owe nothing to the model, and look like
    those it logged. So one event at a bus that the model holds safe does not drag the rates along.
    """

    def __init__(self, log: Log, hours_per_year: float, stray: float) -> None:
        events = log.events.with_system()
        _, _, hours, energy = events.tally()
        count = np.bincount(events.item, minlength=events.items).clip(min=1)
        typical = [np.where(total > 0, total / count, 1.0) for total in (hours, energy)]
        extra = np.stack([typical[0], np.ones(events.items), typical[1]]) * stray / events.window
        self._extra = torch.from_numpy(extra)
        self._per_hour = torch.tensor([[hours_per_year], [1], [1]]).double() / hours_per_year

    def __call__(self, indices: Tensor) -> Tensor:
        # A sampled table can put a rare index a little below zero.
        hourly = torch.addcmul(self._extra, indices.clamp(min=0), self._per_hour)
        log_out, log_frequency, log_power = hourly.log().unbind(-2)
        log_up = (1 - hourly[..., 0, :]).clamp(min=1e-12).log()
        rates = [log_frequency - log_up, log_frequency - log_out, log_out - log_power]
        return torch.stack(rates, dim=-2)
