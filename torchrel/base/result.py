"""What every study returns."""

from __future__ import annotations

import html
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from torchrel.base.errors import InputError, require_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """Tables of numbers, with the settings that reproduce them.

    Attributes:
        tables: DataFrames by name. `bus` is None in rows about the whole system.
        settings: the options in force, as plain values.
        notes: what a reader must know to read the tables rightly.
        shortfall: why the study fell short of its goal, or None if it did not.
    """

    tables: dict[str, pd.DataFrame]
    settings: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    shortfall: str | None = None
    # Each draws one picture on an empty figure; the first is the default.
    _plots: Mapping[str, Callable[[Figure], None]] = field(default_factory=dict)
    # Titled tables to show a person in place of `tables`, where those are too long or wide.
    _summary: Mapping[str, pd.DataFrame] | None = None

    @property
    def plot_names(self) -> tuple[str, ...]:
        return tuple(self._plots)

    def plot(self, name: str | None = None) -> Figure:
        """The main picture, or the one called `name`, as a matplotlib figure."""
        from torchrel.base.figures import draw

        if not self._plots:
            raise InputError("this result has no picture")
        name = self.plot_names[0] if name is None else name
        require_choice("plot", name, self._plots)
        return draw(self._plots[name])

    def _readable_tables(self) -> dict[str, pd.DataFrame]:
        from torchrel.base.readable import readable

        shown = self.tables if self._summary is None else self._summary
        return {title: readable(table) for title, table in shown.items()}

    def _remarks(self) -> tuple[str, ...]:
        return self.notes if self.shortfall is None else (*self.notes, self.shortfall)

    def __repr__(self) -> str:
        tables = self._readable_tables().items()
        parts = [f"{title}\n{table.to_string(index=False)}" for title, table in tables]
        return "\n\n".join([*parts, *self._remarks()])

    def _repr_html_(self) -> str:
        tables = self._readable_tables().items()
        parts = [
            f"<h4>{html.escape(title)}</h4>{table.to_html(index=False, border=0)}"
            for title, table in tables
        ]
        return "\n".join([*parts, *(f"<p>{html.escape(text)}</p>" for text in self._remarks())])
