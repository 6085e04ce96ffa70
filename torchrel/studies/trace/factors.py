"""The independent sources of risk in a study, and the components that they belong to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.grid.system import System
from torchrel.hazards.wind_output import FarmLaw

OUTAGE, ALEATORY, EPISTEMIC, CAUSE, TIME = "outage", "aleatory", "epistemic", "common-cause", "time"


@dataclass(frozen=True, eq=False)
class Factors:
    """Components in order, common causes, each farm's two layers, then the time of year.

    The first two sorts are the two-state processes. A farm's turbines count as its outage.

    Attributes:
        names: what each factor belongs to.
        varies: False for a factor that takes only one value, whose shares are exactly 0.
        farms: (farms, 3), each farm's outage, aleatory and epistemic factor.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    varies: Bools
    farms: Ints

    def __len__(self) -> int:
        return len(self.names)

    @property
    def groups(self) -> Bools:
        """(factors + farms, factors): every factor alone, then every farm as a whole."""
        alone = np.eye(len(self), dtype=np.bool_)
        return np.vstack([alone, alone[self.farms].any(axis=1)])

    @property
    def wholes(self) -> tuple[Ints, Ints]:
        """Each component, cause and the time: its first factor, and its row of `groups`."""
        group = np.arange(len(self))
        group[self.farms[:, 0]] = len(self) + np.arange(len(self.farms))
        first = np.flatnonzero(~np.isin(self.kinds, (ALEATORY, EPISTEMIC)))
        return first, group[first]


def list_factors(
    system: System,
    causes: Sequence[str],
    onset_rate: Floats,
    farms: dict[int, FarmLaw],
    time: str | None,
) -> Factors:
    """`onset_rate` covers components and causes, and `farms` is keyed by generator position."""
    names = [*system.component_ids, *causes]
    kinds = [OUTAGE] * len(system.component_ids) + [CAUSE] * len(causes)
    varies, places = list(onset_rate > 0), []
    for unit, law in farms.items():
        band = law.error.band
        places.append((unit, len(names), len(names) + 1))
        names += [names[unit]] * 2
        kinds += [ALEATORY, EPISTEMIC]
        varies[unit] |= law.unavailability() > 0
        varies += [len(band.mass) > 1, (band.high > band.low).any()]
    if time is not None:
        names, kinds, varies = [*names, time], [*kinds, TIME], [*varies, True]
    return Factors(
        tuple(names),
        tuple(kinds),
        np.array(varies, dtype=np.bool_),
        np.array(places, dtype=np.int64).reshape(-1, 3),
    )
