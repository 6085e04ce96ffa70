"""Differentiable reliability of power systems, generation and transmission together.

The names in `__all__` are the public interface. The subpackages are private, and may change.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `import torchrel` and `torchrel --help` stay quick.
_HOMES = {
    "AccuracyWarning": "base.errors",
    "InputError": "base.errors",
    "InputWarning": "base.errors",
    "Result": "base.result",
    "System": "grid.system",
    "cause_network": "studies.causes",
    "cause_posteriors": "studies.causes",
    "compile": "indices.compile",
    "cutsets": "studies.cutsets",
    "elcc": "studies.elcc",
    "evaluate": "studies.evaluate",
    "fit_hazard": "studies.fit_hazard",
    "convert": "io.convert",
    "infer": "studies.infer",
    "inverse_estimator": "studies.invert.learned",
    "invert": "studies.invert",
    "load_case": "io.load_case",
    "load_compiled": "io.saved_model",
    "prior_model": "studies.uncertainty",
    "read_track": "io.tracks",
    "reading": "base.tabular.conventions",
    "write_model_file": "io.model_writer",
    "read_model_file": "io.model_files",
    "reinforce": "studies.reinforce",
    "relaxed_states": "outages.concrete",
    "report": "output.report",
    "sensitivity": "studies.sensitivity",
    "shed_load": "shedding.shed_load",
    "simulate": "studies.simulate",
    "storm": "studies.storm",
    "trace": "studies.trace",
    "uncertainty": "studies.uncertainty",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'torchrel' has no attribute {name!r}")
    return getattr(importlib.import_module(f"torchrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
