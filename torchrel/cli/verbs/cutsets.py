"""The verb that lists minimal cut sets."""

from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


@verb("cutsets", without=("precision", "max_samples", "seed"))
def cutsets(
    case: Any,
    options: dict[str, Any],
    order: Annotated[
        int, typer.Option(metavar="N", help="The most members of a cut set; a cause counts as one.")
    ] = 2,
    max_candidates: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Refuse more combinations than this (default: about a minute's work)."
        ),
    ] = None,
) -> Result:
    """Find and rank the minimal cut sets at peak load, with first bounds on LOLP and LOLF."""
    from torchrel.studies.cutsets import cutsets as study

    return study(case, order=order, max_candidates=max_candidates, **options)
