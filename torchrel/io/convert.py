"""Any case to a case folder."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from numpy.typing import NDArray

from torchrel.base.csv_text import write_csv
from torchrel.base.errors import InputError
from torchrel.base.files import atomic_path, protecting_inputs
from torchrel.base.result import Result
from torchrel.base.tabular.ids import header_key
from torchrel.base.tabular.problems import warn
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.system import System
from torchrel.indices.compile import as_system
from torchrel.indices.model import Model
from torchrel.io.build_system import BuiltCase, build_system
from torchrel.io.case_folder import FORMAT, files_in, table_of
from torchrel.io.case_picture import draw_case
from torchrel.io.case_tables import CaseTables
from torchrel.io.load_case import read_case
from torchrel.io.outage_data import DEFAULT_IDS
from torchrel.io.tables import Source, read_frame


def convert(
    case: Any, *, out: str | os.PathLike[str] | None = None, outages: Source | None = None
) -> Result:
    """The tables of a case folder, which are written to `out` if that is given.

    Args:
        case: a system, a compiled model, or anything that `load_case` reads. Where it lacks
            outage data, the table `outages` is a template to fill in.
        outages: outage data to merge in, as for `load_case`.
    """
    with protecting_inputs():
        built = _built(case, outages)
        system, lacking = built.system, built.lacking
        tables, notes = _case_frames(system, lacking), []
        if out is not None:
            _write_folder(system, tables, Path(out), outages)
            notes.append(f"Wrote the case folder {out}.")
    if lacking.any():
        notes.append(
            f"{lacking.sum()} components have no outage data. Fill in outages.csv: the rows "
            "'generators' and 'branches' give defaults for the rows that you leave empty."
        )
    sizes = {"file": [f"{name}.csv" for name in tables], "rows": list(map(len, tables.values()))}
    settings = {"case": system.name, "out": None if out is None else str(out)}
    return Result(
        tables,
        settings,
        tuple(notes),
        _plots={"buses": partial(draw_case, system)},
        _summary={system.name: pd.DataFrame(sizes)},
    )


def _built(case: Any, outages: Source | None) -> BuiltCase:
    system = _system_of(case) if isinstance(case, Model) else case
    if not isinstance(system, System):
        return build_system(read_case(case), outages, allow_lacking=True)
    whole = BuiltCase(system, np.zeros(len(system.component_ids), dtype=bool))
    if outages is None:
        return whole
    frames = _case_frames(system, whole.lacking)
    return build_system(CaseTables(origin=system.name, frames=frames, **_settings(system)), outages)


def _system_of(model: Model) -> System:
    system, settings = as_system(model, {})
    if settings.models:
        warn(
            f"{system.name}: a case folder holds no model files. Ageing is in the failure rates, "
            "and drawn wind is written as if it were known; give any others again with --model"
        )
    return system


def _case_frames(system: System, lacking: NDArray[np.bool_]) -> dict[str, pd.DataFrame]:
    """The system as tables, with empty outage data where it is `lacking`."""
    bus = np.array(system.bus_ids, dtype=object)
    units, link = len(system.generator_ids), system.reactance.isinf().numpy()
    tables = {
        "buses": _frame(
            id=bus,
            load_mw=system.peak_load,
            priority=system.priority,
            area=system.area,
            latitude=system.latitude,
            longitude=system.longitude,
        ),
        "generators": _frame(
            id=system.generator_ids,
            bus=bus[system.generator_bus.numpy()],
            capacity_mw=system.capacity,
            **_outage_data(system, lacking, slice(None, units)),
            min_mw=system.min_output,
            ramp_mw_per_hour=system.ramp_per_hour,
        ),
        "branches": _frame(
            id=system.branch_ids,
            from_bus=bus[system.from_bus.numpy()],
            to_bus=bus[system.to_bus.numpy()],
            reactance_pu=system.reactance,
            rating_mw=system.rating,
            **_outage_data(system, lacking, slice(units, None)),
            length_km=system.length_km,
            shift_degrees=system.shift_degrees,
            kind=np.where(link, "dc", "ac") if link.any() else None,
        ),
        **_hourly_frames(system),
    }
    if lacking.any():
        defaults = [name for name in DEFAULT_IDS if name not in system.component_ids]
        ids = [*defaults, *np.array(system.component_ids, dtype=object)[lacking]]
        tables["outages"] = _frame(id=ids).assign(failure_rate_per_year=np.nan, mttr_hours=np.nan)
    return tables


def _frame(**columns: Any) -> pd.DataFrame:
    """Columns that are None are left out, and "no limit" becomes an empty cell."""
    arrays = {}
    for name, values in columns.items():
        if hasattr(values, "detach"):
            values = values.detach().numpy()
            arrays[name] = np.where(np.isinf(values), np.nan, values)
        elif values is not None:
            arrays[name] = values
    return pd.DataFrame(arrays)


def _outage_data(system: System, lacking: NDArray[np.bool_], part: slice) -> dict[str, Any]:
    failure, repair = (
        np.where(lacking, np.nan, rate.detach().numpy())[part]
        for rate in (system.failure_rate, system.repair_rate)
    )
    return _rate_or_time(failure, "failure_rate_per_year", "mttf_hours") | _rate_or_time(
        repair, "repair_rate_per_year", "mttr_hours"
    )


def _rate_or_time(rate: NDArray[np.float64], as_rate: str, as_time: str) -> dict[str, Any]:
    """Whichever is shorter to write, which is the one the user gave. Both read back exactly."""
    with np.errstate(divide="ignore", over="ignore"):
        hours = np.array([float(f"{value:.12g}") for value in HOURS_PER_YEAR / rate])
        exact = np.array_equal(HOURS_PER_YEAR / hours, rate, equal_nan=True)
    # With nothing to choose by, repair is usually thought of as a time and failure as a rate.
    margin = 1 if as_time == "mttr_hours" else 0
    shorter = len(repr(hours.tolist())) < len(repr(rate.tolist())) + margin
    return {as_time: hours} if exact and shorter else {as_rate: rate}


def _hourly_frames(system: System) -> dict[str, pd.DataFrame]:
    if (profile := system.profile) is None:
        return {}

    def table(values: Any, kind: str, ids: Any, taken: Any = ()) -> pd.DataFrame:
        unclear = any(header_key(name) in ("hour", "factor") or name in taken for name in ids)
        names = [f"{kind} {name}" if kind and unclear else name for name in ids]
        # A multiple times its base gives back the user's number but for the last digit.
        frame = pd.DataFrame(values.detach().numpy(), columns=names)
        frame = frame.map(lambda value: float(f"{value:.15g}")) if kind else frame
        frame.insert(0, "hour", np.arange(1, profile.hours + 1))
        return frame

    if profile.load_factor.shape[1] == 1:
        tables = {"load": table(profile.load_factor, "", ["factor"])}
    else:
        load = profile.load_factor * system.peak_load
        tables = {"load": table(load, "bus", system.bus_ids, set(system.area or ()))}
    if profile.availability is not None and (units := list(profile.variable_generators)):
        ids = [system.generator_ids[unit] for unit in units]
        output = profile.availability * system.capacity[units]
        tables["availability"] = table(output, "generator", ids)
    return tables


def _settings(system: System) -> dict[str, Any]:
    names = ("name", "base_mva", "max_angle_degrees")
    return {name: getattr(system, name) for name in names if getattr(system, name) is not None}


def _write_folder(
    system: System, tables: dict[str, pd.DataFrame], folder: Path, outages: Source | None
) -> None:
    if folder.is_file():
        raise InputError(f"{folder}: this is a file, where a folder is needed")
    paths = {name: folder / f"{name}.csv" for name in tables}
    merged = Path(outages).resolve() if isinstance(outages, str | os.PathLike) else None
    for path in files_in(folder) if folder.is_dir() else []:
        if table_of(path) is None or path.resolve() == merged:
            continue
        if path not in paths.values():
            raise InputError(f"{path}: would become part of the new case; remove it first")
        if path == paths.get("outages") and any(map(str.isdigit, _after_ids(path))):
            raise InputError(f"{path}: has been filled in; pass it as --outages, or remove it")
    # No file takes its place until all are written.
    with ExitStack() as staged:
        for name, path in paths.items():
            write_csv(tables[name], staged.enter_context(atomic_path(path)))
        settings = tomli_w.dumps({"format": FORMAT, **_settings(system)})
        staged.enter_context(atomic_path(folder / "case.toml")).write_text(settings, "utf-8")


def _after_ids(path: Path) -> str:
    """What an outage table holds beside its ids. Reading it so does not make it an input."""
    with protecting_inputs():
        return "".join(map(str, read_frame(path, ["id"]).iloc[:, 1:].to_numpy().ravel()))
