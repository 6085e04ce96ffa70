"""The authority: one state at a time on HiGHS, in the angle formulation.

Columns are generation, load served and angle by bus, then flow by branch. Rows are the balance
of each bus, then the flow of each branch.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from torchrel.base.arrays import Bools, Floats
from torchrel.shedding.highs_model import (
    Infeasible,
    Program,
    linear_model,
    optimise,
)
from torchrel.shedding.network import Network
from torchrel.shedding.squares import minimise_squares

_NO_LOSS_MW = 1e-9
_ZERO_DUAL = 1e-9


class Limits(NamedTuple):
    """One state: MW by bus and by branch, and each branch's share of its susceptance."""

    supply: Floats
    demand: Floats
    rating: Floats
    strength: Floats


@dataclass(frozen=True)
class Optimum:
    """A solution, with what its derivatives need."""

    limits: Limits
    matrix: sparse.csc_array
    enforced: Bools  # rows; that of a failed branch or a DC link is not
    value: Floats
    held: Bools  # columns that a nonzero dual holds at a bound
    unshifted: bool

    @property
    def served(self) -> slice:
        return slice(len(self.limits.demand), 2 * len(self.limits.demand))

    @property
    def shed(self) -> Floats:
        lost = self.limits.demand - np.maximum(self.value[self.served], 0)
        return np.where(lost > _NO_LOSS_MW, lost, 0.0)


def constraint_matrix(network: Network, strength: Floats) -> sparse.csc_array:
    incidence, each_bus = network.incidence(), sparse.eye_array(network.buses)
    angle_flow = sparse.diags_array(network.susceptance * strength) @ incidence
    blocks = [
        [each_bus, -each_bus, None, -incidence.T],
        [None, None, -angle_flow, sparse.eye_array(network.branches)],
    ]
    return sparse.block_array(blocks, format="csc")


def load_curvature(demand: Floats, columns: int) -> Floats:
    """The second derivative of the sum of shed² / (2 load), by column."""
    curvature = np.zeros(columns)
    curvature[len(demand) : 2 * len(demand)] = 1 / np.where(demand > 0, demand, np.inf)
    return curvature


class _Stages:
    """Objectives in turn, each confined to the optima of those before it."""

    def __init__(self, program: Program, basis: Any) -> None:
        self._program = program
        self.highs = linear_model(program, basis)
        self.held = program.lower == program.upper
        self._optimise()

    def _optimise(self) -> None:
        self.value, dual = optimise(self.highs)
        priced = np.flatnonzero((np.abs(dual) > _ZERO_DUAL) & ~self.held).astype(np.int32)
        self.highs.changeColsBounds(len(priced), priced, self.value[priced], self.value[priced])
        self.held[priced] = True

    def serve_most(self, weights: Floats) -> None:
        buses = len(weights)
        self.highs.changeColsCost(buses, np.arange(buses, 2 * buses, dtype=np.int32), -weights)
        self._optimise()

    def shed_by_rank(self, rank: Floats) -> None:
        self.serve_most(rank)
        for bus in np.argsort(-rank):
            if not self.held[len(rank) + bus]:
                self.serve_most(1.0 * (np.arange(len(rank)) == bus))

    def shed_evenly(self, demand: Floats) -> None:
        curvature = load_curvature(demand, len(self.held))
        self.value, self.held = minimise_squares(self._program, curvature, self.value, self.held)


class HighsSolver:
    """Every state starts from the intact network's basis, so none depends on those before it."""

    def __init__(self, network: Network, intact: Limits) -> None:
        self._network = network
        self._matrix = constraint_matrix(network, np.ones(network.branches))
        highs = linear_model(self._program(intact, self._matrix, shifted=True))
        highs.run()
        self._basis = highs.getBasis()

    def solve(self, limits: Limits, ranked: bool) -> Optimum:
        matrix, buses, unshifted = self._matrix, self._network.buses, False
        if ((limits.strength > 0) & (limits.strength < 1)).any():
            matrix = constraint_matrix(self._network, limits.strength)
        try:
            stages = _Stages(self._program(limits, matrix, shifted=True), self._basis)
        except Infeasible:
            stages = _Stages(self._program(limits, matrix, shifted=False), self._basis)
            unshifted = True
        if (limits.demand - stages.value[buses : 2 * buses]).max() > _NO_LOSS_MW:
            if ranked:
                stages.shed_by_rank(self._network.rank)
            else:
                stages.shed_evenly(limits.demand)
        return Optimum(limits, matrix, self._enforced(limits), stages.value, stages.held, unshifted)

    def _enforced(self, limits: Limits) -> Bools:
        conducts = self._network.susceptance * limits.strength != 0
        return np.concatenate([np.ones(self._network.buses, np.bool_), conducts])

    def _program(self, limits: Limits, matrix: sparse.csc_array, shifted: bool) -> Program:
        buses = self._network.buses
        angle = np.concatenate([[0.0], np.full(buses - 1, np.inf)])
        lower = np.concatenate([np.zeros(2 * buses), -angle, -limits.rating])
        upper = np.concatenate([limits.supply, limits.demand, angle, limits.rating])
        cost = np.zeros(len(lower))
        cost[buses : 2 * buses] = -1
        shift_flow = self._network.shift_flow * limits.strength * shifted
        level = np.concatenate([np.zeros(buses), shift_flow])
        slack = np.where(self._enforced(limits), 0, np.inf)
        return Program(cost, lower, upper, matrix, level - slack, level + slack)
