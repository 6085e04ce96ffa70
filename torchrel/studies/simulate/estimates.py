"""The indices that the years so far give, with their errors and intervals."""

import math

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.base.tabular.problems import listed
from torchrel.indices.tables import ERRORS_TO_BOUND, laid_out
from torchrel.indices.values import UNITS
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.simulate.tally import Tally, t_multiples, whole_passes

# Batch means understate a variance by about memory / length: a tenth at the very most.
_MEMORIES_IN_A_BATCH = 10
_ENOUGH = 30  # batches, and years with a loss, before an error is trusted to stop a run

_ROUNDING = 1e-9
_LOLE, _LOLF, _EENS = range(3)


class Estimates:
    """Takes years of shape (1 + buses, 3), as `Simulator.years` gives them."""

    def __init__(self, simulator: Simulator) -> None:
        system, self._profile = simulator.system, simulator.hours.profile
        self._bus_ids, self._year_hours = system.bus_ids, simulator.year_hours
        memory = simulator.process.memory_hours / simulator.year_hours
        self._spacing = max(math.ceil(_MEMORIES_IN_A_BATCH * memory), 1)
        self._is_certain = memory == 0 and self._profile.draws == 1
        self.tally = Tally(1 + len(self._bus_ids), whole_passes(self._spacing, self._profile))
        self._by_draw = np.zeros((self._profile.draws, 1 + len(self._bus_ids), 3))

        factor, peak = self._profile.load_factor, system.peak_load.detach()
        rising, falling = factor.clamp(min=0).mean(dim=0), factor.clamp(max=0).mean(dim=0)
        load = (peak * rising).clamp(min=0) + (peak * falling).clamp(min=0)
        self._demand = np.r_[float(load.sum()), load.numpy()] * self._year_hours

    def add(self, yearly: Floats) -> None:
        if self._profile.draws > 1:
            middle = (self.tally.years + np.arange(len(yearly)) + 0.5) / self._profile.years % 1
            np.add.at(self._by_draw, (middle * self._profile.draws).astype(np.int64), yearly)
        self.tally.add(yearly)

    def _errors(self, covariance: Floats) -> Floats:
        """(1 + buses, 4): of LOLE, LOLF, EENS and the duration."""
        mean = self.tally.mean
        error = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2).clip(min=0))
        is_periodic = self._profile.whole_years or self._profile.hours == 1
        if self._is_certain and is_periodic:
            return np.zeros((len(mean), 4))
        with np.errstate(divide="ignore", invalid="ignore"):
            duration = mean[:, _LOLE] / mean[:, _LOLF]
            slope = np.stack([np.ones(len(mean)), -duration], axis=1) / mean[:, [_LOLF]]
            variance = np.einsum("pi,pij,pj->p", slope, covariance[:, :2, :2], slope)
            of_duration = np.sqrt(variance.clip(min=0))
            if not self._is_certain:
                # Years that were all alike show no scatter, and a single loss fits any ratio.
                alike = (mean == 0) | (error <= _ROUNDING * mean)
                error = np.where(alike, self._one_bad_year(), error)
                losses = mean[:, _LOLF] * self.tally.years
                of_duration = np.maximum(of_duration, duration / losses)
        return np.column_stack([error, of_duration])

    def _one_bad_year(self) -> Floats:
        """What a year with one more loss could add to the means: as much as the worst so far."""
        hours, _, energy = self.tally.worst_year if self.tally.bad_years[0] else [math.inf] * 3
        has_load = self._demand > 0
        most = [min(hours, self._year_hours) * has_load, has_load, np.minimum(energy, self._demand)]
        return np.column_stack(most) / max(self.tally.years / self._spacing, 1)

    def _whole_errors(self) -> tuple[Floats, int]:
        """The errors with that of a drawn profile, and the number of batches behind them."""
        error, draws = self._errors(self.tally.covariance), self._profile.draws
        if draws == 1:
            return error, self.tally.batches
        away = self._by_draw * draws / self.tally.years - self.tally.mean
        scatter = np.einsum("dpi,dpj->pij", away, away) / (draws * (draws - 1))
        return np.fmax(error, self._errors(scatter)), draws

    def table(self, confidence: float) -> pd.DataFrame:
        mean, (error, batches) = self.tally.mean, self._whole_errors()
        begun = np.where(mean[:, _LOLF] > 0, mean[:, _LOLF], np.nan)
        value = _by_index(np.column_stack([mean, mean[:, _LOLE] / begun]), self._year_hours)
        error = np.where(np.isnan(value), np.nan, _by_index(error, self._year_hours))
        unseen = (value == 0) & (error > 0)
        below, above = (
            np.where(error == 0, 0, np.where(unseen, -math.log1p(-confidence), multiple) * error)
            for multiple in t_multiples(confidence, batches, self._skewness())
        )
        longest = {"lolp": 1, "lole": self._year_hours}
        ceiling = np.array([longest.get(name, np.inf) for name in UNITS])
        return laid_out(
            self._bus_ids,
            value,
            error,
            exact=(error[:, 0] == 0).repeat(len(UNITS)),
            upper_bound=np.where(unseen, np.minimum(ERRORS_TO_BOUND * error, ceiling), np.nan),
            ci_low=np.maximum(value - below, 0),
            ci_high=np.minimum(value + above, ceiling),
        )

    def _skewness(self) -> Floats:
        """By index. That of the duration, and of a profile's few draws, is not known."""
        known = self.tally.skewness * (self._profile.draws == 1)
        return _by_index(np.column_stack([known, np.zeros(len(known))]), 1.0)

    def _relative_error(self) -> float:
        """The larger of system LOLP's and EENS's, less what more years cannot cut."""
        error = self._errors(self.tally.covariance)[0, [_LOLE, _EENS]]
        mean = self.tally.mean[0, [_LOLE, _EENS]]
        if not error.any():
            return 0.0
        return float((error / mean).max()) if mean.all() and self.tally.batches > 1 else math.inf

    def progress(self, precision: float) -> float:
        """The fraction of the years needed that has been simulated, as far as can be told."""
        reached = self._relative_error()
        if reached == 0:
            return 1.0
        seen = min(self.tally.batches, int(self.tally.bad_years[0]))
        return min((precision / reached) ** 2, seen / _ENOUGH, 1.0)

    def shortfall(self, precision: float) -> str | None:
        if self.progress(precision) >= 1:
            return None
        reached = self._relative_error()
        if not self.tally.bad_years[0]:
            reason = "no loss of load seen"
        elif precision < reached < math.inf:
            reason = f"a relative error of {reached:.2g}, short of the precision {precision:g}"
        else:
            reason = "too few years or losses to trust the error"
        return f"the simulation stopped at {self.tally.years:,} years, with {reason}"

    def notes(self) -> list[str]:
        tally = self.tally
        notes = [f"From {tally.years:,} simulated years. ± is one standard error."]
        if self._is_certain:
            return [*notes, "Nothing in this system ever fails."]
        if self._profile.draws > 1:
            notes.append(
                "The errors of the indices include that of the drawn profile, which more years do "
                "not cut. Those of the quantiles and CVaR leave it out."
            )
        elif tally.batch > 1:
            slow = self._spacing > max(self._profile.years, 1)
            why = "some repairs are slow" if slow else "the profile is longer than a year"
            notes.append(f"Errors come from batches of {tally.batch} years, because {why}.")
        if self._whole_errors()[1] < 2:
            notes.append(f"It takes at least {2 * tally.batch} years to tell an error.")
        few = (tally.bad_years > 0) & (tally.bad_years < _ENOUGH)
        if few.any():
            buses = [bus for bus, is_thin in zip(self._bus_ids, few[1:], strict=True) if is_thin]
            where = "" if few[0] else f" at bus {listed(buses)}"
            notes.append(
                f"Fewer than {_ENOUGH} years lost load{where}, so those errors are rough, and "
                "tend to be too small. The intervals, which allow for skew, are the safer guide."
            )
        return notes


def _by_index(columns: Floats, year_hours: float) -> Floats:
    """From the columns LOLE, LOLF, EENS and duration to all six indices."""
    lole, lolf, eens, duration = columns.T
    by_name = {"lole": lole, "lolf": lolf, "eens": eens, "duration": duration}
    by_name |= {"lolp": lole / year_hours, "epns": eens / year_hours}
    return np.column_stack([by_name[name] for name in UNITS])
