"""Calling on other libraries to open their files."""

import importlib
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torchrel.base.errors import InputError, TorchrelWarning


def optional_library(module: str, extra: str, origin: object) -> Any:
    try:
        with quietly(module):
            return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{origin}: reading this needs {module}; pip install 'torchrel[{extra}]'"
        ) from None


@contextmanager
def quietly(library: str) -> Iterator[None]:
    """Hold back a library's advice and deprecation notices, which do not concern our user."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def refusing_damage(origin: object, kind: str) -> Iterator[None]:
    """Another library's parser may raise anything at all on a damaged file."""
    try:
        yield
    except (InputError, TorchrelWarning):
        raise
    except ImportError as error:
        raise InputError(f"{origin}: reading this needs another package: {error}") from error
    except Exception as error:
        detail = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"{origin}: damaged, or not {kind} ({detail})") from error
