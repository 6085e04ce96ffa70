"""What a reader needs in order to get a report's numbers again."""

import zlib
from dataclasses import fields, is_dataclass
from importlib import metadata
from typing import Any

from torch import Tensor

from torchrel.indices.model import Model
from torchrel.indices.settings import Settings
from torchrel.output.report.findings import Findings

_ALWAYS_GIVEN = ("load", "seed")
_GIVEN_IF_CHANGED = (
    "shedding",
    "scale_load",
    "scale_capacity",
    "scale_rating",
    "precision",
    "max_samples",
)


def command_for(findings: Findings) -> str:
    """Studies see objects and not files, so capitals stand for the files' names."""
    model, settings, defaults = findings.model, findings.settings, Settings()
    rates = ("failure_rate", "repair_rate")
    is_trained = not all(
        getattr(model, f"log_{name}").detach().cpu().equal(getattr(model.system, name).log())
        for name in rates
    )
    # No option of `report` gives trained rates or another method: only the saved model has them.
    case = "SAVED_MODEL" if is_trained or settings["method"] != defaults.method else "CASE"
    changed = [name for name in _GIVEN_IF_CHANGED if settings[name] != getattr(defaults, name)]
    words = ["torchrel report", case]
    words += [f"--{name.replace('_', '-')} {settings[name]}" for name in (*_ALWAYS_GIVEN, *changed)]
    words += [] if settings["network"] else ["--no-network"]
    words += ["--model MODEL_FILE"] if settings["models"] and case == "CASE" else []
    words += [f"--order {settings['cut_set_order']}"] if settings["cut_set_order"] else []
    return " ".join([*words, "--out report.html"])


def fingerprint(model: Model) -> str:
    """A checksum of the case as it was read, by which two reports can be seen to share one."""
    return f"CRC-32 {_checksum(model._base_system, 0):08x}"


def _checksum(value: Any, so_far: int) -> int:
    if is_dataclass(value):
        for field in fields(value):
            if field.name != "name":
                so_far = _checksum(getattr(value, field.name), so_far)
        return so_far
    if isinstance(value, Tensor):
        return zlib.crc32(value.detach().cpu().numpy().tobytes(), so_far)
    return zlib.crc32(ascii(value).encode(), so_far)


def library_versions() -> str:
    return ", ".join(f"{name} {metadata.version(name)}" for name in ("torch", "numpy", "scipy"))
