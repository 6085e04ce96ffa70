"""A case as a folder of CSV tables, or as a workbook with a sheet for each."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError, unknown_name
from torchrel.base.tabular.ids import cell_text, header_key
from torchrel.base.tabular.problems import Problems, listed, warn
from torchrel.io.case_tables import REQUIRED_COLUMNS, REQUIRED_TABLES, CaseTables
from torchrel.io.tables import frame_of_rows, read_frame
from torchrel.io.text import read_text
from torchrel.io.workbook import Sheet

FORMAT = 1

_SETTINGS = ("format", "name", "base_mva", "max_angle_degrees")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
_EXPECTED = REQUIRED_COLUMNS | {"load": ("hour", "factor")}


def read_case_folder(folder: Path) -> CaseTables:
    files = files_in(folder)
    tables = [path for path in files if path.suffix.lower() in _TABLE_SUFFIXES]
    names = _match_tables([path.name for path in tables], folder, "file", ".csv")
    # A folder may hold anything, so only what looks meant for the case is remarked on.
    strays = [
        path.name
        for path in tables
        if path.name not in names.values()
        and difflib.get_close_matches(path.stem.lower(), [*_EXPECTED, "storage"], cutoff=0.8)
    ]
    if strays:
        warn(f"{folder}: not read: {listed(strays)}; a case's tables are {listed([*_EXPECTED])}")
    problems, frames, settings = Problems(), {}, {}
    for path in files:
        if path.name.lower() == "case.toml":
            # A later format may lay out its tables otherwise, so this is not put off.
            settings = _checked_settings(_read_toml(path), path)
    for table, name in names.items():
        with problems.collecting():
            frames[table] = read_frame(folder / name, _EXPECTED[table])
    problems.check()
    settings.setdefault("name", folder.resolve().name)
    return CaseTables(origin=str(folder), frames=frames, **settings)


def read_case_workbook(path: Path, sheets: dict[str, Sheet]) -> CaseTables:
    names = _match_tables(sheets, path, "sheet", "")
    problems, frames, settings = Problems(), {}, {"name": path.stem}
    others = [title for title in sheets if title not in names.values()]
    for title in [title for title in others if header_key(title) == "case"][:1]:
        settings |= _checked_settings(_sheet_settings(sheets[title]), f"{path}, sheet {title}")
        others.remove(title)
    for table, title in names.items():
        with problems.collecting():
            frames[table] = frame_of_rows(sheets[title], f"{path}, sheet {title}", _EXPECTED[table])
    problems.check()
    if others:
        warn(f"{path}: sheets not read: {listed(others)}")
    return CaseTables(origin=str(path), frames=frames, **settings)  # type: ignore[arg-type]


def files_in(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None


def table_of(path: Path) -> str | None:
    """Which table of a case a file in its folder would be read as."""
    stem = _stem(path.name)
    return stem if stem in _EXPECTED and path.suffix.lower() in _TABLE_SUFFIXES else None


def _stem(name: str) -> str:
    """Windows hides endings, so buses.csv.csv is common."""
    return re.sub(r"(\.csv|\.tsv|\.xlsx)+$", "", name.strip().lower())


def _match_tables(names: Iterable[str], origin: Path, kind: str, suffix: str) -> dict[str, str]:
    """The file or sheet of each table, in any letter case."""
    found: dict[str, str] = {}
    for name in names:
        stem = _stem(name)
        if stem in found:
            raise InputError(f"{origin}: both {found[stem]} and {name} are its {stem}; keep one")
        if stem in _EXPECTED:
            found[stem] = name
    if absent := [f"{table}{suffix}" for table in REQUIRED_TABLES if table not in found]:
        needed = listed([f"{table}{suffix}" for table in REQUIRED_TABLES])
        raise InputError(f"{origin}: has no {kind} {listed(absent)}; a case needs {needed}")
    return {table: found[table] for table in _EXPECTED if table in found}


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def _sheet_settings(rows: Sheet) -> dict[str, Any]:
    """A setting in each row: its name, then its value."""
    pairs = [[cell for cell in row if cell_text(cell)] for _, row in rows]
    by_key = {header_key(name): name for name in _SETTINGS}
    return {
        by_key.get(header_key(pair[0]), str(pair[0])): pair[1]
        for pair in pairs
        if len(pair) > 1 and header_key(pair[1]) != "value"
    }


def _checked_settings(settings: dict[str, Any], origin: object) -> dict[str, Any]:
    for key, value in settings.items():
        if key != "name" and isinstance(value, str) and re.fullmatch(r"\d{1,9}", value.strip()):
            settings[key] = int(value)
    if (found := settings.pop("format", FORMAT)) != FORMAT:
        raise InputError(
            f"{origin}: format {found!r} is unknown; this version reads format {FORMAT}"
        )
    problems = Problems()
    for key, value in settings.items():
        if key not in _SETTINGS:
            problems.add(f"{origin}: {unknown_name('setting', key, _SETTINGS)}")
        elif key != "name" and not (type(value) in (int, float) and 0 < value < 1e300):
            problems.add(f"{origin}: {key} must be a number above 0, not {value!r}")
    problems.check()
    return {key: (str if key == "name" else float)(value) for key, value in settings.items()}
