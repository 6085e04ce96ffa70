"""An `indices` table as a person reads it: the system, then the worst buses first."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from torchrel.base.readable import estimate, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = {
    "eens": "EENS (MWh/yr)",
    "lolp": "LOLP",
    "lolf": "LOLF (1/yr)",
    "duration": "duration (h)",
}
_BUSES_DRAWN = 15


def _by_bus(table: pd.DataFrame, column: str) -> pd.DataFrame:
    rows = table[table["bus"].notna()]
    return rows.pivot(index="bus", columns="index", values=column).reindex(rows["bus"].unique())


def with_bounds(table: pd.DataFrame) -> pd.DataFrame:
    """A bound speaks in place of the value only where it dwarfs it."""
    bound = table.get("upper_bound", pd.Series(np.nan, index=table.index))
    return table.assign(upper_bound=bound.where(bound > 2 * table["value"]))


def _worst_first(table: pd.DataFrame) -> list[Any]:
    """The buses that lose load, or may."""
    value, bound = _by_bus(table, "value")["eens"], _by_bus(table, "upper_bound")["eens"]
    shown = value[(value > 0) | bound.notna()]
    return list(shown.sort_values(ascending=False, kind="stable").index)


def _text(value: float, std_error: float, bound: float) -> str:
    return estimate(value, std_error) if np.isnan(bound) else f"< {number(bound, 2)}"


def summary_tables(table: pd.DataFrame, title: str) -> dict[str, pd.DataFrame]:
    table = with_bounds(table)
    cells = zip(table["value"], table["std_error"], table["upper_bound"], strict=True)
    table["text"] = [_text(*cell) for cell in cells]
    unseen = table.loc[table["upper_bound"].notna(), "bus"]
    table.loc[(table["index"] == "duration") & table["bus"].isin(unseen), "text"] = "–"
    system = table[table["bus"].isna()]
    names = [name if name == "duration" else name.upper() for name in system["index"]]
    buses = _by_bus(table, "text").loc[_worst_first(table), list(_HEADINGS)]
    tables = {
        title: pd.DataFrame({"index": names, "value": system["text"], "unit": system["unit"]})
    }
    if len(buses):
        tables["Buses, worst first"] = buses.rename(columns=_HEADINGS).reset_index()
    return tables


def summary_notes(table: pd.DataFrame) -> tuple[str, ...]:
    if with_bounds(table)["upper_bound"].notna().any():
        return ("< is an upper bound, where too few losses were seen for an estimate.",)
    return ()


def draw_buses(table: pd.DataFrame, name: str, figure: Figure) -> None:
    from torchrel.base.figures import literal

    table = with_bounds(table)
    buses = _worst_first(table)[:_BUSES_DRAWN]
    value, error, bound = (
        _by_bus(table, key).loc[buses] for key in ("value", "std_error", "upper_bound")
    )
    figure.set_size_inches(9, 1.6 + 0.27 * max(len(buses), 3))
    figure.suptitle(f"{literal(name)}: " + ("the worst buses" if buses else "no load is lost"))
    row = np.arange(len(buses))
    panels = figure.subplots(1, 3, sharey=True)
    for axes, index in zip(panels, _HEADINGS, strict=False):
        seen = (bound[index].isna() & (value[index] > 0)).to_numpy()
        whiskers = 2 * error[index][seen]
        label = "estimate ± 2 errors" if whiskers.any() else "exact"
        axes.errorbar(value[index][seen], row[seen], xerr=whiskers, fmt="o", ms=5, label=label)
        if bound[index].notna().any():
            axes.plot(bound[index], row, "<", color="grey", label="upper bound")
        axes.set(xscale="log" if buses else "linear", xlabel=_HEADINGS[index])
        axes.grid(alpha=0.3)
    panels[0].set_yticks(row, [literal(bus) for bus in buses])
    panels[0].set(ylabel="bus", ylim=(max(len(buses), 1) - 0.5, -0.5))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
