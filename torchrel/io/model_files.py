"""Model files: TOML in, validated sections out."""

import importlib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError, unknown_name
from torchrel.base.tabular.problems import Problems
from torchrel.grid.sections import ModelFile, Section
from torchrel.io.hourly import read_series
from torchrel.io.tables import read_table
from torchrel.io.text import read_text

FORMAT = 1

# Loaded on first use, since some of these modules import heavy libraries.
_SECTIONS = {
    "weather": "torchrel.outages.weather:Weather",
    "common_cause": "torchrel.outages.common_cause:CommonCause",
    "prior": "torchrel.outages.priors:Prior",
    "region": "torchrel.hazards.regions:Region",
    "hazard": "torchrel.hazards.hazard:Hazard",
    "wind_farm": "torchrel.hazards.wind_farm:WindFarm",
    "ageing": "torchrel.hazards.ageing:Ageing",
}
_HOURLY_KEYS = ("forecast_mw", "actual_mw")


def read_model_file(path: str | os.PathLike[str]) -> ModelFile:
    """Read a TOML model file, for the `models=` of `compile` and the studies."""
    try:
        document = tomllib.loads(read_text(Path(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if (found := document.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"{path}: format {found!r} is unknown; this version reads format {FORMAT}")
    if not document:
        raise InputError(f"{path}: has no section; it may have {', '.join(_SECTIONS)}")
    problems, sections = Problems(), []
    for key, content in document.items():
        with problems.collecting():
            for origin, values in _entries(key, content, str(path)):
                with problems.collecting():
                    values = _with_files_read(values, Path(path).parent, origin)
                    sections.append(build_section(key, values, origin))
    problems.check()
    return ModelFile(tuple(sections))


def _entries(key: str, content: Any, path: str) -> list[tuple[str, Any]]:
    """Each section under `key`, with the place that messages give for it."""
    repeats = _section_class(key, path).repeats
    header = f"[[{key}]]" if repeats else f"[{key}]"
    if isinstance(content, list) != repeats:
        raise InputError(f"{path}: write this section as {header}")
    if not repeats:
        return [(f"{path}, {header}", content)]
    return [(f"{path}, {header} number {n}", values) for n, values in enumerate(content, start=1)]


def _section_class(key: str, origin: str) -> type[Section]:
    if key not in _SECTIONS:
        raise InputError(f"{origin}: {unknown_name('section', key, _SECTIONS)}")
    module, name = _SECTIONS[key].split(":")
    kind: type[Section] = getattr(importlib.import_module(module), name)
    return kind


def build_section(key: str, values: Mapping[str, Any], origin: str) -> Section:
    kind = _section_class(key, origin)
    try:
        section = kind(**values)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    section._origin = origin
    return section


def _with_files_read(values: Any, folder: Path, origin: str) -> dict[str, Any]:
    """Replace each `{file = ..., column = ...}` by that column's numbers."""
    if not isinstance(values, dict):
        raise InputError(f"{origin}: expected keys and values, not {values!r}")
    return {key: _column_or_value(key, value, folder, origin) for key, value in values.items()}


def _column_or_value(key: str, value: Any, folder: Path, origin: str) -> Any:
    if not (isinstance(value, dict) and isinstance(value.get("file"), str)):
        return value
    if set(value) != {"file", "column"}:
        raise InputError(f'{origin}: write {key} as {{ file = "...", column = "..." }}')
    column = str(value["column"])
    table = read_table(folder / value["file"], key, [column])
    numbers = read_series(table, column) if key in _HOURLY_KEYS else table.numbers(column)
    table.check()
    return numbers.tolist()
