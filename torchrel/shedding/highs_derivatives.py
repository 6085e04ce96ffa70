"""Derivatives of a HiGHS solution, from the KKT system of its active set.

The held columns follow their bounds. The others move so that each load's served share changes
as little as it can, which is exact for both policies: under `priority` there is no choice left.
"""

import numpy as np

from torchrel.base.arrays import Floats
from torchrel.shedding.highs import Limits, Optimum, load_curvature
from torchrel.shedding.squares import kkt_solver


class ActiveSet:
    def __init__(self, optimum: Optimum) -> None:
        self._optimum = optimum
        self._curvature = load_curvature(optimum.limits.demand, len(optimum.value))
        self._served_share = (optimum.value * self._curvature)[optimum.served]
        self._rows = optimum.matrix[optimum.enforced]
        self._solve = kkt_solver(self._rows, self._curvature, optimum.held)

    def slope(self, load: Floats) -> Floats:
        """The change of shedding when the signed loads change by `load`."""
        optimum, buses = self._optimum, len(load)
        more_demand = np.maximum(load, 0)
        wish = np.zeros(len(optimum.value))
        wish[:buses] = np.maximum(-load, 0) * (optimum.value[:buses] > 0)
        wish[optimum.served] = self._served_share * more_demand
        forced = wish * optimum.held
        move, _ = self._solve(self._curvature * wish, -(self._rows @ forced))
        return more_demand - (move + forced)[optimum.served]

    def pull_back(self, cotangent: Floats, ranked: bool) -> Limits:
        """The gradient of cotangent · shed in each of the limits."""
        optimum, buses = self._optimum, len(cotangent)
        seed = np.zeros(len(optimum.value))
        seed[optimum.served] = -cotangent
        move, price = self._solve(seed, None)
        per_wish = np.where(optimum.held, seed - self._rows.T @ price, self._curvature * move)
        flow = optimum.value[3 * buses :]

        per_row = price * np.concatenate([np.zeros(buses), flow])[optimum.enforced]
        if not ranked:
            # A susceptance also tilts the directions in which shedding can be evened out.
            unserved = np.zeros(len(seed))
            unserved[optimum.served] = 1 - self._served_share
            angles = slice(2 * buses, 3 * buses)
            per_row -= self._solve(unserved, None)[1] * (self._rows[:, angles] @ move[angles])
        strength = np.zeros(len(optimum.enforced))
        strength[optimum.enforced] = per_row
        present = np.where(optimum.limits.strength > 0, optimum.limits.strength, np.inf)
        return Limits(
            supply=per_wish[:buses] * (optimum.value[:buses] > 0),
            demand=cotangent + self._served_share * per_wish[optimum.served],
            rating=per_wish[3 * buses :] * np.sign(flow),
            strength=strength[buses:] / present,
        )
