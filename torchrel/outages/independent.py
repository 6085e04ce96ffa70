"""Components that fail and are repaired independently, in the steady state."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchrel.outages.law import Weights

FREE, ALWAYS_UP, ALWAYS_DOWN = -1, 0, 1


def unavailability(failure_rate: Tensor, repair_rate: Tensor) -> Tensor:
    return failure_rate / (failure_rate + repair_rate)


class Chances(NamedTuple):
    """For each component: the probabilities of being up and down, and its failures per year."""

    up: Tensor
    down: Tensor
    flow: Tensor

    @classmethod
    def of(cls, failure_rate: Tensor, repair_rate: Tensor, held: Tensor | None) -> "Chances":
        total = failure_rate + repair_rate
        up, down = repair_rate / total, failure_rate / total
        if held is not None:
            up = torch.where(held == FREE, up, (held == ALWAYS_UP).to(up))
            down = torch.where(held == FREE, down, (held == ALWAYS_DOWN).to(up))
            failure_rate = failure_rate * (held == FREE)
        return cls(up, down, failure_rate * up)


def outage_distribution(chances: Chances, components: Tensor, sizes: list[int]) -> Tensor:
    """Probability and flow, (..., 2, 1 + sum(sizes)), of each total size of the components down.

    Sizes 1, 2, 4 ... make the total a bit pattern, and so give every state.
    """
    up, down, flow = (values[..., components] for values in chances)
    zero = torch.zeros_like(up)
    # Each maps (probability, flow) of the totals without and with the component to the new pair.
    steps = torch.stack([up, zero, down, zero, -flow, up, flow, down], dim=-1).unflatten(-1, (2, 4))
    totals = up.new_tensor([[1.0], [0.0]]).expand(*up.shape[:-1], 2, 1)
    for size, step in zip(sizes, steps.unbind(-3), strict=True):
        totals = step @ torch.cat([pad(totals, (0, size)), pad(totals, (size, 0))], dim=-2)
    return totals


def joint(first: Weights, second: Weights) -> Weights:
    """The weights of two independent groups of components taken together."""
    return Weights(
        first.probability * second.probability,
        first.flow * second.probability + first.probability * second.flow,
    )
