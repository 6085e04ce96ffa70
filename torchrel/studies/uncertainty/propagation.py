"""Draws of the prior through the compiled model, in chunks that keep memory bounded."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchrel.base.executor import block_generator, open_executor
from torchrel.base.progress import report_progress
from torchrel.indices.model import Model
from torchrel.indices.settings import Settings
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.uncertainty.draws import SECTIONS, Stream, batch_sizes, draw_factors
from torchrel.studies.uncertainty.estimates import Array, Sample, mean

MODELLED = ("lolp", "lolf", "eens")
_DRAWS_AT_ONCE = 64
# The table's noise is measured on the first draws, since it costs a result for each replicate.
_DRAWS_FOR_NOISE = 256


class Propagated(NamedTuple):
    factors: Tensor  # (draws, factors)
    sample: Sample  # values of shape (draws, 1 + buses, MODELLED)


def stacked(indices: Any) -> Tensor:
    """(..., 1 + buses, MODELLED)."""
    return torch.stack([indices._stacked(name) for name in MODELLED], dim=-1)


@dataclass(frozen=True)
class _Indices:
    model: Model

    @torch.no_grad()
    def __call__(self, rates: list[dict[str, Any]]) -> Array:
        return torch.cat([stacked(self.model._indices(**chunk)) for chunk in rates]).numpy()


def propagate(
    model: Model, settings: Settings, prior: PriorModel, draws: int, sampling: str, cv: float | None
) -> Propagated:
    """Up to `draws` draws; fewer if the system's means reach the coefficient of variation."""
    sizes = batch_sizes(draws, may_stop=cv is not None)
    factors: list[Tensor] = []
    values: list[Array] = []

    # Drawn here rather than by the workers: a user's model need not pickle or be thread-safe.
    def tasks() -> Iterator[list[dict[str, Any]]]:
        for number, size in enumerate(sizes):
            rng = block_generator(settings.seed, Stream.DRAWS, number)
            factors.append(draw_factors(prior, size, sampling, rng))
            yield [prior.rates(chunk) for chunk in factors[-1].split(_DRAWS_AT_ONCE)]

    with (
        open_executor(settings.workers, settings.scheduler) as executor,
        closing(executor.map(_Indices(model), tasks())) as batches,
    ):
        for batch in batches:
            values.append(batch)
            report_progress("Drawing rates", len(values) / len(sizes))
            # Whole rounds keep the sections equal.
            if cv is not None and len(values) % SECTIONS == 0:
                system = _sample([batch[:, 0] for batch in values])
                if coefficient_of_variation(system) <= cv:
                    break
    drawn, sample = torch.cat(factors[: len(values)]), _sample(values)
    left_out = None if model.exact else _left_out(model, prior, drawn[:_DRAWS_FOR_NOISE])
    return Propagated(drawn, Sample(sample.values, sample.edges, left_out))


def coefficient_of_variation(sample: Sample) -> float:
    """The largest relative error that the draws leave in a mean."""
    estimate = Sample(sample.values, sample.edges).estimate(mean)
    size = np.abs(estimate.value)
    return float((estimate.draw_error / np.where(size > 0, size, 1)).max())


def _sample(batches: list[Array]) -> Sample:
    ends = np.cumsum([0, *map(len, batches)])
    count = min(SECTIONS, len(batches))
    edges = tuple(int(ends[section * len(batches) // count]) for section in range(count + 1))
    return Sample(np.concatenate(batches), edges)


@torch.no_grad()
def _left_out(model: Model, prior: PriorModel, factors: Tensor) -> Array:
    chunks = factors.split(_DRAWS_AT_ONCE)
    each = torch.cat([stacked(model._replicates(**prior.rates(chunk))) for chunk in chunks], dim=1)
    return ((each.sum(dim=0) - each) / (len(each) - 1)).numpy()
