"""What the estimators are given, and what they return."""

from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.grid.hours import Hours
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.shedding.batch import Solution
from torchrel.shedding.engine import Engine

LOLP, EPNS = 0, 1


@dataclass(frozen=True)
class Problem:
    """Independent processes, hour by hour, and what a state of them costs.

    Attributes:
        unavailability: (hours, processes), the components followed by the causes.
        links: (causes, components), the probability that an active cause has taken one out.
        profile_hour: (hours,), the hour of `profile` that each hour of the storm meets.
        load: (hours, 1 + buses), the MW that could be shed, system first.
    """

    unavailability: Floats
    links: Floats
    engine: Engine
    profile: Hours
    profile_hour: Ints
    load: Floats

    def solve(self, down: Bools, hour: int) -> Solution:
        hours = np.full(len(down), self.profile_hour[hour])
        return self.engine.solve_hours(down, self.profile, hours)

    def costs(self, down: Bools, hour: int) -> tuple[Floats, int]:
        """(states, 2, 1 + buses): loss or none, and MW shed; and the count solved unshifted."""
        solution = self.solve(down, hour)
        costs = np.empty((len(down), 2, 1 + solution.shed.shape[1]))
        costs[:, EPNS, 0], costs[:, EPNS, 1:] = solution.shed.sum(axis=1), solution.shed
        costs[:, LOLP] = costs[:, EPNS] > LOSS_THRESHOLD_MW
        costs[:, EPNS] *= costs[:, LOLP]
        return costs, solution.unshifted


@dataclass(frozen=True)
class Estimate:
    """Independent estimates along the first axis, or a single exact one.

    Attributes:
        indices: (replicates, hours, 2, 1 + buses): LOLP and EPNS, system first.
        slope: (replicates, hours, processes): of system EPNS in that hour's unavailability.
        posterior: (replicates, hours, causes): of being active, given a loss of load.
        resolution: (hours,): the probability that one more sampled state would stand for.
        scarce: (hours, 1 + buses): where too few losses were sampled to show their own error.
        certain: the same, where too few states held.
    """

    indices: Floats
    slope: Floats
    posterior: Floats
    resolution: Floats
    scarce: Bools
    certain: Bools
    samples: int = 0
    shortfall: str | None = None

    @property
    def exact(self) -> bool:
        return len(self.indices) == 1

    @property
    def energy(self) -> float:
        return float(self.indices[:, :, EPNS, 0].mean(axis=0).sum())


def mean_and_error(replicates: Floats) -> tuple[Floats, Floats]:
    mean = replicates.mean(axis=0)
    if len(replicates) == 1:
        return mean, np.zeros_like(mean)
    return mean, replicates.std(axis=0, ddof=1) / np.sqrt(len(replicates))
