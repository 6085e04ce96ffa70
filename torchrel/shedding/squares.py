"""The quadratic stage of proportional shedding, for states that the kernel leaves.

HiGHS's own QP solver stalls or fails on many of these problems, whose dispatch costs nothing. So
Clarabel's interior point finds the active set, and one linear solve makes the answer exact.
"""

from collections.abc import Callable

import clarabel
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from torchrel.base.arrays import Bools, Floats
from torchrel.shedding.highs_model import Program

_REGULARISATION = 1e-11
_REFINEMENTS = 3
_FEASIBLE_MW = 1e-8
_POLISHES = 5
_TOLERANCES = (1e-12, 1e-12, 1e-10, 1e-10, 1e-8, 1e-8)
_USABLE = ("Solved", "AlmostSolved")


def kkt_solver(
    rows: sparse.csc_array, curvature: Floats, held: Bools
) -> Callable[[Floats, Floats | None], tuple[Floats, Floats]]:
    """Solves: least curvature · move² / 2 - pull · move, with rows @ move = level (or 0).

    The solver takes `pull` and `level`, and gives the move (0 where held) and the rows' prices.
    """
    moving = rows[:, ~held]
    hessian = sparse.diags_array(curvature[~held])
    kkt = sparse.block_array([[hessian, moving.T], [moving, None]], format="csc")
    # Free dispatch and redundant rows make the system singular, in ways that shed nothing.
    signs = np.repeat([1.0, -1.0], moving.shape[::-1])
    factors = splu(sparse.csc_array(kkt + sparse.diags_array(_REGULARISATION * signs)))

    def solve(pull: Floats, level: Floats | None) -> tuple[Floats, Floats]:
        wanted = np.concatenate([pull[~held], np.zeros(rows.shape[0]) if level is None else level])
        found = np.zeros_like(wanted)
        for _ in range(_REFINEMENTS):
            found += factors.solve(wanted - kkt @ found)
        move = np.zeros(len(held))
        move[~held] = found[: moving.shape[1]]
        return move, found[moving.shape[1] :]

    return solve


def minimise_squares(
    program: Program, curvature: Floats, start: Floats, held: Bools
) -> tuple[Floats, Bools]:
    """Least cost · x + curvature · x² / 2, with the held columns as in the feasible `start`.

    Returns x, and the columns that are held at the optimum.
    """
    rows = program.matrix[program.row_lower == program.row_upper]
    rough, at_lower, at_upper = _interior_point(program, rows, curvature, start, held)
    for _ in range(_POLISHES):
        value = np.where(at_lower, program.lower, np.where(at_upper, program.upper, rough))
        active = held | at_lower | at_upper
        solve = kkt_solver(rows, curvature, active)
        value += solve(-program.cost - curvature * value, rows @ (start - value))[0]
        below, above = value < program.lower - _FEASIBLE_MW, value > program.upper + _FEASIBLE_MW
        if not (below | above).any():
            if np.abs(rows @ (value - start)).max() <= _FEASIBLE_MW:
                return value, active
            break
        at_lower, at_upper = at_lower | below, at_upper | above
    return rough, active


def _interior_point(
    program: Program, rows: sparse.csc_array, curvature: Floats, start: Floats, held: Bools
) -> tuple[Floats, Bools, Bools]:
    """A close solution, and the columns that press on their lower and upper bounds."""
    free = np.flatnonzero(~held)
    bounded = free[np.isfinite(program.upper[free])]
    pick = sparse.eye_array(len(held), format="csc")[bounded][:, free]
    room = np.concatenate([(start - program.lower)[bounded], (program.upper - start)[bounded]])
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    for tolerance in _TOLERANCES:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        solution = clarabel.DefaultSolver(
            sparse.diags_array(curvature[free], format="csc"),
            (program.cost + curvature * start)[free],
            sparse.vstack([rows[:, free], -pick, pick], format="csc"),
            np.concatenate([np.zeros(rows.shape[0]), room.clip(min=0)]),
            [clarabel.ZeroConeT(rows.shape[0]), clarabel.NonnegativeConeT(len(room))],
            settings,
        ).solve()
        if str(solution.status) in _USABLE:
            break
        settings.equilibrate_enable = not settings.equilibrate_enable
    else:
        raise RuntimeError(f"Clarabel could not share out the shedding: {solution.status}")
    value = start.copy()
    value[free] += solution.x
    # Slack is taken against the width of the bounds, or a tiny load would seem to press on both.
    width = np.tile((program.upper - program.lower)[bounded], 2).clip(max=1)
    price, slack = np.array(solution.z)[rows.shape[0] :], np.array(solution.s)[rows.shape[0] :]
    pressed = np.zeros((2, len(held)), np.bool_)
    pressed[:, bounded] = (price > slack / width).reshape(2, -1)
    return value, pressed[0], pressed[1]
