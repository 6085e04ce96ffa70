"""The options that mean the same for every verb. None stands for "not given"."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(
    kind: Any, flag: str, text: str, metavar: str | None = None, panel: str = "Case"
) -> Any:
    return Annotated[
        kind | None, typer.Option(flag, help=text, metavar=metavar, rich_help_panel=panel)
    ]


CASE = Annotated[
    str | None,
    typer.Argument(
        metavar="CASE", help="rbts, rts79, rts96, a case folder, a network file or a saved model."
    ),
]

SHARED: dict[str, Any] = {
    "load": _option(str, "--load", "Hold the peak, or follow the hourly profile.", "peak|annual"),
    "no_network": _option(bool, "--no-network", "Leave transmission out."),
    "shedding": _option(
        str, "--shedding", "Where shedding falls (default priority).", "priority|proportional"
    ),
    "scale_load": _option(float, "--scale-load", "Multiply every load.", "FACTOR"),
    "scale_capacity": _option(float, "--scale-capacity", "Multiply every capacity.", "FACTOR"),
    "scale_rating": _option(float, "--scale-rating", "Multiply every rating.", "FACTOR"),
    "outages": _option(Path, "--outages", "Outage data, for a network that has none.", "FILE"),
    "model": _option(list[Path], "--model", "A model file (TOML). Repeatable.", "FILE"),
    "precision": _option(
        float, "--precision", "Relative standard error to reach.", "FRACTION", "Sampling"
    ),
    "max_samples": _option(
        int, "--max-samples", "Stop here, even short of the precision.", "N", "Sampling"
    ),
    "seed": _option(int, "--seed", "Seed of the random numbers (default 0).", "N", "Sampling"),
    "workers": _option(int, "--workers", "Threads (default: all cores).", "N", "Sampling"),
    "scheduler": _option(str, "--scheduler", "Run on this Dask cluster.", "ADDRESS", "Sampling"),
}

# What settles a file that could be read in two ways.
READING: dict[str, Any] = {
    "encoding": _option(str, "--encoding", "Of files that are not Unicode.", "NAME", "Files"),
    "decimal": _option(str, "--decimal", "The decimal mark.", "point|comma", "Files"),
    "date_order": _option(
        str, "--date-order", "Of dates such as 01/02/2024.", "day-first|month-first", "Files"
    ),
    "timezone": _option(str, "--timezone", "Of times that state none.", "NAME", "Files"),
}

OUT = _option(Path, "--out", "Write CSV tables and plots here.", "DIR", "Output")
JSON = _option(bool, "--json", "Print one JSON object and nothing else.", panel="Output")
