"""The continuation method of Niu et al. (2021): eqs. 37 and 38, in the flow of their Table 2.

It follows H(x, t) = F(x) - (1 - t) F(x0) + a (1 - t³) (x - x0) = 0 from t = 0 to 1, and ends with
Newton's method. The nonsingular parameter a is 0 until the path meets a singular Jacobian.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_FIRST_STEPS = 10
_MOST_STEPS = 160
_MOST_CYCLES = 30
_MOST_NEWTON_STEPS = 50
_SINGULAR = 1e-13
# The first nonsingular parameter, relative to the size of the equations, and its growth.
_FIRST_SHIFT, _SHIFT_GROWTH = 1e-8, 10.0
_STEP_TOLERANCE = 1e-7


class Equations(Protocol):
    lower: Array
    upper: Array

    def residuals(self, point: Array, /) -> Array: ...

    def jacobian(self, point: Array, /) -> Array: ...


class Continued(NamedTuple):
    point: Array
    converged: bool
    iterations: int  # continuation steps and Newton steps together
    nonsingular_parameter: float  # the largest that was needed


def solve_by_continuation(equations: Equations, start: Array) -> Continued:
    solver = _Solver(equations)
    point, shift, largest_shift = start, 0.0, 0.0
    for _ in range(_MOST_CYCLES):
        end = solver.follow_path(point, shift)
        if end is None:
            sizes = np.linalg.norm(equations.jacobian(point), 2), np.abs(equations.residuals(point))
            shift = max(shift * _SHIFT_GROWTH, _FIRST_SHIFT * float(np.max(np.hstack(sizes))))
            largest_shift = max(largest_shift, shift)
            continue
        point, converged = solver.newton(end)
        if converged:
            return Continued(point, True, solver.iterations, largest_shift)
        shift = 0.0
    return Continued(point, False, solver.iterations, largest_shift)


class _Solver:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.iterations = 0

    def follow_path(self, start: Array, shift: float) -> Array | None:
        """Eq. 37 from t = 0 to 1. None if the path is singular, or runs out of bounds."""
        at_start, slope = self.equations.residuals(start), self.equations.jacobian(start)
        # The paper's identity matrix, once the equations are rotated to face the unknowns. It
        # raises every singular value by `shift`, and exists for any number of equations.
        left, singular, right = np.linalg.svd(slope, full_matrices=False)
        identity = left @ right
        if singular[-1] + shift <= _SINGULAR * singular[0]:
            return None
        direction = -right.T @ (left.T @ at_start / (singular + shift))

        def strays(steps: int) -> bool:
            """Whether the first step misses the path by more than it advances along it."""
            t = 1 / steps
            if not self._inside(start + t * direction):
                return True
            homotopy = self.equations.residuals(start + t * direction) - (1 - t) * at_start
            homotopy += shift * (1 - t**3) * identity @ (t * direction)
            return bool(np.linalg.norm(left.T @ homotopy) > t * np.linalg.norm(at_start))

        steps = _FIRST_STEPS
        while steps < _MOST_STEPS and strays(steps):
            steps *= 2
        previous, point = start, start + direction / steps
        self.iterations += 1
        for k in range(1, steps):
            if not self._inside(point):
                return None
            middle, t = point + (point - previous) / 2, (k + 0.5) / steps
            matrix = self.equations.jacobian(middle) + shift * (1 - t**3) * identity
            side = at_start - 3 * shift * t**2 * identity @ (middle - start)
            previous, point = point, point - _solve(matrix, side) / steps
            self.iterations += 1
        return point if self._inside(point) else None

    def newton(self, point: Array) -> tuple[Array, bool]:
        """Eq. 38, for as long as the steps shrink. With spare equations it is Gauss-Newton."""
        last_size = np.inf
        for _ in range(_MOST_NEWTON_STEPS):
            step = _solve(self.equations.jacobian(point), self.equations.residuals(point))
            size = float(np.linalg.norm(step))
            self.iterations += 1
            if size > last_size or not self._inside(point - step):
                break
            point, last_size = point - step, size
            if size < _STEP_TOLERANCE:
                return point, True
        return point, False

    def _inside(self, point: Array) -> bool:
        return bool(np.all((self.equations.lower <= point) & (point <= self.equations.upper)))


def _solve(matrix: Array, side: Array) -> Array:
    return np.asarray(np.linalg.lstsq(matrix, side, rcond=_SINGULAR)[0], dtype=np.float64)
