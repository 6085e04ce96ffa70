"""Every form in which a prior may be given, as one `PriorModel`."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
import pyro.distributions as dist
import torch
from pyro import poutine
from torch import Tensor

from torchrel.base.errors import AccuracyWarning, InputError, require_choice
from torchrel.base.result import Result
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import sections_of
from torchrel.grid.system import System
from torchrel.indices.settings import Settings
from torchrel.outages.dependence import dependence_for
from torchrel.outages.prior_blocks import Block, Factor, Quantities
from torchrel.outages.prior_model import PriorModel, build_prior
from torchrel.outages.priors import Prior

_RETURNED_KEYS = ("failure_rate", "repair_rate", "parameters")


def resolve_prior(system: System, settings: Settings, given: Any) -> tuple[PriorModel, list[str]]:
    """The prior, and notes on how it was put together."""
    models = settings.models
    dependence = dependence_for(system, models, settings.seed)
    parameters = {} if dependence is None else dependence.parameters
    has_sections = bool(sections_of(models, Prior))
    if isinstance(given, Result):
        if "draws" not in given.tables:
            raise InputError("this result has no table of draws, so it cannot serve as a prior")
        if given.shortfall is not None:
            warnings.warn(
                f"these draws fell short: {given.shortfall}", AccuracyWarning, stacklevel=3
            )
        given = given.tables["draws"]
    if given is None or isinstance(given, Mapping):
        return build_prior(system, models, parameters, given=given), []
    if isinstance(given, pd.DataFrame):
        notes = [
            f"The {len(given)} given draws are taken as the prior itself: "
            "the errors leave out their own sampling noise."
        ]
        if has_sections:
            notes.append("The draws replace the [[prior]] sections on the parameters they cover.")
        return build_prior(system, models, parameters, given=given), notes
    if isinstance(given, torch.distributions.Distribution):
        raise InputError('say what the distribution is of: prior={"G1:failure_rate": distribution}')
    if not callable(given):
        raise InputError(
            "prior must be a Pyro model, a dict of Pyro distributions, a table of draws or the "
            f"result of infer, not {type(given).__name__}. Model files go in models="
        )
    notes = ["The Pyro model is the whole prior, in place of the [[prior]] sections."]
    return _from_callable(given, Quantities(system, parameters)), notes if has_sections else []


def _from_callable(model: Callable[[], Any], quantities: Quantities) -> PriorModel:
    if isinstance(model, PriorModel) and _same(model.quantities, quantities):
        return model
    factors = []
    for position in range(len(quantities.nominal)):
        component, parameter = quantities.label(position)
        parameter = "mttr" if parameter == "repair_rate" else parameter
        factors.append(Factor(component, parameter, (position,), "value"))
    block = Block(_Returned(model, quantities), tuple(factors), "the Pyro model")
    return PriorModel(quantities, [block])


def _same(one: Quantities, other: Quantities) -> bool:
    return (
        one.system.component_ids == other.system.component_ids
        and one.parameters == other.parameters
        and torch.equal(one.nominal, other.nominal)
    )


class _Returned(dist.TorchDistribution):
    """The law of what a user's model returns: failure rates, repair times and parameters.

    The model runs once for each draw, since it need not broadcast.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(self, model: Callable[[], Any], quantities: Quantities) -> None:
        self.model, self.quantities = model, quantities
        super().__init__(event_shape=quantities.nominal.shape, validate_args=False)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        self._require_no_evidence()
        rows = [self._row(self.model()) for _ in range(torch.Size(sample_shape).numel())]
        return torch.stack(rows).reshape(*sample_shape, -1)

    def _require_no_evidence(self) -> None:
        """Running a model forward ignores data that bear on its other sites."""
        first, second = (poutine.trace(self.model).get_trace() for _ in range(2))
        for name in set(first.observation_nodes) & set(second.observation_nodes):
            sites: tuple[Any, Any] = (first.nodes[name], second.nodes[name])
            one, other = (site["fn"].log_prob(site["value"]).sum() for site in sites)
            if one != other:
                raise InputError(
                    f"the Pyro model observes {name!r}, which depends on its other sites; "
                    "run inference on it first, and pass the posterior draws as the prior"
                )

    def _row(self, returned: Any) -> Tensor:
        if not isinstance(returned, Mapping):
            raise InputError(
                f"the Pyro model must return a dict with any of {', '.join(_RETURNED_KEYS)}, "
                f"not {type(returned).__name__}"
            )
        for key in returned:
            require_choice("key returned by the Pyro model", key, _RETURNED_KEYS)
        row, count = self.quantities.nominal.clone(), self.quantities.components
        for key, start in (("failure_rate", 0), ("repair_rate", count)):
            if key in returned:
                row[start : start + count] = _shaped(returned[key], (count,), key)
        for name, value in (returned.get("parameters") or {}).items():
            position = self.quantities.factors(None, name, "value")[0].targets[0]
            row[position] = _shaped(value, (), name)
        row[count : 2 * count] = HOURS_PER_YEAR / row[count : 2 * count]
        return row


def _shaped(value: Any, shape: tuple[int, ...], name: str) -> Tensor:
    tensor = torch.as_tensor(value, dtype=torch.float64).detach()
    if tensor.shape != shape:
        raise InputError(
            f"the Pyro model returned {name} of shape {tuple(tensor.shape)}, not {shape}"
        )
    return tensor
