"""MATPOWER cases (.m and .mat), as MATPOWER's own DC model reads them."""

import io
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.base.errors import InputError
from torchrel.base.tabular.ids import cell_text
from torchrel.base.tabular.problems import Problems, listed, warn
from torchrel.base.tabular.table import Table
from torchrel.io.case_tables import (
    TIE_REACTANCE,
    CaseTables,
    ample_capacity,
    link_caveats,
    link_rating,
    traced_frame,
)
from torchrel.io.limits import require_within_limit
from torchrel.io.matlab_script import read_variables
from torchrel.io.text import read_bytes, read_text

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN "
    "QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 "
    "LOSS1",
}
_LEAST_COLUMNS = {"bus": 7, "gen": 10, "branch": 11, "dcline": 11}
_CONSTANTS = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4} | {
    name: number
    for matrix in ("bus", "gen", "branch")
    for number, name in enumerate(_COLUMNS[matrix].split(), start=1)
}
_WITHOUT_BEARING = {
    *("version", "baseMVA", "areas", "gencost", "dclinecost", "gentype", "genfuel"),
    *("bus_name", "gen_name", "branch_name"),
}
_DC_GRID = {"busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"}
_ISOLATED = 4


def read_matpower(path: Path) -> CaseTables:
    fields = _case_fields(path)
    base_mva = _matrix(fields, "baseMVA", path)
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        raise InputError(f"{path}: baseMVA must be one number above 0")
    problems = Problems()
    bus, gen, branch, dcline = (_table(fields, name, path, problems) for name in _COLUMNS)
    require_within_limit(path, "buses", len(bus))
    require_within_limit(path, "components", len(gen) + len(branch))

    bus.numbers("BUS_I", at_least=0, whole=True)
    bus_ids = bus.ids("BUS_I", unique=True)
    live = bus.numbers("BUS_TYPE", at_least=1, at_most=_ISOLATED, whole=True) != _ISOLATED
    # The DC model takes a shunt's consumption at 1 p.u. as load.
    with np.errstate(over="ignore"):
        load = bus.numbers("PD") + bus.numbers("GS")
    running = _in_service(gen, "GEN_STATUS", ["GEN_BUS"], bus_ids, live)
    closed = _in_service(branch, "BR_STATUS", ["F_BUS", "T_BUS"], bus_ids, live)
    linked = _in_service(dcline, "BR_STATUS", ["F_BUS", "T_BUS"], bus_ids, live)
    problems.check()

    buses = {"id": bus_ids, "load_mw": load, "area": bus.text("BUS_AREA")}
    with np.errstate(all="ignore"):
        generators = _generators(gen, running, load[live])
        lines, links = _branches(branch, closed, base_mva.item()), _dc_lines(dcline, linked)
    problems.check()
    branches = {name: np.concatenate([lines[name], links[name]]) for name in lines}
    connected = np.concatenate([closed, linked])
    left_out = [*generators["id"][~running], *branches["id"][~connected]]
    if left_out:
        warn(f"{path}: left out, being out of service or at an isolated bus: {listed(left_out)}")
    if not live.all():
        warn(
            f"{path}: left out, being isolated (type 4), with {load[~live].sum():g} MW of load: "
            f"bus {listed(bus_ids[~live].tolist())}"
        )
    frames = {
        "buses": traced_frame(bus.origin, buses, live),
        "generators": traced_frame(gen.origin, generators, running),
        "branches": traced_frame(branch.origin, branches, connected),
    }
    return CaseTables(
        name=path.stem,
        origin=str(path),
        frames=frames,
        base_mva=base_mva.item(),
        left_out=tuple(left_out),
    )


def _case_fields(path: Path) -> dict[str, Any]:
    """The fields of the case's struct; in format version 1 they are plain variables."""
    if path.suffix.lower() == ".mat":
        variables = _saved_variables(path)
    else:
        # Only comments and names can be beyond ASCII, and neither is used.
        variables = read_variables(read_text(path, quiet=True), path, _CONSTANTS)
    structs = [name.removesuffix("bus") for name in variables if name.endswith(".bus")]
    if len(structs) > 1:
        raise InputError(f"{path}: holds more than one case ({listed(structs).replace('.', '')})")
    prefix = structs[0] if structs else ""
    fields = {
        key.removeprefix(prefix): variables[key] for key in variables if key.startswith(prefix)
    }
    if absent := [name for name in ("baseMVA", "bus", "gen", "branch") if name not in fields]:
        raise InputError(f"{path}: not a whole MATPOWER case; it has no {listed(absent)}")
    filled = {name.partition(".")[0] for name in fields if getattr(fields[name], "size", 1)}
    others = sorted(filled - _WITHOUT_BEARING - set(_COLUMNS))
    if grid := [name for name in others if name in _DC_GRID]:
        raise InputError(
            f"{path}: DC grids ({listed(grid)}) are not modelled; give each link as a row of dcline"
        )
    if others and structs:
        warn(f"{path}: fields not used: {listed(others)}")
    return fields


