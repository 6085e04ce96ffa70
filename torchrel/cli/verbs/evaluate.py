"""`torchrel evaluate`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


@verb("evaluate")
def evaluate(
    case: Any,
    options: dict[str, Any],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="auto (the default), importance, monte-carlo or enumeration."
        ),
    ] = None,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="Enumerate up to this many outages at once.")
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the compiled model, to use as CASE.")
    ] = None,
) -> Result:
    """How often, how long and how badly load is lost."""
    from torchrel.studies.evaluate import evaluate

    return evaluate(case, method=method, order=order, save=save, **options)
