"""Failure and repair rates, from any two of the columns that state them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchrel.base.arrays import Floats
from torchrel.base.tabular.table import Table
from torchrel.grid.profile import HOURS_PER_YEAR

OUTAGE_COLUMNS = (
    "failure_rate_per_year",
    "mttf_hours",
    "repair_rate_per_year",
    "mttr_hours",
    "forced_outage_rate",
)
DEFAULT_IDS = ("generators", "branches")

# Columns that say the same thing may differ by rounding. Beyond that, one of them is wrong.
_ROUNDING, _CONTRADICTION = 0.01, 0.1
_SUSPECT_OUTAGE_RATE = 0.5
# What never fails needs no repair time, but a system needs a number.
UNUSED_REPAIR_RATE = float(HOURS_PER_YEAR)


def read_rates(table: Table) -> Floats:
    """(rows, 2): failure and repair rates per year. NaN in rows that give no outage data."""
    found = len(table.problems.messages)
    rate = table.numbers("failure_rate_per_year", empty=np.nan, at_least=0)
    mttf = table.numbers("mttf_hours", empty=np.nan, above=0, infinite=True)
    repair = table.numbers("repair_rate_per_year", empty=np.nan, at_least=0)
    mttr = table.numbers("mttr_hours", empty=np.nan, at_least=0)
    share = _forced_outage_rate(table)
    given = ~np.isnan([rate, mttf, repair, mttr, share]).all(axis=0)
    readable = len(table.problems.messages) == found
    with np.errstate(all="ignore"):
        failure = _reconcile(table, rate, HOURS_PER_YEAR / mttf, OUTAGE_COLUMNS[0], "mttf_hours")
        repair = _reconcile(table, repair, HOURS_PER_YEAR / mttr, OUTAGE_COLUMNS[2], "mttr_hours")
        implied = np.where(failure == 0, 0, failure / (failure + repair))
        _reconcile(table, implied, share, "the other columns", "forced_outage_rate")
        odds = share / (1 - share)
        failure = np.where(np.isnan(failure), np.where(share == 0, 0, repair * odds), failure)
        repair = np.where(np.isnan(repair), failure / odds, repair)
    repairable = np.isfinite(repair) & (repair > 0)
    repair = np.where((failure == 0) & ~repairable, UNUSED_REPAIR_RATE, repair)
    incomplete = given & (np.isnan(failure) | np.isnan(repair))
    table.flag(
        incomplete & readable,
        "the outage data is incomplete; give two of: failure_rate_per_year or mttf_hours, "
        "repair_rate_per_year or mttr_hours, forced_outage_rate",
    )
    table.flag(
        (failure > 0) & ~incomplete & ~repairable,
        "a component that fails needs a repair time, repair rate and outage rate above 0",
    )
    table.flag(np.isinf(failure) & repairable, "the failure rate is too large to be a number")
    # Rows that were flagged get a stand-in, so that they are not reported again as missing.
    rates = np.stack([failure, repair], axis=1)
    rates[incomplete | (~given & (not readable))] = 1.0
    return rates


def _forced_outage_rate(table: Table) -> Floats:
    if table.has("forced_outage_rate_percent") and not table.has("forced_outage_rate"):
        written = table.text("forced_outage_rate_percent")
        share = table.numbers("forced_outage_rate_percent", empty=np.nan, at_least=0, percent=True)
        share = np.where([cell.endswith("%") for cell in written], share, share / 100)
        table.flag(share >= 1, "forced_outage_rate_percent must be below 100")
        return np.where(share >= 1, np.nan, share)
    share = table.numbers("forced_outage_rate", empty=np.nan, at_least=0, percent=True)

    def in_percent(row: int) -> str:
        return f"if it is in percent, write {share[row] / 100:g} or {share[row]:g}%"

    table.flag(
        share >= 1,
        lambda row: f"forced_outage_rate must be below 1, not {share[row]:g}; {in_percent(row)}",
    )
    table.warn(
        (share >= _SUSPECT_OUTAGE_RATE) & (share < 1),
        lambda row: f"forced_outage_rate {share[row]:g} is very high; {in_percent(row)}",
    )
    return np.where(share >= 1, np.nan, share)


def _reconcile(table: Table, first: Floats, second: Floats, kept: str, other: str) -> Floats:
    """`first` where it is given, else `second`. Where both are, they must agree."""
    gap = 1 - np.minimum(first, second) / np.maximum(first, second)

    def cause(row: int) -> str:
        return f"{other} and {kept} contradict each other, by {gap[row]:.0%}"

    table.flag(gap > _CONTRADICTION, lambda row: f"{cause(row)}; correct or empty one of them")
    table.warn(
        (gap > _ROUNDING) & (gap <= _CONTRADICTION), lambda row: f"{cause(row)}; {other} is ignored"
    )
    return np.where(np.isnan(first), second, first)


def apply_outage_table(
    table: Table, rates: Floats, ids: Sequence[Any], generators: int, left_out: Sequence[str]
) -> None:
    """Change `rates`: a row for an id replaces its data, and a default row fills what is left."""
    own = set(ids)
    known = [*ids, *(name for name in (*DEFAULT_IDS, *left_out) if name not in own)]
    names = table.text("id")
    position = table.positions("id", known, "component", keywords=DEFAULT_IDS)
    table.flag_repeats(position, lambda row: f"the id {names[row]!r}", among=position >= 0)
    stated = read_rates(table)
    filled = ~np.isnan(stated[:, 0])
    rows = filled & (position >= 0) & (position < len(ids))
    rates[position[rows]] = stated[rows]
    for name, group in zip(DEFAULT_IDS, (rates[:generators], rates[generators:]), strict=True):
        row = filled & (position == known.index(name)) & (name not in own)
        lacking = np.isnan(group[:, 0])
        if row.any() and lacking.any():
            group[lacking] = stated[row][0]
        elif len(group) and not rows.any():
            table.warn(row, f"the default is not used, since all {name} have their own data")