def _saved_variables(path: Path) -> dict[str, Any]:
    data = read_bytes(path)
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{path}: MAT-files of version 7.3 are not read; save it with -v7")
    script = Path(__file__).with_name("mat_child.py")
    child = subprocess.run([sys.executable, "-P", script], input=data, capture_output=True)
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(
            f"{path}: damaged, or not a MAT-file ({last_words or 'the reader crashed'})"
        )
    with np.load(io.BytesIO(child.stdout)) as saved:
        return {str(name): saved[f"arr_{n}"] for n, name in enumerate(saved["names"])}


def _matrix(fields: dict[str, Any], name: str, path: Path) -> NDArray[np.float64]:
    value = fields.get(name, np.empty((0, 0)))
    if isinstance(value, InputError):
        raise value
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim == 2):
        raise InputError(f"{path}: {name} must be a matrix of real numbers")
    return value.astype(np.float64)


def _table(fields: dict[str, Any], name: str, path: Path, problems: Problems) -> Table:
    matrix, names = _matrix(fields, name, path), _COLUMNS[name].split()
    rows, width = matrix.shape if matrix.size else (0, len(names))
    if width < _LEAST_COLUMNS[name]:
        raise InputError(f"{path}: {name} has {width} columns, and needs {_LEAST_COLUMNS[name]}")
    if name == "bus" and not rows:
        raise InputError(f"{path}: bus has no rows")
    cells = np.zeros((rows, len(names)))
    cells[:, :width] = matrix.reshape(rows, width)[:, : len(names)]
    frame = pd.DataFrame(cells, columns=names)
    return Table(frame, f"{path}, mpc.{name}", allow_no_rows=True, problems=problems)


def _in_service(
    table: Table, status: str, ends: list[str], bus_ids: Any, live: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    at_live_buses = [live[table.positions(end, list(bus_ids), "bus")] for end in ends]
    return np.all([table.numbers(status) > 0, *at_live_buses], axis=0)


def _numbered(prefix: str, table: Table) -> NDArray[Any]:
    return np.array([prefix + cell_text(row) for row in table.rows], dtype=object)


def _generators(gen: Table, running: NDArray[np.bool_], load: NDArray[Any]) -> dict[str, Any]:
    most, least = gen.numbers("PMAX", infinite=True), gen.numbers("PMIN", empty=0, infinite=True)
    gen.warn(
        running & ((most < 0) | ((most == 0) & (least < 0))),
        "the unit only consumes; it is given no capacity, and what it draws is not counted as load",
    )
    ample = ample_capacity(load)
    gen.warn(running & np.isposinf(most), f"PMAX is Inf, so the unit is given {ample:g} MW")
    capacity = np.where(np.isposinf(most), ample, most.clip(min=0))
    ramp = np.full(len(gen), np.inf)
    for column, per_hour in (("RAMP_30", 2), ("RAMP_10", 6), ("RAMP_AGC", 60)):
        stated = gen.numbers(column, empty=0, infinite=True)
        ramp = np.where(stated > 0, stated * per_hour, ramp)
    return {
        "id": _numbered("G", gen),
        "bus": gen.text("GEN_BUS"),
        "capacity_mw": capacity,
        "min_mw": least.clip(0, capacity),
        "ramp_mw_per_hour": ramp,
    }


def _branches(branch: Table, closed: NDArray[np.bool_], base_mva: float) -> dict[str, Any]:
    tap, reactance = branch.numbers("TAP", at_least=0), branch.numbers("BR_X")
    rating = branch.numbers("RATE_A", at_least=0, infinite=True)
    resistive = (reactance == 0) & (branch.numbers("BR_R", empty=0, infinite=True) != 0)
    branch.warn(
        closed & resistive,
        f"the branch has resistance and no reactance; it is given {TIE_REACTANCE:g} p.u.",
    )
    reactance = np.where(resistive, TIE_REACTANCE, reactance * np.where(tap == 0, 1, tap))
    rating = np.where(rating == 0, np.inf, rating)
    angles = np.abs([branch.numbers(n, empty=0, infinite=True) for n in ("ANGMIN", "ANGMAX")])
    tightest = np.where((angles == 0) | (angles >= 360), np.inf, angles).min(axis=0)
    branch.warn(
        closed & (base_mva * np.radians(tightest) / np.abs(reactance) < 0.99 * rating),
        "ANGMIN and ANGMAX are not applied, and here they would bind before the rating",
    )
    return {
        "id": _numbered("L", branch),
        "from_bus": branch.text("F_BUS"),
        "to_bus": branch.text("T_BUS"),
        "reactance_pu": reactance,
        "rating_mw": rating,
        "shift_degrees": branch.numbers("SHIFT"),
        "kind": np.full(len(branch), "ac"),
    }


def _dc_lines(dcline: Table, linked: NDArray[np.bool_]) -> dict[str, Any]:
    least, most = (dcline.numbers(limit, infinite=True) for limit in ("PMIN", "PMAX"))
    lossy = (dcline.numbers("LOSS0") != 0) | (dcline.numbers("LOSS1") != 0)
    for caveat, applies in link_caveats(least, most, lossy).items():
        dcline.warn(linked & applies, caveat)
    return {
        "id": _numbered("DC", dcline),
        "from_bus": dcline.text("F_BUS"),
        "to_bus": dcline.text("T_BUS"),
        "reactance_pu": np.full(len(dcline), np.nan),
        "rating_mw": link_rating(least, most),
        "shift_degrees": np.zeros(len(dcline)),
        "kind": np.full(len(dcline), "dc"),
    }
