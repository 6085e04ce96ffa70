"""The `trace` verb."""

from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


@verb("trace")
def trace(
    case: Any,
    options: Any,
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            metavar="first-order|total|shapley|proportional",
            help="How to share the risk out (default first-order). Repeatable.",
        ),
    ] = None,
    days: Annotated[
        bool, typer.Option("--days", help="Trace whole days, with ramps and minimum outputs.")
    ] = False,
    cv: Annotated[
        float | None,
        typer.Option(
            "--cv",
            metavar="FRACTION",
            help="Relative error to reach on first-order shares of 2% or more "
            "(default 20 × precision).",
        ),
    ] = None,
) -> Result:
    """Share the risk out among outages, the wind's randomness and ignorance of it.

    Here --precision is the largest standard error of any share.
    """
    from torchrel.studies.trace import trace

    return trace(case, method=method, days=days, cv=cv, **options)
