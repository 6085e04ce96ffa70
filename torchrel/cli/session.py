"""What surrounds a running verb: the progress bar, warnings, errors and exit status."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from torchrel.base.errors import InputError, TorchrelWarning
from torchrel.base.files import protecting_inputs
from torchrel.base.progress import listening
from torchrel.cli.entry import INTERRUPTED

_BAD_INPUT = 2


@contextmanager
def command_session() -> Iterator[None]:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    try:
        with protecting_inputs(), _plain_warnings(console), _progress_bar(console):
            yield
    except InputError as error:
        console.print(f"Error: {error}")
        raise typer.Exit(_BAD_INPUT) from None
    except KeyboardInterrupt:
        console.print("Interrupted.")
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _plain_warnings(console: Console) -> Iterator[None]:
    shown: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            console.print(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", TorchrelWarning)
        warnings.showwarning = show
        yield


@contextmanager
def _progress_bar(console: Console) -> Iterator[None]:
    if not console.is_terminal:
        yield
        return
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        line = bar.add_task("Working", total=None)
        with listening(
            lambda task, done: bar.update(line, description=task, completed=done, total=1)
        ):
            yield
