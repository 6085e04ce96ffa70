"""`torchrel invert`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


def _factor(text: str) -> Any:
    return typer.Option(metavar="FACTOR", help=text)


@verb("invert")
def invert(
    case: Any,
    options: dict[str, Any],
    indices: Annotated[
        Path, typer.Option(metavar="FILE", help="Known indices: bus, index, value, std_error.")
    ],
    unknown: Annotated[
        list[str],
        typer.Option(
            metavar="ID:PARAMETER", help="A failure_rate, repair_rate or mttr to find. Repeatable."
        ),
    ],
    method: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="least-squares, continuation, polynomial, fnn1, fnn3, rbf or cnn."
        ),
    ] = "least-squares",
    starts: Annotated[int, typer.Option(metavar="N", help="Points to start from.")] = 8,
    spread: Annotated[
        float, _factor("Starts and training examples lie within this of the case's values.")
    ] = 3.0,
    bound: Annotated[float, _factor("Search within this of the case's values.")] = 100.0,
    examples: Annotated[
        int, typer.Option(metavar="N", help="Examples that a learned method trains on.")
    ] = 1000,
) -> Result:
    """Find component rates from known indices, and say which of them the indices fix."""
    from torchrel.io.tables import read_frame
    from torchrel.studies import invert as study

    return study.invert(
        case,
        indices=read_frame(indices, ("bus", "index", "value", "std_error")),
        unknown=unknown,
        method=method,
        starts=starts,
        spread=spread,
        bound=bound,
        examples=examples,
        **options,
    )
