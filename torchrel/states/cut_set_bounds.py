"""The first bounds on the probability and frequency of loss (Liu 2010, eqs. 4 to 7).

    upper = Σ_i w(C_i)        lower = upper - Σ_{i<j} w(C_i ∪ C_j)

w is the probability that all the events of a set hold, or the frequency with which they do.

The second sum is not taken pair by pair. An event that two sets share counts once, and
q = q² + q (1 - q); so for independent events, with T running over the parts of cut sets,

    Σ_{i,j} w(C_i ∪ C_j) = Σ_T Π_{t in T} q_t (1 - q_t) × (Σ_{C_i ⊇ T} w(C_i - T))²

which is linear in the number of cut sets. Components that feel the weather are not independent:
for those, each distinct union gets a Markov chain of its own (section 3.3.4).
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchrel.base.arrays import Bools, Ints
from torchrel.base.errors import InputError
from torchrel.outages import events
from torchrel.outages.events import all_of, both, each, pick
from torchrel.outages.law import Weights
from torchrel.outages.weather import WeatherRates
from torchrel.outages.weather_chain import all_down
from torchrel.states.cut_sets import CutSets

_MOST_UNIONS = 3_000_000
_MOST_CHAIN_STEPS = 2_000_000_000
_BLOCK_STEPS = 1 << 20


class Bounds(NamedTuple):
    """`each` is (..., sets). `lower` and `upper` are (..., 1 + buses), and not cut off."""

    each: Weights
    lower: Weights
    upper: Weights


class Exposure(NamedTuple):
    """The positions of the components that feel the weather, and the rates of all components."""

    exposed: tuple[int, ...]
    rates: WeatherRates


def first_bounds(found: CutSets, happens: Weights, exposure: Exposure | None = None) -> Bounds:
    """`happens` is (..., events): the weights of every basic event, numbered as in the search."""
    no_event = happens.probability.shape[-1]
    happens = events.joined([happens, pick(all_of(pick(happens, slice(0))), None)])
    in_weather = np.isin(found.events, exposure.exposed if exposure else ())
    exposed_parts, group = _distinct(np.where(in_weather, found.events, no_event), no_event)
    unions = _weigh_unions(exposed_parts, no_event, exposure)
    sheltered = np.sort(np.where(in_weather, no_event, found.events), axis=1)
    weights = both(all_of(_at(happens, sheltered)), _at(unions, group * (len(exposed_parts) + 1)))

    owner, inside, outside = _splits(sheltered, no_event)
    shared, part = _distinct(inside, no_event)
    spread = events.where(
        torch.arange(no_event + 1) < no_event, both(happens, events.opposite(happens))
    )
    shared_weights, rest = all_of(_at(spread, shared)), all_of(_at(happens, outside))

    def sums(chosen: Bools) -> tuple[Weights, Weights]:
        groups, rows = len(exposed_parts), np.flatnonzero(chosen[owner])
        cells, cell = np.unique(part[rows] * groups + group[owner[rows]], return_inverse=True)
        held = each(lambda values: _sum_into(values, cell, len(cells)), _at(rest, rows))
        cell_part, cell_group = np.divmod(cells, groups)
        first, second = _pairs_within_runs(cell_part)
        terms = both(
            _at(both(held, _at(shared_weights, cell_part)), first),
            both(_at(held, second), _at(unions, cell_group[first] * groups + cell_group[second])),
        )
        times = torch.from_numpy(np.where(first == second, 1.0, 2.0))
        upper = each(lambda values: values.sum(-1, True), _at(weights, np.flatnonzero(chosen)))
        # The terms hold each pair twice, and each set once with itself.
        pairs = [
            ((term * times).sum(-1, True) - own) / 2 for term, own in zip(terms, upper, strict=True)
        ]
        return Weights(upper.probability - pairs[0], upper.flow - pairs[1]), upper

    by_choice = {chosen.tobytes(): chosen for chosen in found.minimal.T}
    summed = {key: sums(chosen) for key, chosen in by_choice.items()}
    lower, upper = zip(*(summed[chosen.tobytes()] for chosen in found.minimal.T), strict=True)
    return Bounds(weights, events.joined(lower), events.joined(upper))


def _at(weights: Weights, index: Ints) -> Weights:
    return pick(weights, torch.from_numpy(index))


def _sum_into(values: Tensor, cell: Ints, cells: int) -> Tensor:
    zeros = values.new_zeros(*values.shape[:-1], cells)
    return zeros.index_add(-1, torch.from_numpy(cell), values)


def _distinct(rows: Ints, no_event: int) -> tuple[Ints, Ints]:
    """The distinct sets among rows of events, and which of them each row is."""
    rows = np.sort(rows, axis=1)
    rows = rows[:, : (rows != no_event).sum(axis=1).max(initial=0)]
    first, label = np.arange(min(len(rows), 1)), np.zeros(len(rows), dtype=np.int64)
    for column in rows.T:
        keys = label * (no_event + 1) + column
        _, first, label = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], label


def _splits(rows: Ints, no_event: int) -> tuple[Ints, Ints, Ints]:
    """Every way to split each row in two: the row's position, and the two parts."""
    counts = 1 << (rows != no_event).sum(axis=1)
    owner = np.repeat(np.arange(len(rows)), counts)
    way = np.arange(len(owner)) - np.repeat(np.cumsum(counts) - counts, counts)
    inside = (way[:, None] >> np.arange(rows.shape[1]) & 1).astype(bool)
    return owner, np.where(inside, rows[owner], no_event), np.where(inside, no_event, rows[owner])


def _pairs_within_runs(ascending: Ints) -> tuple[Ints, Ints]:
    """All positions i <= j that hold the same value."""
    position = np.arange(len(ascending))
    counts = np.searchsorted(ascending, ascending, side="right") - position
    first = np.repeat(position, counts)
    return first, np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts - position, counts)


def _weigh_unions(parts: Ints, no_event: int, exposure: Exposure | None) -> Weights:
    """(parts²,): all of parts i and j down, at i × parts + j, for i <= j."""
    count = len(parts)
    if count * (count + 1) // 2 > _MOST_UNIONS:
        raise _too_many_chains(count * (count + 1) // 2)
    weights = torch.zeros(2, count * count, dtype=torch.float64)
    if exposure is None:
        return Weights(weights[0] + 1, weights[1])
    first, second = np.triu_indices(count)
    merged = np.sort(np.hstack([parts[first], parts[second]]), axis=1)
    merged[:, 1:][merged[:, 1:] == merged[:, :-1]] = no_event
    unions, label = _distinct(merged, no_event)
    sizes = (unions != no_event).sum(axis=1)
    if (sizes * 2.0**sizes).sum() > _MOST_CHAIN_STEPS:
        raise _too_many_chains(len(unions))
    solved = weights.new_zeros(2, len(unions))
    ending, failure, repair = exposure.rates
    for size in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == size)
        for block in np.array_split(
            rows, min((len(rows) * size << size) // _BLOCK_STEPS + 1, len(rows))
        ):
            members = torch.from_numpy(unions[block, :size])
            rates = (values[:, members].transpose(0, 1) for values in (failure, repair))
            solved[0, block], solved[1, block] = all_down(WeatherRates(ending, *rates))
    weights[:, first * count + second] = solved[:, label]
    return Weights(*weights)


def _too_many_chains(count: int) -> InputError:
    return InputError(
        f"with this weather, the cut sets of this order need {count:,} Markov chains for their "
        "unions, which would take too long. Lower the order, or expose fewer components"
    )
