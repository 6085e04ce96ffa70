"""Weather and common causes together.

The weather ties together the components' own failures. The causes strike on top of those, and
take no notice of the weather.
"""

from collections.abc import Iterable, Mapping

import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.grid.system import System
from torchrel.grid.validation import plain_values
from torchrel.outages import events
from torchrel.outages.cause_states import CauseStates, cause_states, no_causes
from torchrel.outages.common_cause import Causes
from torchrel.outages.events import both, each, pick
from torchrel.outages.law import Dependence, Weights
from torchrel.outages.noisy_or import NoisyOr, clusters_of, with_causes
from torchrel.outages.scenarios import cause_scenarios, weather_scenarios
from torchrel.outages.weather import Weather, WeatherRates
from torchrel.outages.weather_chain import steady_table
from torchrel.outages.weather_histories import REPLICATES, USUAL_PRECISION, Histories, given_history

# An optional entry among the parameters: the position of a cause known to be active, or -1.
KNOWN_ACTIVE = "known active"

_LARGEST_CHAIN = 16
_LARGEST_WHOLE_SYSTEM = 20  # its states are all enumerated, which costs more than the chain
_EVERY = slice(None)


class JointLaw(Dependence):
    """The law of the coupled components, or the marginal law of the components `among`."""

    def __init__(
        self,
        system: System,
        weather: Weather | None,
        causes: Causes | None,
        seed: int = 0,
        among: Iterable[int] | None = None,
        precision: float = USUAL_PRECISION,
    ) -> None:
        self.weather, self.causes = weather, causes
        exposed = set(weather.exposed(system) if weather else ())
        members = causes.members if causes else ()
        self.coupled = tuple(sorted(set(exposed.union(*members) if among is None else among)))
        self.parameters = {
            **(weather.parameters() if weather else {}),
            **(causes.parameters() if causes else {}),
        }
        rows = [[component in row for component in self.coupled] for row in map(set, members)]
        self._member = torch.tensor(rows, dtype=torch.bool).reshape(len(rows), len(self.coupled))
        self._exposed = torch.tensor([at in exposed for at in self.coupled], dtype=torch.bool)

        # The weather reaches beyond the exposed, to all that share a cause with one of them.
        reached = [
            cluster
            for cluster in clusters_of(rows, len(self.coupled))
            if any(self.coupled[column] in exposed for column in cluster.components)
        ]
        self._reached = sorted(column for cluster in reached for column in cluster.components)
        self._histories = None
        whole = len(system.component_ids) <= _LARGEST_WHOLE_SYSTEM
        if len(self._reached) > _LARGEST_CHAIN and not whole:
            own = [self.coupled[column] for column in self._reached]
            rates = self._rates(system.failure_rate[own], system.repair_rate[own], self.parameters)
            self._histories, self.replicates = Histories(rates, seed, precision), REPLICATES
            usual = events.two_state(system.failure_rate[own], system.repair_rate[own])
            self._log_likelihood = usual.probability.clamp(min=1e-9).log().detach()
        self._sheltered = sorted(set(range(len(self.coupled))) - set(self._reached))
        self._sheltered_law = NoisyOr(self._member[:, self._sheltered])

    def check(self, parameters: Mapping[str, Tensor]) -> None:
        """Raise `InputError` if any of these values, or batches of values, is impossible."""
        for name, tensor in parameters.items():
            values = plain_values(tensor)
            if values is None or name not in self.parameters:
                continue
            if name == "weather:failure_fraction" or ":link:" in name:
                wording, holds = "between 0 and 1", (values >= 0) & (values <= 1)
            elif name.endswith(":failure_rate"):
                wording, holds = "finite and at least 0", values.isfinite() & (values >= 0)
            else:
                wording, holds = "finite and above 0", values.isfinite() & (values > 0)
            if not holds.all():
                raise InputError(f"{name} must be {wording}, not {values[~holds][0].item()}")

    def cause_states(self, parameters: Mapping[str, Tensor]) -> CauseStates:
        if self.causes is None:
            return no_causes()
        states = cause_states(self.causes, *self.causes.rates_at(parameters))
        return states.given(parameters[KNOWN_ACTIVE]) if KNOWN_ACTIVE in parameters else states

    def weigh(
        self,
        down: Tensor,
        failure_rate: Tensor,
        repair_rate: Tensor,
        parameters: Mapping[str, Tensor],
    ) -> Weights:
        # Until the last line, the axes are (..., cases of the causes, replicates, patterns).
        case, active = self.cause_states(parameters)
        links = self._links(parameters)[..., None, :, :]
        own = events.two_state(failure_rate, repair_rate)
        weights = self._sheltered_law.weigh(
            down[:, self._sheltered],
            pick(own, None, self._sheltered),
            active,
            links[..., self._sheltered],
        )
        weights = pick(both(pick(case, None), weights), None, _EVERY)
        if reached := self._reached:
            rates = self._rates(
                failure_rate[..., None, reached],
                repair_rate[..., None, reached],
                {name: value[..., None] for name, value in parameters.items()},
            )
            method = self._by_chain if self._histories is None else self._by_histories
            weights = both(weights, method(down[:, reached], rates, active, links[..., reached]))
        return each(lambda values: values.sum(-3).to(failure_rate.dtype), events.joined([weights]))

    def scenarios(self, failure_rate: Tensor, repair_rate: Tensor) -> tuple[Tensor, Tensor]:
        chance = failure_rate.new_ones(1)
        down = events.two_state(failure_rate, repair_rate).probability[None]
        if reached := self._reached:
            rates = self._rates(failure_rate[reached], repair_rate[reached], self.parameters)
            chance, in_weather = weather_scenarios(rates)
            down = down.repeat(len(chance), 1)
            down[:, reached] = in_weather
        states = self.cause_states(self.parameters)
        return cause_scenarios(chance, down, states, self._links(self.parameters))

    def _links(self, parameters: Mapping[str, Tensor]) -> Tensor:
        if self.causes is None:
            return self._member.to(torch.float64)
        return self.causes.links_at(parameters, self.coupled)

    def _rates(
        self, failure_rate: Tensor, repair_rate: Tensor, parameters: Mapping[str, Tensor]
    ) -> WeatherRates:
        assert self.weather is not None
        exposed = self._exposed[self._reached]
        return self.weather.rates(failure_rate, repair_rate, parameters, exposed)

    def _by_chain(
        self, down: Tensor, rates: WeatherRates, active: Weights, links: Tensor
    ) -> Weights:
        member = self._member[:, self._reached]
        table = with_causes(steady_table(rates), member, active, links)
        return pick(table, None, events.table_position(down))

    def _by_histories(
        self, down: Tensor, rates: WeatherRates, active: Weights, links: Tensor
    ) -> Weights:
        assert self._histories is not None
        member = self._member[:, self._reached]
        linked = member.any(dim=0)
        struck, alone = linked.nonzero().flatten(), (~linked).nonzero().flatten()
        noisy_or = NoisyOr(member[:, struck])
        active, links = pick(active, None, None, _EVERY), links[..., None, None, :, struck]

        pattern, column = down.nonzero().unbind(-1)
        likelihood = torch.zeros(len(down), dtype=torch.float64)
        likelihood = likelihood.index_add(0, pattern, self._log_likelihood[column])
        order = likelihood.argsort(descending=True, stable=True)
        down_now = self._histories.down_now(rates)
        parts, rows = [], []
        for run, chosen in self._histories.blocks(len(down)):
            weight, leak = self._histories.present(rates, down_now, chosen)
            block = down[order[run]]
            given = given_history(block[:, alone], pick(leak, alone))
            if len(struck):
                linked_part = noisy_or.weigh(block[:, struck], pick(leak, struck), active, links)
                given = both(given, linked_part)
            means = (weight[..., None, :] @ values for values in given)
            parts.append(pick(Weights(*means), 0, _EVERY))
            rows.append(order[run])
        return events.in_given_order(parts, rows)
