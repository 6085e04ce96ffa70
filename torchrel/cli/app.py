"""The `torchrel` command."""

import importlib
import pkgutil
from typing import Annotated

import typer

from torchrel import __version__
from torchrel.cli import verbs
from torchrel.cli.registry import app


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"torchrel {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Reliability of power systems, generation and transmission together."""


for _module in pkgutil.iter_modules(verbs.__path__):
    importlib.import_module(f"{verbs.__name__}.{_module.name}")
