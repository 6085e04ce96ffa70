"""A storm's track: fixes of its position and strength, and the cyclone between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError, unknown_name
from torchrel.base.tabular.problems import listed
from torchrel.base.tabular.table import Table
from torchrel.hazards.cyclone import TYPICAL_SHAPE, Cyclone, holland_shape, typical_radius_km
from torchrel.hazards.geography import bearing, distance_km
from torchrel.hazards.units import WIND

TRACK_COLUMNS = ("time", "latitude", "longitude")
_LONGEST_STEP_HOURS = 24
_FASTEST_KM_PER_H = 200


@dataclass(frozen=True)
class Track:
    """Fixes at `hours` after `start`. Pressure and radius are NaN where unknown."""

    name: str
    start: pd.Timestamp
    hours: Floats
    centre: Floats  # (fixes, 2), with no jump in longitude at the date line
    top_wind: Floats
    pressure_hpa: Floats
    radius_km: Floats

    def at(self, hours: Floats) -> Cyclone:
        """The cyclone at these times within the track, by linear interpolation."""
        centre = np.stack([np.interp(hours, self.hours, axis) for axis in self.centre.T], axis=1)
        top_wind = np.interp(hours, self.hours, self.top_wind)
        # Few fixes report a radius. Carrying over its ratio to the typical one avoids jumps.
        size = self.radius_km / typical_radius_km(self.top_wind, self.centre[:, 0])
        radius = self._between(hours, size, 1.0) * typical_radius_km(top_wind, centre[:, 0])
        shape = self._between(hours, holland_shape(self.top_wind, self.pressure_hpa), TYPICAL_SHAPE)
        leg = (np.searchsorted(self.hours, hours) - 1).clip(0, len(self.hours) - 2)
        before, after = self.centre[leg], self.centre[leg + 1]
        speed = distance_km(before, after) / np.diff(self.hours)[leg] / 3.6
        return Cyclone(centre, top_wind, radius, shape, speed, bearing(before, after))

    def _between(self, hours: Floats, values: Floats, default: float) -> Floats:
        known = ~np.isnan(values)
        if not known.any():
            return np.full(len(hours), default)
        return np.interp(hours, self.hours[known], values[known])


def parse_track(frame: pd.DataFrame, storm: str | None = None) -> Track:
    """One storm of a table, chosen by its name, its id, or its name and year."""
    table = Table(frame, "track", TRACK_COLUMNS)
    name, rows = _choose(table, storm)
    table = table.select(rows)
    (times,) = table.dates("time")
    latitude = table.numbers("latitude", at_least=-90, at_most=90)
    longitude = table.numbers("longitude", at_least=-180, at_most=360)
    wind = WIND.read(table, empty=np.nan)
    pressure = table.numbers("pressure_hpa", empty=np.nan, at_least=800, at_most=1100)
    radius = table.numbers("radius_km", empty=np.nan, above=0, at_most=1000)
    table.finish()
    order = np.argsort(times, kind="stable")
    hours = (times - times.min()) / np.timedelta64(1, "h")
    centre = np.stack([latitude, longitude], axis=1)
    _check_steps(table, hours, centre, order)
    known = order[~np.isnan(wind[order])]
    if len(known) < 2:
        raise InputError(f"{table.origin}: {name} needs at least two rows that give the wind")
    table.warn(np.isnan(wind), "the wind is missing, and is taken from the nearest fixes")
    centre = centre[order]
    centre[:, 1] = np.unwrap(centre[:, 1], period=360)
    wind = np.interp(hours[order], hours[known], wind[known])
    start = pd.Timestamp(times.min())
    return Track(name, start, hours[order], centre, wind, pressure[order], radius[order])


def _check_steps(table: Table, hours: Floats, centre: Floats, order: np.ndarray) -> None:
    step, km = np.ones(len(table)), np.zeros(len(table))
    step[order[1:]] = np.diff(hours[order])
    km[order[1:]] = distance_km(centre[order[:-1]], centre[order[1:]])
    table.flag(step == 0, "another row has the same time")
    table.flag(
        step > _LONGEST_STEP_HOURS,
        lambda row: (
            f"a gap in time: {step[row]:g} hours since the fix before, where at most "
            f"{_LONGEST_STEP_HOURS} are bridged"
        ),
    )
    table.flag(
        (step > 0) & (km > _FASTEST_KM_PER_H * np.maximum(step, 1)),
        lambda row: f"the storm jumps {km[row]:.0f} km in {step[row]:g} hours; check the position",
    )
    table.check()


def _choose(table: Table, storm: str | None) -> tuple[str, np.ndarray]:
    """The storm's name, and a mask of its rows."""
    names = np.array([" ".join(name.split()) for name in table.text("storm")], dtype=object)
    ids = table.text("storm_id")
    storms = list(dict.fromkeys(zip(names, ids, strict=True)))
    if storm is not None:
        wanted = " ".join(storm.casefold().split())
        # A HURDAT2 id ends in the year.
        found = [
            (name, code)
            for name, code in storms
            if wanted in (name.casefold(), code.casefold(), f"{name} {code[-4:]}".casefold())
        ]
        if not found:
            known = {label for pair in storms for label in pair if label}
            raise InputError(f"{table.origin}: {unknown_name('storm', storm, sorted(known))}")
        storms = found
    if len(storms) > 1:
        labels = [" ".join(filter(None, pair)) for pair in storms]
        what = "several storms" if storm is None else f"several storms called {storm}"
        raise InputError(
            f"{table.origin}: has {what}; choose one with --storm, by name or id: {listed(labels)}"
        )
    name, code = storms[0]
    return name or code or "the storm", (names == name) & (ids == code)
