"""The chance that a two-state component is down, hour by hour, while its rates change."""

import torch
from torch import Tensor

from torchrel.grid.profile import HOURS_PER_YEAR

_SERIES_BELOW = 1e-5


def transient_unavailability(failure_rate: Tensor, repair_rate: Tensor, start: Tensor) -> Tensor:
    """The probability of being down at the end of each hour, exactly.

    Over an hour with rates λ and μ, q becomes q e^-(λ+μ) + λ (1 - e^-(λ+μ)) / (λ+μ).

    Args:
        failure_rate, repair_rate: (..., hours, components), per year. Either may be 0.
        start: (components,), the probability of being down before the first hour.
    """
    pace = (failure_rate + repair_rate) / HOURS_PER_YEAR
    slow = pace < _SERIES_BELOW
    safe = torch.where(slow, 1.0, pace)
    mean_survival = torch.where(slow, 1 - pace / 2 + pace**2 / 6, -torch.expm1(-safe) / safe)
    newly_down, remembered = failure_rate / HOURS_PER_YEAR * mean_survival, torch.exp(-pace)
    down, hours = start, []
    for kept, added in zip(remembered.unbind(-2), newly_down.unbind(-2), strict=True):
        down = down * kept + added
        hours.append(down)
    down = torch.stack(hours, dim=-2)
    return down - (down.detach() - 1).clamp(min=0)  # rounding must not carry it past 1
