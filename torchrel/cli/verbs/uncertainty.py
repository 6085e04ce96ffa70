"""The verb that carries priors on the rates through to the indices."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


@verb("uncertainty")
def uncertainty(
    case: Any,
    options: dict[str, Any],
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="exact (default), linear, quadratic or log-quadratic. Repeatable."
        ),
    ] = None,
    draws: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Draws from the prior (default 2,000; with --cv, at most 100,000)."
        ),
    ] = None,
    sampling: Annotated[
        str, typer.Option(metavar="NAME", help="plain, latin-hypercube or sobol.")
    ] = "latin-hypercube",
    cv: Annotated[
        float | None,
        typer.Option(
            metavar="FRACTION",
            help="Stop when the system means have this coefficient of variation.",
        ),
    ] = None,
    prior: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Joint draws as the prior, such as infer's draws.csv."),
    ] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="INDEX=X",
            help="Give the probability of exceeding X; BUS:INDEX=X for a bus. Repeatable.",
        ),
    ] = None,
    bus: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="Densities for this bus (default: the three worst). Repeatable."
        ),
    ] = None,
    years: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Simulate N years to split a year's variance into chance and doubt."
        ),
    ] = None,
) -> Result:
    """The spread of the indices when rates are uncertain. Priors come from --model files."""
    from torchrel.io.tables import read_frame
    from torchrel.studies.uncertainty import uncertainty as study

    return study(
        case,
        method=method or "exact",
        draws=draws,
        sampling=sampling,
        cv=cv,
        prior=None if prior is None else read_frame(prior),
        limit=limit or (),
        bus=bus,
        years=years,
        **options,
    )
