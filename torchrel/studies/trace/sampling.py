"""Shares by pick-freeze sampling, block after block until the stopping rule holds (eqs. 46-51)."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from torchrel.base.arrays import Bools, Floats, Ints
from torchrel.base.executor import Executor, block_generator
from torchrel.base.progress import report_progress
from torchrel.studies.trace import estimators
from torchrel.studies.trace.anchors import Anchors
from torchrel.studies.trace.estimates import Estimate, Findings, group_sums, jackknife
from torchrel.studies.trace.proportional import proportional_terms
from torchrel.studies.trace.space import Points, Space, Work

# The paper's rule asks for a relative error, which a share of next to nothing can never reach.
MATTERS = 0.02
_LEAST_EVENTS = 200
_STREAM = 11

Sums = dict[str, Floats]


@dataclass(frozen=True)
class Goal:
    """Limits on any share's standard error, and the relative error of first-order ones."""

    precision: float
    cv: float
    max_samples: int


@dataclass(frozen=True, eq=False)
class PickFreeze:
    """One block's terms, summed by jackknife group.

    Attributes:
        first_order: the groups of factors whose first-order variance is to be sampled.
        explained: that of the others, which is known.
    """

    space: Space
    anchors: Anchors
    methods: Collection[str]
    first_order: Bools
    explained: Floats
    seed: int

    def __call__(self, block: int) -> tuple[Sums, Work]:
        space, centre, size = self.space, self.anchors.centre, self.anchors.block
        for_anchors, rng, for_order, for_farms = block_generator(self.seed, _STREAM, block).spawn(4)
        points, weight = self.anchors.draw(space, size, for_anchors)
        shed, work = space.shed(points)
        rows = np.flatnonzero((shed.sum(axis=1) > 0) | (centre != 0))
        points, shed, weight, done = points.rows(rows), shed[rows], weight[rows, None], [work]
        pairs = self._pairs(points, space.draw(len(rows), rng), shed.sum(axis=1), done)

        groups, excess = space.factors.groups, pairs.anchor[:, None] - centre
        terms = {"excess": excess, "square": excess**2}
        terms["first-order"] = np.zeros((len(rows), len(groups)))
        terms["first-order"][:, self.first_order] = estimators.first_order_terms(
            pairs, groups[self.first_order], centre
        )
        if "total" in self.methods:
            terms["total"] = estimators.total_terms(pairs, groups, least=0.0)
        if "shapley" in self.methods:
            terms["shapley"] = estimators.shapley_terms(pairs, for_order, centre) @ groups.T
        if "proportional" in self.methods:
            chance = for_farms.random((len(rows), len(space.farms)))
            terms["proportional"] = proportional_terms(space, points, shed, chance) @ groups.T
            terms["shed"] = pairs.anchor[:, None]
        terms["fourth"] = weight * excess**4
        sums = {name: group_sums(weight * values, rows, size) for name, values in terms.items()}
        return sums, Work(*map(sum, zip(*done, strict=True)))

    def _pairs(
        self, first: Points, second: Points, anchor: Floats, done: list[Work]
    ) -> estimators.Pairs:
        def hybrid(rows: Ints, from_first: Bools) -> Floats:
            if not len(rows):
                return np.zeros(0)
            mixed = self.space.mixed(first.rows(rows), second.rows(rows), from_first)
            shed, work = self.space.shed(mixed)
            done.append(work)
            return shed.sum(axis=1)

        return estimators.Pairs(anchor, self.space.differs(first, second), hybrid)

    def findings(self, sums: Sums, samples: int) -> Findings:
        factors, moments = self.space.factors, (sums["excess"], sums["square"])
        statistics = {
            "first-order": (
                lambda part, *rest: _over_variance(part + self.explained, *rest),
                *moments,
            ),
            "total": (_over_variance, *moments),
            "shapley": (lambda part: part / part[:, : len(factors)].sum(axis=1, keepdims=True),),
            "proportional": (np.divide, sums.get("shed")),
        }
        unseen = (factors.groups & factors.varies).any(axis=1) / _effective_events(sums)
        shares = {}
        for name, (statistic, *others) in statistics.items():
            if name in sums:
                share = jackknife(statistic, samples, sums[name], *others)  # type: ignore[arg-type]
                sampled = self.first_order if name == "first-order" else True
                shares[name] = replace(share, unseen=np.where(sampled, unseen, 0.0))
        mean = jackknife(lambda excess: excess + self.anchors.centre, samples, moments[0])
        variance = jackknife(lambda excess, square: square - excess**2, samples, *moments)
        return Findings(mean[0], variance[0], shares, samples)


def _over_variance(part: Floats, excess: Floats, square: Floats) -> Floats:
    return part / (square - excess**2)


def _effective_events(sums: Sums) -> float:
    """How many equal events would pin the variance down as well as those that were drawn."""
    fourth = sums["fourth"].sum()
    return float(sums["square"].sum() ** 2 / fourth) if fourth else 1.0


def _shortfall_ratio(shares: dict[str, Estimate], events: float, goal: Goal) -> float:
    """How many times more samples the goal needs. At most 1 once it is met."""
    first = shares["first-order"]
    matters = first.value >= MATTERS
    cv = (first.std_error[matters] / first.value[matters]).max(initial=0)
    largest = np.max([share.std_error.max() for share in shares.values()])
    ratios = [(largest / goal.precision) ** 2, (cv / goal.cv) ** 2]
    return float(np.nan_to_num(np.max([*ratios, _LEAST_EVENTS / events]), nan=np.inf))


def sample_shares(work: PickFreeze, goal: Goal, executor: Executor) -> tuple[Findings, Work]:
    size = work.anchors.block
    sums: Sums = {}
    done = Work()
    with closing(executor.map(work, range(max(goal.max_samples // size, 1)))) as blocks:
        for count, (more, solved) in enumerate(blocks, start=1):
            sums = {name: sums.get(name, 0) + values for name, values in more.items()}
            done = Work(*map(sum, zip(done, solved, strict=True)))
            findings = work.findings(sums, count * size)
            ratio = _shortfall_ratio(findings.shares, _effective_events(sums), goal)
            if ratio <= 1:
                return findings, done
            report_progress("Tracing", 1 / ratio)
    shortfall = (
        f"{findings.samples:,} samples did not bring every share's standard error under "
        f"{goal.precision:g}, and the relative error of the first-order shares that matter under "
        f"{goal.cv:g}. Raise --max-samples or --precision."
    )
    return findings._replace(shortfall=shortfall), done


def with_error_of(explained: Estimate, findings: Findings, goal: Goal) -> Findings:
    """Add the known variances' own error, which more pick-freeze samples would not shrink."""
    sampled, variance = findings.shares["first-order"], findings.variance.value
    deviations = np.vstack([sampled.deviations, explained.deviations / variance])
    share = Estimate(sampled.value, deviations, sampled.unseen + explained.unseen / variance)
    shortfall, largest = findings.shortfall, explained.std_error.max() / variance
    if shortfall is None and largest > goal.precision:
        shortfall = (
            f"the compiled model leaves a first-order share with a standard error of "
            f"{largest:.2g}, above the precision {goal.precision:g}. If there are wind farms, "
            "raise their `years`."
        )
    return findings._replace(shares=findings.shares | {"first-order": share}, shortfall=shortfall)
