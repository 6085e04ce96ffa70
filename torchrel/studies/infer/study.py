"""`infer`: what logs of interruptions and outages say of a system's indices and rates."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from torchrel.base.errors import InputError, require_choice
from torchrel.base.result import Result
from torchrel.base.tabular.conventions import conventions, reading
from torchrel.grid.hours import study_hours
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.system import System
from torchrel.indices.settings import Options
from torchrel.studies.infer import plots
from torchrel.studies.infer.logs import events_table, left_out_table
from torchrel.studies.infer.observed import observed_indices, observed_rates, observed_summary
from torchrel.studies.infer.reading import Logs, read_logs
from torchrel.studies.infer.records import Layout, Pairs
from torchrel.studies.unknowns import parse_unknowns

if TYPE_CHECKING:
    from torchrel.indices.model import Model

_FEWEST_DRAWS = 100
_BULK_ONLY = (
    "The model explains bulk-system events only. Distribution faults and planned outages must be "
    "filtered out of the log (--keep, --drop)."
)


def infer(
    case: System | Model | None = None,
    *,
    interruptions: pd.DataFrame | None = None,
    meters: pd.DataFrame | None = None,
    component_log: pd.DataFrame | None = None,
    start: Any = None,
    end: Any = None,
    unknown: str | Iterable[str] | None = None,
    method: str = "nuts",
    draws: int = 1000,
    logged: str | Iterable[str] | None = None,
    column: Pairs = None,
    keep: Pairs = None,
    drop: Pairs = None,
    momentary: float = 0.0,
    date_order: str | None = None,
    timezone: str | None = None,
    **options: Unpack[Options],
) -> Result:
    """Observed indices and rates from logs, and a posterior over the `unknown` rates of a case.

    Args:
        case: None gives only what the logs show by themselves.
        interruptions: bus (or meter), start, end, and optionally energy_mwh or mw.
        meters: meter, bus. Buses with no meter then count as unobserved.
        component_log: component, start, end.
        start, end: the instants between which the logs were kept.
        unknown: ID:PARAMETER names. Their priors come from `models`, or else are wide.
        method: "nuts" or "svi".
        logged: components that the component log covers, besides those that it names.
        column: the logs' own headers, as {"start": "Out Datetime"} or ["start=Out Datetime"].
        keep, drop: filters on any column, as {"Type": "Planned"} or ["Type=Planned"].
        momentary: events of this many minutes or less are left out.
        date_order: "day-first" or "month-first", where the dates leave it open.
        timezone: of times that state none, such as "Europe/Paris".

    Returns:
        The tables `observed` and `events` for interruptions, `component_rates` for a component log,
        `left_out`, `checks` with a case, and `parameters` and `draws` with unknowns.
    """
    require_choice("method", method, ("nuts", "svi"))
    if not (hasattr(draws, "__index__") and draws >= _FEWEST_DRAWS):
        raise InputError(f"draws must be a whole number of at least {_FEWEST_DRAWS}, not {draws}")
    names, covered = _names(unknown), _names(logged)
    layout = Layout(column, keep, drop)
    if case is None:
        if names or (set(options) - {"seed", "workers"}):
            raise InputError("unknowns and options of the model need a case, such as rbts")
        system = None
    else:
        # The solver and Pyro load only here, so that a log by itself does not wait for them.
        from torchrel.indices.compile import as_system
        from torchrel.studies.infer.bayes import against_the_case
        from torchrel.studies.uncertainty.coverage import model_for_draws

        system, settings = as_system(case, options)
        unknowns = parse_unknowns(system, names) if names else None

    frames = {"interruptions": interruptions, "meters": meters, "component_log": component_log}
    with reading(date_order=date_order, timezone=timezone):
        logs = read_logs(system, frames, layout, start, end, momentary, covered)
        read_as = conventions()
    described = {
        "start": pd.Timestamp(logs.window.start).isoformat(),
        "end": pd.Timestamp(logs.window.end).isoformat(),
        "timezone": read_as.timezone,
        "date_order": read_as.date_order,
        "momentary": momentary,
        **vars(layout),
    }
    if case is None or system is None:
        return _joined(_observed(logs, HOURS_PER_YEAR), Result({}), described)

    model = None if logs.interruptions is None else model_for_draws(case, options, settings)
    inferred = against_the_case(system, unknowns, settings, model, logs, method, draws)
    own = {"unknown": names, "logged": covered, "method": method, "draws": draws}
    observed = _observed(logs, study_hours(system, settings.load).per_year)
    return _joined(observed, inferred, settings.describe(system) | described | own)


def _names(given: str | Iterable[str] | None) -> list[str]:
    return [] if given is None else [given] if isinstance(given, str) else list(given)


def _observed(logs: Logs, hours_per_year: float) -> Result:
    tables, summary, painters = {}, {}, {}
    if logs.interruptions is not None:
        tables["observed"] = observed_indices(logs.interruptions, hours_per_year)
        tables["events"] = events_table(logs.interruptions, logs.window)
        title = "Observed per year (LOLF in events, EENS in MWh, LOLE and duration in hours)"
        summary[title] = observed_summary(tables["observed"])
        painters["observed"] = partial(plots.draw_observed, tables["observed"], "lolf", "duration")
    if logs.outages is not None:
        rates = tables["component_rates"] = observed_rates(logs.outages)
        summary["Observed failures per year, and hours to repair"] = observed_summary(rates)
        painters["component_rates"] = partial(plots.draw_observed, rates, "failure_rate", "mttr")
    tables["left_out"] = left_out_table(logs.given)
    if len(tables["left_out"]):
        summary["Left out"] = tables["left_out"]
    first, last = pd.Timestamp(logs.window.start), pd.Timestamp(logs.window.end)
    zone = "" if logs.window.zone is None else f" in the standard time of {logs.window.zone}"
    years = logs.window.hours / HOURS_PER_YEAR
    notes = [
        f"The window runs from {first} to {last}{zone}: {years:.2f} years.",
        *(log.account() for log in logs.given),
        _BULK_ONLY,
    ]
    return Result(tables, {}, tuple(notes), None, painters, summary)


def _joined(observed: Result, inferred: Result, settings: dict[str, Any]) -> Result:
    return Result(
        inferred.tables | observed.tables,
        settings,
        observed.notes + inferred.notes,
        inferred.shortfall,
        {**inferred._plots, **observed._plots},
        {**(observed._summary or {}), **(inferred._summary or {})},
    )
