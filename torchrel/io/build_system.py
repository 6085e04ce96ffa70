"""A case's tables to a `System`, with everything that is wrong in them reported together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchrel.base.errors import InputError
from torchrel.base.tabular.ids import header_key
from torchrel.base.tabular.problems import Problems, listed, warn
from torchrel.base.tabular.table import Table
from torchrel.grid.system import System
from torchrel.io.case_tables import REQUIRED_COLUMNS, CaseTables
from torchrel.io.hourly import read_profile
from torchrel.io.limits import require_within_limit
from torchrel.io.outage_data import UNUSED_REPAIR_RATE, apply_outage_table, read_rates
from torchrel.io.plausibility import warn_of_likely_mistakes
from torchrel.io.tables import Source, read_table

Fields = dict[str, Any]

_MOST_MW = 1e12  # beyond this, sums lose the precision that tells loss of load from none
_TOTALS = ("total", "totals", "grandtotal", "sum", "summe", "gesamt", "system", "all")
_HOW_TO_SUPPLY = """Give it in a table, with --outages FILE (in Python, outages=), such as:
    id,failure_rate_per_year,mttr_hours
    generators,8,55
    branches,0.4,11
  The ids 'generators' and 'branches' set defaults, and a failure rate of 0 means never.
  `torchrel convert CASE --out DIR` writes a template to fill in."""


@dataclass(frozen=True)
class BuiltCase:
    """`lacking` marks the components with no outage data, which in `system` never fail."""

    system: System
    lacking: NDArray[np.bool_]


def build_system(
    case: CaseTables, outages: Source | None = None, *, allow_lacking: bool = False
) -> BuiltCase:
    problems = Problems()
    tables = _open_tables(case, outages, problems)
    buses, generators, branches = tables["buses"], tables["generators"], tables["branches"]
    require_within_limit(buses.origin, "buses", len(buses))
    require_within_limit(case.origin, "components", len(generators) + len(branches))

    fields = _buses(buses)
    fields |= _generators(generators, fields["bus_ids"])
    fields |= _branches(branches, fields["bus_ids"], set(fields["generator_ids"]))
    ids = fields["generator_ids"] + fields["branch_ids"]
    rates = np.concatenate([read_rates(generators), read_rates(branches)])
    for name in ("outages", "--outages"):
        if name in tables:
            apply_outage_table(tables[name], rates, ids, len(generators), case.left_out)
    unstated = np.isnan(rates[:, 0])
    # Whether a unit with no capacity fails changes nothing.
    lacking = unstated & np.concatenate([fields["capacity"] != 0, np.ones(len(branches), bool)])
    if lacking.any() and not allow_lacking:
        template = tables.get("outages")
        advice = _HOW_TO_SUPPLY if template is None else f"Fill it in, in {template.origin}."
        _report_lacking(generators, branches, ids, lacking, advice)
    rates[unstated] = 0.0, UNUSED_REPAIR_RATE
    with np.errstate(over="ignore", invalid="ignore"):
        profile, fields["peak_load"] = read_profile(
            tables.get("load"),
            tables.get("availability"),
            (fields["bus_ids"], fields["area"] or ("",) * len(buses), fields["peak_load"]),
            (fields["generator_ids"], fields["capacity"]),
        )
        problems.check()
        warn_of_likely_mistakes(generators, branches, fields)
    _note_unused_columns(tables)

    fields |= {"failure_rate": rates[:, 0], "repair_rate": rates[:, 1]}
    for name, values in fields.items():
        if isinstance(values, np.ndarray):
            fields[name] = torch.from_numpy(values.copy())
    fields |= {"base_mva": case.base_mva, "max_angle_degrees": case.max_angle_degrees}
    try:
        return BuiltCase(System(name=case.name, profile=profile, **fields), lacking)
    except InputError as error:
        raise InputError(f"{case.origin}: {error}") from None


def _open_tables(case: CaseTables, outages: Source | None, problems: Problems) -> dict[str, Table]:
    sources = {**case.frames, **({} if outages is None else {"--outages": outages})}
    tables = {}
    for key, source in sources.items():
        name = key.removeprefix("--")
        with problems.collecting():
            tables[key] = read_table(
                source,
                name,
                REQUIRED_COLUMNS[name],
                allow_no_rows=name in ("generators", "branches"),
                problems=problems,
            )
    problems.check()
    return tables


def _optional(table: Table, column: str, empty: float, **rules: Any) -> NDArray[Any] | None:
    return table.numbers(column, empty=empty, **rules) if table.has(column) else None


def _buses(table: Table) -> Fields:
    ids, load = (
        table.ids("id", unique=True),
        table.numbers("load_mw", at_least=-_MOST_MW, at_most=_MOST_MW),
    )
    summed = np.isclose(load, np.nansum(load) / 2, rtol=1e-3) & (load > 0)
    named = np.array([header_key(name) in _TOTALS for name in ids])
    table.flag(summed & named, "this is the total of the other rows, not a bus; remove it")
    priority = table.numbers("priority", empty=0.0)
    ranked = table.text("priority") != ""
    table.flag(~ranked & (load > 0) & ranked.any(), "priority is empty, and other buses have one")
    return {
        "bus_ids": tuple(ids),
        "peak_load": load,
        "priority": priority,
        "area": tuple(table.ids("area", empty=True)) if table.has("area") else None,
        "latitude": _optional(table, "latitude", np.nan, at_least=-90, at_most=90),
        "longitude": _optional(table, "longitude", np.nan, at_least=-180, at_most=360),
    }


def _generators(table: Table, bus_ids: tuple[str, ...]) -> Fields:
    return {
        "generator_ids": tuple(table.ids("id", unique=True)),
        "generator_bus": table.positions("bus", bus_ids, "bus"),
        "capacity": table.numbers("capacity_mw", at_least=0, at_most=_MOST_MW),
        "min_output": _optional(table, "min_mw", 0.0),
        "ramp_per_hour": _optional(table, "ramp_mw_per_hour", np.inf, at_least=0, infinite=True),
    }


def _branches(table: Table, bus_ids: tuple[str, ...], generator_ids: set[str]) -> Fields:
    ids = table.ids("id", unique=True)
    taken = [name in generator_ids and name != "" for name in ids]
    table.flag(taken, lambda row: f"the id {ids[row]!r} is also a generator's; ids must differ")
    ends = {end: table.positions(end, bus_ids, "bus") for end in ("from_bus", "to_bus")}
    link = table.choices("kind", ("ac", "dc"), empty="ac") == "dc"
    reactance = table.numbers("reactance_pu", empty=np.inf)
    table.flag(np.isinf(reactance) & ~link, "reactance_pu is empty, and kind is not dc")
    table.flag(
        (reactance == 0) & ~link,
        "the reactance is 0; merge the two buses, or give a small reactance such as 0.0001",
    )
    table.warn(link & np.isfinite(reactance) & (reactance != 0), "a dc link's reactance is ignored")
    shift = _optional(table, "shift_degrees", 0.0)
    if shift is not None:
        table.flag(link & (np.abs(shift) > 0), "a dc link cannot have a phase shift")
    return {
        "branch_ids": tuple(ids),
        **ends,
        "reactance": np.where(link, np.inf, reactance),
        "rating": table.numbers("rating_mw", empty=np.inf, at_least=0, infinite=True),
        "shift_degrees": shift,
        "length_km": _optional(table, "length_km", np.nan, at_least=0),
    }


def _report_lacking(
    generators: Table,
    branches: Table,
    ids: tuple[str, ...],
    lacking: NDArray[np.bool_],
    advice: str,
) -> None:
    units = len(generators)
    groups = [(generators, ids[:units], lacking[:units]), (branches, ids[units:], lacking[units:])]
    lines = []
    for table, names, absent in groups:
        if len(rows := np.flatnonzero(absent)):
            place = f"{table.origin}, row{'s' if rows[1:].size else ''}"
            which = listed([names[row] for row in rows], 4)
            lines.append(f"{place} {listed(table.rows[rows].tolist(), 4)} ({which})")
    generators.problems.add(f"{' and '.join(lines)}: no outage data.\n  {advice}")


def _note_unused_columns(tables: dict[str, Table]) -> None:
    unused = [
        f"{table.origin}: {listed(table.unused_headers(), 20)}"
        for table in tables.values()
        if table.unused()
    ]
    if unused:
        warn(f"columns not used: {'; '.join(unused)}")
