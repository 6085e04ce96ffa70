"""A result as one JSON object."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from torchrel import __version__
from torchrel.base.result import Result


def to_json(command: str, result: Result) -> str:
    document = {
        "version": __version__,
        "command": command,
        "settings": result.settings,
        "tables": {name: table.to_dict("records") for name, table in result.tables.items()},
        "notes": result._remarks(),
    }
    return json.dumps(_plain(document), allow_nan=False, default=str)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
