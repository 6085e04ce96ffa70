"""Wind and rain in tables, whose column names state the unit. Inside, they are m/s and mm/h."""

from dataclasses import dataclass
from typing import NamedTuple

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.base.tabular.table import Table

KNOT = 1852 / 3600
NAUTICAL_MILE_KM = 1.852


class Unit(NamedTuple):
    size: float
    suffixes: tuple[str, ...]  # of a column's name; the first is the usual one


@dataclass(frozen=True)
class Quantity:
    names: tuple[str, ...]
    units: dict[str, Unit]
    highest: float  # beyond any observation, so a larger value points to a wrong unit

    @property
    def name(self) -> str:
        return self.names[0]

    @property
    def columns(self) -> dict[str, str]:
        """The unit that each accepted column name states."""
        return {
            f"{name}_{suffix}": label
            for name in self.names
            for label, unit in self.units.items()
            for suffix in unit.suffixes
        }

    @property
    def advice(self) -> str:
        usual = [f"{self.name}_{unit.suffixes[0]}" for unit in self.units.values()]
        return f"name the column {', '.join(usual[:-1])} or {usual[-1]}"

    def find(self, table: Table) -> tuple[str, str | None]:
        """The table's column of this quantity, and the unit that its name states, if any."""
        found = [(column, unit) for column, unit in self.columns.items() if table.has(column)]
        if len({unit for _, unit in found}) > 1:
            raise InputError(f"{table.origin}: has {self.name} in more than one unit; keep one")
        for column, unit in [*found, *((name, None) for name in self.names if table.has(name))]:
            return column, unit
        raise InputError(
            f"{table.origin}: has no column of {self.name} with a known unit; {self.advice}"
        )

    def read(self, table: Table, empty: float | None = None) -> Floats:
        """The table's values in torchrel's own unit."""
        column, unit = self.find(table)
        if unit is None:
            raise InputError(f"{table.origin}: {self.name} has no stated unit; {self.advice}")
        size = self.units[unit].size
        most = round(self.highest / size)
        return size * table.numbers(column, empty=empty, at_least=0, at_most=most)


WIND = Quantity(
    ("wind", "wind_speed"),
    {
        "m/s": Unit(1.0, ("m_per_s", "m_s", "mps")),
        "km/h": Unit(1 / 3.6, ("km_per_h", "km_h", "kph")),
        "knots": Unit(KNOT, ("knots", "kt", "kts", "kn")),
        "mph": Unit(0.44704, ("mph",)),
    },
    highest=120.0,
)
RAIN = Quantity(
    ("rain", "rainfall"),
    {
        "mm/h": Unit(1.0, ("mm_per_h", "mm_h", "mm_per_hour", "mm_hr")),
        "in/h": Unit(25.4, ("in_per_h", "in_h", "in_per_hour", "in_hr")),
    },
    highest=500.0,
)
