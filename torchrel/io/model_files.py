"""Model files: TOML in, validated sections out."""

import importlib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError, unknown_name
from torchrel.grid.sections import ModelFile, Section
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
    sections = []
    for key, content in document.items():
        kind = section_class(key, str(path))
        if isinstance(content, list) != kind.repeats:
            header = f"[[{key}]]" if kind.repeats else f"[{key}]"
            raise InputError(f"{path}: write this section as {header}")
        for number, values in enumerate(content if kind.repeats else [content], start=1):
            place = f"[[{key}]] number {number}" if kind.repeats else f"[{key}]"
            values = _with_files_read(values, Path(path), f"{path}, {place}")
            sections.append(build_section(key, values, f"{path}, {place}"))
    return ModelFile(tuple(sections))


def section_class(key: str, origin: str) -> type[Section]:
    if key not in _SECTIONS:
        raise InputError(f"{origin}: {unknown_name('section', key, _SECTIONS)}")
    module, name = _SECTIONS[key].split(":")
    kind: type[Section] = getattr(importlib.import_module(module), name)
    return kind


def build_section(key: str, values: Mapping[str, Any], origin: str) -> Section:
    kind = section_class(key, origin)
    try:
        section = kind(**values)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    section._origin = origin
    return section


def _with_files_read(values: Any, path: Path, origin: str) -> dict[str, Any]:
    """Replace each `{file = ..., column = ...}` by that column's numbers."""
    if not isinstance(values, dict):
        raise InputError(f"{origin}: expected keys and values, not {values!r}")
    return {key: _column_or_value(value, path.parent) for key, value in values.items()}


def _column_or_value(value: Any, folder: Path) -> Any:
    if not (isinstance(value, dict) and set(value) == {"file", "column"}):
        return value
    from torchrel.io.tables import read_number_column

    return read_number_column(folder / str(value["file"]), str(value["column"])).tolist()
