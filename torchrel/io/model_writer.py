"""Sections out to a model file."""

import os
from typing import Any

import tomli_w

from torchrel.base.errors import InputError
from torchrel.base.files import atomic_path
from torchrel.grid.sections import ModelFile, Section, flatten
from torchrel.io.model_files import FORMAT


def write_model_file(model: ModelFile | Section, path: str | os.PathLike[str]) -> None:
    """Write a model, such as the one that `fit_hazard` returns, for `read_model_file` to read."""
    document: dict[str, Any] = {"format": FORMAT}
    for section in flatten([model]):
        if not isinstance(section, Section):
            raise InputError(f"a {type(section).__name__} cannot be written as a model file")
        values = section.model_dump(mode="json", exclude_none=True)
        if section.repeats:
            document.setdefault(section.key, []).append(values)
        else:
            document[section.key] = values
    with atomic_path(path) as scratch:
        scratch.write_text(tomli_w.dumps(document), encoding="utf-8")
