"""The verb that writes an HTML report."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


@verb("report")
def report(
    case: Any,
    options: dict[str, Any],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The HTML page to write.")],
    order: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the cut sets (default 2); lowered if it is too dear."),
    ] = None,
) -> Result:
    """Write one self-contained HTML page, for a colleague who will not run the tool."""
    from torchrel.output.report import report as write

    return write(case, out=out, order=order, **options)
