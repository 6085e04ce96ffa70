"""Any case to a `System`: this module tells the formats apart."""

import os
from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError, unknown_name
from torchrel.base.tabular.problems import warn
from torchrel.grid.system import System
from torchrel.io.build_system import build_system
from torchrel.io.case_folder import read_case_folder, read_case_workbook
from torchrel.io.case_tables import CaseTables
from torchrel.io.matpower import read_matpower
from torchrel.io.pandapower_net import read_pandapower, read_pandapower_file
from torchrel.io.pypsa_net import read_pypsa, read_pypsa_file
from torchrel.io.rts_gmlc import read_rts_gmlc, source_folder
from torchrel.io.tables import Source
from torchrel.io.workbook import is_workbook, read_sheets

BUILT_IN = ("rbts", "rts79", "rts96")

_FORMATS = (
    "not a format that is read; a case is a folder of CSV tables, an Excel workbook (.xlsx), "
    "MATPOWER (.m, .mat), pandapower (.json) or PyPSA (.nc)"
)
_PICKLE = "a pickle can run code, so it is not opened; save the network with pandapower.to_json"
_ADVICE = {
    ".csv": "this is one table; give the folder that holds buses.csv and the others",
    ".toml": "give the folder that holds the case's tables",
    ".p": _PICKLE,
    ".pkl": _PICKLE,
    ".h5": "HDF5 files are not read; open it in PyPSA and save it with export_to_netcdf",
    ".raw": "PSS/E files are not read; MATPOWER's psse2mpc turns them into a case that is",
    ".torchrel": "this is a saved model; open it with load_compiled",
}


def load_case(case: Any, outages: Source | None = None) -> System:
    """Read a power system.

    Args:
        case: "rbts", "rts79" or "rts96"; the path of a case folder, an Excel workbook, a MATPOWER
            file, RTS-GMLC, or a saved pandapower or PyPSA network; or such a network itself.
        outages: a file or DataFrame of outage data by `id`, for components that have none or to
            replace what they have. The ids "generators" and "branches" give defaults.

    Raises:
        InputError: naming the file, row and cause of each problem.
    """
    return build_system(read_case(case), outages).system


def read_case(case: Any) -> CaseTables:
    if isinstance(case, str) and case.lower() in BUILT_IN:
        if Path(case, "buses.csv").is_file():
            warn(f"{case} is the built-in case; for the folder of that name, write ./{case}")
        return read_case_folder(Path(__file__).parent / "cases" / case.lower())
    if isinstance(case, str | os.PathLike):
        try:
            return _read_path(Path(case).expanduser())
        except OSError as error:
            raise InputError(f"{case}: cannot be read: {error.strerror}") from None
    libraries = {kind.__module__.partition(".")[0] for kind in type(case).__mro__}
    if "pandapower" in libraries:
        return read_pandapower(case)
    if "pypsa" in libraries:
        return read_pypsa(case)
    raise InputError(
        f"a case is a name, a path, or a pandapower or PyPSA network, not {type(case).__name__}"
    )


def _read_path(path: Path) -> CaseTables:
    suffix = path.suffix.lower()
    if path.is_dir():
        if (path / "network.csv").is_file() and not (path / "branches.csv").exists():
            return read_pypsa_file(path)
        source = None if (path / "buses.csv").exists() else source_folder(path)
        return read_case_folder(path) if source is None else read_rts_gmlc(source)
    if not path.exists():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{path}: no such file or folder")
        raise InputError(f"no such file or folder, and {unknown_name('case', path.name, BUILT_IN)}")
    if suffix in (".m", ".mat"):
        return read_matpower(path)
    if suffix == ".json":
        return read_pandapower_file(path)
    if suffix == ".nc":
        return read_pypsa_file(path)
    if is_workbook(path):
        sheets = read_sheets(path)
        if {"bus", "parameters"} <= sheets.keys():
            return read_pandapower_file(path)
        if {"buses", "network"} <= sheets.keys() and "branches" not in sheets:
            return read_pypsa_file(path)
        return read_case_workbook(path, sheets)
    raise InputError(f"{path}: {_ADVICE.get(suffix, _FORMATS)}")
