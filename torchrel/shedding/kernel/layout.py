"""The kernel's data. Nothing is allocated while it runs.

With B buses and L branches, the variables are numbered:

    [0, B)              generation at a bus
    [B, 2B)             load served at a bus
    [2B, 2B + L)        free transfer across a failed branch or a DC link
    [2B + L, 2B + 2L)   flow on a branch that has a row
    2B + 2L             generation less load served, held at zero

Each row of the tableau gives the change of one basic variable per change of each nonbasic one.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from torchrel.base.arrays import Bools, Floats, Ints

# Counting references to the arrays below would take longer than solving a state, so it is off.
_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_SOURCES = zlib.crc32(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))


def compiled(function: Callable[..., Any], inline: bool = False) -> Any:
    # Numba checks only a function's own file, so after an upgrade it would serve code with stale
    # callees. The cache is named after the function, and this makes the name follow every file.
    function.__qualname__ += f"_{_SOURCES:08x}"
    return njit(forceinline=inline, **_FLAGS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    return compiled(function, inline=True)


# The first rows are the objectives: load served, then load served weighted by rank.
SERVED_ROW, RANKED_ROW, FIRST_ROW = 0, 1, 2
# Places in `Workspace.sizes`.
ROWS, COLUMNS, TRANSFERS, LOAD_ROWS, UNKNOWNS = range(5)

FEASIBLE_MW = 1e-9
VERIFIED_MW = 1e-7
SMALLEST_PIVOT = 1e-9
TIE = 1e-9
ROUNDOFF = 1e-11


class Grid(NamedTuple):
    """The intact network, and a dispatch of it from which every state starts."""

    generator_bus: Ints
    ends: Ints  # (branches, 2)
    is_link: Bools
    fallible: int  # this many branches have a rating and a state; the rest keep `spare_limit`
    spare_limit: float
    rank: Floats
    factors: Floats  # (buses, branches)
    start: Floats  # (3, buses), by the names below
    start_flow: Floats  # (4, branches), by the names below


SUPPLY, DEMAND, LOADING = range(3)
OF_DISPATCH, OF_HEADROOM, OF_DEMAND, OF_SHIFTS = range(4)


class Workspace(NamedTuple):
    sizes: Ints
    value: Floats  # by variable
    lower: Floats
    upper: Floats
    in_flow: Floats  # the value of each variable that `flow` reflects
    flow: Floats  # by branch
    limit: Floats
    transfers: Ints
    tableau: Floats
    basic: Ints  # by row
    nonbasic: Ints  # by column
    candidates: Ints
    move: Floats
    free: Bools  # by column: not held at its value while shedding is shared out
    unknown: Ints  # rows of basic loads, then free columns that are not loads
    system: Floats  # the equations in `unknown`, with the right-hand side last
    answer: Floats


def new_workspace(grid: Grid, most_rows: int) -> Workspace:
    buses, branches = grid.factors.shape
    variables, columns = 2 * buses + 2 * branches + 1, 2 * buses + branches
    rows = FIRST_ROW + 1 + min(branches, most_rows)
    return Workspace(
        sizes=np.zeros(5, np.int64),
        value=np.zeros(variables),
        lower=np.zeros(variables),
        upper=np.zeros(variables),
        in_flow=np.zeros(variables),
        flow=np.zeros(branches),
        limit=np.zeros(branches),
        transfers=np.zeros(branches, np.int64),
        tableau=np.empty((rows, columns)),
        basic=np.zeros(rows, np.int64),
        nonbasic=np.zeros(columns, np.int64),
        candidates=np.zeros(columns, np.int64),
        move=np.zeros(columns),
        free=np.zeros(columns, np.bool_),
        unknown=np.zeros(2 * rows, np.int64),
        system=np.empty((2 * rows, 2 * rows + 1)),
        answer=np.zeros(2 * rows),
    )


@inlined
def is_load(variable: int, buses: int) -> bool:
    return buses <= variable < 2 * buses
