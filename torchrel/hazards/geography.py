"""Distances and directions on the globe. Places are (..., 2): degrees north, degrees east."""

import numpy as np

from torchrel.base.arrays import Floats

_EARTH_RADIUS_KM = 6371.0


def distance_km(start: Floats, end: Floats) -> Floats:
    """Along the great circle."""
    step = np.radians(end - start)
    cosines = np.cos(np.radians(start[..., 0])) * np.cos(np.radians(end[..., 0]))
    haversine = np.sin(step[..., 0] / 2) ** 2 + cosines * np.sin(step[..., 1] / 2) ** 2
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))


def bearing(start: Floats, end: Floats) -> Floats:
    """The direction of `end` as seen from `start`, in radians clockwise from north."""
    here, there = np.radians(start[..., 0]), np.radians(end[..., 0])
    across = np.radians(end[..., 1] - start[..., 1])
    north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(across)
    return np.arctan2(np.sin(across) * np.cos(there), north)


def beside(longitude: Floats, reference: Floats | float) -> Floats:
    """The same meridians, numbered within 180° of `reference`, so as to cross the date line."""
    return reference + (longitude - reference + 180) % 360 - 180
