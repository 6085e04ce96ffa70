"""The verb that simulates years in time order, and streams their logs to files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.errors import InputError
from torchrel.base.files import atomic_path
from torchrel.base.result import Result
from torchrel.cli.registry import verb


@verb("simulate", without=("max_samples",))
def simulate(
    case: Any,
    options: dict[str, Any],
    years: Annotated[
        int | None,
        typer.Option(metavar="N", help="Years to simulate (default: until --precision is met)."),
    ] = None,
    confidence: Annotated[
        float, typer.Option(metavar="FRACTION", help="Level of the confidence intervals.")
    ] = 0.95,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every bus interruption here (CSV).")
    ] = None,
    component_log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every component outage here (CSV).")
    ] = None,
    profile_start: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Date of the logs' first hour (default 2001-01-01)."),
    ] = None,
) -> Result:
    """Simulate years event by event: indices, the spread between years, and logs."""
    from torchrel.studies.simulate import simulate as study

    if log is not None and component_log is not None and log.resolve() == component_log.resolve():
        raise InputError(f"{log}: --log and --component-log need a file each")
    with _row_writer(log) as interruptions, _row_writer(component_log) as outages:
        return study(
            case,
            years=years,
            confidence=confidence,
            log=interruptions,
            component_log=outages,
            profile_start=profile_start,
            **options,
        )


@contextmanager
def _row_writer(path: Path | None) -> Iterator[Callable[[Any], None] | bool]:
    """A function that appends a log's rows to `path`, which appears only if the run ends well."""
    if path is None:
        yield False
        return
    import numpy as np

    from torchrel.base.csv_text import guarded

    with atomic_path(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:

        def append(rows: Any) -> None:
            # Left to pandas, the form of a time would depend on the other rows of its batch.
            text = guarded(rows)
            for name in ("start", "end"):
                times = np.datetime_as_string(rows[name].to_numpy()).tolist()
                text[name] = [time.replace("T", " ") for time in times]
            text.to_csv(file, index=False, header=not file.tell(), lineterminator="\n")

        yield append
