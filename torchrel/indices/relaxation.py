"""A model's states solved again, with other capacities, ratings and loads."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.base.executor import local_threads
from torchrel.base.transforms import with_plain_tensors
from torchrel.grid.system import System
from torchrel.indices.estimate import Estimate
from torchrel.indices.listed_table import ListedTable
from torchrel.indices.point import Point
from torchrel.indices.relaxed_costs import Limits, RelaxedPricer
from torchrel.indices.row_matrix import RowMatrix
from torchrel.indices.rows import Rows
from torchrel.indices.sampler import Block
from torchrel.indices.state_source import NEGLIGIBLE, StateSource
from torchrel.shedding.layer import as_array

_TEMPERATURE_PER_MW = 0.005


def relaxed_estimate(
    states: Callable[[], StateSource],
    point: Point,
    limits: Limits,
    temperature: float,
    negligible: float = NEGLIGIBLE,
) -> Estimate:
    """An estimate whose costs are differentiable in `limits`.

    Limits have one row, or `replicate_rows` of them. The copper plate stays that of the source,
    so the estimate is a true function of `limits` on common random numbers.
    """
    if not (math.isfinite(temperature) and temperature >= 0):
        raise InputError(f"temperature must be finite and at least 0 MW, not {temperature}")
    estimates, like = [], point.failure_rate

    def solve(failure_rate: Tensor, repair_rate: Tensor, *limits: Tensor) -> Tensor:
        source = states()
        at = replace(source.problem.nominal, failure_rate=failure_rate, repair_rate=repair_rate)
        blocks = source.blocks(at, negligible)
        priced = (_priced(source, block, Limits(*limits), temperature) for block in blocks)
        rows, costs = zip(*priced, strict=True)
        estimates.append(source.estimate(Rows.joined(rows)).to(like.device, like.dtype))
        estimates[0].worst_totals = source.problem.worst_totals_for(as_array(limits[2][0]))
        return torch.cat(costs)

    inputs = (point.failure_rate.detach(), point.repair_rate.detach(), *limits)
    costs = with_plain_tensors(solve, *(values.to("cpu", torch.float64) for values in inputs))
    estimate: Estimate = estimates.pop()
    cast(ListedTable, estimate.listed).costs = RowMatrix(
        costs.transpose(0, 1).to(like), costs.shape[2]
    )
    return estimate


def _priced(
    source: StateSource, block: Block, limits: Limits, temperature: float
) -> tuple[Rows, Tensor]:
    """The rows of a block that matter, and their costs beyond the copper plate's."""
    problem, plate = source.problem, source.plate
    hour = np.zeros(len(block.down), np.int64) if block.hour is None else block.hour
    own = limits.rows(problem.group(hour, block.first_number + np.arange(len(hour))))
    threads = local_threads(problem.settings.workers)
    costs = RelaxedPricer(problem.pricer, threads, block.down, own, temperature).price(block.hour)
    matters = (costs != 0).flatten(1).any(dim=1).numpy()
    # The probability that an enumeration leaves out is worked out from all its rows.
    matters |= problem.dependence is not None and problem.settings.order is not None
    if plate is not None:
        states, known = plate.price(block.down, block.hour)
        noise = plate.roundoff(costs.detach())
        costs = costs.index_add(0, torch.from_numpy(states), -torch.from_numpy(known))
        costs = costs - costs.detach() * (costs.abs() <= noise)
        matters[states] = True
    kept = np.flatnonzero(matters)
    return source.rows(block, kept, np.zeros((len(kept), 3, 0))), costs[kept]


def default_temperature(system: System) -> float:
    return _TEMPERATURE_PER_MW * float(system.peak_load.relu().sum())


def replicate_rows(source: StateSource) -> int:
    """In a sample each replicate gets its own copy of the limits, and so its own gradient."""
    return source.problem.replicates if source.sampler is not None else 1


def replicate_gradients(replicates: Tensor, leaf: Tensor) -> Tensor:
    """(replicates or 1, n): the gradient of each in a leaf of shape (`replicate_rows`, n)."""
    if len(leaf) > 1:
        outputs = [replicates.sum()]
    else:
        outputs = list(replicates[:1] if (replicates == replicates[0]).all() else replicates)
    return torch.cat([torch.autograd.grad(one, leaf, retain_graph=True)[0] for one in outputs])
