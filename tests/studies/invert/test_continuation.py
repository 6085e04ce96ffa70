from types import SimpleNamespace

import numpy as np
import pytest

from torchrel.studies.invert import continuation
from torchrel.studies.invert.continuation import _Solver, solve_by_continuation


def equations(residuals, slopes, reach=50.0):
    return SimpleNamespace(
        residuals=lambda x: np.atleast_1d(residuals(x)),
        jacobian=lambda x: np.atleast_2d(slopes(x)),
        lower=-reach,
        upper=reach,
    )


ARCTAN = equations(np.arctan, lambda x: 1 / (1 + x**2))
CUBIC = equations(lambda x: x**3 - 8, lambda x: 3 * x**2)


def test_converges_from_where_newton_diverges():
    start = np.array([3.0])
    assert not _Solver(ARCTAN).newton(start)[1]
    found = solve_by_continuation(ARCTAN, start)
    assert found.converged
    assert found.point == pytest.approx(0, abs=1e-12)
    assert found.nonsingular_parameter == 0


def test_the_nonsingular_parameter_gets_past_a_singular_start():
    found = solve_by_continuation(CUBIC, np.array([0.0]))
    assert found.converged
    assert found.point == pytest.approx(2)
    assert found.nonsingular_parameter > 0


@pytest.mark.parametrize("shift", [0.0, 5.0])
def test_the_path_is_followed_to_second_order(shift, monkeypatch):
    def miss(steps):
        monkeypatch.setattr(continuation, "_FIRST_STEPS", steps)
        return _Solver(CUBIC).follow_path(np.array([3.0]), shift) - 2

    assert miss(80) / miss(160) == pytest.approx(4, rel=0.1)


def test_spare_equations_give_the_least_squares_solution():
    matrix, side = np.array([[1.0, 0], [0, 2], [1, 1]]), np.array([1.0, 2, 3])
    found = solve_by_continuation(
        equations(lambda x: matrix @ x - side, lambda x: matrix), np.zeros(2)
    )
    assert found.converged
    assert found.point == pytest.approx([13 / 9, 10 / 9])


def test_an_equation_with_no_root_is_not_called_solved():
    found = solve_by_continuation(equations(lambda x: x**2 + 1, lambda x: 2 * x), np.array([1.0]))
    assert not found.converged
