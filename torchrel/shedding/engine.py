"""The shedding engine: the kernel first, and HiGHS for whatever it gives up on."""

import threading
import warnings
from typing import Any, NamedTuple

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.errors import InputWarning, require_choice
from torchrel.grid.hours import Hours
from torchrel.grid.system import System
from torchrel.shedding.batch import Batch, Pullback, Solution
from torchrel.shedding.highs import HighsSolver, Limits, Optimum
from torchrel.shedding.highs_derivatives import ActiveSet
from torchrel.shedding.kernel.setup import no_pullback, prepare_grid, run_kernel
from torchrel.shedding.network import copper_plate, network_of
from torchrel.shedding.screening import surely_holds

POLICIES = ("priority", "proportional")
_CELLS_PER_PART = 2**17

# A limit of exactly 0 is lifted this far for a gradient, which makes it the one for an increase.
_LIFTED_LOAD_MW, _LIFTED_LIMIT_MW, _LIFTED_STRENGTH = 1e-6, 1e-5, 1e-4


class Gradients(NamedTuple):
    """Of sum(cotangent × shed), one row for each state."""

    scale: Floats
    capacity: Floats
    rating: Floats
    load: Floats
    strength: Floats  # with no columns, where the states are whole


class Engine:
    """Solves states of one system. It may be shared between threads, and pickled."""

    def __init__(self, system: System, shedding: str = "priority", network: bool = True) -> None:
        require_choice("shedding policy", shedding, POLICIES)
        self._ranked, self._has_network = shedding == "priority", network
        self._network = network_of(system) if network else copper_plate(system)
        self.buses = self._network.buses
        # Whether a state that holds at some load holds at all lower ones.
        self.monotone = not self._network.shift_flow.any()
        self._intact = Batch(
            np.zeros((1, len(system.component_ids)), np.bool_),
            np.ones(1),
            *(
                _rows(x.detach().numpy())
                for x in (system.capacity, system.rating, system.peak_load)
            ),
        )
        self._grid = prepare_grid(self._network, network, self._intact)
        self._per_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_per_thread"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())
        if self._grid is not None:
            # Arrays can arrive read-only, for which the kernel would be compiled anew.
            arrays = {k: v for k, v in self._grid._asdict().items() if isinstance(v, np.ndarray)}
            self._grid = self._grid._replace(**{k: _usable(v, v.dtype) for k, v in arrays.items()})

    def parts(self, states: int) -> list[slice]:
        """Runs of states that are worth a call each, and whose shedding stays in cache."""
        size = max(_CELLS_PER_PART // self.buses, 1)
        return [slice(start, start + size) for start in range(0, states, size)]

    def batch(
        self,
        down: Bools,
        scale: float | Floats = 1.0,
        capacity: Floats | None = None,
        rating: Floats | None = None,
        load: Floats | None = None,
    ) -> Batch:
        """States with their limits, which are the system's own unless given."""
        limits = [
            _rows(own if given is None else given)
            for given, own in zip((capacity, rating, load), self._intact[2:], strict=True)
        ]
        scales = np.full(len(down), scale, dtype=np.float64)
        batch = Batch(_usable(down, np.bool_), scales, *limits)
        # The kernel checks no index, so a wrong shape must not reach it.
        for given, own in zip(batch, self._intact, strict=True):
            if given.shape[1:] != own.shape[1:] or len(given) not in (1, len(down)):
                raise ValueError(f"shape {given.shape} does not fit {len(down)} of {own.shape[1:]}")
        return batch

    def solve(
        self,
        down: Bools,
        scale: float | Floats = 1.0,
        capacity: Floats | None = None,
        rating: Floats | None = None,
        load: Floats | None = None,
    ) -> Solution:
        return self.solve_batch(self.batch(down, scale, capacity, rating, load))

    def solve_hours(self, down: Bools, hours: Hours, hour: Ints) -> Solution:
        """Each state in its own hour of a profile."""
        factor = hours.load_factor(hour).numpy()
        capacity = self._intact.capacity * hours.capacity_factor(hour).numpy()
        if factor.shape[1] == 1:
            return self.solve(down, factor[:, 0], capacity)
        return self.solve(down, 1.0, capacity, load=self._intact.load * factor)

    def solve_batch(
        self, batch: Batch, slope: bool = False, strength: Floats | None = None
    ) -> Solution:
        """`strength` (states, branches) scales ratings and susceptances, and needs HiGHS."""
        batch = _weakened(batch, strength)
        shed = np.zeros((len(batch.down), self.buses))
        slopes = np.zeros(shed.shape if slope else (0, 0))
        left = self._try_kernel(batch, strength, shed, slopes, no_pullback())
        unshifted = 0
        for state in left:
            optimum = self._optimum(batch, state, strength)
            shed[state] = optimum.shed
            unshifted += optimum.unshifted
            if slope:
                load = _row(batch.load, state)
                slopes[state] = ActiveSet(optimum).slope(load) if optimum.shed.any() else 0
        return Solution(shed, slopes, len(left), unshifted)

    def pull_back(
        self, batch: Batch, cotangent: Floats, strength: Floats | None = None
    ) -> Gradients:
        """Gradients for states that shed. At a kink they are those of one side."""
        if strength is None:
            return self._pull_back(batch, cotangent, None)
        down, is_out = batch.down.copy(), strength == 0
        down[:, batch.capacity.shape[1] :] |= is_out
        found = self._pull_back(batch._replace(down=down), cotangent, strength)
        # However weak, a branch still limits an angle. So only its own slope is taken with it in.
        rows = np.flatnonzero(is_out.any(axis=1))
        lifted = np.maximum(strength[rows], _LIFTED_STRENGTH)
        inside = self._pull_back(batch.rows(rows), cotangent[rows], lifted).strength
        found.strength[is_out] = inside[is_out[rows]]
        return found

    def _pull_back(self, batch: Batch, cotangent: Floats, strength: Floats | None) -> Gradients:
        load, whole_rating = batch.load, batch.rating
        batch = _weakened(batch, strength)
        batch = batch._replace(
            capacity=np.maximum(batch.capacity, _LIFTED_LIMIT_MW),
            rating=np.maximum(batch.rating, _LIFTED_LIMIT_MW),
            load=np.where(batch.load == 0, _LIFTED_LOAD_MW, batch.load),
        )
        states, units = len(batch.down), batch.capacity.shape[1]
        by_bus, by_branch = (states, self.buses), (states, batch.rating.shape[1])
        out = Pullback(
            _usable(cotangent, np.float64), np.zeros(by_bus), np.zeros(by_bus), np.zeros(by_branch)
        )
        per_strength = np.zeros(by_branch if strength is not None else (states, 0))
        for state in self._try_kernel(batch, strength, np.zeros(by_bus), np.zeros((0, 0)), out):
            optimum = self._optimum(batch, state, strength)
            gradient = ActiveSet(optimum).pull_back(cotangent[state], self._ranked)
            out.supply[state], out.demand[state] = gradient.supply, gradient.demand
            if self._has_network:
                out.rating[state] = gradient.rating
                if strength is not None:
                    per_strength[state] = gradient.strength
        if strength is not None:
            per_strength += out.rating * np.nan_to_num(whole_rating, posinf=0)
            out.rating[:] *= strength
        per_load = np.where(batch.load > 0, out.demand, -out.supply)
        return Gradients(
            scale=(per_load * load).sum(axis=1),
            capacity=out.supply[:, self._network.generator_bus] * ~batch.down[:, :units],
            rating=out.rating * ~batch.down[:, units:],
            load=per_load * batch.scale[:, None],
            strength=per_strength,
        )

    def _try_kernel(
        self, batch: Batch, strength: Floats | None, shed: Floats, slope: Floats, out: Pullback
    ) -> Ints:
        """The states that are left for HiGHS."""
        if strength is not None and self._has_network:
            return np.flatnonzero(~surely_holds(self._network, batch, strength))
        if self._grid is None:
            return np.arange(len(shed))
        return np.flatnonzero(run_kernel(self._grid, batch, self._ranked, shed, slope, out)[0])

    def _optimum(self, batch: Batch, state: int, strength: Floats | None) -> Optimum:
        if not hasattr(self._per_thread, "solver"):
            self._per_thread.solver = HighsSolver(self._network, self._limits(self._intact, 0))
        limits = self._limits(batch, state)
        if strength is not None:
            limits = limits._replace(strength=limits.strength * strength[state])
        optimum: Optimum = self._per_thread.solver.solve(limits, self._ranked)
        return optimum

    def _limits(self, batch: Batch, state: int) -> Limits:
        units = batch.capacity.shape[1]
        up, load = ~batch.down[state], batch.scale[state] * _row(batch.load, state)
        supply = np.maximum(-load, 0)
        np.add.at(supply, self._network.generator_bus, _row(batch.capacity, state) * up[:units])
        if self._has_network:
            rating, strength = np.where(up[units:], _row(batch.rating, state), 0), 1.0 * up[units:]
        else:
            rating, strength = np.full(self.buses - 1, np.inf), np.ones(self.buses - 1)
        return Limits(supply, np.maximum(load, 0), rating, strength)


def warn_of_unshifted(count: int) -> None:
    if count:
        warnings.warn(
            f"in {count} states the phase shifts alone overload a branch, so that no shedding "
            "helps; those states were solved with the shifts at zero",
            InputWarning,
            stacklevel=3,
        )


def _usable(values: Any, dtype: Any) -> Any:
    return np.require(values, dtype, ["C_CONTIGUOUS", "WRITEABLE", "ALIGNED", "ENSUREARRAY"])


def _rows(values: Floats) -> Floats:
    rows: Floats = _usable(np.atleast_2d(values), np.float64)
    return rows


def _weakened(batch: Batch, strength: Floats | None) -> Batch:
    if strength is None:
        return batch
    return batch._replace(rating=np.where(strength > 0, batch.rating, 0) * strength)


def _row(values: Floats, state: int) -> Floats:
    row: Floats = values[min(state, len(values) - 1)]
    return row
