"""Pick-freeze terms, whose means are first-order, total and Shapley variances.

Each pairs a point x, the anchor, with an independent point x' and their hybrids. Every term
vanishes where the anchor has no effect. So only anchors need importance sampling, and nothing is
solved for one that sheds no load.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Pairs:
    """Anchors and their partners.

    Attributes:
        anchor: g(x), (pairs,).
        differs: (pairs, factors), False where swapping a factor changes nothing.
        hybrid: given rows and a mask (rows, factors), g of the points that have those factors
            from the anchor and the rest from its partner.
    """

    anchor: Floats
    differs: Bools
    hybrid: Callable[[Ints, Bools], Floats]

    @cached_property
    def partner(self) -> Floats:
        """g(x')."""
        return self.hybrid(np.arange(len(self.anchor)), np.zeros_like(self.differs))

    def swapped(self, group: Bools, from_anchor: Bools, among: Bools) -> tuple[Ints, Floats]:
        """The rows `among` in which `group` differs, and g of their hybrids `from_anchor`."""
        rows = np.flatnonzero(among & self.differs[:, group].any(axis=1))
        mask = np.broadcast_to(from_anchor, (len(rows), len(group)))
        return rows, self.hybrid(rows, mask) if len(rows) else np.zeros(0)


def first_order_terms(pairs: Pairs, groups: Bools, centre: float = 0.0) -> Floats:
    """Eq. 49 of Zhao et al. (2024), for each row of `groups` (groups, factors).

    Any `centre` leaves the mean as it is, and one near the mean of g lessens the noise.
    """
    terms = np.zeros((len(pairs.anchor), len(groups)))
    for column, group in enumerate(groups):
        rows, value = pairs.swapped(group, group, pairs.anchor != centre)
        terms[rows, column] = (pairs.anchor[rows] - centre) * (value - pairs.partner[rows])
    return terms


def total_terms(pairs: Pairs, groups: Bools, least: float = -np.inf) -> Floats:
    """Jansen's half square of the change on redrawing a group. `least` is a lower bound of g.

    A change is as likely to be a fall as a rise, so the falls are counted in full instead.
    """
    terms = np.zeros((len(pairs.anchor), len(groups)))
    for column, group in enumerate(groups):
        rows, value = pairs.swapped(group, ~group, pairs.anchor > least)
        terms[rows, column] = np.maximum(pairs.anchor[rows] - value, 0) ** 2
    return terms


def shapley_terms(pairs: Pairs, rng: np.random.Generator, centre: float = 0.0) -> Floats:
    """Walk from partner to anchor, one factor at a time in random order, and credit each step.

    The mean of g(x) g(x_S, x') is the variance explained by the set S, plus a constant, so the
    steps estimate Shapley's marginal contributions, and a row's sum estimates the variance.
    """
    order = np.argsort(rng.random(pairs.differs.shape) + ~pairs.differs, axis=1)
    steps = np.where(pairs.anchor != centre, pairs.differs.sum(axis=1), 0)
    terms, taken = np.zeros(pairs.differs.shape), np.zeros_like(pairs.differs)
    value = pairs.partner.copy()
    for step in range(steps.max(initial=0)):
        rows, onward = np.flatnonzero(steps > step), np.flatnonzero(steps > step + 1)
        taken[rows, order[rows, step]] = True
        reached = pairs.anchor.copy()
        if len(onward):
            reached[onward] = pairs.hybrid(onward, taken[onward])
        terms[rows, order[rows, step]] = (pairs.anchor - centre)[rows] * (reached - value)[rows]
        value = reached
    return terms
