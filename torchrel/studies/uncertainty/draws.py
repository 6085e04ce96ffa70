"""Drawing from a prior, in independent batches: their scatter gives every design its error."""

import math
from enum import IntEnum
from typing import Any

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.base.seeding import seeded_torch
from torchrel.outages.prior_blocks import Block
from torchrel.outages.prior_distributions import Resampled, quantile
from torchrel.outages.prior_model import PriorModel

SAMPLINGS = ("plain", "latin-hypercube", "sobol")
SECTIONS = 20
_LARGEST_BATCH = 1024
# Small batches let a stopping rule stop early.
_STOPPING_BATCH = 32


class Stream(IntEnum):
    """The first part of a block's number. These keep clear of the state table's blocks."""

    PILOT = 5001
    DRAWS = 5002
    YEARS = 5003


def batch_sizes(draws: int, may_stop: bool) -> list[int]:
    largest = _STOPPING_BATCH if may_stop else _LARGEST_BATCH
    count = max(min(SECTIONS, draws // 2), math.ceil(draws / largest))
    return [draws // count + (number < draws % count) for number in range(count)]


def has_quantiles(block: Block) -> bool:
    """Whether a design can place this block's draws. If not, it draws them itself, plainly."""
    if block.joint:
        return isinstance(block.distribution, Resampled)
    try:
        quantile(block.distribution, torch.tensor([0.5], dtype=torch.float64))
    except NotImplementedError:
        return False
    return True


def draw_factors(prior: PriorModel, count: int, sampling: str, rng: np.random.Generator) -> Tensor:
    """(count, factors)."""
    widths = [1 if block.joint else len(block.factors) for block in prior.blocks]
    levels = torch.from_numpy(_levels(count, sum(widths), sampling, rng)).split(widths, dim=1)
    columns = []
    for block, level in zip(prior.blocks, levels, strict=True):
        if has_quantiles(block):
            columns.append(quantile(block.distribution, level[:, 0] if block.joint else level))
        else:
            shape = (count,) if block.joint else level.shape
            with seeded_torch(rng), torch.no_grad():
                columns.append(block.distribution.sample(shape).double())
        _require_possible(block, columns[-1], prior.base)
    return torch.cat(columns, dim=1).detach()


def _levels(count: int, width: int, sampling: str, rng: np.random.Generator) -> Any:
    if sampling == "plain":
        levels = rng.random((count, width))
    elif sampling == "latin-hypercube":
        levels = qmc.LatinHypercube(width, rng=rng).random(count)
    elif width > qmc.Sobol.MAXDIM:
        raise InputError(f"sobol takes {qmc.Sobol.MAXDIM} uncertain parameters, not {width}")
    else:
        # Each scrambled point is uniform, so the start of a net is unbiased too.
        levels = qmc.Sobol(width, rng=rng).random_base2(math.ceil(math.log2(count)))[:count]
    return levels.clip(2.0**-53, 1 - 2.0**-53)


def _require_possible(block: Block, drawn: Tensor, base: Tensor) -> None:
    may_be_zero = torch.tensor([factor.may_be_zero for factor in block.factors])
    ceiling = drawn.new_tensor(
        [1 / base[f.targets[0]] if f.is_probability else math.inf for f in block.factors]
    )
    impossible = ~drawn.isfinite() | (drawn < 0) | (~may_be_zero & (drawn == 0)) | (drawn > ceiling)
    if impossible.any():
        row, column = impossible.nonzero()[0].tolist()
        factor, value = block.factors[column], float(drawn[row, column])
        allowed = "between 0 and 1" if factor.is_probability else "finite and above 0"
        scale = "" if factor.role == "value" else " times the case's value"
        raise InputError(
            f"{block.origin} drew {value:g}{scale} for {factor.quantity}, which must be {allowed}; "
            "use a distribution that stays there"
        )
