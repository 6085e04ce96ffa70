"""Wind and rain around a tropical cyclone, from parametric models.

Wind follows Holland's (1980) profile, and rain R-CLIPER (Tuleya et al. 2007).
"""

from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Floats
from torchrel.hazards.geography import bearing, distance_km
from torchrel.hazards.units import KNOT

_AIR_DENSITY = 1.15
_AMBIENT_HPA = 1010.0
_EARTH_SPIN = 7.292e-5
_SURFACE_OVER_GRADIENT = 0.9
_SHAPE_LIMITS = (1.0, 2.5)
TYPICAL_SHAPE = 1.3
_MOTION_FELT = 0.5  # the share of the storm's forward speed that adds to the surface wind
_RAIN_REACH_KM = 500.0
_MM_PER_H_IN_AN_INCH_A_DAY = 25.4 / 24


def typical_radius_km(top_wind: Floats, latitude: Floats) -> Floats:
    """The radius of maximum wind, by eq. 7a of Willoughby, Darling and Rahn (2006)."""
    return 46.4 * np.exp(-0.0155 * top_wind / _SURFACE_OVER_GRADIENT + 0.0169 * np.abs(latitude))


def holland_shape(top_wind: Floats, pressure_hpa: Floats) -> Floats:
    """Holland's B, from the highest wind and the central pressure."""
    deficit = 100 * np.maximum(_AMBIENT_HPA - pressure_hpa, 1.0)
    shape = _AIR_DENSITY * np.e * (top_wind / _SURFACE_OVER_GRADIENT) ** 2 / deficit
    return shape.clip(*_SHAPE_LIMITS)


def holland_wind(
    km: Floats, top_wind: Floats, radius_km: Floats, shape: Floats, latitude: Floats
) -> Floats:
    """The symmetric wind at a distance from the centre, scaled to `top_wind` at `radius_km`."""
    spin = 1000 * _EARTH_SPIN * np.abs(np.sin(np.radians(latitude)))  # f / 2, in m/s per km
    ratio = (radius_km / np.maximum(km, 1e-3)) ** shape
    pressure_term = top_wind * (top_wind + 2 * spin * radius_km) * ratio * np.exp(1 - ratio)
    return np.sqrt(pressure_term + (spin * km) ** 2) - spin * km


def r_cliper_rain(km: Floats, top_wind: Floats) -> Floats:
    """mm/h: a linear rise to a ring of heaviest rain, and exponential decay outside it."""
    strength = 1 + (top_wind / KNOT - 35) / 33
    at_centre, at_ring = -1.10 + 3.96 * strength, -1.60 + 4.80 * strength
    ring_km = np.maximum(64.5 - 13.0 * strength, 1.0)  # the fit reaches 0 above 165 knots
    decay_km = np.maximum(150.0 - 16.0 * strength, 1.0)
    inside = at_centre + (at_ring - at_centre) * km / ring_km
    outside = at_ring * np.exp(-np.maximum(km - ring_km, 0) / decay_km)
    rain = np.where(km < ring_km, inside, outside) * (km <= _RAIN_REACH_KM)
    return np.maximum(rain, 0) * _MM_PER_H_IN_AN_INCH_A_DAY


@dataclass(frozen=True)
class Cyclone:
    """A cyclone at several moments. Speeds are in m/s, and `heading` is a bearing."""

    centre: Floats  # (moments, 2)
    top_wind: Floats
    radius_km: Floats
    shape: Floats
    speed: Floats
    heading: Floats

    def weather(self, places: Floats) -> Floats:
        """(moments, places, 2): sustained wind in m/s and rain in mm/h."""
        centre, top = self.centre[:, None], self.top_wind[:, None]
        latitude, km = centre[..., 0], distance_km(centre, places)
        motion = np.minimum(_MOTION_FELT * self.speed[:, None], top / 2)
        swirl = top - motion
        profile = holland_wind(km, swirl, self.radius_km[:, None], self.shape[:, None], latitude)
        # Motion adds to the wind right of the track in the north, and left of it in the south.
        along = np.sin(bearing(centre, places) - self.heading[:, None]) * np.copysign(1, latitude)
        combined = np.sqrt(np.maximum(swirl**2 + motion**2 + 2 * swirl * motion * along, 0))
        wind = profile * combined / np.maximum(swirl, 1e-9)
        return np.stack([wind, r_cliper_rain(km, top)], axis=-1)
