"""The two-state processes of a storm, components and causes alike, and how they start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.grid.system import System
from torchrel.outages.common_cause import Causes
from torchrel.outages.transient import transient_unavailability
from torchrel.studies.storm.scenario import process_ids


@dataclass(frozen=True)
class Processes:
    """Rates per year in normal weather, and the probabilities of being down at the start."""

    ids: tuple[str, ...]
    failure_rate: Tensor
    repair_rate: Tensor
    start: Tensor
    repair_factor: float
    stormy_above: float

    def stormy(self, multiplier: Tensor) -> Tensor:
        return multiplier > self.stormy_above

    def unavailability(self, multiplier: Tensor) -> Tensor:
        """(..., hours, processes), at the end of each hour."""
        slowed = self.repair_rate * self.repair_factor
        repair_rate = torch.where(self.stormy(multiplier), slowed, self.repair_rate)
        return transient_unavailability(self.failure_rate * multiplier, repair_rate, self.start)


def processes_of(
    system: System,
    causes: Causes | None,
    initial: str,
    down: Sequence[str],
    repair_factor: float,
    stormy_above: float,
) -> Processes:
    require_choice("initial state", initial, ("up", "steady"))
    if not 0 <= repair_factor <= 1:
        raise InputError(f"repair_factor must lie between 0 and 1, not {repair_factor}")
    if not (math.isfinite(stormy_above) and stormy_above >= 0):
        raise InputError(f"stormy_above must be finite and at least 0, not {stormy_above}")
    ids = process_ids(system, causes)
    owners: list[System | Causes] = [system, causes] if causes else [system]
    failure_rate = torch.cat([owner.failure_rate for owner in owners]).detach()
    repair_rate = torch.cat([owner.repair_rate for owner in owners]).detach()
    start = failure_rate / (failure_rate + repair_rate) * (initial == "steady")
    for name in down:
        require_choice("component", name, ids)
        start[ids.index(name)] = 1.0
    return Processes(ids, failure_rate, repair_rate, start, repair_factor, stormy_above)
