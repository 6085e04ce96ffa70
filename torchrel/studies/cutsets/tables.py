"""The tables and notes of the `cutsets` study."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from torchrel.base.arrays import Bools
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.system import System
from torchrel.outages.common_cause import Causes
from torchrel.outages.law import Weights
from torchrel.states.cut_set_bounds import Bounds
from torchrel.states.cut_set_candidates import Candidates
from torchrel.states.cut_sets import CutSets

_UNITS = {"lolp": "probability", "lolf": "per year", "duration": "hours"}
_SHOWN_SETS, _SHOWN_BUSES = 15, 8
_RANK_BITS = 36  # probabilities that differ by rounding alone keep the order of the search


def cut_set_tables(
    system: System, causes: Causes | None, candidates: Candidates, found: CutSets, weights: Weights
) -> dict[str, pd.DataFrame]:
    names = system.component_ids + (causes.ids if causes else ())
    rows, named = found.events.tolist(), len(names)
    probability, frequency = (values.numpy() for values in weights)
    table = pd.DataFrame(
        {
            "components": _lists([[names[at] for at in row if at < named] for row in rows]),
            "order": (found.events < named).sum(axis=1),
            "probability": probability,
            "frequency_per_year": frequency,
            "duration_hours": _hours(probability, frequency),
            "shed_mw": found.shed_mw,
            "buses": _lists(_chosen(system.bus_ids, found.minimal[:, 1:])),
        }
    )
    if causes is not None:
        struck = _chosen(system.component_ids, candidates.taken_out(found.events))
        table.insert(1, "taken_out", _lists(struck))
    mantissa, exponent = np.frexp(probability)
    rounded = np.ldexp(np.round(np.ldexp(mantissa, _RANK_BITS)), exponent - _RANK_BITS)
    table = table.iloc[np.argsort(-rounded, kind="stable")]
    of_system = found.minimal[table.index, 0]
    return {
        "cut_sets": table[of_system].reset_index(drop=True),
        "bus_cut_sets": table[~of_system].reset_index(drop=True),
    }


def _lists(cells: list[list[str]]) -> pd.Series:
    return pd.Series(cells, dtype=object)


def _chosen(ids: Sequence[str], flags: Bools) -> list[list[str]]:
    names = np.array(ids, dtype=object)[flags.nonzero()[1]].tolist()
    ends = np.cumsum(flags.sum(axis=1)).tolist()
    return [names[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _hours(probability: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return HOURS_PER_YEAR * probability / frequency


def bounds_table(system: System, found: CutSets, bounds: Bounds) -> pd.DataFrame:
    """Eqs. 4 to 7, kept within what is possible, and their midpoints as Liu's estimates."""
    lolp = np.stack([bounds.lower.probability.numpy(), bounds.upper.probability.numpy()]).clip(0, 1)
    lolf = np.stack([bounds.lower.flow.numpy(), bounds.upper.flow.numpy()]).clip(0)
    values = {
        "lolp": (*lolp, lolp.mean(axis=0)),
        "lolf": (*lolf, lolf.mean(axis=0)),
        "duration": (*_hours(lolp, lolf[::-1]), _hours(lolp.sum(axis=0), lolf.sum(axis=0))),
    }
    counts = found.minimal.sum(axis=0)
    has_load = [True, *(system.peak_load > 0).tolist()]
    rows = [
        (bus, index, *(column[at] for column in columns), _UNITS[index], counts[at])
        for at, bus in enumerate([None, *system.bus_ids])
        if has_load[at] or counts[at]
        for index, columns in values.items()
        if counts[at] or index != "duration"
    ]
    table = pd.DataFrame(
        rows, columns=["bus", "index", "lower", "upper", "estimate", "unit", "cut_sets"]
    )
    return table.assign(bus=pd.Series([row[0] for row in rows], dtype=object))


def summary(cut_sets: pd.DataFrame, bounds: pd.DataFrame, order: int) -> dict[str, pd.DataFrame]:
    counts = sorted(Counter(cut_sets["order"].tolist()).items())
    tally = ", ".join(f"{count:,} of order {size}" for size, count in counts) or "none"
    title = f"Minimal cut sets of the system, to order {order}: {tally}"
    if len(cut_sets) > _SHOWN_SETS:
        title += f" (the {_SHOWN_SETS} likeliest)"
    shown = {name: cells.to_numpy()[:_SHOWN_SETS] for name, cells in cut_sets.items()}
    shown["buses"] = _lists([_shortened(buses) for buses in shown["buses"]])
    del shown["order"]

    by_bus: dict[str | None, dict[str, Any]] = {}
    for bus, index, lower, upper, estimate, _, count in bounds.to_numpy():
        if count or bus is None:
            row = by_bus.setdefault(bus, {"bus": bus, "cut_sets": count})
            limits = {f"{index}_lower": lower, f"{index}_upper": upper}
            row |= {"duration_hours": estimate} if index == "duration" else limits
    ranked = sorted(by_bus.values(), key=lambda row: (row["bus"] is not None, -row["lolp_upper"]))
    return {title: pd.DataFrame(shown), "First bounds (lolf per year)": pd.DataFrame(ranked)}


def _shortened(buses: list[str]) -> list[str]:
    more = len(buses) - _SHOWN_BUSES
    return buses if more <= 1 else [*buses[:_SHOWN_BUSES], f"and {more} more"]


def notes(
    order: int, causes: Causes | None, candidates: Candidates, found: CutSets, bounds: Bounds
) -> list[str]:
    remarks = [
        f"The bounds hold for the cut sets found, up to order {order}, and not for higher orders: "
        "the true indices may lie above them. A bus with no cut set may still lose load."
    ]
    if (found.events == candidates.no_event).all(axis=1).any():
        remarks.append("Load is shed with nothing out, so the empty set is a cut set.")
    lowest = min(float(values.min()) for values in bounds.lower)
    if lowest < 0 or bounds.upper.probability.max() > 1:
        remarks.append(
            "Some cut sets overlap so much that a first bound falls below 0, or above a "
            "probability of 1, and is cut off there. Use evaluate for the indices."
        )
    if causes is not None and candidates.capped:
        names = ", ".join(causes.ids[cause] for cause in candidates.capped)
        remarks.append(
            f"Of the members with a link below 1, at most {candidates.order} at a time were "
            f"tried for {names}."
        )
    return remarks
