"""Any case to a `System`: this module tells the formats apart."""

import os
from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import warn
from torchrel.grid.system import System
from torchrel.io.build_system import build_system
from torchrel.io.case_folder import read_case_folder, read_case_workbook
from torchrel.io.case_tables import CaseTables
from torchrel.io.matpower import read_matpower
from torchrel.io.tables import Source
from torchrel.io.workbook import is_workbook

BUILT_IN = ("rbts", "rts79", "rts96")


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
    if not isinstance(case, str | os.PathLike):
        raise InputError(f"a case is a name or a path, not {type(case).__name__}")
    path = Path(case)
    if path.is_dir():
        return read_case_folder(path)
    if path.suffix.lower() in (".m", ".mat"):
        return read_matpower(path)
    if is_workbook(path):
        return read_case_workbook(path)
    raise InputError(f"{path}: no such case; the built-in ones are {', '.join(BUILT_IN)}")
