"""Choosing the mixture that states are drawn from, by a few rounds of trial samples.

The natural law keeps a fixed share, which bounds every weight. Trial samples only shape the
mixture, and never enter the estimate.
"""

from dataclasses import replace

import numpy as np
import torch
from scipy import sparse
from scipy.special import expit, logit
from torch import Tensor

from torchrel.base.arrays import Floats, Ints
from torchrel.base.executor import Executor
from torchrel.base.progress import report_progress
from torchrel.indices.bottlenecks import bottleneck_members
from torchrel.indices.costs import ENERGY, HOURS
from torchrel.indices.exploring import RAREST, exploring_members, within_support
from torchrel.indices.problem import Problem
from torchrel.indices.rare_hours import rare_hours
from torchrel.indices.rows import Rows
from torchrel.indices.sampler import HourKinds, PriceBlock, Sampler, block_size_for
from torchrel.indices.weak_points import weak_point_members
from torchrel.outages.independent import unavailability
from torchrel.states.proposal import Mixture, fit_mixture

NATURAL_SHARE = 0.1
_EXPLORING_SHARE = 0.15
_WEAK_POINT_SHARE, _BOTTLENECK_SHARE, _RARE_HOUR_SHARE = 0.12, 0.1, 0.1
_COVER_SHARE = 0.5
# The system's remainder, the buses' remainders, and all losses, which new capacities would move.
_SYSTEM_SHARE, _BUS_SHARE, _WHOLE_SHARE = 0.3, 0.2, 0.13
_SYSTEM_MEMBERS, _BUS_MEMBERS, _WHOLE_MEMBERS, _COVER_MEMBERS = 6, 24, 3, 16
_ROUNDS = 3
_STATES_PER_COMPONENT, _LEAST_PER_ROUND, _MOST_PER_ROUND = 50, 4096, 12288


def plain_sampler(problem: Problem, kinds: HourKinds | None = None) -> Sampler:
    """States at their natural probabilities."""
    kinds = problem.hour_kinds if kinds is None else kinds
    point = problem.nominal
    down = unavailability(point.failure_rate, point.repair_rate).numpy()[None]
    share = np.ones(1)
    if problem.dependence is not None:
        coupled = list(problem.dependence.coupled)
        rates = (point.failure_rate[coupled], point.repair_rate[coupled])
        share, of_coupled = (x.detach().numpy() for x in problem.dependence.scenarios(*rates))
        down = np.repeat(down, len(share), axis=0)
        down[:, coupled] = of_coupled
    natural = Mixture.of(within_support(problem, down), kinds.share)
    size = block_size_for(problem.system, problem.settings.max_samples)
    share = np.maximum(share, RAREST)
    return Sampler(replace(natural, share=share / share.sum()), kinds, problem.settings.seed, size)


