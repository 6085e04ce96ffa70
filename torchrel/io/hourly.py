"""The hourly tables of a case: load, and the output available from variable generators."""

import re
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray

from torchrel.base.arrays import Floats
from torchrel.base.tabular.dates import parse_dates
from torchrel.base.tabular.ids import find_ids
from torchrel.base.tabular.problems import listed, warn
from torchrel.base.tabular.table import Table
from torchrel.grid.profile import Profile
from torchrel.io.limits import require_within_limit

_PREFIXED = re.compile(r"(bus|area|generator)[ _:]+(.+)", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.+?)[ _]*[(\[]?(?<=[ _(\[])mw[)\]]?", re.IGNORECASE)
_TIME_COLUMNS = ("timestamp", "datetime", "time", "hour")
_GIVE_PROFILE_START = "give that as --profile-start in dated studies"
_SUSPECT_FACTOR = 10
_ROUNDING = 1e-9


def read_profile(
    load: Table | None,
    availability: Table | None,
    buses: tuple[Sequence[str], Sequence[str], Floats],
    generators: tuple[Sequence[str], Floats],
) -> tuple[Profile | None, Floats]:
    """The profile, and the bus loads of which it holds multiples.

    `buses` is their ids, areas and load_mw; `generators` is their ids and capacities.
    """
    peak = buses[2]
    if load is None and availability is None:
        return None, peak
    variable: tuple[int, ...] = ()
    output = None
    if availability is not None:
        variable, output = _availability(availability, *generators)
    if load is None:
        factor = np.ones((len(availability or ()), 1))
    else:
        order = _hour_order(load)
        factor, peak = (_one_factor(load), peak) if load.has("factor") else _by_bus(load, *buses)
        factor = factor[order]
        if availability is not None and len(availability) != len(load):
            load.problems.add(
                f"{availability.origin}: has {len(availability):,} hours, "
                f"and {load.origin} has {len(load):,}"
            )
    shares = torch.from_numpy(output) if output is not None and variable else None
    return Profile(torch.from_numpy(factor), variable, shares), peak


def read_series(table: Table, column: str) -> Floats:
    """A column of hourly values. Where one column tells the time, it orders and checks them."""
    values = table.numbers(column)
    stamps = [name for name in _TIME_COLUMNS if table.has(name)]
    # Beside a day or a date, the hour is only that of the day.
    if stamps and not (table.has("day") or table.has("date")):
        values = values[_hour_order(table, stamps[0], "it is taken as the profile's first hour")]
    table.check()
    return values


def _hour_order(
    table: Table, column: str = "hour", if_late: str = _GIVE_PROFILE_START
) -> NDArray[np.intp]:
    """The rows in order of time. Hours count from 1 or 0, or are dates and times.

    `if_late` ends the warning about dates that do not start with a year.
    """
    require_within_limit(table.origin, "hours", len(table))
    first = table.text(column)[:1]
    dated = not first[0].isdigit() and not np.isnat(parse_dates(first).times[0])
    if dated:
        [times] = table.dates(column, repeated="in order")
        start = np.nanmin(times) if not np.isnat(times).all() else times[0]
        hours = (times - start) / np.timedelta64(1, "h")
        # Spreadsheets keep times as fractions of a day, and may show 00:59:59.999.
        hours = np.where(abs(hours - hours.round()) < 1e-3, hours.round(), hours)
        table.flag(hours % 1 > 0, "there must be one row an hour")
        if start - start.astype("datetime64[Y]") > np.timedelta64(1, "D"):
            day = start.astype("datetime64[m]")
            warn(f"{table.origin}: starts at {day}; {if_late}")
    else:
        hours = table.numbers(column, at_least=0, whole=True)
    advice = "; if the clocks changed, pass --timezone" if dated else ""
    table.flag_repeats(hours, "the hour", among=~np.isnan(hours))
    order = np.argsort(hours, kind="stable")
    if not np.isnan(hours).any():
        before = np.empty(len(table))
        before[order] = np.concatenate([[min(hours.min(), 1) - 1], hours[order][:-1]])

        def gap(row: int) -> str:
            low, high = int(before[row]) + 1 + dated, int(hours[row]) - 1 + dated
            which = f"hour {low} is" if low == high else f"hours {low} to {high} are"
            return f"{which} missing before this row{advice}"

        table.flag(hours - before > 1, gap)
    return order


def _one_factor(table: Table) -> Floats:
    factor = table.numbers("factor", at_least=0, percent=True)
    table.warn(
        factor > _SUSPECT_FACTOR,
        lambda row: f"factor {factor[row]:g} multiplies load_mw; is it in percent, or in MW?",
    )
    return factor[:, None]


def _named(table: Table, kind: str, ids: Sequence[str]) -> dict[int, int]:
    """For each unused column that names one of `ids`, that id's position."""
    columns = table.unused()
    names = [table.headers[column] for column in columns]
    bare = [unit[1] if (unit := _WITH_UNIT.fullmatch(name)) else name for name in names]
    matches = map(_PREFIXED.fullmatch, bare)
    after = [match[2] if match and match[1].lower() == kind else "" for match in matches]
    folded = [name.casefold() for name in ids]
    if len(set(folded)) < len(set(ids)):
        folded = []
    found = np.full(len(columns), -1)
    for spelling in (names, bare, after):
        for words, known in ((spelling, ids), ([word.casefold() for word in spelling], folded)):
            found = np.where(found < 0, find_ids(words, known), found)
    return {column: int(item) for column, item in zip(columns, found, strict=True) if item >= 0}


def _flag_twins(table: Table, kind: str, ids: Sequence[str], named: dict[int, int]) -> None:
    for item in np.flatnonzero(np.bincount(list(named.values())) > 1)[:5]:
        table.problems.add(f"{table.origin}: {kind} {ids[item]!r} has more than one column")


def _by_bus(
    table: Table, ids: Sequence[str], areas: Sequence[str], load_mw: Floats
) -> tuple[Floats, Floats]:
    require_within_limit(table.origin, "hourly values", len(table) * len(ids))
    area_ids = [name for name in dict.fromkeys(areas) if name]
    area_of = find_ids(areas, area_ids)
    by_bus, by_area = _named(table, "bus", ids), _named(table, "area", area_ids)
    if not (by_bus or by_area):
        table.problems.add(
            f"{table.origin}: needs a column named factor, or a column of MW for each bus or "
            f"area; it has {listed(table.headers)}"
        )
    _settle_shared_names(table, by_bus, by_area, area_of, load_mw)
    _flag_twins(table, "bus", ids, by_bus)
    _flag_twins(table, "area", area_ids, by_area)
    factor, peak = np.ones((len(table), len(ids))), load_mw.copy()
    covered = np.zeros(len(ids), dtype=bool)
    for column, bus in by_bus.items():
        series = table.numbers(column)
        if peak[bus] == 0:
            peak[bus] = series[np.abs(series).argmax()]
        factor[:, bus] = series / peak[bus] if peak[bus] else 1
        covered[bus] = True
    for column, area in by_area.items():
        members = (area_of == area) & (load_mw > 0) & ~covered
        series = table.numbers(column, at_least=0)
        if (covered & (area_of == area)).any():
            table.problems.add(
                f"{table.origin}: area {area_ids[area]!r} has a column, and so have buses in it"
            )
        elif members.any():
            factor[:, members] = series[:, None] / load_mw[members].sum()
        elif series.any() and not np.isnan(load_mw).any():
            table.problems.add(
                f"{table.origin}: area {area_ids[area]!r} has no bus with a load_mw to share it by"
            )
        covered |= members
    if covered.any() and (
        fixed := [ids[bus] for bus in np.flatnonzero(~covered & (peak > 0)).tolist()]
    ):
        warn(f"{table.origin}: no column for bus {listed(fixed)}; load_mw is held in every hour")
    highest = np.abs(factor).max(axis=0)
    odd = (highest > _SUSPECT_FACTOR) | ((highest > 0) & (highest < 1 / _SUSPECT_FACTOR))
    if odd.any():
        buses = listed([ids[bus] for bus in np.flatnonzero(odd).tolist()])
        warn(f"{table.origin}: the load of bus {buses} is far from its load_mw; is it in MW?")
    return factor, peak


def _settle_shared_names(
    table: Table,
    by_bus: dict[int, int],
    by_area: dict[int, int],
    area_of: NDArray[np.int64],
    load_mw: Floats,
) -> None:
    """Where 1 is both a bus and an area, keep the reading that accounts for the table."""
    shared = by_bus.keys() & by_area.keys()
    if not shared:
        return
    loaded = np.flatnonzero(load_mw > 0)
    as_buses = len(by_bus), bool(np.isin(loaded, list(by_bus.values())).all())
    as_areas = len(by_area), bool(np.isin(area_of[loaded], list(by_area.values())).all())
    alike = all(np.flatnonzero(area_of == by_area[n]).tolist() == [by_bus[n]] for n in shared)
    if as_buses == as_areas and not alike:
        name = table.headers[min(shared)]
        table.problems.add(
            f"{table.origin}: column {name!r} could be a bus or an area; "
            f"name it 'bus {name}' or 'area {name}'"
        )
    for column in shared:
        del (by_area if as_buses >= as_areas else by_bus)[column]


def _availability(
    table: Table, ids: Sequence[str], capacity: Floats
) -> tuple[tuple[int, ...], Floats]:
    order = _hour_order(table)
    named = dict(sorted(_named(table, "generator", ids).items(), key=lambda item: item[1]))
    if not named:
        table.problems.add(
            f"{table.origin}: no column is named after a generator; it has {listed(table.headers)}"
        )
        return (), np.zeros((len(table), 0))
    _flag_twins(table, "generator", ids, named)
    units = list(named.values())
    output = np.stack([table.numbers(column, at_least=0) for column in named], axis=1)
    limit = capacity[units]
    excess = output > limit * (1 + _ROUNDING)

    def too_high(row: int) -> str:
        unit = int(excess[row].argmax())
        return (
            f"{ids[units[unit]]} has {output[row, unit]:g} MW, and is held to its capacity of "
            f"{limit[unit]:g}"
        )

    table.warn(excess.any(axis=1), too_high)
    highest = output.max(axis=0)
    if (small := (highest > 0) & (highest <= 1) & (limit > _SUSPECT_FACTOR)).any():
        names = listed([ids[units[unit]] for unit in np.flatnonzero(small)])
        warn(f"{table.origin}: {names} never exceeds 1; these columns are MW, not fractions")
    share = np.minimum(output, limit) / np.where(limit > 0, limit, 1)
    return tuple(units), share[order]
