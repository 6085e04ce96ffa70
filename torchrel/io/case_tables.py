"""The form that every network format is brought to, so that all are checked alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

REQUIRED_COLUMNS = {
    "buses": ("id", "load_mw"),
    "generators": ("id", "bus", "capacity_mw"),
    "branches": ("id", "from_bus", "to_bus", "reactance_pu", "rating_mw"),
    "load": ("hour",),
    "availability": ("hour",),
    "outages": ("id",),
}
REQUIRED_TABLES = ("buses", "generators", "branches")

# For a connection that has no reactance: far below any line's, yet safe for the solvers.
TIE_REACTANCE = 1e-5
_UNLIMITED_OVER_LOAD = 10


@dataclass(frozen=True, kw_only=True)
class CaseTables:
    """A case as the tables of a case folder, not yet checked.

    Attributes:
        left_out: ids of components that the source has and the tables do not, such as those
            out of service. An outage table may name them.
    """

    name: str
    origin: str
    frames: Mapping[str, pd.DataFrame]
    base_mva: float = 100.0
    max_angle_degrees: float | None = None
    left_out: tuple[str, ...] = ()


def traced_frame(
    origin: str,
    columns: Mapping[str, Any],
    keep: ArrayLike | None = None,
    rows: ArrayLike | None = None,
) -> pd.DataFrame:
    """The rows in `keep`, under their numbers in the source, for messages to point at."""
    frame = pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})
    frame.index = pd.Index(np.arange(1, len(frame) + 1) if rows is None else rows, name="row")
    frame = frame if keep is None else frame[np.asarray(keep, dtype=bool)]
    frame.attrs["origin"] = origin
    return frame


def ample_capacity(load: NDArray[Any]) -> float:
    """A system's capacities are finite, so an unlimited source gets far more than the load."""
    return float(np.ceil(_UNLIMITED_OVER_LOAD * np.nansum(load.clip(min=0))))


def link_rating(least: NDArray[Any], most: NDArray[Any]) -> NDArray[Any]:
    """A DC link here has one rating for both directions: the larger of its source's limits."""
    return np.maximum(np.abs(least), np.abs(most))


def link_caveats(least: NDArray[Any], most: NDArray[Any], lossy: NDArray[Any]) -> dict[str, Any]:
    """Each way in which DC links come out better than their source says, with a mask of them."""
    uneven, one_way = least != -most, (least >= 0) | (most <= 0)
    changes = {
        "a one-way DC link is read as two-way": uneven & one_way,
        "a DC link's larger limit is taken for both directions": uneven & ~one_way,
        "the losses of a DC link are not modelled": lossy,
    }
    return {f"{text}, which can overstate reliability": mask for text, mask in changes.items()}
