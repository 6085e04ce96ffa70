"""A mixture of independent laws to draw states from, and its fit to the states that matter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import softmax

from torchrel.base.arrays import Bools, Floats, Ints

_MOST_DOWN = 0.95
_EM_STEPS = 6


@dataclass(frozen=True, eq=False)
class Mixture:
    """Pick a member by `share`; it fails each component independently, and picks a kind of hour.

    A component is either never down, under any member, or sometimes down under all.
    """

    share: Floats  # (members,)
    down: Floats  # (members, components)
    kind_share: Floats  # (members, kinds of hour)

    @classmethod
    def of(cls, down: Floats, kind_share: Floats | None = None) -> "Mixture":
        """Equal members, one for each row of `down`."""
        down = np.atleast_2d(down)
        kinds = np.ones(1) if kind_share is None else kind_share
        return cls(
            np.full(len(down), 1 / len(down)),
            down,
            np.broadcast_to(kinds, (len(down), kinds.shape[-1])),
        )

    @classmethod
    def blend(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        share = np.concatenate([weight * part.share for weight, part in parts])
        return cls(
            share / share.sum(),
            np.concatenate([part.down for _, part in parts]),
            np.concatenate([part.kind_share for _, part in parts]),
        )

    def draw(self, count: int, generator: np.random.Generator) -> tuple[Bools, Ints]:
        """States, and the kind of hour of each."""
        member = generator.choice(len(self.share), count, p=self.share)
        down = generator.random((count, self.down.shape[1])) < self.down[member]
        below = np.cumsum(self.kind_share, axis=1)[member, :-1]
        return down, (generator.random((count, 1)) >= below).sum(axis=1)

    @cached_property
    def _logs(self) -> tuple[Floats, Floats]:
        log_up = np.log1p(-self.down)
        log_odds = np.log(np.maximum(self.down, np.finfo(float).tiny)) - log_up
        return np.ascontiguousarray(log_odds.T), log_up.sum(axis=1) + np.log(self.share)

    def log_by_member(self, down: Bools | sparse.csr_array, kind: Ints | None) -> Floats:
        log_odds, log_all_up = self._logs
        logs: Floats = down @ log_odds + log_all_up
        return logs if kind is None else logs + np.log(self.kind_share).T[kind]

    def log_density(self, down: Bools | sparse.csr_array, kind: Ints | None = None) -> Floats:
        logs = self.log_by_member(down, kind)
        top = logs.max(axis=1)
        density: Floats = top + np.log(np.exp(logs - top[:, None]).sum(axis=1))
        return density


def fit_mixture(
    down: sparse.csr_array, kind: Ints, weight: Floats, cluster: Ints, natural: Mixture
) -> Mixture:
    """Weighted expectation-maximisation, from one member for each value of `cluster`.

    Members leave the `natural` law (its first member) only as far as the evidence warrants:
    chance among thousands of components would otherwise spread the weights without end.
    """
    labels, cluster = np.unique(cluster, return_inverse=True)
    membership = np.eye(len(labels))[cluster]
    floor, hour_floor = natural.down[0], natural.kind_share[0]
    in_kind = sparse.csr_array(
        (np.ones(len(kind)), (np.arange(len(kind)), kind)), shape=(len(kind), len(hour_floor))
    )
    for _ in range(_EM_STEPS):
        mass = membership * (weight / weight.sum())[:, None]
        mass = mass[:, mass.sum(axis=0) > 1e-9]
        share = mass.sum(axis=0)
        mass /= share
        rows = (1 / (mass**2).sum(axis=0))[:, None]
        chance = (0.5 * (1 - 1 / rows) + np.sqrt(rows * floor)) / rows
        excess = np.maximum((down.T @ mass).T - floor - chance, 0) * rows / (rows + 0.5)
        fitted = Mixture(
            share,
            np.minimum(floor + excess, np.maximum(_MOST_DOWN, floor)),
            ((in_kind.T @ mass).T * rows + 2 * hour_floor) / (rows + 2),
        )
        logs = fitted.log_by_member(down, kind)
        membership = softmax(logs, axis=1)
    return fitted
