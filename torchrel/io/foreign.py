"""Calling on other libraries to open their files."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torchrel.base.errors import InputError


def optional_library(module: str, extra: str, origin: object) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{origin}: reading this needs {module}; pip install 'torchrel[{extra}]'"
        ) from None


@contextmanager
def refusing_damage(origin: object, kind: str) -> Iterator[None]:
    """Another library's parser may raise anything at all on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{origin}: damaged, or not {kind} ({detail})") from error
