"""From a system to its model: choosing a method, and solving its states once."""

import math
import warnings
from copy import copy, deepcopy
from dataclasses import fields, replace
from typing import Any, Unpack

import torch
from torch import Tensor

from torchrel.base.errors import AccuracyWarning, InputError
from torchrel.base.executor import Executor, open_executor
from torchrel.grid.system import System
from torchrel.indices.estimate import Estimate
from torchrel.indices.model import Model
from torchrel.indices.model_parts import compile_alike
from torchrel.indices.pilot import plain_sampler, tuned_sampler
from torchrel.indices.problem import Problem
from torchrel.indices.product_table import enumerate_product, smallest_product
from torchrel.indices.sampling import enumerate_to_order, sample_to_precision
from torchrel.indices.settings import Options, Settings, settings_for

Cover = tuple[Tensor, Tensor]


def compile(
    system: System,
    *,
    method: str = "auto",
    order: int | None = None,
    _cover: Cover | None = None,
    **options: Unpack[Options],
) -> Model:
    """Solve a system's states once, into a `torch.nn.Module` that gives its indices.

    Args:
        method: "auto" is exact where that is affordable, and otherwise "importance": the indices
            with no network by convolution, plus the network's remainder by importance sampling.
            "monte-carlo" is plain non-sequential sampling. "enumeration" lists the states with at
            most `order` components down, or all of them.
        load: "peak" or "annual"; annual by default where there is a profile.
        network: False leaves transmission out.
        shedding: "priority" or "proportional".
        precision: the relative standard error to reach on system LOLP and EENS (0.005).
        max_samples: where sampling stops in any case, with an `AccuracyWarning` (10 million).
        models: model files, from `read_model_file`. They join those of a compiled model.
        scale_load, scale_capacity, scale_rating: factors applied to the system first.
        seed: the same seed gives the same model, on any number of `workers` or Dask `scheduler`.
    """
    base, settings = base_and_settings(system, {**options, "method": method, "order": order})
    model = compile_applied(
        base, with_rates_of(system, settings.apply(base)), settings, settings.scheduler, _cover
    )
    if model._shortfall is not None:
        warnings.warn(model._shortfall, AccuracyWarning, stacklevel=2)
    return model


def as_system(case: System | Model, options: Any) -> tuple[System, Settings]:
    """The system that a study is about, with its settings. A model lends its own as defaults."""
    base, settings = base_and_settings(case, options)
    if isinstance(case, Model) and tables_serve(case, settings):
        return with_rates_of(case, case.system), settings
    return with_rates_of(case, settings.apply(base)), settings


def as_model(case: System | Model, options: Any, cover: Cover | None = None) -> Model:
    """The model of a study: `case` itself if it is one that fits the options.

    A shortfall in precision is left in `_shortfall`, for the study to report.
    """
    base, settings = base_and_settings(case, options)
    if isinstance(case, Model) and tables_serve(case, settings) and cover is None:
        if settings.models is case._settings.models:
            return case
        # The same tables and parameters, under other priors, regions or rule bases.
        model = copy(case)
        model._settings = replace(case._settings, models=settings.models)
        return model
    return compile_applied(base, as_system(case, options)[0], settings, settings.scheduler, cover)


def model_to_differentiate(case: System | Model, options: Any) -> Model:
    """As `as_model`, for studies that need every kind of state, and float64 on the CPU."""
    model = as_model(case, options)
    if model._estimate.is_truncated:
        raise InputError(
            "an enumeration to some order leaves out the states that derivatives depend on; "
            "compile with the method auto"
        )
    if model.log_failure_rate.dtype != torch.float64 or model.log_failure_rate.device.type != "cpu":
        return deepcopy(model).to("cpu", torch.float64)
    return model


def base_and_settings(case: System | Model, options: Any) -> tuple[System, Settings]:
    if isinstance(case, Model):
        case._check_parameters()
        return case._base_system, settings_for(case._base_system, options, case._settings)
    if not isinstance(case, System):
        raise InputError(
            f"expected a system from load_case or a compiled model, not a {type(case).__name__}"
        )
    return case, settings_for(case, options)


