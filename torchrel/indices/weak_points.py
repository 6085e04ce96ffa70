"""Mixture members for the small sets of outages that lose load through the network.

Two lines that isolate a bus may fail together once in a million draws and still carry much of the
risk. A trial sample would miss them, and the error bar with them, so they are searched for. The
search takes out whole plants, so it also finds a line that matters only with local units down.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import block_generator
from torchrel.indices.costs import ENERGY, HOURS
from torchrel.indices.problem import Problem
from torchrel.indices.rows import Rows
from torchrel.indices.sampler import WEAK_POINT_STREAM
from torchrel.states.enumeration import count_to_order, states_to_order
from torchrel.states.proposal import Mixture

_MOST_CANDIDATES = 30_000
_MOST_MEMBERS = 1000
_TRIALS_PER_MEMBER = 16
PINNED, _IN_PLANT = 0.97, 0.5


def weak_point_members(problem: Problem, natural: Mixture, block: int) -> Mixture | None:
    search = _Search(problem, block)
    sets = search.minimal_sets()
    if not sets.shape[0]:
        return None
    calm = natural.down[0]
    # The likeliest sets, judged by the likeliest component of each of their elements.
    likeliest = np.log(search.elements.multiply(calm).max(axis=1).toarray().ravel())
    sets = sets[np.argsort(-(sets @ likeliest), kind="stable")[:_MOST_MEMBERS]]
    down = np.maximum(calm, (sets @ boosted(search.elements)).toarray())
    share = member_needs(problem, down, calm, block, _TRIALS_PER_MEMBER) + 0.2 / len(down)
    return replace(Mixture.of(down, natural.kind_share[0]), share=share / share.sum())


def outage_elements(problem: Problem) -> tuple[sparse.csr_array, Ints]:
    """The plants (all the units at a bus) and then the branches that can fail.

    They come as (elements, components), and by place: a bus, or the buses plus a branch.
    """
    system, component = problem.system, np.flatnonzero(problem.fallible)
    branches = len(system.bus_ids) + np.arange(len(system.rating))
    place = np.concatenate([system.generator_bus.numpy(), branches])
    places, element = np.unique(place[component], return_inverse=True)
    shape = (len(places), len(place))
    return sparse.csr_array((np.ones(len(element)), (element, component)), shape=shape), places


def boosted(elements: sparse.csr_array) -> sparse.csr_array:
    """The chance of being down that a member gives to the components of each of its elements."""
    boost = np.where(elements.sum(axis=1) > 1, _IN_PLANT, PINNED)
    return sparse.csr_array(elements.multiply(boost[:, None]))


class _Search:
    def __init__(self, problem: Problem, block: int) -> None:
        self._problem, self._block, system = problem, block, problem.system
        self.elements, places = outage_elements(problem)
        buses = len(system.bus_ids)
        self._is_branch = places >= buses
        ends = np.stack([system.from_bus.numpy(), system.to_bus.numpy()], axis=1)
        self._ends = np.full((len(places), 2), -1)
        self._ends[self._is_branch] = ends[places[self._is_branch] - buses]
        self._places = places

    def minimal_sets(self) -> sparse.csr_array:
        """The smallest sets that cost much more than the intact system."""
        least = 2 * self._cost(np.zeros((1, len(self._places)), np.bool_))[0]
        found = sparse.csr_array((0, len(self._places)))
        for order in (1, 2, 3):
            smaller, parts = found, [found]
            for sets in self._candidates(order):
                shared = sparse.coo_array(sparse.csr_array(sets) @ smaller.T)
                supersets = shared.row[shared.data == smaller.sum(axis=1)[shared.col]]
                sets = np.delete(sets, supersets, axis=0)
                parts.append(sparse.csr_array(1.0 * sets[self._cost(sets) > least]))
            found = sparse.vstack(parts, format="csr")
        return found

    def _candidates(self, order: int) -> Iterator[Bools]:
        """All sets of an order; if too many, those of branches with at most an adjacent plant."""
        if order == 1 or count_to_order(len(self._places), order) <= _MOST_CANDIDATES:
            everything = np.ones(len(self._places), np.bool_)
            yield from states_to_order(everything, order, self._block, order)
            return
        branches = int(self._is_branch.sum())
        if count_to_order(branches, order) <= _MOST_CANDIDATES:
            yield from states_to_order(self._is_branch, order, self._block, order)
        if count_to_order(branches, order - 1) <= _MOST_CANDIDATES:
            touches = sparse.csr_array((self._ends[:, :, None] == self._places).any(axis=1))
            for sets in states_to_order(self._is_branch, order - 1, self._block, order - 1):
                row, plant = (sparse.csr_array(sets) @ touches).nonzero()
                extended = sets[row]
                extended[np.arange(len(row)), plant] = True
                yield extended

    def _cost(self, sets: Bools) -> Floats:
        rows = _remainder(
            self._problem, (sparse.csr_array(sets) @ self.elements).astype(bool).toarray()
        )
        energy = abs(rows.costs(ENERGY, 1 + len(self._problem.system.bus_ids))).sum(axis=1)
        return np.bincount(rows.number, energy, len(sets)).astype(np.float64)


def _remainder(problem: Problem, down: Bools) -> Rows:
    """Where hours are sampled, the one of highest net load stands for the year."""
    zeros = np.zeros(len(down), np.int64)
    hour = zeros + problem.hour_kinds.in_order[0] if problem.pricer.needs_each_hour else None
    states, costs = problem.copper_plate.remainder(down, hour, problem.pricer.price(down, hour))
    return Rows.of(down[states], costs, np.zeros(len(states)), zeros[states], states)


def member_needs(problem: Problem, members: Floats, calm: Floats, block: int, each: int) -> Floats:
    """A member's part in the system's risk plus its part in the buses', from `each` trials."""
    generator = block_generator(problem.settings.seed, WEAK_POINT_STREAM)
    columns, trials = 1 + len(problem.system.bus_ids), len(members) * each
    terms = np.zeros((2, len(members), columns))
    for start in range(0, trials, block):
        member = np.arange(start, min(start + block, trials)) // each
        chance = members[member]
        down = generator.random(chance.shape) < chance
        rows = _remainder(problem, down)
        down, chance, member = down[rows.number], chance[rows.number], member[rows.number]
        weight = (np.where(down, calm, 1 - calm) / np.where(down, chance, 1 - chance)).prod(axis=1)
        # A draw that spares a pinned component shows some other cause, and weighs a great deal.
        weight *= (down | (chance != PINNED)).all(axis=1) & (down & (chance > calm)).any(axis=1)
        for measure in (HOURS, ENERGY):
            costs = np.abs(rows.costs(measure, columns).toarray())
            np.add.at(terms[measure], member, costs * weight[:, None] / each)
    known = problem.copper_plate.table.totals(problem.nominal)[0, :2, None].numpy()
    parts = (terms / (terms.sum(axis=1, keepdims=True) + known + 1e-300)).sum(axis=0)
    # A square root keeps an unlucky trial from starving a member, and a lucky one from hogging.
    needs = np.sqrt([parts[:, 0], parts[:, 1:].sum(axis=1)])
    need: Floats = (needs / (needs.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return need
