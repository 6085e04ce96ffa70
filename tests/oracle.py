"""Shedding by textbook formulations that share no code with the package."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class _Problem:
    """Variables: shed, curtailed injection and angle by bus, output by unit, flow by branch."""

    def __init__(self, system, down, scale, shifted=True):
        down = np.asarray(down, dtype=float)
        buses, units, lines = len(system.bus_ids), len(system.capacity), len(system.rating)
        load = system.peak_load.numpy() * scale
        self.demand = np.maximum(load, 0)
        self.size = 3 * buses + units + lines
        matrix, level = sparse.lil_array((buses + lines, self.size)), np.zeros(buses + lines)
        level[:buses] = load
        self.bounds = [(0, mw) for mw in self.demand] + [(0, max(-mw, 0)) for mw in load]
        self.bounds += [(None, None)] * buses
        for bus in range(buses):
            matrix[bus, bus], matrix[bus, buses + bus] = 1, -1
        for unit, bus in enumerate(system.generator_bus.tolist()):
            matrix[bus, 3 * buses + unit] = 1
            self.bounds.append((0, float(system.capacity[unit]) * (1 - down[unit])))
        ends = zip(system.from_bus.tolist(), system.to_bus.tolist(), strict=True)
        for line, (start, end) in enumerate(ends):
            flow, up = 3 * buses + units + line, 1 - down[units + line]
            matrix[start, flow] -= 1
            matrix[end, flow] += 1
            limit = float(system.rating[line]) * up if up else 0
            self.bounds.append((-limit, limit))
            if up and np.isfinite(reactance := float(system.reactance[line])):
                matrix[buses + line, flow] = reactance / up
                matrix[buses + line, 2 * buses + start] -= 1
                matrix[buses + line, 2 * buses + end] += 1
                if shifted and system.shift_degrees is not None:
                    shift = np.radians(float(system.shift_degrees[line]))
                    level[buses + line] = -shift * system.base_mva
        self.matrix, self.level = matrix.tocsr(), level
        self.caps, self.cap_levels = [], []

    def minimise(self, weights):
        """The shedding with the least weighted sum, among the optima of the caps so far."""
        cost = np.zeros(self.size)
        cost[: len(weights)] = weights
        for slack in (0, 1e-11, 1e-10, 1e-9, 1e-8):
            caps = (
                (np.array(self.caps), np.add(self.cap_levels, slack)) if self.caps else (None,) * 2
            )
            found = linprog(cost, *caps, self.matrix, self.level, self.bounds, options=_TIGHT)
            if found.status == 0:
                return found.x[: len(weights)]
        return None

    def cap(self, weights):
        shed = self.minimise(weights)
        if shed is not None:
            self.caps.append(np.pad(weights, (0, self.size - len(weights))))
            self.cap_levels.append(weights @ shed)
        return shed


def _most_even(problem, start):
    """Wolfe's method: the point nearest to 0 in a polytope that is known by its LP alone."""
    root = np.sqrt(np.where(problem.demand > 0, problem.demand, 1))
    corners, mix = (start / root)[None], np.ones(1)
    for _ in range(500):
        point = mix @ corners
        corner = problem.minimise(point / root) / root
        if point @ (point - corner) < 1e-11:
            return point * root
        corners, mix = np.vstack([corners, corner]), np.append(mix, 0)
        while True:
            rest = np.linalg.lstsq((corners[1:] - corners[0]).T, -corners[0])[0]
            best = np.append(1 - rest.sum(), rest)
            if (best >= 0).all():
                mix = best
                break
            steps = np.where(best < 0, mix / np.where(best < 0, mix - best, 1), np.inf)
            mix += steps.min() * (best - mix)
            kept = np.arange(len(mix)) != steps.argmin()
            corners, mix = corners[kept], mix[kept]
    raise AssertionError("the oracle did not converge")


def angle_lp(system, down, scale=1.0, shedding="priority"):
    """MW shed by bus. `down` may be fractional. `shedding="any"` gives only the right total."""
    buses = len(system.bus_ids)
    problem = _Problem(system, down, scale)
    shed = problem.cap(np.ones(buses))
    if shed is None:
        problem = _Problem(system, down, scale, shifted=False)
        shed = problem.cap(np.ones(buses))
    if shedding == "any" or shed.sum() < 1e-9:
        return shed
    if shedding == "proportional":
        return _most_even(problem, shed)
    order = sorted(range(buses), key=lambda bus: (float(system.priority[bus]), bus))
    shed = problem.cap(np.argsort(order) + 1.0)
    for bus in reversed(order):
        if shed[bus] > 0:
            shed = problem.cap(np.eye(1, buses, bus)[0])
        else:
            problem.bounds[bus] = (0, 0)
    return shed
