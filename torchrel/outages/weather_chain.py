"""The exact steady state of the Markov chain of the weather and the components that feel it.

Write d(w, S) for the probability that the weather is w and all of S are down, whatever the others
do. The chain's balance equations, summed over the others, close on these:

    (ending[w] + Σ_S (failure[w] + repair[w])) d(w, S)
        = ending[w'] d(w', S) + Σ_{i in S} failure[w, i] d(w, S - i)

So each set takes one 2 × 2 solve, from smaller sets to larger, and k components take k 2^k steps
where the transition matrix of Liu's section 3.3.4 would take 8^k.
"""

from functools import lru_cache, partial

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchrel.outages import events
from torchrel.outages.law import Weights
from torchrel.outages.weather import WeatherRates

Positions = NDArray[np.int32]


@lru_cache(maxsize=32)
def _sets_by_size(components: int) -> list[tuple[Positions, Positions, Positions]]:
    """For each size: its sets as bit masks, their members, and where each less a member stands."""
    masks = np.arange(1 << components, dtype=np.int32)
    sizes, bits = np.bitwise_count(masks), np.arange(components, dtype=np.int32)
    place = np.zeros_like(masks)
    levels = []
    for size in range(1, components + 1):
        sets = masks[sizes == size]
        place[sets] = np.arange(len(sets))
        members = bits[np.nonzero(sets[:, None] >> bits & 1)[1]].reshape(len(sets), size)
        levels.append((sets, members, place[sets[:, None] ^ (1 << members)]))
    return levels


def _balance(inflow: Tensor, turnover: Tensor, ending: Tensor) -> Tensor:
    """Solve the 2 × 2 system of each set. The weather is on the last axis but one."""
    other_ending = ending.flip(-1)[..., None]
    determinant = turnover[..., :1, :] * turnover[..., 1:, :]
    determinant = determinant + (turnover * other_ending).sum(-2, keepdim=True)
    return (inflow * turnover.flip(-2) + other_ending * inflow.sum(-2, keepdim=True)) / determinant


def down_in_each_weather(rates: WeatherRates) -> Tensor:
    """(..., 2, components): the probability that a component is down, given the present weather."""
    share = rates.share[..., None]
    return _balance(rates.failure * share, rates.failure + rates.repair, rates.ending) / share


def _all_down_by_size(rates: WeatherRates) -> list[Weights]:
    smaller = rates.share[..., None]
    sizes = [Weights(smaller.new_ones(1), smaller.new_zeros(1))]
    for _, members, without in _sets_by_size(rates.failure.shape[-1]):
        failure = rates.failure[..., torch.from_numpy(members)]
        repair = rates.repair[..., torch.from_numpy(members)].sum(-1)
        inflow = (failure * smaller[..., torch.from_numpy(without)]).sum(-1)
        smaller = _balance(inflow, failure.sum(-1) + repair, rates.ending)
        sizes.append(Weights(smaller.sum(-2), (smaller * repair).sum(-2)))
    return sizes


def all_down(rates: WeatherRates) -> Weights:
    """(...,): the probability and frequency of all these components being down at once."""
    return events.pick(_all_down_by_size(rates)[-1], 0)


def steady_table(rates: WeatherRates) -> Weights:
    """(..., 2^components): the weights of every pattern."""
    components = rates.failure.shape[-1]
    masks = [torch.from_numpy(sets) for sets, _, _ in _sets_by_size(components)]
    empty = torch.zeros(1, dtype=torch.int32)
    table = events.in_given_order(_all_down_by_size(rates), [empty, *masks])
    for bit in range(components):
        table = events.each(partial(events.moved, bit=bit, move=_up_or_down), table)
    return table


def _up_or_down(either_way: Tensor, down: Tensor) -> tuple[Tensor, Tensor]:
    return either_way - down, down
