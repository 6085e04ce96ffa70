"""Collects what is wrong with an input, so that one message reports it all."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from torchrel.base.errors import InputError, InputWarning


class Problems:
    def __init__(self) -> None:
        self.messages: list[str] = []

    def add(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note an `InputError` raised in this block, and go on after the block."""
        try:
            yield
        except InputError as error:
            for message in getattr(error, "problems", [str(error)]):
                self.add(message)

    def check(self) -> None:
        """Raise one `InputError` with everything found so far, if anything was."""
        if not self.messages:
            return
        heading = [f"the input has {len(self.messages)} problems:"] if self.messages[1:] else []
        error = InputError("\n  ".join([*heading, *self.messages]))
        error.problems = list(self.messages)  # type: ignore[attr-defined]
        raise error


def warn(message: str) -> None:
    """Give an `InputWarning` that points at the caller's own line, not at a reader's."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("torchrel."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def listed(items: Sequence[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    text = ", ".join(map(str, items[:most]))
    return text if len(items) <= most else f"{text} and {len(items) - most:,} more"


def quoted(cell: object, longest: int = 60) -> str:
    text = str(cell)
    return repr(text if len(text) <= longest else f"{text[:longest]}…")
