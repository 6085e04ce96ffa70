"""A state table that serves the whole prior, and its error where its replicates show none."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchrel.base.errors import AccuracyWarning
from torchrel.base.executor import block_generator
from torchrel.indices.compile import as_model, compile_applied, tables_serve
from torchrel.indices.model import Model
from torchrel.indices.settings import Settings
from torchrel.indices.support import LEAST_SUPPORT
from torchrel.indices.values import UNITS
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.uncertainty.draws import Stream, draw_factors
from torchrel.studies.uncertainty.estimates import Array, Sample, mean
from torchrel.studies.uncertainty.propagation import MODELLED

_PILOT_DRAWS = 256
_MOST_UNSUPPORTED = 0.01
_FAR_LARGER = 3


def model_for_draws(case: Any, options: Any, settings: Settings) -> Model:
    """As `as_model`, but an exact table serves any seed, which then only picks the draws."""
    is_exact = isinstance(case, Model) and case.exact
    if is_exact and tables_serve(case, replace(settings, seed=case._settings.seed)):
        options = {**options, "seed": None}
    return as_model(case, options)


def covering_model(
    case: Any, options: Any, settings: Settings, prior: PriorModel
) -> tuple[Model, list[str]]:
    """The case's model if its states support the prior, else one compiled around the prior."""
    model = model_for_draws(case, options, settings)
    if not model._can_stray:
        return model, []
    rng = block_generator(settings.seed, Stream.PILOT)
    rates = prior.rates(draw_factors(prior, _PILOT_DRAWS, "latin-hypercube", rng))
    if _unsupported(model, rates) <= _MOST_UNSUPPORTED:
        return model, []
    cover = rates["failure_rate"], rates["repair_rate"]
    centred = replace(model.system, **_typical(rates))
    model = compile_applied(model._base_system, centred, settings, settings.scheduler, cover)
    if (share := _unsupported(model, rates)) > _MOST_UNSUPPORTED:
        warnings.warn(
            f"the prior is so wide that one table of states supports {1 - share:.0%} of its draws "
            "well; the tails may be further off than their errors say, so use a finer precision",
            AccuracyWarning,
            stacklevel=3,
        )
    return model, ["The states were compiled again around the prior, to cover it."]


@torch.no_grad()
def hidden_errors(
    model: Model, prior: PriorModel, factors: Tensor, exact: Sample
) -> dict[str, Array]:
    """By index, (1 + buses,): the model's own error where the replicates miss it, and otherwise 0.

    They miss it where no sampled state lost load, and in an enumeration that omits states.
    """
    if exact.left_out is None:
        return dict.fromkeys(UNITS, np.zeros(exact.values.shape[1]))
    errors = model._indices(**_typical(prior.rates(factors[: exact.left_out.shape[1]]))).std_error
    shown = exact.table_error(mean)[:, MODELLED.index("eens")]
    missed = errors._stacked("eens").numpy() > _FAR_LARGER * shown
    return {name: np.where(missed, errors._stacked(name).numpy(), 0.0) for name in UNITS}


def _typical(rates: dict[str, Any]) -> dict[str, Any]:
    """The mean failure rates, and the rates of the mean repair times."""
    return {
        "failure_rate": rates["failure_rate"].mean(dim=0),
        "repair_rate": 1 / rates["repair_rate"].reciprocal().mean(dim=0),
    }


@torch.no_grad()
def _unsupported(model: Model, rates: dict[str, Any]) -> float:
    """The share of the draws that the table serves badly; 1 if it lacks a component that fails."""
    support = model._support(**rates)
    return float((support < LEAST_SUPPORT).double().mean()) if support.all() else 1.0
