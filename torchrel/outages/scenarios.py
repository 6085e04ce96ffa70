"""Mixtures of independent laws that roughly match weather and causes, to draw states from.

Only the efficiency of sampling rests on the match: every state is weighed by the true law.
"""

import torch
from torch import Tensor

from torchrel.outages.cause_states import CauseStates
from torchrel.outages.weather import WeatherRates
from torchrel.outages.weather_chain import down_in_each_weather
from torchrel.outages.weather_histories import after_spell

# Three lengths, in means, and their shares, which stand in for the exponential law of a storm.
_STORM_LENGTHS, _STORM_SHARES = (0.5, 2.0, 5.0), (0.72, 0.25, 0.03)
_SUREST = 0.99  # a sampler needs every state to stay possible


def weather_scenarios(rates: WeatherRates) -> tuple[Tensor, Tensor]:
    """Calm, and the ends of a short, a long and a very long storm."""
    in_weather = down_in_each_weather(rates)
    lengths = in_weather.new_tensor([_STORM_LENGTHS])
    stormy = after_spell(in_weather[0], rates, 1, lengths)[0]
    # Outages overlap during a storm, and for about half a repair time after it.
    aftermath = -torch.expm1(-rates.ending[0] / rates.repair[0].median() / 2)
    recent = (rates.share[1] + rates.share[0] * aftermath).clamp(max=_SUREST)
    chance = torch.cat([1 - recent[None], recent * in_weather.new_tensor(_STORM_SHARES)])
    return chance, torch.cat([in_weather[:1], stormy])


def cause_scenarios(
    chance: Tensor, down: Tensor, states: CauseStates, links: Tensor
) -> tuple[Tensor, Tensor]:
    """Add a scenario for each cause: it is active in calm weather, with those that go with it."""
    prior = states.prior
    given = states.given(torch.arange(len(prior))).prior
    struck = (down[0] + (1 - down[0]) * (given @ links)).clamp(max=_SUREST)
    chance = torch.cat([chance * (1 - prior).prod(), prior])
    possible = chance > 0
    return chance[possible] / chance.sum(), torch.cat([down, struck])[possible]
