"""The baseline: a loss is shared among the components that are down, by forced outage rate."""

import numpy as np

from torchrel.base.arrays import Floats
from torchrel.studies.trace.space import Points, Space


def proportional_terms(space: Space, points: Points, shed: Floats, chance: Floats) -> Floats:
    """MWh by factor, (points, factors). A loss with nothing down goes to nobody.

    The method knows two states, so a farm is down if a turbine picked at random is: if its uniform
    number in `chance` (points, farms) is beyond the fraction that works.
    """
    claim = points.on * space.unavailability
    for farm, (unit, law) in enumerate(space.farms.items()):
        is_down = chance[:, None, farm] >= points.working[..., farm]
        claim[..., unit] += is_down * law.unavailability()
    total = claim.sum(axis=2)
    terms = np.zeros((len(shed), len(space.factors)))
    per_claim = np.divide(shed, total, out=np.zeros_like(shed), where=total > 0)
    terms[:, : claim.shape[2]] = np.einsum("ph,phc->pc", per_claim, claim)
    return terms
