"""Sums over the states of a window: a run of hours that have the same load.

States with few outages are listed, since no sample finds every rare pair. The others are drawn from
a mixture of the window's own hourly laws and some with more outages. Each state is solved once, and
weighed for every hour. An hour's own law is in the mixture, so no weight exceeds the inverse of its
share, however many lines are down.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.states.enumeration import states_to_order
from torchrel.states.proposal import Mixture
from torchrel.studies.storm.estimate import EPNS, LOLP, Problem

REPLICATES = 32
_LONGEST = 24
_LISTED_AT_ONCE = 1024
_NEGLIGIBLE_WEIGHT = 1e-100  # its square must not underflow, which is slow


class Sums(NamedTuple):
    """Sums over states, with w their weight in each hour and x their processes' states."""

    weight: Floats  # (replicates, hours, 1): w
    costs: Floats  # (replicates, hours, 2 × (1 + buses)): w × costs
    down: Floats  # (replicates, hours, processes): w x
    down_shed: Floats  # the same, times the total shed
    active_loss: Floats  # (replicates, hours, causes): w x, over the states that lose load
    squares: Floats  # (replicates, hours, 2 + buses): w² where load is lost, and last over all

    @classmethod
    def of(
        cls, states: Bools, weight: Floats, costs: Floats, causes: int, replicates: int
    ) -> "Sums":
        each = len(states) // replicates
        weight = weight.reshape(replicates, each, -1).swapaxes(1, 2)

        def summed(values: Floats, by: Floats = weight) -> Floats:
            return by @ values.reshape(replicates, each, values[0].size)

        down, loss, ones = states.astype(float), costs[:, LOLP], np.ones((len(states), 1))
        return cls(
            summed(ones),
            summed(costs),
            summed(down),
            summed(down * costs[:, EPNS, :1]),
            summed(down[:, down.shape[1] - causes :] * loss[:, :1]),
            summed(np.hstack([loss, ones]), by=weight**2),
        )

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))


@dataclass(frozen=True)
class Window:
    """Some hours, and the states that stand for them.

    Attributes:
        mixture: its first members are the laws of `hours`.
        usual: (components,), the likeliest state of the first hour.
        order: states with no active cause, and at most this many changes from `usual`, are listed.
    """

    hours: Ints
    mixture: Mixture
    usual: Bools
    order: int

    def draw(
        self, problem: Problem, count: int, generator: np.random.Generator
    ) -> tuple[Bools, Floats, Floats, int]:
        """States of the processes, their weights (count, hours), and `Problem.costs`."""
        states = self.mixture.draw(count, generator)[0]
        down, causes = states[:, : len(self.usual)].copy(), states[:, len(self.usual) :]
        listed = ((down != self.usual).sum(axis=1) <= self.order) & ~causes.any(axis=1)
        for active, links in zip(causes.T, problem.links, strict=True):
            members = np.flatnonzero(links)
            struck = generator.random((count, len(members))) < links[members]
            down[:, members] |= active[:, None] & struck
        logs = self.mixture.log_by_member(states, None)
        density = np.exp(logs - logs.max(axis=1, keepdims=True))
        weight = self._by_hour(density / density.sum(axis=1, keepdims=True))
        weight[listed] = 0
        costs = np.zeros((count, 2, problem.load.shape[1]))
        costs[~listed], unshifted = problem.costs(down[~listed], self.hours[0])
        return states, weight, costs, unshifted

    def sampled(
        self, problem: Problem, count: int, generator: np.random.Generator
    ) -> tuple[Sums, int]:
        """`count` is a multiple of `REPLICATES`. Also gives the states solved unshifted."""
        states, weight, costs, unshifted = self.draw(problem, count, generator)
        return Sums.of(states, weight, costs, len(problem.links), REPLICATES), unshifted

    def listed(self, problem: Problem) -> tuple[Sums, int]:
        """As `sampled`, in one replicate whose weights are probabilities."""
        possible = problem.unavailability[self.hours, : len(self.usual)].max(axis=0) > 0
        parts, unshifted = [], 0
        for changes in states_to_order(possible, self.order, _LISTED_AT_ONCE):
            costs, count = problem.costs(changes ^ self.usual, self.hours[0])
            states = np.pad(changes ^ self.usual, [(0, 0), (0, len(problem.links))])
            weight = self._by_hour(np.exp(self.mixture.log_by_member(states, None)))
            parts.append(Sums.of(states, weight, costs, len(problem.links), 1))
            unshifted += count
        return reduce(Sums.plus, parts), unshifted

    def _by_hour(self, by_member: Floats) -> Floats:
        own = slice(len(self.hours))
        weight = by_member[:, own] / self.mixture.share[own]
        return np.where(weight < _NEGLIGIBLE_WEIGHT, 0, weight)


def window_hours(problem: Problem) -> list[Ints]:
    runs = np.split(np.arange(len(problem.load)), np.flatnonzero(np.diff(problem.profile_hour)) + 1)
    return [part for run in runs for part in np.array_split(run, -(-len(run) // _LONGEST))]
