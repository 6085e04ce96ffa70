"""The `trace` study."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Unpack

import numpy as np

from torchrel.base.errors import InputError, require_choice
from torchrel.base.executor import Executor, open_executor
from torchrel.base.result import Result
from torchrel.indices.compile import model_to_differentiate
from torchrel.indices.settings import Options, Settings
from torchrel.shedding.engine import warn_of_unshifted
from torchrel.studies.trace import plots, tables
from torchrel.studies.trace.anchors import fit_anchors
from torchrel.studies.trace.enhancement import enhanced, outcomes, ranking, sample_outcomes
from torchrel.studies.trace.estimates import Estimate, Findings
from torchrel.studies.trace.exact import Enumeration, can_enumerate
from torchrel.studies.trace.gradient import explained_variances, has_gradient
from torchrel.studies.trace.sampling import Goal, PickFreeze, sample_shares, with_error_of
from torchrel.studies.trace.setup import open_space
from torchrel.studies.trace.space import Space, Work, require_variation

METHODS = ("first-order", "total", "shapley", "proportional")
_CV_PER_PRECISION = 20


class _Traced(NamedTuple):
    findings: Findings
    outcomes: Estimate  # of the enhancement plans
    work: Work


def trace(
    case: Any,
    *,
    method: str | Sequence[str] | None = None,
    days: bool = False,
    cv: float | None = None,
    **options: Unpack[Options],
) -> Result:
    """Share out the risk of load shedding among outages, wind and ignorance of the wind.

    After Zhao et al. (2024), "Unreliability tracing of power systems for identifying the most
    critical risk factors considering mixed uncertainties in wind power output".

    Args:
        case: a system or a compiled model.
        method: any of first-order (the default), total, shapley and proportional.
        days: trace the energy shed in a day, with minimum outputs, ramp limits and angle limits.
            Otherwise it is the power shed in a single state.
        cv: the relative standard error to reach on first-order shares of 2% or more
            (eq. 51). By default it is 20 times `precision`, which here is the largest standard
            error of any share.

    Returns the tables `shares`, `components`, `summary` and `enhancement`, and `evidence` if the
    model files hold wind farms or ageing.
    """
    methods = tuple(dict.fromkeys([method] if isinstance(method, str) else method or METHODS[:1]))
    for name in methods:
        require_choice("method", name, METHODS)
    if cv is not None and not (math.isfinite(cv) and cv > 0):
        raise InputError(f"cv must be above 0, not {cv}")
    space, settings = open_space(case, options, days)
    cv = cv or _CV_PER_PRECISION * settings.precision

    with open_executor(settings.workers, settings.scheduler) as executor:
        if can_enumerate(space):
            traced = _enumerated(space, methods, executor)
        else:
            goal = Goal(settings.precision, cv, settings.max_samples)
            traced = _sampled(case, options, space, settings, methods, goal, executor)
    warn_of_unshifted(traced.work.unshifted)

    own = {"method": list(methods), "days": days, "cv": cv}
    counts = {"samples": traced.findings.samples, "solved": traced.work.points}
    counts |= {"day_programs": traced.work.programs} if days else {}
    described = settings.describe(space.system) | own | counts
    return _result(space, settings, methods, traced, described)


def _plans(space: Space, findings: Findings, methods: Sequence[str]) -> list[Space]:
    ranked = (ranking(space.factors, findings.shares[name]) for name in methods)
    return [space, *(enhanced(space, components) for components in ranked)]


def _enumerated(space: Space, methods: Sequence[str], executor: Executor) -> _Traced:
    table = Enumeration(space, executor)
    require_variation(space, table.shed, "any state")
    findings = table.findings()
    means = np.array([table.mean(plan) for plan in _plans(space, findings, methods)])
    work = Work(table.shed.size, 0, table.unshifted)
    return _Traced(findings, Estimate.exact(outcomes(means)), work)


def _sampled(
    case: Any,
    options: Options,
    space: Space,
    settings: Settings,
    methods: Sequence[str],
    goal: Goal,
    executor: Executor,
) -> _Traced:
    anchors = fit_anchors(space, settings)
    known = has_gradient(space)
    explained, shortfall = Estimate.exact(np.zeros(len(known))), None
    if known.any():
        model = model_to_differentiate(case, options)
        explained, shortfall = explained_variances(model, space), model._shortfall
    work = PickFreeze(space, anchors, methods, ~known, explained.value, settings.seed)
    findings, done = sample_shares(work, goal, executor)
    findings = with_error_of(
        explained, findings._replace(shortfall=findings.shortfall or shortfall), goal
    )
    plans = _plans(space, findings, methods)
    compared = sample_outcomes(plans, anchors, findings.samples, settings.seed, executor)
    return _Traced(findings, compared, done)


def _result(
    space: Space,
    settings: Settings,
    methods: Sequence[str],
    traced: _Traced,
    described: dict[str, Any],
) -> Result:
    findings, sources = traced.findings, tables.evidence_sources(settings.models)
    made = {
        "shares": tables.shares_table(space.factors, findings, methods),
        "components": tables.components_table(space.factors, findings, methods),
        "summary": tables.summary_table(space, findings),
        "enhancement": tables.enhancement_table(space, findings, methods, traced.outcomes),
    }
    painters = {"shares": partial(plots.paint_components, made["components"], made["summary"])}
    if space.farms and methods != ("proportional",):
        painters["wind"] = partial(plots.paint_farms, made["shares"])
    if sources:
        made["evidence"] = tables.evidence_table(sources)
        painters["evidence"] = partial(plots.paint_bands, sources)
    notes = tables.notes(space, made["summary"])
    return Result(made, described, notes, findings.shortfall, painters, tables.for_people(made))
