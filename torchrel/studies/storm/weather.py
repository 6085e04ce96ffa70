"""The wind and rain that a network meets, from a forecast or from a track."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import warn
from torchrel.grid.system import System
from torchrel.hazards.forecast import parse_forecast, regions_named
from torchrel.hazards.geography import distance_km
from torchrel.hazards.regions import (
    Exposure,
    Region,
    exposure_along_lines,
    exposure_by_region,
    implied_regions,
)
from torchrel.hazards.track import Track

# A track is studied from a little before its wind is felt on the network until a day after.
_FELT_M_PER_S = 12.0
_HOURS_BEFORE, _HOURS_AFTER = 6, 24
_SCOUTED_SITES = 200
HOUR = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Weather:
    """`values` is (hours, sites, 2), wind in m/s and rain in mm/h. It may end before the study."""

    values: Floats
    exposure: Exposure
    hours: int
    start: pd.Timestamp | None
    track: Track | None = None


def from_forecast(
    system: System,
    frame: pd.DataFrame,
    regions: Sequence[Region],
    start: pd.Timestamp | None,
    hours: int | None,
) -> Weather:
    regions = regions or implied_regions(system, regions_named(frame))
    forecast = parse_forecast(frame, [region.id for region in regions])
    exposure, values = exposure_by_region(system, regions), forecast.weather
    if start is not None and forecast.start is not None:
        skipped = (start - forecast.start) / HOUR
        if not (0 <= skipped < len(values) and skipped == int(skipped)):
            raise InputError(
                f"start {start} is not the beginning of an hour of the forecast, which covers "
                f"{len(values)} hours from {forecast.start}"
            )
        values = values[int(skipped) :]
    hours = hours or len(values)
    if hours > len(values):
        warn(f"the forecast ends with hour {len(values)}; later hours have normal failure rates")
    return Weather(values[:hours], exposure, hours, forecast.start if start is None else start)


def from_track(
    system: System,
    track: Track,
    regions: Sequence[Region],
    start: pd.Timestamp | None,
    hours: int | None,
) -> Weather:
    exposure = exposure_by_region(system, regions) if regions else exposure_along_lines(system)
    for site in np.flatnonzero(np.isnan(exposure.places).any(axis=1)).tolist():
        with regions[site]._blamed():
            raise InputError(
                f"a track needs to know where region {regions[site].id!r} is; give it a latitude "
                "and longitude, or give them to its buses"
            )
    last = track.hours[-1]
    if start is not None and not 0 <= (start - track.start) / HOUR <= last - 0.5:
        end = track.start + last * HOUR
        raise InputError(f"start {start} is outside the track, from {track.start} to {end}")
    arrival, departure = _passage(track, exposure.places)
    first = max(arrival - _HOURS_BEFORE, 0) if start is None else (start - track.start) / HOUR
    hours = hours or max(math.ceil(departure - first), 0) + _HOURS_AFTER
    middles = first + np.arange(hours) + 0.5
    values = track.at(middles[middles <= last]).weather(exposure.places)
    if len(values) < hours and values[-1, :, 0].max() >= _FELT_M_PER_S:
        warn(
            f"the track ends with hour {len(values)}, while its wind is still felt; later hours "
            "have normal failure rates"
        )
    return Weather(values, exposure, hours, track.start + first * HOUR, track)


def _passage(track: Track, places: Floats) -> tuple[int, int]:
    """The hours of the track at which its wind reaches the network and leaves it."""
    places = places[:: math.ceil(len(places) / _SCOUTED_SITES)]
    middles = np.arange(0.5, track.hours[-1] + 1e-9)
    if not len(middles):
        raise InputError(f"the track of {track.name} lasts less than half an hour")
    cyclone = track.at(middles)
    felt = np.flatnonzero(cyclone.weather(places)[..., 0].max(axis=1) >= _FELT_M_PER_S)
    if len(felt):
        return int(felt[0]), int(felt[-1]) + 1
    km = distance_km(cyclone.centre[:, None], places).min(axis=1)
    warn(
        f"{track.name} passes {km.min():.0f} km from the network at its nearest, and the wind "
        f"there stays below {_FELT_M_PER_S:g} m/s"
    )
    return int(km.argmin()), int(km.argmin())
