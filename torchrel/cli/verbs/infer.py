"""`torchrel infer`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb

# A million events would take more memory as JSON than the whole study does.
_MOST_EVENTS = 100_000


def _option(text: str, metavar: str, panel: str = "Logs") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


@verb("infer")
def infer(
    options: dict[str, Any],
    case: Any = None,
    interruptions: Annotated[
        Path | None, _option("A log of bus (or meter), start, end; energy_mwh or mw.", "FILE")
    ] = None,
    meters: Annotated[Path | None, _option("A table of meter, bus.", "FILE")] = None,
    component_log: Annotated[
        Path | None, _option("A log of component, start, end.", "FILE")
    ] = None,
    start: Annotated[str | None, _option("When the logs began to be kept.", "TIME")] = None,
    end: Annotated[str | None, _option("When they stopped. A date means 00:00.", "TIME")] = None,
    column: Annotated[
        list[str] | None, _option("Your name for a column. Repeatable.", "ROLE=HEADER")
    ] = None,
    keep: Annotated[
        list[str] | None, _option("Use only such rows. Repeatable.", "HEADER=VALUE")
    ] = None,
    drop: Annotated[
        list[str] | None, _option("Leave out such rows, as Type=Plan. Repeatable.", "HEADER=VALUE")
    ] = None,
    momentary: Annotated[float, _option("Leave out events this short or less.", "MINUTES")] = 0.0,
    logged: Annotated[
        list[str] | None,
        _option("In the component log even with no rows: an id, generators, branches, all.", "ID"),
    ] = None,
    unknown: Annotated[
        list[str] | None,
        _option(
            "Infer a failure_rate, repair_rate or mttr. Repeatable.", "ID:PARAMETER", "Posterior"
        ),
    ] = None,
    method: Annotated[str, _option("The sampler.", "nuts|svi", "Posterior")] = "nuts",
    draws: Annotated[int, _option("Draws from the posterior.", "N", "Posterior")] = 1000,
) -> Result:
    """Observed indices from outage logs, and a posterior over component rates.

    With no CASE, it gives only what the logs show by themselves.

    The model explains bulk-system events only: filter out distribution faults and planned outages.
    """
    from torchrel.io.tables import read_frame
    from torchrel.studies.infer import infer as study
    from torchrel.studies.infer.records import ROLES, Layout

    headers = [*ROLES, *Layout(column, keep, drop).headers]
    paths = {"interruptions": interruptions, "meters": meters, "component_log": component_log}
    frames = {name: read_frame(path, headers) for name, path in paths.items() if path is not None}
    result = study(
        case,
        start=start,
        end=end,
        unknown=unknown,
        method=method,
        draws=draws,
        logged=logged,
        column=column,
        keep=keep,
        drop=drop,
        momentary=momentary,
        **frames,
        **options,
    )
    if (count := len(result.tables.get("events", ()))) <= _MOST_EVENTS:
        return result
    tables = {name: table for name, table in result.tables.items() if name != "events"}
    note = f"The table events has {count:,} rows, too many to write. In Python, infer gives it."
    return replace(result, tables=tables, notes=(*result.notes, note))
