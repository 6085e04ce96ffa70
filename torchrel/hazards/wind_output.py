"""A wind farm's output, as a fraction of its rating: eqs. 1, 12 and 29-30 of Zhao et al. (2024)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from torchrel.base.arrays import Floats
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.hazards.evidence import Evidence

INDEPENDENCE_NOTE = (
    "A farm's forecast error is independent of its forecast and of other farms, which can "
    "understate EENS."
)


@dataclass(frozen=True, eq=False)
class FarmLaw:
    """What is random about a farm. Draws have shape (paths, hours).

    Attributes:
        error: the forecast error.
        autocorrelation: of each layer's normal scores, from one hour to the next.
        offset: what is added to every turbine's failure rate; one draw holds for a whole path.
    """

    error: Evidence
    autocorrelation: float
    turbines: int
    failure_rate: float
    repair_rate: float
    offset: Evidence

    def layer(self, rng: np.random.Generator, paths: int, hours: int) -> Floats:
        """The uniform numbers of one layer."""
        if not self.autocorrelation:
            return rng.random((paths, hours))
        scores = rng.standard_normal((hours, paths))
        scores[1:] *= np.sqrt(1 - self.autocorrelation**2)
        for hour in range(1, hours):
            scores[hour] += self.autocorrelation * scores[hour - 1]
        return ndtr(scores.T)

    def working(self, rng: np.random.Generator, paths: int, hours: int) -> Floats:
        """The fraction of the turbines that is up, from the steady state onward."""
        failure_rate = self.failure_rate + self.offset.sample(*rng.random((2, paths)))
        total = failure_rate + self.repair_rate
        share_down, forgotten = failure_rate / total, -np.expm1(-total / HOURS_PER_YEAR)
        fails, returns = share_down * forgotten, (1 - share_down) * forgotten
        down: NDArray[np.int64] = np.empty((hours, paths), dtype=np.int64)
        down[0] = rng.binomial(self.turbines, share_down)
        for hour in range(1, hours):
            was = down[hour - 1]
            down[hour] = was + rng.binomial(self.turbines - was, fails) - rng.binomial(was, returns)
        return 1 - down.T / self.turbines

    def unavailability(self) -> float:
        """A turbine's forced outage rate at the middle of the offset."""
        failure_rate = self.failure_rate + sum(self.offset.mean_bounds) / 2
        return failure_rate / (failure_rate + self.repair_rate)

    def improved(self, fraction: float) -> Self:
        """With turbines that fail less often, and are repaired faster, by this fraction."""
        kept, offset = 1 - fraction, self.offset
        return replace(
            self,
            failure_rate=self.failure_rate * kept,
            repair_rate=self.repair_rate * (1 + fraction),
            offset=Evidence(offset.low * kept, offset.high * kept, offset.mass),
        )


def farm_output(forecast: Floats, error: Floats, working: Floats) -> Floats:
    return (forecast + error).clip(0, 1) * working
