"""The variance of one year's outcome: Var Y = E Var(Y | rates) + Var E(Y | rates).

The first term is aleatory, and comes from years simulated at drawn rates. The second is
epistemic, and comes from the compiled model, which gives it free of the years' noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import torch

from torchrel.base.executor import block_generator, open_executor
from torchrel.base.progress import report_progress
from torchrel.grid.system import System
from torchrel.indices.settings import Settings
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.uncertainty.draws import Stream, draw_factors
from torchrel.studies.uncertainty.estimates import Array, Estimate

OUTCOMES = ("lole", "lolf", "eens")
YEARS_PER_DRAW = 10
LEAST_YEARS = 10 * YEARS_PER_DRAW


@dataclass(frozen=True)
class _Years:
    simulator: Simulator
    seed: int

    def __call__(self, task: tuple[int, int, dict[str, torch.Tensor]]) -> Array:
        number, years, rates = task
        outcomes = self.simulator.years(years, seed=(self.seed, Stream.YEARS, number), **rates)
        return outcomes.var(axis=0, ddof=1)


def aleatory_variances(
    system: System, settings: Settings, prior: PriorModel, years: int
) -> dict[str, Estimate]:
    """By outcome, with shape (1 + buses,)."""
    count = years // YEARS_PER_DRAW
    factors = draw_factors(prior, count, "plain", block_generator(settings.seed, Stream.YEARS))
    tasks = (
        (number, years // count + (number < years % count), prior.rates(row))
        for number, row in enumerate(factors)
    )
    work, variances = _Years(Simulator(system, settings), settings.seed), []
    with open_executor(settings.workers, settings.scheduler) as executor:
        for variance in executor.map(work, tasks):
            variances.append(variance)
            report_progress("Simulating years", len(variances) / count)
    mean, error = np.mean(variances, axis=0), np.std(variances, axis=0, ddof=1) / np.sqrt(count)
    # Where no simulated year lost load, the variance is unknown rather than 0.
    mean, error = (np.where(mean > 0, part, np.nan) for part in (mean, error))
    return {
        name: Estimate(mean[:, column], error[:, column], np.zeros(len(mean)))
        for column, name in enumerate(OUTCOMES)
    }


def split_columns(aleatory: Estimate, spread: Estimate) -> Mapping[str, Array]:
    """`spread` is the epistemic standard deviation."""
    epistemic, epistemic_error = spread.value**2, 2 * spread.value * spread.std_error
    total = aleatory.value + epistemic
    share_error = np.hypot(aleatory.value * epistemic_error, epistemic * aleatory.std_error)
    return {
        "aleatory_variance": aleatory.value,
        "aleatory_variance_std_error": aleatory.std_error,
        "epistemic_variance": epistemic,
        "epistemic_variance_std_error": epistemic_error,
        "epistemic_share": epistemic / total,
        "epistemic_share_std_error": share_error / total**2,
    }
