"""Importance sampling of the points that pick-freeze terms are anchored on.

The mixture picks one hour, and the state of every process in it. The rest of the day, and the
wind, follow their own laws. The natural law keeps a fixed share, which bounds every weight.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import block_generator
from torchrel.base.progress import report_progress
from torchrel.indices.exploring import exploring_members
from torchrel.indices.pilot import NATURAL_SHARE
from torchrel.indices.problem import Problem
from torchrel.indices.sampler import HourKinds
from torchrel.indices.settings import Settings
from torchrel.states.proposal import Mixture, fit_mixture
from torchrel.studies.trace.estimates import GROUPS
from torchrel.studies.trace.space import Points, Space, require_variation

_STREAM = 10
_ROUNDS, _STATES_PER_ROUND, _DAYS_PER_ROUND = 3, 4096, 1024
_EXPLORING_SHARE = 0.2
_MEMBERS = 8
_LARGEST_BLOCK, _CELLS_PER_BLOCK = 1 << 14, 1 << 22
_SURELY_DOWN = 0.95


@dataclass(frozen=True, eq=False)
class Anchors:
    """A sampler of weighted points.

    Attributes:
        kind: of each hour of the profile.
        block: how many points make a block of work.
        centre: near the mean shedding if most points shed. Else 0, so that those that do not
            can be skipped.
    """

    mixture: Mixture
    kinds: HourKinds
    kind: Ints
    block: int
    centre: float = 0.0

    def draw(self, space: Space, count: int, rng: np.random.Generator) -> tuple[Points, Floats]:
        """Points, with weights under which a mean is an expectation at the rates of `space`."""
        state, kind = self.mixture.draw(count, rng)
        edges, hours = self.kinds.edges, len(space.hours)
        hour = self.kinds.in_order[rng.integers(edges[kind], edges[kind + 1])]
        moment = hour + hours * rng.integers(space.hour.size // hours, size=count)
        points = space.around(moment, state, rng)
        # A day could have been drawn around any of its hours, so its density is their mean.
        states = points.on.reshape(count * space.span, -1).astype(np.float64)
        kind = self.kind[space.hour[points.period].ravel()]
        natural = Mixture.of(space.unavailability, self.kinds.share)
        log_ratio = self.mixture.log_density(states, kind) - natural.log_density(states, kind)
        with np.errstate(over="ignore"):
            return points, 1 / np.exp(log_ratio).reshape(count, -1).mean(axis=1)


def fit_anchors(space: Space, settings: Settings) -> Anchors:
    """Fit the mixture to the shedding in a few rounds of trial points, which are then dropped."""
    kinds = HourKinds.of(space.system, space.hours, sampled=True)
    natural = Mixture.of(space.unavailability, kinds.share)
    exploring = _exploring_mixture(space, natural, settings)
    width = space.span * (len(space.factors) + len(space.system.bus_ids))
    block = min(_LARGEST_BLOCK, _CELLS_PER_BLOCK // width, settings.max_samples)
    # Coarse goals are met by few points.
    block = max(min(block, int(4 / settings.precision**2)) // GROUPS, 1) * GROUPS
    anchors = Anchors(
        Mixture.blend([(0.3, natural), (0.7, exploring)]),
        kinds,
        kinds.kind_of(np.arange(len(space.hours))),
        block,
    )
    per_round = _STATES_PER_ROUND if space.span == 1 else _DAYS_PER_ROUND
    size, trials = min(per_round, max(_CELLS_PER_BLOCK // width, GROUPS)), []
    for number in range(_ROUNDS):
        rng = block_generator(settings.seed, _STREAM, number)
        trials += [_trial(space, anchors, size, rng) for _ in range(per_round // size)]
        shed, weight, state, kind = map(np.concatenate, zip(*trials, strict=True))
        if np.ptp(shed) > 0:
            anchors = _refitted(anchors, natural, exploring, shed, weight, state, kind)
        else:
            most = np.maximum(np.outer([0.5, _SURELY_DOWN], natural.down > 0), natural.down)
            anchors = replace(
                anchors,
                mixture=Mixture.blend([(1, anchors.mixture), (1, Mixture.of(most, kinds.share))]),
            )
        report_progress("Finding the states that matter", (number + 1) / _ROUNDS)
    require_variation(space, shed, f"{len(shed):,} trials, some with nearly all that can fail down")
    return anchors


def _exploring_mixture(space: Space, natural: Mixture, settings: Settings) -> Mixture:
    """The compiler's members, and one for each common cause."""
    calm, components = natural.down[0], len(space.system.component_ids)
    problem = Problem(space.system, Settings(load=settings.load, network=settings.network))
    usual = exploring_members(problem, replace(natural, down=natural.down[:, :components]))
    padded = np.pad(usual.down, ((0, 0), (0, len(space.links))))
    parts = [(1.0, replace(usual, down=np.maximum(padded, calm)))]
    if len(space.links):
        active = _SURELY_DOWN * np.eye(len(calm))[components:] * (calm > 0)
        parts.append((0.5, Mixture.of(np.maximum(active, calm), usual.kind_share[0])))
    return Mixture.blend(parts)


def _trial(
    space: Space, anchors: Anchors, count: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Bools, Ints]:
    """Shedding and weights, with the state and kind of each point's worst hour."""
    points, weight = anchors.draw(space, count, rng)
    shed = space.shed(points)[0]
    worst = shed.argmax(axis=1)
    kind = anchors.kind[space.hour[points.period, worst]]
    return shed.sum(axis=1), weight, points.on[np.arange(count), worst], kind


def _refitted(
    anchors: Anchors,
    natural: Mixture,
    exploring: Mixture,
    shed: Floats,
    weight: Floats,
    state: Bools,
    kind: Ints,
) -> Anchors:
    mostly_sheds = np.average(shed > 0, weights=weight) > 0.5
    centre = float(np.average(shed, weights=weight)) if mostly_sheds else 0.0
    # First-order terms grow with the shedding, and total ones with its square.
    sizes = weight * abs(shed - centre) ** np.array([[1], [2]])
    if not sizes.any():
        return anchors
    target = (sizes / sizes.sum(axis=1, keepdims=True)).sum(axis=0)
    kept = np.flatnonzero(target > 1e-9 * target.max())
    target, state = target[kept], state[kept]
    # Members start from the rarest failure in a state, for those that carry the most weight.
    rarest = np.where(state, natural.down[0], np.inf).argmin(axis=1)
    leaders = np.argsort(-np.bincount(rarest, target), kind="stable")[: _MEMBERS - 1]
    cluster = np.where(np.isin(rarest, leaders), rarest, -1)
    fitted = fit_mixture(sparse.csr_array(1.0 * state), kind[kept], target, cluster, natural)
    rest = 1 - NATURAL_SHARE - _EXPLORING_SHARE
    parts = [(NATURAL_SHARE, natural), (_EXPLORING_SHARE, exploring), (rest, fitted)]
    return replace(anchors, mixture=Mixture.blend(parts), centre=centre)
