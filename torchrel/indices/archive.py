"""A model as a ZIP of one JSON header and plain NumPy arrays, so that loading runs no code."""

import io
import json
import os
import zipfile
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from torchrel import __version__
from torchrel.base.errors import InputError
from torchrel.base.files import atomic_path
from torchrel.grid.profile import Profile
from torchrel.grid.sections import Section
from torchrel.grid.system import System

if TYPE_CHECKING:
    from torchrel.indices.model import Model

FORMAT = 1
HEADER = "torchrel.json"


def save_model(model: "Model", path: str | os.PathLike[str]) -> None:
    estimate, sampler = model._estimate, model._sampler
    settings = {
        field.name: getattr(model._settings, field.name) for field in fields(model._settings)
    }
    del settings["workers"], settings["scheduler"]
    settings["models"] = [_section(section) for section in settings["models"]]
    exact = estimate.exact_table
    content = {
        "format": FORMAT,
        "version": __version__,
        "settings": settings,
        "base_system": model._base_system,
        "system": model.system,
        "log_failure_rate": model.log_failure_rate,
        "log_repair_rate": model.log_repair_rate,
        "covered": model._covered,
        "shortfall": model._shortfall,
        "unseen": estimate.unseen,
        "exact": exact and {"kind": exact.kind, **exact.arrays},
        "listed": estimate.listed and estimate.listed.arrays,
        "sampler": sampler
        and {
            "block_size": sampler.block_size,
            "kinds": sampler.kinds._asdict(),
            **asdict(sampler.mixture),
        },
    }
    with (
        atomic_path(path) as scratch,
        zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def stored(value: Any) -> Any:
            if isinstance(value, System | Profile):
                return {field.name: getattr(value, field.name) for field in fields(value)}
            if isinstance(value, np.generic):
                return value.item()
            array = value.detach().cpu().numpy() if isinstance(value, Tensor) else value
            name, buffer = f"{len(archive.namelist())}.npy", io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(name, buffer.getvalue())
            return {"npy": name}

        archive.writestr(HEADER, json.dumps(content, default=stored))


def _section(section: Any) -> dict[str, Any]:
    if not isinstance(section, Section):
        raise InputError(
            f"a model compiled with a {type(section).__name__} cannot be saved, since a saved "
            "model holds no code; describe it in a model file"
        )
    return {
        "key": section.key,
        "values": section.model_dump(mode="json", exclude_unset=True, by_alias=True),
    }
