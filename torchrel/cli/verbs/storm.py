"""The verbs for storms: `storm` and `fit-hazard`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


def _option(text: str, metavar: str, panel: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


@verb("storm")
def storm(
    case: Any,
    options: dict[str, Any],
    track: Annotated[Path | None, _option("A HURDAT2 file, or a table of fixes.", "FILE")] = None,
    storm: Annotated[str | None, _option("Which storm of the track file.", "NAME")] = None,
    forecast: Annotated[Path | None, _option("Wind and rain by region and hour.", "FILE")] = None,
    multipliers: Annotated[
        Path | None, _option("Multipliers of failure rates, by hour and component.", "FILE")
    ] = None,
    hours: Annotated[int | None, _option("How many hours to study.", "N")] = None,
    start: Annotated[str | None, _option("When hour 1 begins.", "TIME")] = None,
    profile_start: Annotated[
        str | None, _option("The date of the load profile's first hour.", "TIME")
    ] = None,
    scale_wind: Annotated[float, _option("Multiply every wind speed.", "FACTOR")] = 1.0,
    initial: Annotated[str, _option("The state at the start.", "up|steady")] = "up",
    down: Annotated[
        list[str] | None, _option("A component that is down at the start. Repeatable.", "ID")
    ] = None,
    repair_factor: Annotated[
        float, _option("Multiply repair rates during the storm; 0 suspends repair.", "FACTOR")
    ] = 1.0,
    stormy_above: Annotated[
        float, _option("A component is in the storm while its multiplier exceeds this.", "FACTOR")
    ] = 1.5,
    method: Annotated[
        str, _option("auto enumerates a small system; importance samples it.", "auto|importance")
    ] = "auto",
    cut_sets: Annotated[
        int | None, _option("Also bound LOLP by minimal cut sets up to this order.", "ORDER")
    ] = None,
) -> Result:
    """Hour-by-hour risk from a storm's track, a forecast, or multipliers of failure rates."""
    from torchrel.hazards.forecast import FORECAST_COLUMNS, MULTIPLIER_COLUMNS
    from torchrel.io.tables import read_frame
    from torchrel.io.tracks import read_track
    from torchrel.studies.storm import storm as study

    return study(
        case,
        track=None if track is None else read_track(track),
        storm=storm,
        forecast=None if forecast is None else read_frame(forecast, FORECAST_COLUMNS),
        multipliers=None if multipliers is None else read_frame(multipliers, MULTIPLIER_COLUMNS),
        hours=hours,
        start=start,
        profile_start=profile_start,
        scale_wind=scale_wind,
        initial=initial,
        down=down or (),
        repair_factor=repair_factor,
        stormy_above=stormy_above,
        method=method,
        cut_sets=cut_sets,
        **options,
    )


@verb("fit-hazard")
def fit_hazard(
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Observed wind, rain and multiplier.")
    ],
    method: Annotated[
        list[str] | None,
        _option("expert, sugeno, mamdani or anfis. Repeatable; by default, all.", "NAME"),
    ] = None,
    out: Annotated[
        Path | None, _option("Write the model with the least test error here.", "FILE")
    ] = None,
    scale: Annotated[str, _option("The multiplier's scale in the fit.", "log10|linear")] = "log10",
    radius: Annotated[float, _option("Of a cluster; smaller gives more rules.", "FRACTION")] = 0.4,
    test_fraction: Annotated[float, _option("The share of rows held out.", "FRACTION")] = 0.25,
    wind_unit: Annotated[
        str | None, _option("For a column named just wind.", "m/s|km/h|knots|mph")
    ] = None,
    rain_unit: Annotated[str | None, _option("For a column named just rain.", "mm/h|in/h")] = None,
    seed: Annotated[int, _option("Seed of the choice of held-out rows.", "N")] = 0,
) -> Result:
    """Fit a fuzzy system from wind and rain to the multiplier of failure rates."""
    from torchrel.io.model_writer import write_model_file
    from torchrel.io.tables import read_frame
    from torchrel.studies.fit_hazard import OBSERVATION_COLUMNS
    from torchrel.studies.fit_hazard import fit_hazard as study

    result = study(
        read_frame(table, OBSERVATION_COLUMNS),
        method=method,
        scale=scale,
        radius=radius,
        test_fraction=test_fraction,
        wind_unit=wind_unit,
        rain_unit=rain_unit,
        seed=seed,
    )
    if out is None:
        return replace(result, notes=(*result.notes, "To save the model, give --out FILE."))
    write_model_file(result.model, out)
    return replace(result, notes=(*result.notes, f"Use it with: storm CASE --model {out}"))