def tuned_sampler(
    problem: Problem, executor: Executor, cover: tuple[Tensor, Tensor] | None = None
) -> Sampler:
    """`cover` holds failure and repair rates, (points, components), that it must also serve."""
    plain = plain_sampler(problem)
    kinds, in_rare_hours = rare_hours(problem, plain.mixture.down[0], plain.block_size)
    sampler = plain_sampler(problem, kinds)
    natural = sampler.mixture
    exploring = exploring_members(problem, natural)
    fixed = [(NATURAL_SHARE, natural), (_EXPLORING_SHARE, exploring)]
    searches = ((_WEAK_POINT_SHARE, weak_point_members), (_BOTTLENECK_SHARE, bottleneck_members))
    found = [(share, search(problem, natural, sampler.block_size)) for share, search in searches]
    found.append((_RARE_HOUR_SHARE, in_rare_hours))
    weak = [(share, members) for share, members in found if members is not None]
    fitted = [(1 - NATURAL_SHARE - _EXPLORING_SHARE - _WEAK_POINT_SHARE, exploring)]
    states = np.clip(
        _STATES_PER_COMPONENT * problem.fallible.sum(), _LEAST_PER_ROUND, _MOST_PER_ROUND
    )
    blocks = range(-(-int(states) // sampler.block_size))
    tried, remainders, wholes = [], [], []
    for trial in range(1, _ROUNDS + 1):
        tried.extend(fitted)
        trying = replace(sampler, mixture=Mixture.blend([*fixed, *weak, *fitted]), stream=trial)
        for priced in executor.map(
            PriceBlock(trying, problem.pricer, problem.copper_plate, True), blocks
        ):
            remainders.append(priced.remainder)
            wholes.append(priced.whole or priced.remainder)
        # All trials so far count as one sample from the blend of their mixtures.
        always = [(trial * share, part) for share, part in (*fixed, *weak)]
        pooled = replace(sampler, mixture=Mixture.blend([*always, *tried]))
        count = trial * len(blocks) * sampler.block_size
        evidence = [
            _Evidence(problem, pooled, Rows.joined(rows), count) for rows in (remainders, wholes)
        ]
        fitted = _fit(problem, natural, *evidence) or fitted
        report_progress("Finding the states that matter", trial / _ROUNDS)
    moved = [] if cover is None else _covering(problem, Mixture.blend([*fixed, *fitted]), cover)
    return replace(sampler, mixture=Mixture.blend([*fixed, *weak, *fitted, *moved]))


def heaviest_weight(sampler: Sampler) -> float:
    """A bound on a draw's weight: the first member is the natural law, or its calm part."""
    return 1 / float(sampler.mixture.share[0])


class _Evidence:
    """Trial rows, with each one's term in the estimates of lost hours and of energy."""

    def __init__(self, problem: Problem, pooled: Sampler, rows: Rows, samples: int) -> None:
        self.down = rows.down(len(problem.fallible))
        self.kind = pooled.kinds.kind_of(rows.hour)
        rows = rows._replace(log_density=pooled.log_density(self.down, self.kind))
        table = problem.listed(rows, samples, problem.fallible)
        weight = table.weights(problem.nominal).probability.detach().numpy()[:, None]
        columns = 1 + len(problem.system.bus_ids)
        self.terms = [abs(rows.costs(k, columns)).multiply(weight).tocsr() for k in (HOURS, ENERGY)]

    def fit(self, weight: Floats, cluster: Ints, natural: Mixture) -> Mixture | None:
        kept = np.flatnonzero(weight > 1e-9 * weight.max(initial=0))
        if not len(kept):
            return None
        return fit_mixture(self.down[kept], self.kind[kept], weight[kept], cluster[kept], natural)

    def system_weight(self) -> Floats:
        columns = [terms[:, [0]].toarray()[:, 0] for terms in self.terms]
        weight: Floats = np.sum([column / max(column.sum(), 1e-300) for column in columns], axis=0)
        return weight

    def by_rarest_failure(self, weight: Floats, natural: Mixture, members: int) -> Ints:
        """First clusters: one for each of the components that are most often down beyond chance."""
        seen, usual = self.down.T @ weight / max(weight.sum(), 1e-300), natural.down[0] + RAREST
        leaders = np.argsort(-seen * np.log(seen / usual + RAREST), kind="stable")[: members - 1]
        leaders = leaders[np.argsort(-usual[leaders], kind="stable")]
        marks = self.down[:, leaders].toarray() * np.arange(1, len(leaders) + 1)
        cluster: Ints = marks.max(axis=1, initial=0).astype(np.int64)
        return cluster


def _fit(
    problem: Problem, natural: Mixture, remainder: _Evidence, whole: _Evidence
) -> list[tuple[float, Mixture]]:
    parts = []
    for share, members, evidence in (
        (_SYSTEM_SHARE, _SYSTEM_MEMBERS, remainder),
        (_WHOLE_SHARE, _WHOLE_MEMBERS, whole),
    ):
        weight = evidence.system_weight()
        parts.append(
            (
                share,
                evidence.fit(weight, evidence.by_rarest_failure(weight, natural, members), natural),
            )
        )
    if len(remainder.kind):
        # Every bus counts alike, by the part of its index that is sampled.
        known = problem.copper_plate.table.totals(problem.nominal)[0].numpy()
        hours, energy = (
            terms.multiply(1 / np.maximum(terms.sum(axis=0) + total, 1e-300)).tocsr()[:, 1:]
            for terms, total in zip(remainder.terms, known, strict=False)
        )
        both = hours + energy
        bus = np.unique(_largest_column(both), return_inverse=True)[1]
        parts.append((_BUS_SHARE, remainder.fit(both.sum(axis=1), bus % _BUS_MEMBERS, natural)))
    found = [(share, mixture) for share, mixture in parts if mixture is not None]
    stretch = sum(share for share, _ in found) / (_SYSTEM_SHARE + _BUS_SHARE + _WHOLE_SHARE)
    return [(share / stretch, mixture) for share, mixture in found]


def _largest_column(matrix: sparse.csr_array) -> Ints:
    """As `argmax` by row, which SciPy takes one row at a time."""
    entries, column = matrix.tocoo(), np.zeros(matrix.shape[0], np.int64)
    ascending = np.argsort(entries.data, kind="stable")
    column[entries.row[ascending]] = entries.col[ascending]
    return column


def _covering(
    problem: Problem, mixture: Mixture, cover: tuple[Tensor, Tensor]
) -> list[tuple[float, Mixture]]:
    """The mixture with its odds moved as each of a few of the given rates would move them."""
    failure, repair = torch.broadcast_tensors(*(torch.atleast_2d(x.detach()) for x in cover))
    own = (problem.system.failure_rate / problem.system.repair_rate).numpy()
    shifts = np.log(((failure / repair).numpy() + RAREST) / (own + RAREST))
    shifts = shifts[np.argsort(-np.abs(shifts).max(axis=1, initial=0), kind="stable")]
    spread = np.unique(np.linspace(0, len(shifts) - 1, _COVER_MEMBERS).astype(int))
    return [
        (
            _COVER_SHARE / len(spread),
            replace(mixture, down=within_support(problem, expit(logit(mixture.down) + shift))),
        )
        for shift in shifts[spread]
    ]
