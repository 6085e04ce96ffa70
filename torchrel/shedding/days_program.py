"""The linear program of one day, on HiGHS: eqs. 35-44 of Zhao et al. (2024).

Two changes keep it feasible. A unit's ramp limit is lifted across a trip or a restart, and
minimum output that cannot be delivered is spilled. Spilling is the last resort: where the paper's
program has a solution, nothing is spilled and the optimum is the same.

An hour's columns are those of `highs.constraint_matrix`, then spill by bus and output by unit.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from torchrel.base.arrays import Bools, Floats
from torchrel.grid.system import System
from torchrel.shedding.batch import Batch
from torchrel.shedding.engine import Engine
from torchrel.shedding.highs import constraint_matrix

# Far above the MWh that one MW of spill could save, which makes the two objectives lexicographic.
_SPILL_PRICE = 1e4
_NO_LOSS_MW = 1e-7


class DayLimits(NamedTuple):
    """What limits a day and not a single state."""

    minimum: Floats  # MW by unit
    ramp: Floats  # MW an hour by unit; inf where it cannot bind
    angle: float  # the largest, in the units of `Network`; inf for no limit


def day_limits(system: System, network: bool) -> DayLimits:
    capacity = system.capacity.detach().numpy()
    minimum, ramp = np.zeros(len(capacity)), np.full(len(capacity), np.inf)
    if system.min_output is not None:
        minimum = system.min_output.numpy().clip(0, capacity)
    if system.ramp_per_hour is not None:
        given = system.ramp_per_hour.numpy()
        ramp = np.where(given < capacity - minimum, given, np.inf)
    if system.profile is not None:
        # The weather moves these units, whatever their limits (eq. 41).
        ramp[list(system.profile.variable_generators)] = np.inf
    degrees = system.max_angle_degrees if network else None
    angle = math.inf if degrees is None else math.radians(degrees) * system.base_mva
    return DayLimits(minimum, ramp, angle)


class DayProgram:
    """Every day starts from the intact system's basis, so none depends on those before it."""

    def __init__(self, engine: Engine, limits: DayLimits, hours: int) -> None:
        self._engine, self._limits, self._hours = engine, limits, hours
        network, units = engine._network, len(limits.minimum)
        self._slow = np.flatnonzero(np.isfinite(limits.ramp))
        self._at_bus = np.zeros((units, network.buses))
        self._at_bus[np.arange(units), network.generator_bus] = 1
        self._served = slice(network.buses, 2 * network.buses)
        matrix = self._matrix()
        cost = np.zeros((hours, matrix.shape[1] // hours))
        first_spill = 3 * network.buses + network.branches
        cost[:, self._served], cost[:, first_spill : first_spill + network.buses] = -1, _SPILL_PRICE

        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        rows, columns = (np.zeros(size) for size in matrix.shape)
        none = np.zeros(0, np.int32)
        highs.addRows(len(rows), rows, rows, 0, none, none, np.zeros(0))
        entries = (matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        highs.addCols(len(columns), cost.ravel(), columns, columns, *entries)
        self._basis = None
        self.solve(engine.batch(np.zeros((hours, engine._intact.down.shape[1]), np.bool_)))
        self._basis = highs.getBasis()

    def _matrix(self) -> sparse.csc_array:
        network, hours = self._engine._network, self._hours
        state = constraint_matrix(network, np.ones(network.branches))
        injections = np.zeros((state.shape[0], network.buses + len(self._at_bus)))
        injections[: network.buses] = np.hstack([-np.eye(network.buses), self._at_bus.T])
        hour = sparse.hstack([state, sparse.csc_array(injections)])
        slow = sparse.eye_array(hour.shape[1], format="csr")[self._slow - len(self._at_bus)]
        change = sparse.csr_array(np.diff(np.eye(hours), axis=0))
        blocks = [sparse.kron(sparse.eye_array(hours), hour), sparse.kron(change, slow)]
        matrix = sparse.csc_array(sparse.vstack(blocks))
        matrix.eliminate_zeros()
        return matrix

    def solve(self, day: Batch) -> tuple[Floats, int]:
        """The MW shed in each hour, and how many hours were solved with the shifts at zero."""
        unshifted = np.zeros(self._hours, np.bool_)
        shed = self._optimum(day, unshifted)
        if shed is None and not self._engine.monotone:
            alone = (day.rows(slice(hour, hour + 1)) for hour in range(self._hours))
            unshifted = np.array([self._engine.solve_batch(one).unshifted > 0 for one in alone])
            if (shed := self._optimum(day, unshifted)) is None:
                unshifted[:] = True
                shed = self._optimum(day, unshifted)
        if shed is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise RuntimeError(f"HiGHS could not solve a day: {status}")
        return shed, int(unshifted.sum())

    def _optimum(self, day: Batch, unshifted: Bools) -> Floats | None:
        highs = self._highs
        demand = self._set_bounds(day, unshifted)
        for basis in (self._basis, None):
            highs.clearSolver()
            if basis is not None:
                highs.setBasis(basis)
            highs.run()
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                value = np.reshape(highs.getSolution().col_value, (self._hours, -1))
                shed = (demand - value[:, self._served]).sum(axis=1)
                return np.where(shed > _NO_LOSS_MW, shed, 0.0)
        return None

    def _set_bounds(self, day: Batch, unshifted: Bools) -> Floats:
        """Returns the load that may be served, (hours, buses)."""
        network, limits, units = self._engine._network, self._limits, len(self._at_bus)
        up, load = ~day.down[:, :units], day.scale[:, None] * day.load
        most = day.capacity * up
        least = np.minimum(limits.minimum, most)
        joined = np.ones((self._hours, network.branches), np.bool_)
        rating = np.full(joined.shape, np.inf)
        if self._engine._has_network:
            joined = ~day.down[:, units:]
            rating = np.where(joined, day.rating, 0.0)
        zero, demand, angle = 0 * load, np.maximum(load, 0), np.full(load.shape, limits.angle)
        lower = np.hstack([zero, zero, -angle, -rating, zero, least]).ravel()
        upper = np.hstack(
            [demand - load, demand, angle, rating, least @ self._at_bus, most]
        ).ravel()
        self._highs.changeColsBounds(
            len(lower), np.arange(len(lower), dtype=np.int32), lower, upper
        )

        level = np.hstack([zero, network.shift_flow * ~unshifted[:, None]]).ravel()
        slack = np.hstack([zero, np.where(joined & (network.susceptance != 0), 0, np.inf)]).ravel()
        ramp = np.where(up[1:] & up[:-1], limits.ramp, np.inf)[:, self._slow].ravel()
        lower, upper = np.concatenate([level - slack, -ramp]), np.concatenate([level + slack, ramp])
        self._highs.changeRowsBounds(
            len(lower), np.arange(len(lower), dtype=np.int32), lower, upper
        )
        return demand
