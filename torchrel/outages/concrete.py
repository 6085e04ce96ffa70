"""Relaxed component states: the binary Concrete distribution of Maddison, Mnih and Teh."""

import math

import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.grid.validation import plain_values


def relaxed_states(
    failure_rate: Tensor,
    repair_rate: Tensor,
    count: int,
    *,
    temperature: float = 0.5,
    straight_through: bool = False,
    seed: int = 0,
) -> Tensor:
    """Sampled states from 0 (up) to 1 (down), differentiable in the rates, for `shed_load`.

    Each is sigmoid((log(failure_rate / repair_rate) + logistic noise) / temperature), so it is
    above one half with the component's unavailability. The shape is (count, ..., components).

    Args:
        temperature: has no unit. Lower is less biased, and gives noisier gradients.
        straight_through: round the states to 0 and 1, and keep the gradient of the relaxed ones.
    """
    if not (math.isfinite(temperature) and temperature > 0):
        raise InputError(f"temperature must be above 0, not {temperature}")
    odds = failure_rate / repair_rate
    plain = plain_values(odds)
    if plain is not None and not (plain.isfinite() & (plain >= 0)).all():
        raise InputError("failure rates must be at least 0, and repair rates above 0")
    generator = torch.Generator().manual_seed(seed)
    noise = torch.rand(count, *odds.shape, generator=generator, dtype=torch.float64).logit()
    log_odds = odds.clamp(min=torch.finfo(odds.dtype).tiny).log()
    relaxed = torch.sigmoid((log_odds + noise.to(odds)) / temperature) * (odds > 0)
    return relaxed.round().detach() + (relaxed - relaxed.detach()) if straight_through else relaxed
