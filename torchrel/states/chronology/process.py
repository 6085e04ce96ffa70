"""The Markov process of a system's outages, with weather and common causes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import flatten
from torchrel.grid.system import System
from torchrel.outages.common_cause import Causes, causes_for
from torchrel.outages.weather import Weather, weather_for
from torchrel.states.chronology.next_event import Wiring


@dataclass(frozen=True, eq=False)
class OutageProcess:
    """Components fail on their own, at the weather's rates, and are also held out by causes.

    `parameters` replace those of the weather and the causes, under the names of their law.
    """

    system: System
    weather: Weather | None = None
    causes: Causes | None = None
    parameters: Mapping[str, Tensor] = field(default_factory=dict)

    def at_rates(
        self,
        failure_rate: Any = None,
        repair_rate: Any = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> OutageProcess:
        """The same process at other rates. What is not given stays as it is."""
        rates = {"failure_rate": failure_rate, "repair_rate": repair_rate}
        given: Any = {name: _plain(rate) for name, rate in rates.items() if rate is not None}
        changed = {name: _plain(value) for name, value in (parameters or {}).items()}
        system = replace(self.system, **given) if given else self.system
        return replace(self, system=system, parameters={**self.parameters, **changed})

    @cached_property
    def wiring(self) -> Wiring:
        system = self.system
        flip_rate = torch.stack([system.failure_rate, system.repair_rate], dim=-1)[None].detach()
        weather_rate = flip_rate.new_zeros(1)
        if self.weather is not None:
            exposed = list(self.weather.exposed(system))
            parameters = {**self.weather.parameters(), **self.parameters}
            rates = self.weather.rates(flip_rate[0, :, 0], flip_rate[0, :, 1], parameters)
            flip_rate, weather_rate = flip_rate.repeat(2, 1, 1), rates.ending
            flip_rate[:, exposed] = torch.stack([rates.failure, rates.repair], dim=-1)[:, exposed]

        # A component's own outage is a switch with one certain link, to itself.
        switch = member = np.arange(len(system.component_ids))
        chance = np.ones(len(member))
        if self.causes is not None:
            parameters = {**self.causes.parameters(), **self.parameters}
            cause_rate = torch.stack(self.causes.rates_at(parameters), dim=-1)
            flip_rate = torch.cat([flip_rate, cause_rate.expand(len(flip_rate), -1, -1)], dim=1)
            links = self.causes.links_at(parameters, range(len(member))).numpy()
            cause, taken = np.nonzero(links)
            switch, member = np.r_[switch, len(member) + cause], np.r_[member, taken]
            chance = np.r_[chance, links[cause, taken]]
        first = np.searchsorted(switch, np.arange(flip_rate.shape[1] + 1))
        per_hour = flip_rate.numpy() / HOURS_PER_YEAR, weather_rate.numpy() / HOURS_PER_YEAR
        return Wiring(*per_hour, first, member, chance)

    @property
    def _weather_share(self) -> Floats:
        rate = self.wiring.weather_rate
        return rate[::-1] / rate.sum() if len(rate) > 1 else np.ones(1)

    @cached_property
    def _mean_flip_rate(self) -> Floats:
        return np.einsum("w,wsk->sk", self._weather_share, self.wiring.flip_rate)

    @property
    def share_on(self) -> Floats:
        """The fraction of the time that each switch is on; a rough one under weather."""
        return self._mean_flip_rate[:, 0] / self._mean_flip_rate.sum(axis=1)

    @property
    def events_per_hour(self) -> float:
        """About how often anything changes, the weather included."""
        flips = 2 * self.share_on @ self._mean_flip_rate[:, 1]
        return float(flips + self._weather_share @ self.wiring.weather_rate)

    @property
    def memory_hours(self) -> float:
        """The longest mean time in which a part of the process forgets its state."""
        forgetting = self.wiring.flip_rate.sum(axis=2)[:, self.share_on > 0]
        if not forgetting.size:
            return 0.0
        if len(forgetting) == 1:
            return float(1 / forgetting.min())
        # The mean time to absorption of a two-state chain, from the slower of its states.
        (calm, rough), (calm_ends, rough_ends) = forgetting, self.wiring.weather_rate
        turnover = calm_ends + rough_ends
        determinant = calm * rough + calm * rough_ends + rough * calm_ends
        return float(max(((forgetting.max(axis=0) + turnover) / determinant).max(), 1 / turnover))


def _plain(values: Any) -> Tensor:
    return torch.as_tensor(values, dtype=torch.float64).detach()


def outage_process(system: System, models: Iterable[Any] = ()) -> OutageProcess:
    """The process that the weather and common causes among `models` describe."""
    models = flatten(models)
    causes = causes_for(system, models)
    if causes is not None and causes.triggers:
        names = ", ".join(repr(causes.ids[cause]) for cause in causes.triggers)
        raise InputError(
            f"the Bayesian network cannot be simulated: other causes set off {names}, and it says "
            "how likely that is but not when it begins and ends. evaluate takes such a network"
        )
    return OutageProcess(system, weather_for(models), causes)
