"""The rates at which a table is evaluated, and the contract of a table."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.outages.independent import Chances
from torchrel.outages.law import Dependence, Weights


@dataclass(frozen=True, eq=False)
class Point:
    """Rates, (..., components), and parameters, (...,), with the same leading dimensions.

    With `replicates` above 1, a table gives that many independent estimates in place of one.
    """

    failure_rate: Tensor
    repair_rate: Tensor
    parameters: Mapping[str, Tensor]
    held: Tensor | None
    dependence: Dependence | None
    replicates: int = 1

    @cached_property
    def chances(self) -> Chances:
        return Chances.of(self.failure_rate, self.repair_rate, self.held)

    def coupled_weights(self, patterns: Tensor) -> Weights:
        """(..., 1 or replicates, patterns), for states of the coupled components."""
        if self.dependence is None:
            one = self.failure_rate.new_ones(1, 1)
            return Weights(one, torch.zeros_like(one))
        coupled = list(self.dependence.coupled)
        rates = (self.failure_rate[..., coupled], self.repair_rate[..., coupled])
        weights = self.dependence.weigh(patterns, *rates, self.parameters)
        groups = min(self.replicates, self.dependence.replicates)
        return Weights(
            *(
                torch.stack([part.mean(dim=-2) for part in values.tensor_split(groups, dim=-2)], -2)
                for values in weights
            )
        )

    def expanded(self, shape: torch.Size) -> "Point":
        return self.mapped(lambda x, own: x.expand((*shape, *x.shape[x.dim() - own :])))

    def mapped(self, change: Any) -> "Point":
        """The same with `change(tensor, trailing dimensions)` applied to every tensor."""
        return replace(
            self,
            failure_rate=change(self.failure_rate, 1),
            repair_rate=change(self.repair_rate, 1),
            parameters={name: change(value, 0) for name, value in self.parameters.items()},
            held=None if self.held is None else change(self.held, 1),
        )


class Table(nn.Module, ABC):
    """Costs of states. Totals are like costs, with the whole frequency in place of the onsets."""

    # How many numbers one evaluation holds at once, which sets how batches are split.
    footprint: int
    # A saved model stores these: the name of the class, and the keywords that build the table.
    kind: ClassVar[str]
    arrays: dict[str, Any]

    @abstractmethod
    def totals(self, point: Point) -> Tensor:
        """(..., 1 or replicates, 3, 1 + buses)."""

    def _keep(self, **buffers: Any) -> None:
        for name, values in buffers.items():
            tensor = values if isinstance(values, Tensor) else torch.from_numpy(np.asarray(values))
            self.register_buffer(name, tensor, persistent=False)


def as_totals(expected_cost: Tensor, flow_into_lost_hours: Tensor) -> Tensor:
    """Losses begin when the load moves, and when a component fails in an hour it cannot bear."""
    hours, energy, onsets = expected_cost.unbind(-2)
    return torch.stack([hours, energy, onsets + flow_into_lost_hours / HOURS_PER_YEAR], dim=-2)
