"""Indices as the `indices` table that several studies report."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike

from torchrel.base.arrays import Bools, Floats
from torchrel.base.errors import AccuracyWarning
from torchrel.indices.model import Model
from torchrel.indices.values import UNITS, Indices

# With no event in n draws, 3 / n bounds the probability at 95% confidence.
ERRORS_TO_BOUND = 3
_LOLF, _ROUNDOFF = list(UNITS).index("lolf"), 1e-9


def indices_table(model: Model, indices: Indices) -> pd.DataFrame:
    """One row for each bus and index, the system first.

    `upper_bound` is given where the sample saw too little, or an enumeration left states out.
    """
    with torch.no_grad():
        value, error = (
            torch.stack([source._stacked(name) for name in UNITS], dim=-1).cpu().numpy()
            for source in (indices, indices.std_error)
        )
        unresolved = indices._known_errors.unresolved.cpu().numpy()[:, None]
    has_load = (model._problem.worst_totals[0] > 0)[:, None]
    is_duration = np.array([name == "duration" for name in UNITS])
    # Noise in the remainder can take a tiny index below 0, which no index is.
    is_senseless = value[:, _LOLF] < -ERRORS_TO_BOUND * error[:, _LOLF] - _ROUNDOFF
    value = value.clip(min=0)
    of_frequency = is_senseless[:, None] & np.isin(list(UNITS), ["lolf", "duration"])
    if is_senseless.any():
        _warn_of_negative_frequency(model, is_senseless)
        value, error = (np.where(of_frequency, np.nan, x) for x in (value, error))
    bound = np.where(unresolved, value + ERRORS_TO_BOUND * error, np.nan)
    if model._estimate.is_truncated:
        bound = np.where(has_load, value + error, np.nan)
    exact = (model.exact | ~has_load) & ~of_frequency
    bound = np.where(is_duration, np.nan, bound)
    return laid_out(model.system.bus_ids, value, error, exact=exact, upper_bound=bound)


def _warn_of_negative_frequency(model: Model, where: Bools) -> None:
    places = np.array(["the system", *(f"bus {name}" for name in model.system.bus_ids)])[where]
    warnings.warn(
        f"LOLF and duration are left out for {', '.join(places)}: failures there end more losses "
        "than they begin, which makes the formula negative. Use simulate, which counts losses",
        AccuracyWarning,
        stacklevel=4,
    )


def laid_out(
    bus_ids: Sequence[str], value: Floats, std_error: Floats, **others: ArrayLike
) -> pd.DataFrame:
    """A row for each bus and index, from arrays of shape (1 + buses, indices)."""
    buses = np.array([None, *bus_ids], dtype=object)
    return pd.DataFrame(
        {
            "bus": pd.Series(buses.repeat(len(UNITS)), dtype=object),
            "index": list(UNITS) * len(buses),
            "value": value.ravel(),
            "std_error": std_error.ravel(),
            "unit": list(UNITS.values()) * len(buses),
            **{name: np.ravel(column) for name, column in others.items()},
        }
    )


def method_notes(model: Model, solved_again: bool = False) -> tuple[str, ...]:
    """How the numbers were reached; `solved_again` if some are at other limits."""
    listed = model._estimate.listed
    if listed is None and solved_again and model._states.samples:
        note = (
            f"Exact where no error is given; otherwise from {model._states.samples:,} sampled "
            "states. ± is one standard error."
        )
    elif listed is None:
        note = "Exact." if model.exact else "Every state is counted. ± is one standard error."
    elif listed.samples:
        note = f"From {listed.samples:,} sampled states. ± is one standard error."
    else:
        note = (
            f"States with up to {model._settings.order} components down. Those left out have "
            f"probability {model.probability_left_out:.3g}, and ± is the most they could add."
        )
    if model._problem.has_random_law:
        note += " It includes that of the sampled weather or wind, which more states do not cut."
    return (note, *model._hours.notes)
