"""The error and the warnings that torchrel raises."""

import difflib
import math
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A file, option or argument that cannot be used. The message says where and why."""


class TorchrelWarning(UserWarning):
    """Base of every warning that torchrel gives."""


class InputWarning(TorchrelWarning):
    """Part of the input was left out, or looks like a mistake."""


class AccuracyWarning(TorchrelWarning):
    """A result is less accurate than was asked for, or than its error bar suggests."""


def unknown_name(kind: str, name: object, valid: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest ones that do."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    if not by_folded:
        return f"unknown {kind} {name!r}; there are none"
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=4, cutoff=0.0)
    return f"unknown {kind} {name!r}; nearest: {', '.join(by_folded[key] for key in nearest)}"


def require_choice(kind: str, name: object, valid: Iterable[str]) -> None:
    """Raise `InputError` unless `name` is one of `valid`."""
    choices = tuple(valid)
    if name not in choices:
        raise InputError(unknown_name(kind, name, choices))


def is_finite_number(value: Any) -> bool:
    """Whether `value` is one finite number, of any numeric type. Text is none."""
    try:
        return math.isfinite(value)
    except (TypeError, ValueError, RuntimeError):
        return False
