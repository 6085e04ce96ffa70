"""Derivatives of the totals by autograd, once for each replicate, whose scatter is their error."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.func import jacrev

from torchrel.base.errors import InputError
from torchrel.base.progress import report_progress
from torchrel.indices.costs import ENERGY
from torchrel.indices.model import Model
from torchrel.indices.relaxation import relaxed_estimate, replicate_gradients, replicate_rows
from torchrel.studies.sensitivity.variables import Variable, moved_limits, moved_point

Function = Callable[[Tensor], Tensor]

_CELLS_PER_PASS = 2**24
_MOST_IN_HESSIAN = 500


def _derived(
    model: Model,
    variables: Sequence[Variable],
    columns: list[int],
    derive: Callable[[Function, int], Function],
) -> Tensor:
    point = model._point().mapped(lambda values, _: values.detach())
    zero = torch.zeros(len(variables), dtype=torch.float64)
    terms, total = model._estimate.terms(), torch.zeros(())
    for done, term in enumerate(terms):

        def totals(change: Tensor, term: Callable[..., Tensor] = term.totals) -> Tensor:
            return term(moved_point(point, variables, change))[..., columns]

        found = derive(totals, max(_CELLS_PER_PASS // term.footprint, 1))(zero)
        total = total + term.among_replicates(found)
        report_progress("Differentiating", (done + 1) / len(terms))
    return total


def in_rates(
    model: Model, variables: Sequence[Variable], columns: list[int]
) -> tuple[Tensor, Tensor]:
    """The totals (3, columns) and their derivatives (replicates, 3, columns, variables)."""
    with torch.no_grad():
        totals = model()._totals[:, columns]
    return totals, _derived(model, variables, columns, lambda f, most: jacrev(f, chunk_size=most))


def second_in_rates(model: Model, variables: Sequence[Variable], columns: list[int]) -> Tensor:
    """(replicates, 3, columns, variables, variables)."""
    if not 0 < len(variables) <= _MOST_IN_HESSIAN:
        raise InputError(
            f"a Hessian is taken in 1 to {_MOST_IN_HESSIAN} rates, and {len(variables)} are chosen"
        )
    return _derived(
        model,
        variables,
        columns,
        lambda f, most: jacrev(jacrev(f), chunk_size=max(most // (3 * len(columns)), 1)),
    )


def in_limits(
    model: Model, variables: Sequence[Variable], columns: list[int], temperature: float
) -> tuple[Tensor, Tensor]:
    """As `in_rates`, for capacities, ratings and loads."""
    point = model._point().mapped(lambda values, _: values.detach())
    change = torch.zeros(replicate_rows(model._states), len(variables), dtype=torch.float64)
    limits = moved_limits(model, variables, change.requires_grad_())
    replicates = relaxed_estimate(lambda: model._states, point, limits, temperature).replicates(
        point
    )
    found = torch.zeros(len(replicates), 3, len(columns), len(variables), dtype=torch.float64)
    for place, column in enumerate(columns):
        for measure in range(3) if temperature else [ENERGY]:
            if replicates[:, measure, column].any():
                found[:, measure, place] = replicate_gradients(
                    replicates[:, measure, column], change
                )
        report_progress("Differentiating", (place + 1) / len(columns))
    return replicates.detach().mean(dim=0)[:, columns], found
