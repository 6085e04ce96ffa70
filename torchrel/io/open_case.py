"""What CASE names on the command line: a system, or a saved model."""

from pathlib import Path
from typing import Any

from torchrel.base.errors import InputError
from torchrel.io.load_case import load_case
from torchrel.io.saved_model import is_saved_model, load_compiled


def open_case(case: str, outages: Path | None) -> Any:
    if not is_saved_model(Path(case)):
        return load_case(case, outages=outages)
    if outages is not None:
        raise InputError(f"{case}: a saved model has its own outage data, so --outages has no use")
    return load_compiled(case)
