"""`simulate`: run years until there are enough, and report them."""

from contextlib import closing
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.executor import open_executor
from torchrel.base.progress import report_progress
from torchrel.base.readable import estimate, number
from torchrel.base.result import Result
from torchrel.grid.sections import Section, sections_of
from torchrel.indices.compile import as_system
from torchrel.indices.settings import Options, Settings
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.priors import Prior
from torchrel.outages.weather import Weather
from torchrel.states.chronology.losses import YEARLY
from torchrel.studies.evaluate.views import draw_buses, summary_notes, summary_tables
from torchrel.studies.simulate.distribution import distribution_table
from torchrel.studies.simulate.estimates import Estimates
from torchrel.studies.simulate.logs import Log, Sink, dated, first_moment, iso_text
from torchrel.studies.simulate.plots import IN_A_YEAR, paint_convergence, paint_histogram
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.simulate.tally import whole_passes

_MOST_YEARS = 10_000_000
_MOST_YEARS_UNASKED = 1_000_000


def simulate(
    case: Any,
    *,
    years: int | None = None,
    confidence: float = 0.95,
    log: bool | Sink = False,
    component_log: bool | Sink = False,
    profile_start: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Simulate the system event by event, with its hourly load, weather and common causes.

    Args:
        case: a system or a compiled model.
        years: how many to simulate. Without it, the run stops when system LOLP and EENS reach
            `precision`; with both, at whichever comes first.
        confidence: the level of the t intervals `ci_low` to `ci_high`.
        log, component_log: True adds the table `interruptions` or `component_log`. A function
            is instead called with each new DataFrame of rows, and nothing is kept.
        profile_start: the date of the first hour, for the logs.

    Returns the tables `indices`, `years` and `distribution`.
    """
    _check_options(years, confidence, log=log, component_log=component_log)
    system, settings = as_system(case, options)
    notes = _model_notes(settings)
    simulator, start = Simulator(system, settings), first_moment(profile_start)
    wanted = {
        "interruptions": (log, "bus", system.bus_ids),
        "component_log": (component_log, "component", system.component_ids),
    }
    logs = {
        name: Log(owner, ids, start, sink if callable(sink) else None)
        for name, (sink, owner, ids) in wanted.items()
        if sink
    }
    limit = _most_years(simulator, settings, years, start if logs else None)
    precision = settings.precision if years is None or options.get("precision") else None
    estimates = _run(simulator, settings, limit, precision, logs)

    tally = estimates.tally
    by_year = tally.system_years
    tables = {
        "indices": estimates.table(confidence),
        "years": pd.DataFrame(
            {"year": np.arange(1, tally.years + 1), **dict(zip(YEARLY, by_year.T, strict=True))}
        ).astype({"lolf": np.int64}),
        "distribution": distribution_table(by_year, tally.batch),
    }
    tables |= {name: rows for name, each in logs.items() if (rows := each.close()) is not None}

    used = settings.describe(system) | {"precision": precision, "confidence": confidence}
    used = {key: value for key, value in used.items() if key not in ("method", "order")}
    used["years"] = tally.years
    notes = [*estimates.notes(), *summary_notes(tables["indices"]), *simulator.hours.notes, *notes]
    if years is not None and tally.years > years:
        notes.append(f"{years} years became {tally.years}, to run through the whole profile.")
    if logs:
        first, last = iso_text(start), iso_text(dated(start, tally.years * simulator.year_hours))
        used |= {"log_start": first, "log_end": last}
        notes.append(f"The simulated logs span --start {first} --end {last}")
    return Result(
        tables,
        used,
        tuple(notes),
        None if precision is None else estimates.shortfall(precision),
        {
            "histogram": partial(paint_histogram, by_year, tables["distribution"]),
            "convergence": partial(paint_convergence, by_year, tally.batch, confidence),
            "indices": partial(draw_buses, tables["indices"], system.name),
        },
        _summary(tables, f"{system.name}, {settings.load} load", confidence),
    )


def _run(
    simulator: Simulator,
    settings: Settings,
    limit: int,
    precision: float | None,
    logs: dict[str, Log],
) -> Estimates:
    estimates = Estimates(simulator)
    with open_executor(settings.workers, settings.scheduler) as executor:
        blocks = simulator.blocks(
            simulator.process, limit, settings.seed, executor, "component_log" in logs
        )
        with closing(blocks):
            for block in blocks:
                estimates.add(block.losses.yearly)
                if "interruptions" in logs:
                    logs["interruptions"].add(block.losses.interruptions, block.end)
                if block.outages is not None:
                    logs["component_log"].add(block.outages, block.end)
                done = estimates.tally.years / limit
                if precision is not None:
                    if estimates.shortfall(precision) is None:
                        break
                    done = max(done, estimates.progress(precision))
                report_progress("Simulating years", done)
    return estimates


def _check_options(years: Any, confidence: float, **logs: Any) -> None:
    is_count = hasattr(years, "__index__") and not isinstance(years, bool)
    if years is not None and not (is_count and 1 <= years <= _MOST_YEARS):
        raise InputError(f"years must be a whole number from 1 to {_MOST_YEARS:,}, not {years!r}")
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be a fraction between 0 and 1, not {confidence}")
    for name, value in logs.items():
        if not (value is None or isinstance(value, bool) or callable(value)):
            raise InputError(
                f"{name} must be True, for a table, or a function that takes its rows, "
                f"not {value!r}; only the command writes files"
            )


def _model_notes(settings: Settings) -> list[str]:
    """Refuse the models that would otherwise be left out unseen."""
    for section in sections_of(settings.models, Section):
        changes_the_system = type(section)._applied_to is not Section._applied_to
        if not (changes_the_system or isinstance(section, Weather | CommonCause | Prior)):
            with section._blamed():
                raise InputError(
                    f"a {section.key} section cannot be simulated over years; it is for storm"
                )
    if sections_of(settings.models, Prior):
        return ["The priors were not used: every year has the case's own rates."]
    return []


def _most_years(
    simulator: Simulator, settings: Settings, years: int | None, start: np.datetime64 | None
) -> int:
    """The years at which the run stops in any case. `start` is that of the logs, if any."""
    profile = simulator.hours.profile
    if years is None:
        years = min(settings.max_samples, _MOST_YEARS_UNASKED)
        if start is not None:
            years = max(min(years, simulator.datable_years(start) - whole_passes(1, profile)), 1)
    years = whole_passes(int(years), profile)
    if start is not None:
        simulator.require_datable(years, start)
    return years


def _summary(
    tables: dict[str, pd.DataFrame], title: str, confidence: float
) -> dict[str, pd.DataFrame]:
    indices, spread = tables["indices"], tables["distribution"]
    shown = summary_tables(indices, title)
    system = indices[indices["bus"].isna()]
    shown[title][f"{100 * confidence:g}% interval"] = [
        "–" if np.isnan(low) else f"{number(low, 4)} to {number(high, 4)}"
        for low, high in zip(system["ci_low"], system["ci_high"], strict=True)
    ]
    if len(spread):
        text = spread.assign(text=list(map(estimate, spread["value"], spread["std_error"])))
        wide = text.pivot(index="statistic", columns="index", values="text")
        wide = wide.loc[spread["statistic"].unique(), list(YEARLY)].rename(columns=IN_A_YEAR)
        shown["A single year"] = wide.reset_index()
    return shown
