"""`uncertainty`: from a prior to tables, by each method in turn."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.base.result import Result
from torchrel.indices.compile import as_system
from torchrel.indices.model import Model
from torchrel.indices.settings import Options
from torchrel.outages.prior_model import PriorModel
from torchrel.studies.uncertainty import wording
from torchrel.studies.uncertainty.beliefs import resolve_prior
from torchrel.studies.uncertainty.coverage import covering_model, hidden_errors
from torchrel.studies.uncertainty.draws import SAMPLINGS
from torchrel.studies.uncertainty.estimates import Array, Sample
from torchrel.studies.uncertainty.limits import Limits, parse_limits
from torchrel.studies.uncertainty.moments import prior_moments
from torchrel.studies.uncertainty.plots import plots_of
from torchrel.studies.uncertainty.propagation import (
    MODELLED,
    coefficient_of_variation,
    propagate,
    stacked,
)
from torchrel.studies.uncertainty.tables import INDICES, Tables
from torchrel.studies.uncertainty.taylor import ORDERS, expand
from torchrel.studies.uncertainty.variance_split import LEAST_YEARS, aleatory_variances

METHODS = ("exact", *ORDERS)
_DRAWS, _DRAWS_WITH_CV, _LEAST_DRAWS = 2000, 100_000, 8
_BUSES_WITH_DENSITIES = 3


def prior_model(case: Any, **options: Unpack[Options]) -> PriorModel:
    """The `[[prior]]` sections of `models` as a Pyro model, to condition, trace or extend.

    It takes no arguments and returns the keywords of a compiled model, so `model(**prior())` is
    one draw of the indices. `prior.names` lists its sites.
    """
    return resolve_prior(*as_system(case, options), None)[0]


def uncertainty(
    case: Any,
    *,
    method: str | Iterable[str] = "exact",
    draws: int | None = None,
    sampling: str = "latin-hypercube",
    cv: float | None = None,
    prior: Any = None,
    limit: Limits = (),
    bus: str | Iterable[str] | None = None,
    years: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """The distribution of the indices when the rates are uncertain.

    Args:
        case: a system or a compiled model. Priors come from `models`, from `prior`, or both.
        method: any of exact, linear, quadratic and log-quadratic. All use the same draws.
        draws: 2,000 by default. With `cv` it is the most to take, 100,000 by default.
        sampling: plain, latin-hypercube or sobol.
        cv: stop when the system's mean LOLP, LOLF and EENS have this coefficient of variation.
        prior: the result of `infer` or a table of joint draws; Pyro distributions in natural
            units by ID:PARAMETER; or a Pyro model that returns the keywords of a compiled model.
        limit: such as "eens=1500" or {"3:lole": 2.4}, for the probability of exceeding it.
        bus: the buses to give densities for; by default the three with the highest EENS.
        years: simulate this many, to split a year's variance into aleatory and epistemic parts.
    """
    system, settings = as_system(case, options)
    methods = _chosen("method", method, METHODS)
    buses = None if bus is None else _chosen("bus", bus, system.bus_ids)
    limits = parse_limits(limit or (), system.bus_ids, INDICES)
    draws = (_DRAWS if cv is None else _DRAWS_WITH_CV) if draws is None else draws
    _check(methods, draws, sampling, cv, years)
    beliefs, notes = resolve_prior(system, settings, prior)

    model, table_notes = covering_model(case, options, settings, beliefs)
    factors, exact = propagate(model, settings, beliefs, draws, sampling, cv)
    floors = hidden_errors(model, beliefs, factors, exact)
    build = Tables((None, *system.bus_ids), model._hours.per_year, floors)
    buses = _worst_buses(exact, system.bus_ids) if buses is None else buses

    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    forms: dict[str, Array] = {}
    for name, sample in _by_method(model, beliefs, factors, exact, methods, forms):
        parts["summary"].append(build.summary(sample, name))
        if limits:
            parts["exceedance"].append(build.exceedance(sample, name, limits))
        parts["densities"].append(build.densities(sample, name, buses))
        parts["samples"].append(build.samples(sample, name))
    tables = {name: _joined(frames) for name, frames in parts.items()}
    tables["summary"] = build.by_place(parts["summary"])
    tables["variance_shares"] = build.shares(exact, beliefs, factors)
    if forms:
        tables["closed_forms"] = build.closed_forms(forms, exact)
    if not model.exact:
        tables["noise"] = build.noise(exact)
    if years is not None:
        aleatory = aleatory_variances(system, settings, beliefs, years)
        tables["variance_split"] = build.variance_split(aleatory, exact)

    reached = coefficient_of_variation(exact.map(lambda values: values[..., 0, :]))
    own = {
        "methods": methods,
        "draws": len(factors),
        "sampling": sampling,
        "cv": cv,
        "cv_reached": reached,
        "prior": None if prior is None else list(dict.fromkeys(b.origin for b in beliefs.blocks)),
        "years": years,
    }
    return Result(
        tables,
        settings.describe(system) | own,
        (*model._hours.notes, *notes, *table_notes, *wording.notes(tables, own, beliefs)),
        wording.shortfall(own, model._shortfall),
        plots_of(tables),
        wording.shown(tables),
    )


def _by_method(
    model: Model,
    prior: PriorModel,
    factors: Tensor,
    exact: Sample,
    methods: list[str],
    closed_forms: dict[str, Array],
) -> Iterator[tuple[str, Sample]]:
    """Each method's sample, one at a time to save memory. Fills in `closed_forms`."""
    shape = exact.values.shape
    if order := max(ORDERS.get(method, 0) for method in methods):
        points = prior.values(factors)
        varying = (points != points[0]).any(dim=0).nonzero().flatten()
        points, moments = points[:, varying], prior_moments(prior, factors, varying)

        def indices(variables: Tensor) -> Tensor:
            values = moments.centre.repeat(len(variables), 1).index_copy(1, varying, variables)
            return stacked(model._indices(**prior.quantities.as_arguments(values))).flatten(1)

        series = expand(indices, moments.centre[varying], order)
        for name, form in {"at_centre": series.value, **series.closed_forms(moments)}.items():
            closed_forms[name] = form.reshape(shape[1:]).numpy()
    for method in methods:
        if method == "exact":
            yield method, exact
        else:
            # A series follows the table that it expands, so it is given that table's noise.
            values = torch.cat([series.at(method, points[part]) for part in exact.sections])
            yield method, Sample(values.reshape(shape).numpy(), exact.edges, exact.left_out)


def _chosen(kind: str, given: Any, valid: Iterable[str]) -> list[str]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = list(dict.fromkeys(map(str, given if several else [given])))
    for name in names:
        require_choice(kind, name, valid)
    return names


def _check(methods: list[str], draws: Any, sampling: str, cv: Any, years: Any) -> None:
    if not methods:
        raise InputError(f"choose at least one method of {', '.join(METHODS)}")
    require_choice("sampling", sampling, SAMPLINGS)
    for name, value, least in (("draws", draws, _LEAST_DRAWS), ("years", years, LEAST_YEARS)):
        if value is not None and not (hasattr(value, "__index__") and value >= least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    if cv is not None and not (isinstance(cv, Real) and 0 < float(cv) < 1):
        raise InputError(f"cv must lie between 0 and 1, not {cv}")


def _worst_buses(exact: Sample, bus_ids: tuple[str, ...]) -> list[str]:
    eens = exact.values[:, 1:, MODELLED.index("eens")].mean(axis=0)
    worst = np.argsort(-eens, kind="stable")[:_BUSES_WITH_DENSITIES]
    return [bus_ids[bus] for bus in worst if eens[bus] > 0]


def _joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)
