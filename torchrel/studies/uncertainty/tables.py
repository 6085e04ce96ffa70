"""The tables of the uncertainty study."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from torchrel.indices.values import UNITS
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.uncertainty.densities import density_rows
from torchrel.studies.uncertainty.estimates import Array, Estimate, Sample, mean, std
from torchrel.studies.uncertainty.limits import Limit, exceedance
from torchrel.studies.uncertainty.propagation import MODELLED
from torchrel.studies.uncertainty.shares import variance_shares
from torchrel.studies.uncertainty.variance_split import split_columns

INDICES = tuple(UNITS)
_QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_DENSITY_COLUMNS = ["bus", "index", "method", "value", "density", "std_error", "bandwidth"]
# Variation below this part of an index is rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Tables:
    """Builds tables from samples with values of shape (draws, places, MODELLED)."""

    places: tuple[str | None, ...]  # None is the system, and comes first
    hours_per_year: float
    hidden_errors: Mapping[str, Array]  # by index: errors of the table that no replicate shows

    def of_index(self, sample: Sample, name: str, place: int | slice = slice(None)) -> Sample:
        return sample.map(lambda values: self._derived(values[..., place, :], name))

    def _derived(self, values: Array, name: str) -> Array:
        if name in MODELLED:
            return values[..., MODELLED.index(name)]
        lolp, lolf, eens = np.moveaxis(values, -1, 0)
        if name == "epns":
            return eens / self.hours_per_year
        lole = lolp * self.hours_per_year
        if name == "lole":
            return lole
        return np.divide(lole, lolf, out=np.zeros_like(lole), where=lolf != 0)

    def spread(self, sample: Sample, name: str, exact: bool = True) -> Estimate:
        """The standard deviation; for the exact method, less what is noise of the table."""
        of_index = self.of_index(sample, name)
        raw = of_index.estimate(std)
        noise = of_index.table_variance() if exact else 0
        return self._floored(raw._replace(value=np.sqrt(np.maximum(raw.value**2 - noise, 0))), name)

    def _floored(self, estimate: Estimate, name: str) -> Estimate:
        return estimate._replace(
            table_error=np.maximum(estimate.table_error, self.hidden_errors[name])
        )

    def summary(self, sample: Sample, method: str) -> pd.DataFrame:
        frames = []
        for name in INDICES:
            of_index = self.of_index(sample, name)
            levels = of_index.estimate(partial(np.quantile, q=list(_QUANTILES.values()), axis=0))
            estimates = {
                "mean": self._floored(of_index.estimate(mean), name),
                "std": self.spread(sample, name, exact=method == "exact"),
            }
            for row, column in enumerate(_QUANTILES):
                estimates[column] = self._floored(Estimate(*(part[row] for part in levels)), name)
            columns: dict[str, Any] = {"method": method}
            for column, estimate in estimates.items():
                columns |= {column: estimate.value, f"{column}_std_error": estimate.std_error}
            frames.append(self._frame(name, {**columns, "unit": UNITS[name]}))
        return self.by_place(frames)

    def noise(self, exact: Sample) -> pd.DataFrame:
        """The spread beside the two errors of the mean, which more draws and samples shrink."""
        frames = []
        for name in MODELLED:
            of_index = self.of_index(exact, name)
            average = self._floored(of_index.estimate(mean), name)
            columns = {
                "spread": self.spread(exact, name).value,
                "table_noise_in_spread": np.sqrt(of_index.table_variance()),
                "table_error_of_mean": average.table_error,
                "draw_error_of_mean": average.draw_error,
            }
            frames.append(self._frame(name, columns))
        return self.by_place(frames)

    def closed_forms(self, forms: Mapping[str, Array], exact: Sample) -> pd.DataFrame:
        """`forms` have shape (places, MODELLED). Their only error is the table's."""
        frames = []
        for position, name in enumerate(MODELLED):
            of_index, columns = self.of_index(exact, name), {}
            for column, values in forms.items():
                error = of_index.table_error(std if column == "linear_std" else mean)
                columns[column] = values[:, position]
                columns[f"{column}_std_error"] = np.maximum(error, self.hidden_errors[name])
            frames.append(self._frame(name, columns))
        return self.by_place(frames)

    def variance_split(self, aleatory: Mapping[str, Estimate], exact: Sample) -> pd.DataFrame:
        return self.by_place(
            self._frame(name, split_columns(variance, self.spread(exact, name)))
            for name, variance in aleatory.items()
        )

    def exceedance(self, sample: Sample, method: str, limits: Sequence[Limit]) -> pd.DataFrame:
        rows = []
        for bus, name, level in limits:
            of_index = self.of_index(sample, name, self.places.index(bus))
            heading = {"bus": bus, "index": name, "limit": level, "method": method}
            rows.append(heading | exceedance(of_index, level))
        return pd.DataFrame(rows).astype({"bus": object})

    def densities(self, sample: Sample, method: str, buses: Sequence[str]) -> pd.DataFrame:
        frames = []
        for bus in (None, *buses):
            for name in MODELLED:
                of_index = self.of_index(sample, name, self.places.index(bus))
                if _varies(of_index.values):
                    rows = density_rows(of_index)
                    frames.append(rows.assign(bus=bus, index=name, method=method))
        if not frames:
            return pd.DataFrame(columns=_DENSITY_COLUMNS)
        return pd.concat(frames, ignore_index=True)[_DENSITY_COLUMNS]

    def shares(self, exact: Sample, prior: PriorModel, factors: Tensor) -> pd.DataFrame:
        """Largest first within each index. Indices and parameters that do not vary have no rows."""
        moving = np.flatnonzero(_varies(factors.numpy()))
        labels = [prior.factors[column] for column in moving]
        drivers = factors.numpy()[:, moving] ** [
            -1.0 if factor.parameter == "repair_rate" else 1.0 for factor in labels
        ]
        flat = exact.map(lambda values: values.reshape(*values.shape[:-2], -1))
        outputs = np.flatnonzero(_varies(flat.values))
        place, index = np.divmod(np.repeat(outputs, len(moving)), len(MODELLED))
        share = error = np.zeros((0, 0))
        if len(place):
            independent = not any(block.joint for block in prior.blocks)
            found = variance_shares(drivers, flat.map(lambda v: v[..., outputs]), independent)
            share, error = found.value, found.std_error
        table = pd.DataFrame(
            {
                "bus": np.array(self.places, dtype=object)[place],
                "index": np.array(MODELLED, dtype=object)[index],
                "component": [factor.component for factor in labels] * len(outputs),
                "parameter": [factor.parameter for factor in labels] * len(outputs),
                "shared": [factor.role == "shared" for factor in labels] * len(outputs),
                "share": share.T.ravel(),
                "std_error": error.T.ravel(),
            }
        )
        return table.iloc[np.lexsort((-table["share"], index, place))].reset_index(drop=True)

    def samples(self, sample: Sample, method: str) -> pd.DataFrame:
        """The system's indices at each draw."""
        heading = {"draw": np.arange(1, len(sample.values) + 1), "method": method}
        return pd.DataFrame(heading | dict(zip(MODELLED, sample.values[:, 0].T, strict=True)))

    def by_place(self, frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
        """One table, ordered by place and then by index."""
        table = pd.concat(frames, ignore_index=True)
        position = {bus: number for number, bus in enumerate(self.places)}
        indices = [INDICES.index(name) for name in table["index"]]
        places = [position[bus] for bus in table["bus"]]
        return table.iloc[np.lexsort((indices, places))].reset_index(drop=True)

    def _frame(self, name: str, columns: Mapping[str, Any]) -> pd.DataFrame:
        return pd.DataFrame({"bus": pd.Series(self.places, dtype=object), "index": name, **columns})


def _varies(values: Array) -> Array:
    return np.ptp(values, axis=0) > _ROUNDING * np.abs(values).max(axis=0)
