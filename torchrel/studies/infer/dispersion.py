"""How much more the terms of the likelihood scatter than they would for lone events.

Losses come in clusters, and one loss shows at several buses. A term's weight is the reciprocal of
the covariance of its score with the scores of all buses, relative to that of lone events. A cluster
then counts once in all. These are row sums, which bound the eigenvalues: to first order, and where
no covariance is negative, no combination of buses is given more weight than it deserves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

# A bus with few simulated events leans on the others, as if by this many events.
_BORROWED_EVENTS = 10
# Onsets and ends are taken as no steadier than Poisson. Metered energy is good to about a third.
_LEAST = np.array([[1.0], [1.0], [0.1]])


class Dispersion(NamedTuple):
    """Variance ratios (3, 1 + buses), per event: of each term `alone`, and with all buses."""

    alone: Array
    shared: Array


def dispersion_of(years: Array, hours_per_year: float, watched: NDArray[np.bool_]) -> Dispersion:
    """From simulated `years` (years, 1 + buses, 3) of hours out, onsets and MWh lost."""
    hours, onsets, energy = np.moveaxis(years, -1, 0)
    events = onsets.sum(axis=0)
    scores = np.stack(
        [
            _residual(onsets, hours_per_year - hours),
            _residual(onsets, hours),
            _residual(hours, energy) * _share(events, hours.sum(axis=0)),
        ]
    )
    counted = np.concatenate([[False], watched])
    together = scores[..., counted].sum(axis=-1, keepdims=True)

    def ratio(products: Array) -> Array:
        sums = products.sum(axis=1)
        pooled = (sums[:, counted].sum(axis=1, keepdims=True) + 1) / (events[counted].sum() + 1)
        return np.maximum((sums + _BORROWED_EVENTS * pooled) / (events + _BORROWED_EVENTS), _LEAST)

    return Dispersion(ratio(scores**2), ratio(scores * together))


def _share(above: Array, below: Array) -> Array:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)


def _residual(amount: Array, exposure: Array) -> Array:
    return amount - exposure * _share(amount.sum(axis=0), exposure.sum(axis=0))
