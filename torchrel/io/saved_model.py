"""Opening what `model.save` wrote."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchrel.base.errors import InputError
from torchrel.grid.profile import Profile
from torchrel.grid.system import System
from torchrel.indices.archive import FORMAT, HEADER
from torchrel.indices.copper_plate import ConvolutionTable
from torchrel.indices.estimate import Estimate
from torchrel.indices.listed_table import ListedTable
from torchrel.indices.model import Model
from torchrel.indices.problem import Problem
from torchrel.indices.product_table import ProductTable
from torchrel.indices.sampler import HourKinds, Sampler
from torchrel.indices.settings import Settings
from torchrel.io.foreign import refusing_damage
from torchrel.io.model_files import build_section
from torchrel.io.text import require_file
from torchrel.states.proposal import Mixture

_TABLES: dict[str, Any] = {table.kind: table for table in (ConvolutionTable, ProductTable)}
_MOST_UNPACKED_BYTES = 8 * 2**30


def is_saved_model(path: Path) -> bool:
    if path.suffix.lower() == ".torchrel":
        return True
    try:
        with zipfile.ZipFile(path) as archive:
            return HEADER in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_compiled(path: str | os.PathLike[str]) -> Model:
    """The model that `model.save` wrote. Loading runs no code from the file."""
    require_file(Path(path))
    with refusing_damage(path, "a saved torchrel model"), zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of 8 GB")
        header = archive.read(HEADER)
        if (found := json.loads(header)["format"]) != FORMAT:
            raise InputError(f"{path}: has format {found!r}; this version reads format {FORMAT}")

        def with_arrays(entry: dict[str, Any]) -> Any:
            if set(entry) != {"npy"}:
                return entry
            with archive.open(entry["npy"]) as member:
                return np.lib.format.read_array(member, allow_pickle=False)

        model = _model(json.loads(header, object_hook=with_arrays), str(path))
        with torch.no_grad():
            model._indices()  # tables that do not fit each other fail here, and not in a study
        return model


def _model(content: dict[str, Any], origin: str) -> Model:
    stored = content["settings"]
    sections = (build_section(item["key"], item["values"], origin) for item in stored["models"])
    settings = Settings(**{**stored, "models": tuple(sections)})
    problem = Problem(System(**_fields(content["system"])), settings)
    exact = listed = sampler = None
    if content["exact"] is not None:
        exact = _TABLES[content["exact"].pop("kind")](**content["exact"])
    if content["listed"] is not None:
        listed = ListedTable(**content["listed"])
    if content["sampler"] is not None:
        size = content["sampler"].pop("block_size")
        kinds = HourKinds(**content["sampler"].pop("kinds"))
        sampler = Sampler(Mixture(**content["sampler"]), kinds, settings.seed, size)
    model = Model(
        System(**_fields(content["base_system"])),
        Estimate(problem, exact, listed, content["unseen"]),
        content["covered"],
        sampler,
        content["shortfall"],
    )
    names = ("log_failure_rate", "log_repair_rate")
    model.load_state_dict({name: torch.from_numpy(content[name]) for name in names})
    return model


def _fields(stored: dict[str, Any]) -> dict[str, Any]:
    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return Profile(**_fields(value))
        if isinstance(value, np.ndarray):
            return torch.from_numpy(value)
        return tuple(value) if isinstance(value, list) else value

    return {name: restored(value) for name, value in stored.items()}
