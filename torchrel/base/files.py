"""Writing files so that a failure leaves nothing half-written and no input is lost."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from torchrel.base.errors import InputError

_inputs: ContextVar[set[Path] | None] = ContextVar("input_files", default=None)


@contextmanager
def protecting_inputs(paths: Iterable[Path] = ()) -> Iterator[None]:
    """Within this block, `paths` and every file passed to `note_input` cannot be written."""
    token = _inputs.set({path.resolve() for path in paths})
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    """Every reader calls this on each file that it opens."""
    inputs = _inputs.get()
    if inputs is not None:
        inputs.add(path.resolve())


def require_writable(path: Path) -> None:
    if path.resolve() in (_inputs.get() or ()):
        raise InputError(f"{path}: this is an input of the command, and would be overwritten")
    if path.is_dir():
        raise InputError(f"{path}: this is a folder, where a file name is needed")


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` if the block succeeds, and vanishes if not."""
    target = Path(path)
    require_writable(target)
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{target}: cannot be written: {error.strerror or error}") from error
