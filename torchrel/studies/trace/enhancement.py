"""The paper's test of a ranking: improve its top ten components, and see how far EENS falls."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from torchrel.base.arrays import Floats, Ints
from torchrel.base.executor import Executor, block_generator
from torchrel.base.progress import report_progress
from torchrel.studies.trace.anchors import Anchors
from torchrel.studies.trace.estimates import Estimate, group_sums, jackknife
from torchrel.studies.trace.factors import OUTAGE, Factors
from torchrel.studies.trace.space import Space

# By rank: how far the failure rate falls and the repair rate rises.
IMPROVEMENT = np.array([0.2] * 4 + [0.05] * 6)
_STREAM = 12
_TIE_DIGITS = 12


def ranking(factors: Factors, shares: Estimate) -> Ints:
    """The top components whose outages can be made rarer. A farm ranks by its whole share."""
    first, group = factors.wholes
    can_improve = (np.array(factors.kinds)[first] == OUTAGE) & factors.varies[first]
    order = np.argsort(-shares.value[group[can_improve]].round(_TIE_DIGITS), kind="stable")
    return first[can_improve][order][: len(IMPROVEMENT)]


def enhanced(space: Space, ranked: Ints) -> Space:
    fraction = np.zeros(space.rates.shape[1])
    fraction[ranked] = IMPROVEMENT[: len(ranked)]
    return space.improved(fraction)


def outcomes(means: Floats) -> Floats:
    """From mean shedding (..., 1 + plans), the original first, to (..., 3, 1 + plans).

    These are the mean, the fraction of it that is saved, and that less the first plan's saving.
    """
    saved = 1 - means / means[..., :1]
    return np.stack([means, saved, saved - saved[..., 1:2]], axis=-2)


@dataclass(frozen=True, eq=False)
class _Rerun:
    """One block under every plan, on the same random numbers."""

    spaces: Sequence[Space]
    anchors: Anchors
    seed: int

    def __call__(self, block: int) -> Floats:
        terms = []
        for space in self.spaces:
            rng = block_generator(self.seed, _STREAM, block)
            points, weight = self.anchors.draw(space, self.anchors.block, rng)
            excess = space.shed(points)[0].sum(axis=1) - self.anchors.centre
            terms.append(weight * excess + self.anchors.centre)
        return group_sums(np.column_stack(terms))


def sample_outcomes(
    spaces: Sequence[Space], anchors: Anchors, samples: int, seed: int, executor: Executor
) -> Estimate:
    """`outcomes` on fresh samples, since those that chose the plans would flatter them."""
    blocks, sums = samples // anchors.block, np.zeros(1)
    with closing(executor.map(_Rerun(spaces, anchors, seed), range(blocks))) as results:
        for count, more in enumerate(results, start=1):
            sums = sums + more
            report_progress("Enhancing", count / blocks)
    return jackknife(outcomes, samples, sums)
