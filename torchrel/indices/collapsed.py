"""The indices as a function of a few unknown rates: eqs. 12, 17 and 19 of Niu et al. (2021).

With k components in question, the table sums to 2^k coefficients, one for each pattern j of
their states:

    LOLP = Σ P_j K_j      EENS = Σ P_j L_j      LOLF = Σ P_j (R_j T1_j + T2_j)

P_j is the pattern's probability, and R_j its repair rates less its failure rates.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torchrel.base.progress import report_progress
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.indices.compile import compile_applied
from torchrel.indices.model import Model
from torchrel.indices.support import LEAST_SUPPORT
from torchrel.indices.values import Indices

if TYPE_CHECKING:
    from torchrel.studies.unknowns import Unknowns

INDICES = ("lolp", "lolf", "eens")
# Collapsing costs 2^k passes over the table, which a search no longer earns back beyond this.
MOST_COMPONENTS = 10
_PATTERNS_AT_ONCE = 16


class ModelInUnknowns:
    """The indices as a differentiable function of the unknowns' logarithms, on the full table.

    Calling it maps (..., unknowns) to (..., 3, 1 + buses): the rows are `INDICES`, and the first
    column is the system. It makes no checks and gives no warnings.
    """

    collapsed = False

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self.model = model
        self.unknowns = unknowns

    def __call__(self, log_values: Tensor) -> Tensor:
        return _stacked(self.model._indices(*self.unknowns.rates(log_values)))

    def std_error(self, log_values: Tensor) -> Tensor:
        errors = self.model._indices(*self.unknowns.rates(log_values)).std_error
        return torch.stack([errors._stacked(name) for name in INDICES], dim=-2)

    def replicates(self, log_values: Tensor) -> Tensor:
        """(replicates, ..., 3, 1 + buses): independent estimates, which spread by the error."""
        return _stacked(self.model._replicates(*self.unknowns.rates(log_values)))

    def support(self, log_values: Tensor) -> Tensor:
        """(...,): the table's effective sample size here, relative to that at its own rates."""
        return self.model._support(*self.unknowns.rates(log_values))


class CollapsedModel(ModelInUnknowns):
    """The same function, at a cost that does not depend on the size of the table."""

    collapsed = True

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        super().__init__(model, unknowns)
        components = sorted(set(unknowns.components))
        bits = torch.arange(2 ** len(components))[:, None] >> torch.arange(len(components))
        down = (bits & 1).double()
        given, time_lost = _conditional_indices(model, unknowns, components, down)

        # Log rates are linear in the log values, and so are the patterns' log odds.
        powers = unknowns.powers[:, :, components]
        at_zero = torch.stack(unknowns.rates(torch.zeros_like(unknowns.log_nominal)))
        at_zero = at_zero[:, components]
        self._odds_slope = down @ (powers[:, 0] - powers[:, 1]).T
        self._odds_at_zero = down @ (at_zero[0] / at_zero[1]).log()

        # R_j has a term for each unknown, and a constant for the known rates of those components.
        terms = torch.stack([down - 1, down], dim=1) * at_zero
        self._power = powers.sum(dim=(1, 2))
        self._transfer = torch.einsum("urc,jrc->uj", powers.abs(), terms)
        known_transfer = (terms * (powers == 0).all(dim=0)).sum(dim=(1, 2))

        per_transfer = torch.zeros_like(given)
        per_transfer[:, INDICES.index("lolf")] = time_lost
        constant = given + known_transfer[:, None, None] * per_transfer
        self._coefficients = torch.cat([constant, per_transfer]).flatten(1)

    def __call__(self, log_values: Tensor) -> Tensor:
        odds = torch.nn.functional.linear(log_values, self._odds_slope, self._odds_at_zero)
        probability = odds.softmax(dim=-1)
        transfer = (log_values * self._power).exp() @ self._transfer
        weights = torch.cat([probability, probability * transfer], dim=-1)
        return (weights @ self._coefficients).unflatten(-1, (len(INDICES), -1))


def collapse(model: Model, unknowns: Unknowns) -> ModelInUnknowns:
    """The model in its unknowns: collapsed, unless they are too many or fail together."""
    components = set(unknowns.components)
    coupled = () if model._dependence is None else model._dependence.coupled
    if len(components) > MOST_COMPONENTS or components.intersection(coupled):
        return ModelInUnknowns(model, unknowns)
    return CollapsedModel(model, unknowns)


def covering(
    function: ModelInUnknowns, log_values: Tensor, scheduler: Any = None
) -> ModelInUnknowns:
    """`function` if its table supports these (points, unknowns); else one compiled around them."""
    model, unknowns, log_values = function.model, function.unknowns, log_values.detach()
    if (function.support(log_values) >= LEAST_SUPPORT).all():
        return function
    failure_rate, repair_rate = unknowns.rates(log_values.mean(dim=0))
    centred = replace(model.system, failure_rate=failure_rate, repair_rate=repair_rate)
    cover = unknowns.rates(log_values)
    again = compile_applied(model._base_system, centred, model._settings, scheduler, cover)
    return collapse(again, unknowns)


def _stacked(indices: Indices) -> Tensor:
    return torch.stack([indices._stacked(name) for name in INDICES], dim=-2)


@torch.no_grad()
def _conditional_indices(
    model: Model, unknowns: Unknowns, components: list[int], down: Tensor
) -> tuple[Tensor, Tensor]:
    """Given each pattern: the indices, and the years of loss per year (T1 of eq. 18)."""
    failure_rate, repair_rate = unknowns.rates(unknowns.log_nominal)
    held = torch.full((len(down), len(failure_rate)), -1)
    held[:, components] = down.long()
    given, time_lost = [], []
    for block in held.split(_PATTERNS_AT_ONCE):
        rates = failure_rate.expand(block.shape), repair_rate.expand(block.shape)
        indices = model._indices(*rates, held=block)
        given.append(_stacked(indices))
        time_lost.append(indices._stacked("lole") / HOURS_PER_YEAR)
        report_progress("Collapsing the table", len(given) * _PATTERNS_AT_ONCE / len(held))
    return torch.cat(given), torch.cat(time_lost)
