"""The part of `infer` that needs a case: the posterior, and the check of the model."""

import warnings
from functools import partial

import torch

from torchrel.base.errors import AccuracyWarning
from torchrel.base.executor import block_generator
from torchrel.base.result import Result
from torchrel.base.tabular.problems import listed
from torchrel.grid.sections import sections_of
from torchrel.grid.system import System
from torchrel.indices.model import Model
from torchrel.indices.settings import Settings
from torchrel.outages.priors import Prior
from torchrel.studies.infer import plots, tables
from torchrel.studies.infer.checks import complaint, predictive_checks
from torchrel.studies.infer.evidence import BusEvidence
from torchrel.studies.infer.fit import fit, sampling
from torchrel.studies.infer.reading import Logs
from torchrel.studies.infer.samplers import SAMPLERS
from torchrel.studies.unknowns import Unknowns

# Beyond this, the table's error widens the true spread by more than 3%.
_MOST_TABLE_NOISE = 0.25
_MOST_ODD_SEASON = 0.05


def against_the_case(
    system: System,
    unknowns: Unknowns | None,
    settings: Settings,
    model: Model | None,
    logs: Logs,
    method: str,
    count: int,
) -> Result:
    if unknowns is None:
        empty = system.failure_rate.new_zeros
        unknowns = Unknowns(system, (), (), empty(0), empty(0, 2, len(system.component_ids)))
    rng = block_generator(settings.seed)
    with sampling(rng):
        buses, components, posterior, mode = fit(
            unknowns, settings, model, logs.interruptions, logs.outages
        )
        draws = None if posterior is None else SAMPLERS[method](posterior, mode, count)
    log_values = mode[None] if draws is None else draws.log_values.flatten(0, 1)

    checks = predictive_checks(buses, components, log_values, rng)
    doubts = [complaint(checks), *([] if buses is None else _doubts(buses, log_values))]
    found, summary, notes = {"checks": checks}, {}, []
    painters = {"checks": partial(plots.draw_checks, checks)} if len(checks) else {}
    if posterior is None or draws is None:
        notes.append("No unknown is named, so the logs are checked against the case's own rates.")
    else:
        prior = posterior.log_values(posterior.prior_points).exp().numpy()
        parameters = tables.parameters_table(unknowns, draws, prior)
        found = {"parameters": parameters, "draws": tables.draws_table(unknowns, draws), **found}
        summary["Posterior"] = tables.parameters_summary(parameters)
        painter = partial(plots.draw_posterior, parameters, prior, log_values.exp().numpy())
        painters = {"posterior": painter, **painters}
        doubts.append(tables.prior_conflict(unknowns, parameters, prior))
        notes += [*tables.what_was_learned(unknowns, parameters, draws), _held_fixed(settings)]
        notes += _unlogged(unknowns, logs)
    if len(checks) and checks["explained"].all():
        notes.append(f"The model passes all {len(checks)} predictive checks.")
    for doubt in filter(None, doubts):
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
        notes.append(doubt)
    shortfall = None if draws is None else tables.shortfall_of(draws)
    return Result(found, {}, tuple(notes), shortfall, painters, summary)


def _held_fixed(settings: Settings) -> str:
    priors = ", whatever their priors" if sections_of(settings.models, Prior) else ""
    return f"The intervals take the case's other rates as known{priors}."


def _unlogged(unknowns: Unknowns, logs: Logs) -> list[str]:
    if logs.outages is None:
        return []
    absent = [logs.outages.ids[at] for at in unknowns.components if not logs.outages.watched[at]]
    if not absent:
        return []
    return [
        f"The component log never names {listed([*dict.fromkeys(absent)])}, so it counts as no "
        "evidence on them. If it covers them and they never failed, say so with --logged."
    ]


def _doubts(buses: BusEvidence, log_values: torch.Tensor) -> list[str]:
    doubts = []
    if (shortfall := buses.indices.model._shortfall) is not None:
        doubts.append(f"In compiling the model, {shortfall}.")
    years = buses.log.events.window / buses.hours_per_year
    if len(buses.model._hours) > 1 and abs(years - round(years)) > _MOST_ODD_SEASON * years:
        doubts.append(
            f"The window is {years:.2f} years, and the model's indices are those of whole years. "
            "Where losses come in one season, the rates are biased."
        )
    if (noise := buses.table_noise(log_values.mean(dim=0))) > _MOST_TABLE_NOISE:
        doubts.append(
            f"The sampling error of the model is {noise:.0%} of the log's own noise, and the "
            "intervals leave it out. Ask for a finer --precision."
        )
    return doubts
