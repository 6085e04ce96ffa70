"""RTS-GMLC as it is published: the tables of SourceData and their day-ahead hourly series."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import Problems, listed, warn
from torchrel.base.tabular.table import Table
from torchrel.io.case_folder import files_in
from torchrel.io.case_tables import CaseTables, traced_frame
from torchrel.io.tables import read_table

# Each column of ours, and the one that it is read from.
_BUS = {"id": "Bus ID", "load_mw": "MW Load", "area": "Area", "latitude": "lat", "longitude": "lng"}
_UNIT = {"id": "GEN UID", "bus": "Bus ID", "capacity_mw": "PMax MW", "min_mw": "PMin MW"}
_ENDS = {"id": "UID", "from_bus": "From Bus", "to_bus": "To Bus"}
_LINE = _ENDS | {
    "rating_mw": "Cont Rating",
    "failure_rate_per_year": "Perm OutRate",
    "mttr_hours": "Duration",
}
_LINK = _ENDS | {
    "rating_mw": "MW Load",
    "failure_rate_per_year": "Line FOR Perm",
    "mttr_hours": "MTTR Line Hours",
}
_STAMP = ("Year", "Month", "Day", "Period")
_KM_PER_MILE = 1.609344


def source_folder(folder: Path) -> Path | None:
    """SourceData, if `folder` is that or holds it as the published repository does."""
    for candidate in (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData"):
        if all((candidate / f"{name}.csv").is_file() for name in ("bus", "gen", "branch")):
            return candidate
    return None


def read_rts_gmlc(folder: Path) -> CaseTables:
    problems = Problems()

    def table(name: str, *required: str) -> Table:
        return read_table(folder / f"{name}.csv", name, required, problems=problems)

    bus = table("bus", *_BUS.values())
    gen = table(
        "gen", *_UNIT.values(), "Unit Type", "Ramp Rate MW/Min", "FOR", "MTTF Hr", "MTTR Hr"
    )
    branch = table("branch", *_LINE.values(), "X", "Tr Ratio", "Length")
    buses = _renamed(bus, _BUS)
    buses["load_mw"] = bus.numbers("MW Load") + bus.numbers("MW Shunt G", empty=0)
    storage = gen.text("Unit Type") == "STORAGE"
    ratio = branch.numbers("Tr Ratio", at_least=0)
    lines = _renamed(branch, _LINE) | {
        "reactance_pu": branch.numbers("X") * np.where(ratio == 0, 1, ratio),
        "length_km": branch.numbers("Length") * _KM_PER_MILE,
    }
    frames = {
        "buses": _frame(bus, buses),
        "generators": _frame(gen, _generators(gen, storage))[~storage],
        "branches": _frame(branch, lines),
    }
    if (folder / "dc_branch.csv").is_file():
        link = table("dc_branch", *_LINK.values())
        links = _frame(link, _renamed(link, _LINK)).assign(kind="dc")
        frames["branches"] = pd.concat([frames["branches"], links])
        frames["branches"].attrs["origin"] = f"{branch.origin} or dc_branch.csv"
    if (folder / "timeseries_pointers.csv").is_file():
        pointers = table("timeseries_pointers", "Simulation", "Object", "Parameter", "Data File")
        owners = {}
        if (folder / "storage.csv").is_file():
            stores = table("storage", "GEN UID", "Storage")
            owners = dict(zip(stores.text("Storage"), stores.text("GEN UID"), strict=True))
        frames |= _series(pointers, folder, owners, frames["generators"])
    else:
        warn(f"{folder}: has no timeseries_pointers.csv, so wind and sun are always at capacity")
    problems.check()
    left_out = tuple(gen.text("GEN UID")[storage])
    if left_out:
        warn(f"{gen.origin}: storage is not modelled yet, and is left out: {listed(left_out)}")
    return CaseTables(name="RTS-GMLC", origin=str(folder), frames=frames, left_out=left_out)


def _renamed(table: Table, columns: dict[str, str]) -> dict[str, Any]:
    return {ours: table.text(theirs) for ours, theirs in columns.items()}


def _frame(table: Table, columns: dict[str, Any]) -> pd.DataFrame:
    return traced_frame(table.origin, columns, rows=table.rows)


def _generators(gen: Table, storage: Any) -> dict[str, Any]:
    mttf, share = gen.numbers("MTTF Hr", at_least=0), gen.numbers("FOR")
    perfect = (mttf == 0) & (share == 0)
    if len(names := gen.text("GEN UID")[perfect & ~storage & (gen.numbers("PMax MW") > 0)]):
        warn(f"{gen.origin}: no outage data, so these never fail: {listed(names.tolist(), 4)}")
    return _renamed(gen, _UNIT) | {
        "ramp_mw_per_hour": gen.numbers("Ramp Rate MW/Min", empty=np.inf) * 60,
        "mttf_hours": np.where(perfect, np.inf, mttf),
        "mttr_hours": gen.numbers("MTTR Hr"),
        "forced_outage_rate": share,
    }


def _series(
    pointers: Table, folder: Path, owners: dict[str, str], generators: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The files already hold MW, so the pointers' scaling factors do not apply."""
    capacity = pd.to_numeric(generators["capacity_mw"], errors="coerce")
    capacity_of = dict(zip(generators["id"], capacity, strict=True))
    files: dict[Path, Table] = {}
    columns: dict[str, dict[str, Any]] = {"load": {}, "availability": {}}
    wanted = pointers.select(pointers.text("Simulation") == "DAY_AHEAD")
    for name, parameter, file in zip(
        *map(wanted.text, ("Object", "Parameter", "Data File")), strict=True
    ):
        if parameter not in ("MW Load", "PMax MW", "Natural_Inflow"):
            continue
        path = _in_any_case(folder, file)
        if path not in files:
            files[path] = read_table(path, file, _STAMP, problems=pointers.problems)
        name = owners.get(name, name)
        files[path].require(name)
        series = files[path].numbers(name)
        if parameter == "Natural_Inflow":
            warn(
                f"{path}: storage is not modelled yet, so {name} gives only its inflow of the hour"
            )
            series = np.minimum(series, capacity_of.get(name, np.inf))
        if parameter == "MW Load":
            columns["load"][f"area {name}"] = series
        else:
            columns["availability"][name] = series
    pointers.check()
    if not files:
        return {}
    first, *others = files.values()
    hours = _hours(first)
    for other in others:
        if not np.array_equal(_hours(other), hours):
            raise InputError(f"{other.origin}: its hours are not those of {first.origin}")
    return {
        table: traced_frame(
            f"{folder.parent}, hourly {table}", {"hour": hours} | series, rows=first.rows
        )
        for table, series in columns.items()
        if series
    }


def _hours(table: Table) -> Any:
    year, month, day, period = (table.numbers(column, at_least=1, whole=True) for column in _STAMP)
    table.check()
    parts = zip(year, month, day, period - 1, strict=True)
    return np.array(["{:.0f}-{:.0f}-{:.0f} {:.0f}:00".format(*part) for part in parts])


def _in_any_case(folder: Path, relative: str) -> Path:
    """The pointers were written where file names ignore letter case."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        alike = [item for item in files_in(path) if item.name.lower() == part.lower()]
        path = alike[0] if alike and not (path / part).exists() else path / part
    return path
