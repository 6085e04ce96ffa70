"""Exact shares of a small system, from the whole ANOVA decomposition (eqs. 19-24)."""

from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Floats, Ints
from torchrel.base.executor import Executor
from torchrel.studies.trace.estimates import Estimate, Findings
from torchrel.studies.trace.proportional import proportional_terms
from torchrel.studies.trace.space import Points, Space

_MOST_POINTS = 1 << 21
_BLOCK = 1 << 15


def can_enumerate(space: Space) -> bool:
    is_discrete = space.span == 1 and not space.farms and np.isin(space.links, (0, 1)).all()
    return bool(is_discrete) and len(space.hour) << len(_fallible(space)) <= _MOST_POINTS


def _fallible(space: Space) -> Ints:
    return np.flatnonzero(space.rates[0] > 0)


def _probability(space: Space) -> Floats:
    """Of each state. The first process that can fail is the lowest bit of a state's number."""
    probability = np.ones(1)
    for down in space.unavailability[_fallible(space)]:
        probability = np.concatenate([probability * (1 - down), probability * down])
    return probability


@dataclass(frozen=True, eq=False)
class _Solver:
    space: Space
    probability: Floats

    def __call__(self, start: int) -> tuple[Floats, Floats, int]:
        space, fallible = self.space, _fallible(self.space)
        number = np.arange(start, min(start + _BLOCK, len(space.hour) * len(self.probability)))
        period, state = np.divmod(number, len(self.probability))
        on = np.zeros((len(number), 1, space.rates.shape[1]), np.bool_)
        on[:, 0, fallible] = state[:, None] >> np.arange(len(fallible)) & 1
        hit = np.broadcast_to(space.links > 0, (len(number), *space.links.shape))
        no_farms = np.zeros((4, len(number), 1, 0))
        points = Points(period, on, hit, *no_farms)
        shed, work = space.shed(points)
        allotted = proportional_terms(space, points, shed, no_farms[0, :, 0])
        return shed[:, 0], self.probability[state] @ allotted / len(space.hour), work.unshifted


class Enumeration:
    """The shedding of every state in every hour."""

    def __init__(self, space: Space, executor: Executor) -> None:
        self._space = space
        solver = _Solver(space, _probability(space))
        starts = range(0, len(space.hour) * len(solver.probability), _BLOCK)
        shed, allotted, unshifted = zip(*executor.map(solver, starts), strict=True)
        self.shed = np.concatenate(shed).reshape(len(space.hour), -1)
        self.unshifted = sum(unshifted)
        self._allotted = np.sum(allotted, axis=0)

    def mean(self, space: Space) -> float:
        """The mean shedding at the rates of `space`."""
        return float(self.shed.mean(axis=0) @ _probability(space))

    def findings(self) -> Findings:
        space = self._space
        factors = [*_fallible(space), len(space.factors) - 1]
        part = self._variances()
        size = np.bitwise_count(np.arange(len(part)))
        shared = part / np.maximum(size, 1)
        shares = {
            name: np.zeros(len(space.factors)) for name in ("first-order", "total", "shapley")
        }
        # With one period, the time's bit carries no variance, and adds 0 to the last factor.
        for bit, factor in enumerate(factors):
            shares["first-order"][factor] += part[1 << bit]
            shares["total"][factor] += part.reshape(-1, 2, 1 << bit)[:, 1].sum()
            shares["shapley"][factor] += shared.reshape(-1, 2, 1 << bit)[:, 1].sum()
        mean, variance = self.mean(space), part.sum()
        found = {name: Estimate.exact(values / variance) for name, values in shares.items()}
        found["proportional"] = Estimate.exact(self._allotted / mean)
        return Findings(Estimate.exact(mean), Estimate.exact(variance), found)

    def _variances(self) -> Floats:
        """The variance of each term, by its factors' bits as in a state. Time is the top bit."""
        coefficient = self.shed.copy()
        for bit, down in enumerate(self._space.unavailability[_fallible(self._space)]):
            halves = coefficient.reshape(-1, 2, 1 << bit)
            step = halves[:, 1] - halves[:, 0]
            halves[:, 0] += down * step
            halves[:, 1] = np.sqrt(down * (1 - down)) * step
        part = np.concatenate([coefficient.mean(axis=0) ** 2, coefficient.var(axis=0)])
        part[0] = 0.0
        return part
