"""Sampled histories of the weather, for more components than the exact chain can hold.

Components are not independent given the present weather, since a storm is too short for them to
settle. They are independent given its history, so a pattern's probability is a mean of products.

A history is read backwards from now: the calm since the last storm (none, if that still goes on),
the storm, and older spells. Lengths are kept as multiples of their means, so the same histories
serve any parameters, and derivatives pass through them. Each replicate is a scrambled Sobol' set.

Multiple outages follow storms that were long, recent and close together. Those are drawn more
often than they occur, with bounded weights; otherwise the errors would be skewed, and too small.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Floats
from torchrel.base.executor import block_generator
from torchrel.outages.law import Weights
from torchrel.outages.weather import WeatherRates
from torchrel.outages.weather_chain import down_in_each_weather

REPLICATES = 16
_STREAM = (0x57EA, 0)  # keeps these random numbers apart from those of the blocks of states
_USUAL_POINTS, _FEWEST_POINTS = 128, 8
_FIRST_PATTERNS = 256
_STRANDS = (1, 4, 16)  # in each tier of patterns, the ways in which the histories are shared out
USUAL_PRECISION = 0.005
_MOST_DOUBLINGS = 4  # of the histories: one each time that the precision is halved
_MEMORY_LEFT = 1e-3  # of the covariance that the time before the oldest spell would bring
_FEWEST_CYCLES, _MOST_CYCLES = 2, 64
_STORMY = 0.25  # the share of the histories in which the last storm still goes on
_STRETCH_LAST, _STRETCH_BEFORE = 3.0, 2.0  # the last two storms are drawn so many times too long
_STEP = 1e-3  # of the central difference that takes out what is linear
_TINY = 1e-150  # keeps a rate of 0 differentiable through a division or a logarithm


class Present(NamedTuple):
    """Where some histories have left the components.

    Attributes:
        weight: (..., replicates, histories), summing to 1 in each replicate.
        down: (..., replicates, histories, components).
    """

    weight: Tensor
    down: Weights


class Histories:
    """Histories suited to the rates of these components, which have no batch dimensions."""

    def __init__(self, rates: WeatherRates, seed: int, precision: float) -> None:
        from scipy.stats import qmc

        memory = (rates.ending[0] / rates.repair[0]).detach()  # repair times, in normal spells
        cycles = math.log(_MEMORY_LEFT) / -math.log1p(2 / float(memory.max()))
        spells = 2 + 2 * min(max(math.ceil(cycles), _FEWEST_CYCLES), _MOST_CYCLES)
        # Fewer histories for thousands of components keep the memory in bounds.
        halvings = max(len(memory) // _USUAL_POINTS, 1).bit_length() - 1
        doublings = min(max(math.ceil(math.log2(USUAL_PRECISION / precision)), 0), _MOST_DOUBLINGS)
        self._points = max(_USUAL_POINTS >> halvings, 2 * _FEWEST_POINTS) << doublings
        generator = block_generator(seed, *_STREAM)
        sets = [qmc.Sobol(spells, rng=generator).random(self._points) for _ in range(REPLICATES)]
        uniform = np.moveaxis(np.stack(sets), -1, 0)

        stormy, quick = uniform[0] < _STORMY, float(memory.quantile(0.25))
        calm, calm_weight = _shortened(
            np.maximum(uniform[0] - _STORMY, 0) / (1 - _STORMY), quick / 4
        )
        lengths, weights = zip(
            (calm, np.where(stormy, 1 / _STORMY, calm_weight / (1 - _STORMY))),
            _stretched(uniform[1], _STRETCH_LAST),
            _shortened(uniform[2], quick),
            _stretched(uniform[3], _STRETCH_BEFORE),
            *(_stretched(older, 1.0) for older in uniform[4:]),
            strict=True,
        )
        self._weather_now = torch.from_numpy(stormy.astype(np.int64))
        self._lengths = torch.from_numpy(np.stack(lengths))  # (spells, replicates, histories)
        self._weight = torch.from_numpy(np.prod(weights, axis=0))

    def blocks(self, patterns: int) -> Iterator[tuple[slice, slice]]:
        """Slices of the patterns, likeliest first, each with the histories to average it over.

        Less likely patterns get fewer histories each. Neighbours get different ones, so that a sum
        over patterns, even over rare ones alone, still rests on all the histories.
        """
        start = 0
        for strands in _STRANDS:
            is_last = strands == _STRANDS[-1]
            stop = max(patterns, 1) if is_last else start + _FIRST_PATTERNS * strands
            stop, points = min(stop, max(patterns, 1)), max(self._points // strands, _FEWEST_POINTS)
            length = _FIRST_PATTERNS * strands**2  # bounds the memory of one slice
            for run in range(start, stop, length):
                end = min(run + length, stop)
                for strand in range(min(strands, end - run)):
                    first = strand * points % self._points
                    yield slice(run + strand, end, strands), slice(first, first + points)
            start = stop

    def down_now(self, rates: WeatherRates) -> Tensor:
        """(..., replicates, histories, components): the probability of being down."""
        down = down_in_each_weather(rates)[..., 0, None, None, :]
        for spell in reversed(range(len(self._lengths))):
            down = after_spell(down, rates, spell % 2, self._lengths[spell])
        return down

    def present(self, rates: WeatherRates, down_now: Tensor, chosen: slice) -> Present:
        """The `chosen` histories, and two made-up ones that act as control variates.

        Those two lie just either side of the exact mean state. They make the estimate exact for
        whatever is constant or linear in the state, and add nothing on average.
        """
        weather, down = self._weather_now[:, chosen], down_now[..., chosen, :]
        weight = rates.share[..., weather] * self._weight[:, chosen] / weather.shape[1]
        in_weather = rates.share[..., None] * down_in_each_weather(rates)
        sides = weight.new_tensor([1.0, -1.0])

        def controlled(sampled: Tensor, by_weather: Tensor) -> Tensor:
            mean = by_weather.sum(-2)[..., None, None, :]
            missed = weight[..., None, :] @ (mean - sampled)
            return torch.cat([sampled, mean + _STEP * sides[:, None] * missed], dim=-2)

        state = Weights(
            controlled(down, in_weather),
            controlled(down * rates.repair[..., weather, :], in_weather * rates.repair),
        )
        controls = (1 - weight.sum(-1, keepdim=True) + sides / _STEP) / 2
        return Present(torch.cat([weight, controls], dim=-1), state)


def _stretched(uniform: Floats, stretch: float) -> tuple[Floats, Floats]:
    """Lengths of mean `stretch`, and the weights that make them exponential of mean 1."""
    return -stretch * np.log1p(-uniform), stretch * (1 - uniform) ** (stretch - 1)


def _shortened(uniform: Floats, scale: float) -> tuple[Floats, Floats]:
    """Lengths spread evenly in logarithm above `scale`, with the same kind of weights."""
    span = math.log1p(1 / scale)
    quantile = scale * np.expm1(span * uniform)
    return -np.log1p(-quantile), (scale + quantile) * span


def after_spell(down: Tensor, rates: WeatherRates, weather: int, length: Tensor) -> Tensor:
    """The probability of being down after spells of (replicates, histories) mean lengths."""
    failure = rates.failure[..., weather, None, None, :]
    turnover = failure + rates.repair[..., weather, None, None, :] + _TINY
    per_spell = turnover / rates.ending[..., weather, None, None, None]
    return down + (down - failure / turnover) * torch.expm1(-per_spell * length[..., None])


def given_history(down: Tensor, chance: Weights) -> Weights:
    """(..., patterns): independent components, as two matrix products in log space."""
    is_down, is_up = chance.probability + _TINY, 1 - chance.probability + _TINY
    failed = down.T.to(torch.float64)
    log_up, rate_up = is_up.log(), -chance.flow / is_up
    probability = torch.exp((is_down.log() - log_up) @ failed + log_up.sum(-1, keepdim=True))
    rate = (chance.flow / is_down - rate_up) @ failed + rate_up.sum(-1, keepdim=True)
    return Weights(probability, probability * rate)