def tables_serve(model: Model, settings: Settings) -> bool:
    """Whether compiling with these settings would give the tables that the model has."""
    own, apart = model._settings, ("workers", "scheduler", "models")
    names = (field.name for field in fields(Settings) if field.name not in apart)
    is_same = all(getattr(settings, name) == getattr(own, name) for name in names)
    return is_same and compile_alike(settings.models, own.models)


def with_rates_of(case: System | Model, system: System) -> System:
    """A model's parameters may have been trained, and then they are the rates to study."""
    if not isinstance(case, Model):
        return system
    # Training is a factor on the rates that the model's own settings made of its base system.
    untrained = system if system is case.system else case._settings.apply(case._base_system)
    for field in ("failure_rate", "repair_rate"):
        present, own = (
            getattr(case, f"log_{field}").detach().cpu().double(),
            getattr(untrained, field),
        )
        if not present.allclose(own.log(), rtol=0, atol=1e-14):
            if system.component_ids != untrained.component_ids:
                raise InputError("these model files change the components of a trained model")
            factor = torch.where(own > 0, getattr(system, field) / own, 1.0)
            system = replace(system, **{field: present.exp() * factor})
    return system


def compile_applied(
    base: System, system: System, settings: Settings, scheduler: Any, cover: Cover | None = None
) -> Model:
    """Compile `system` as it stands: the scales and model files have already made it of `base`."""
    # A model outlives the cluster that compiled it, and must pickle.
    problem = Problem(system, replace(settings, scheduler=None))
    with open_executor(settings.workers, scheduler) as executor:
        model = _exact_model(base, problem, executor)
        model = model or _listed_model(base, problem, executor, cover)
    if problem.has_random_law and model._shortfall is None:
        _warn_of_irreducible_error(model)
    return model


def _warn_of_irreducible_error(model: Model) -> None:
    estimate, precision = model._estimate, model._settings.precision
    excess = estimate.error_over_precision(estimate.covariance)
    if not estimate.is_truncated and 1.5 < excess < math.inf:
        warnings.warn(
            f"the sampled weather or wind leaves a relative error of {excess * precision:.2g}, "
            f"above the precision {precision:g}. More states would not cut it; for the weather, "
            "a finer precision draws more histories",
            AccuracyWarning,
            stacklevel=4,
        )


def _exact_model(base: System, problem: Problem, executor: Executor) -> Model | None:
    method, order = problem.settings.method, problem.settings.order
    if method == "auto" and problem.is_copper_plate:
        plate, covered = problem.copper_plate, problem.relevant.copy()
        covered[plate.left_out] = covered[len(problem.system.generator_ids) :] = False
        return Model(base, Estimate(problem, plate.new_table(), None), covered)
    is_whole = order is None or order >= problem.fallible.sum()
    if method == "auto" or (method == "enumeration" and is_whole):
        plan = smallest_product(problem)
        if plan is not None:
            table = enumerate_product(plan, problem.pricer, executor)
            return Model(base, Estimate(problem, table, None), plan.covered)
    return None


def _listed_model(base: System, problem: Problem, executor: Executor, cover: Cover | None) -> Model:
    if problem.settings.method == "enumeration":
        return Model(base, enumerate_to_order(problem, executor), problem.fallible)
    if problem.settings.method == "monte-carlo":
        sampler, plate = plain_sampler(problem), None
    else:
        sampler, plate = tuned_sampler(problem, executor, cover), problem.copper_plate
    estimate, excess = sample_to_precision(problem, sampler, plate, executor)
    return Model(base, estimate, problem.fallible, sampler, _shortfall(estimate, excess))


def _shortfall(estimate: Estimate, excess: float) -> str | None:
    if excess <= 1 or estimate.listed is None:
        return None
    precision = estimate.problem.settings.precision
    reached = (
        f"a relative error of {excess * precision:.2g}, short of the precision {precision:g}"
        if math.isfinite(excess)
        else "no loss of load seen"
    )
    return f"sampling reached its cap at {estimate.listed.samples:,} states, with {reached}"
