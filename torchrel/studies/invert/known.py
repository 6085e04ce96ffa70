"""The indices that the user knows, with their errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.base.errors import InputError
from torchrel.base.tabular.table import Table
from torchrel.grid.system import System

UNSTATED_ERROR = 1e-6
# Each index is a constant times a product of powers of LOLP, LOLF and EENS.
POWERS = {
    "lolp": (1, 0, 0),
    "lolf": (0, 1, 0),
    "eens": (0, 0, 1),
    "lole": (1, 0, 0),
    "epns": (0, 0, 1),
    "duration": (1, -1, 0),
}
# An `indices` table that torchrel wrote can be read back as it is.
_DESCRIPTIVE_COLUMNS = ("unit", "exact", "upper_bound")


@dataclass(frozen=True, eq=False)
class KnownIndices:
    place: NDArray[np.int64]  # 0 for the system, else 1 + the bus's position
    names: tuple[str, ...]
    value: NDArray[np.float64]
    stated_error: NDArray[np.float64]  # 0 where none is stated

    def __len__(self) -> int:
        return len(self.names)


def known_indices(system: System, frame: pd.DataFrame) -> KnownIndices:
    table = Table(frame, "indices", ("bus", "index", "value"))
    place = _places(table, system)
    names = table.choices("index", tuple(POWERS))
    value = table.numbers("value", empty=np.nan, at_least=0, percent=True)
    error = np.nan_to_num(table.numbers("std_error", empty=np.nan, at_least=0))
    table.flag(
        (names == "lolp") & (value > 1),
        lambda row: f"lolp is a fraction, so it must be at most 1, not {value[row]:g}",
    )
    table.check()
    labels = np.array([label(system, *row) for row in zip(place, names, strict=True)], dtype=object)
    table.flag_repeats(labels, lambda row: labels[row])
    for column in _DESCRIPTIVE_COLUMNS:
        table.text(column)
    table.finish()

    # Where there is no loss, tables show a duration of 0, which is no measurement of one.
    given = ~np.isnan(value) & ~((names == "duration") & (value == 0))
    if not given.any():
        raise InputError(f"{table.origin}: no row has a value")
    table.warn(~given, "left out, as the value is empty or a duration of 0")
    return KnownIndices(place[given], tuple(names[given]), value[given], error[given])


def label(system: System, place: int, name: str) -> str:
    return f"{name} of " + (f"bus {system.bus_ids[place - 1]}" if place else "the system")


def bus_column(system: System, places: NDArray[np.int64]) -> pd.Series:
    return pd.Series([system.bus_ids[at - 1] if at else None for at in places], dtype=object)


def _places(table: Table, system: System) -> NDArray[np.int64]:
    # The terminal shows "system" where a file has an empty cell, and people copy what they see.
    words = [word for word in ("system", "System", "SYSTEM") if word not in system.bus_ids]
    found = table.positions("bus", [*system.bus_ids, *words], "bus", empty=True)
    return np.where(found < len(system.bus_ids), found + 1, 0)
