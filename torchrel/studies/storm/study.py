"""The `storm` study: from weather to multipliers, to outage probabilities, to indices."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Unpack

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from torchrel.base.errors import InputError, require_choice
from torchrel.base.result import Result
from torchrel.base.tabular.problems import warn
from torchrel.base.tabular.table import read_date
from torchrel.grid.hours import Hours, study_hours
from torchrel.grid.sections import Section, sections_of
from torchrel.grid.system import System
from torchrel.hazards.forecast import MOST_HOURS
from torchrel.hazards.hazard import Hazard
from torchrel.hazards.regions import Region
from torchrel.hazards.track import parse_track
from torchrel.indices.compile import as_system
from torchrel.indices.settings import Options, Settings
from torchrel.outages.common_cause import Causes, causes_for
from torchrel.shedding.engine import Engine
from torchrel.studies.storm import gradients, plots, summary, tables
from torchrel.studies.storm.bounds import bounds_note, bounds_table
from torchrel.studies.storm.estimate import Problem
from torchrel.studies.storm.exact import enumerated
from torchrel.studies.storm.processes import processes_of
from torchrel.studies.storm.sampled import sampled
from torchrel.studies.storm.scenario import Scenario, from_multipliers, from_weather
from torchrel.studies.storm.weather import HOUR, from_forecast, from_track

METHODS = ("auto", "importance")


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StormResult(Result):
    """`energy` is the system's energy not supplied in MWh, as a tensor with first derivatives."""

    energy: Tensor


def storm(
    case: Any,
    *,
    track: pd.DataFrame | None = None,
    storm: str | None = None,
    forecast: pd.DataFrame | None = None,
    multipliers: pd.DataFrame | Tensor | None = None,
    hazard: nn.Module | None = None,
    hours: int | None = None,
    start: str | datetime | None = None,
    profile_start: str | datetime | None = None,
    scale_wind: float | Tensor = 1.0,
    initial: str = "up",
    down: str | Sequence[str] = (),
    repair_factor: float = 1.0,
    stormy_above: float = 1.5,
    method: str = "auto",
    cut_sets: int | None = None,
    **options: Unpack[Options],
) -> StormResult:
    """LOLP and expected shedding at the end of each hour of a storm, and its energy not supplied.

    Give one of `track`, `forecast` and `multipliers`. The first two pass through a hazard model:
    a `[hazard]` section among `models`, or `hazard`, or else an illustrative rule base.

    Args:
        track: fixes, as from `read_track`. `storm` picks one of several by name or id.
        forecast: hour or time, region, wind and rain, with units in the column names.
        multipliers: hour, component and multiplier; or a tensor (hours, components).
        hazard: any torch module from (n, 2), wind in m/s and rain in mm/h, to n multipliers.
        hours: how many to study. By default, those of the table, or of the track's passage.
        start: when hour 1 begins.
        profile_start: the date of the profile's first hour, for `load="annual"`.
        scale_wind: multiplies every wind speed.
        initial: "up" or "steady": the state at the start, but for the ids in `down`.
        repair_factor: multiplies a repair rate in the hours when that component's multiplier is
            above `stormy_above`. 0 suspends repair.
        method: "auto" enumerates a small system and samples any other; "importance" samples.
        cut_sets: also bound LOLP by the minimal cut sets up to this order.
    """
    require_choice("method", method, METHODS)
    if hours is not None and not (hasattr(hours, "__index__") and 1 <= hours <= MOST_HOURS):
        raise InputError(f"hours must be a whole number from 1 to {MOST_HOURS}, not {hours}")
    if cut_sets is not None and not (hasattr(cut_sets, "__index__") and cut_sets >= 1):
        raise InputError(f"cut_sets is an order, a whole number of at least 1, not {cut_sets}")
    system, settings = as_system(case, {**options, "load": options.get("load") or "peak"})
    causes = _causes(system, settings)
    down = [down] if isinstance(down, str) else list(down)
    processes = processes_of(system, causes, initial, down, repair_factor, stormy_above)
    sources = {"track": track, "forecast": forecast, "multipliers": multipliers}
    begins = None if start is None else read_date(start, "start")
    if not isinstance(hazard, nn.Module | None):
        raise InputError("hazard must be a torch module; a model file goes in models")
    models = (*settings.models, hazard)
    scenario = _scenario(system, causes, models, sources, storm, begins, hours, scale_wind)
    multiplier = scenario.multiplier.detach()

    unavailability = processes.unavailability(scenario.multiplier)
    profile = study_hours(system, settings.load)
    if profile.profile.draws > 1:
        raise InputError(
            "a [[wind_farm]] describes usual weather, which a storm is not; give the farm's "
            "output in the storm through the case's availability.csv"
        )
    profile_hour, load_notes = _meet_profile(profile, scenario, profile_start)
    loads = (profile.load_factor(profile_hour) * system.peak_load).clamp(min=0).numpy()
    problem = Problem(
        unavailability.detach().numpy(),
        causes.links.numpy() if causes else np.zeros((0, len(system.component_ids))),
        Engine(system, settings.shedding, settings.network),
        profile,
        profile_hour,
        np.concatenate([loads.sum(axis=1, keepdims=True), loads], axis=1),
    )
    estimate = enumerated(system, settings, problem) if method == "auto" else None
    estimate = estimate or sampled(system, settings, problem)

    gradient = gradients.per_multiplier(processes, multiplier, estimate)
    found = {
        "timeline": tables.timeline_table(system, problem, estimate),
        "totals": tables.totals_table(system, problem, estimate),
        "hardening": gradients.hardening_table(processes, multiplier, gradient, estimate.energy),
        "components": tables.components_table(system, problem, multiplier.numpy()),
    }
    notes = [*summary.notes(system, scenario, processes, estimate), *load_notes]
    if scenario.sites is not None:
        by_wind = gradients.per_wind(scenario.sites, gradient)
        found["weather"] = gradients.weather_table(scenario.sites, by_wind)
        notes.append(summary.weather_note(system, scenario.sites, by_wind))
    if causes:
        found["causes"] = tables.causes_table(causes.ids, problem, estimate)
    if cut_sets is not None:
        found["bounds"] = bounds_table(system, problem, estimate, cut_sets)
        notes.append(bounds_note(found["bounds"], cut_sets))
    own = {
        "source": next(name for name, source in sources.items() if source is not None),
        "storm": storm,
        "hazard": None if hazard is None else type(hazard).__name__,
        "hours": len(multiplier),
        "start": None if scenario.start is None else scenario.start.isoformat(),
        "profile_start": None if profile_start is None else str(profile_start),
        "scale_wind": torch.as_tensor(scale_wind, dtype=torch.float64).item(),
        "initial": initial,
        "down": down,
        "repair_factor": repair_factor,
        "stormy_above": stormy_above,
        "method": method,
        "cut_sets": cut_sets,
        "samples": estimate.samples,
    }
    return StormResult(
        found,
        settings.describe(system) | own,
        (*notes, *scenario.notes),
        estimate.shortfall,
        plots.painters(system, scenario, found),
        summary.summary(found, scenario.start),
        energy=gradients.differentiable_energy(unavailability, estimate),
    )


def _causes(system: System, settings: Settings) -> Causes | None:
    for section in sections_of(settings.models, Section):
        if section.key in ("weather", "prior"):
            warn(f"{section._origin or section.key}: `storm` does not use this section")
    causes = causes_for(system, settings.models)
    if causes and causes.triggers:
        raise InputError("in a storm, common causes cannot depend on one another")
    return causes


def _scenario(
    system: System,
    causes: Causes | None,
    models: Sequence[Any],
    sources: dict[str, Any],
    storm: str | None,
    start: pd.Timestamp | None,
    hours: int | None,
    scale_wind: float | Tensor,
) -> Scenario:
    if sum(source is not None for source in sources.values()) != 1:
        raise InputError("give exactly one of --track, --forecast and --multipliers")
    if storm is not None and sources["track"] is None:
        raise InputError("--storm picks a storm of a --track, and there is none")
    regions = sections_of(models, Region)
    if sources["multipliers"] is not None:
        if scale_wind != 1:
            raise InputError("--scale-wind needs a track or a forecast, and not multipliers")
        if any(isinstance(model, Region | Hazard | nn.Module) for model in models):
            warn("regions and hazard models are not used where the multipliers are given")
        return from_multipliers(system, causes, sources["multipliers"], start, hours)
    if sources["track"] is not None:
        weather = from_track(system, parse_track(sources["track"], storm), regions, start, hours)
    else:
        weather = from_forecast(system, sources["forecast"], regions, start, hours)
    return from_weather(weather, causes, models, scale_wind)


def _meet_profile(
    profile: Hours, scenario: Scenario, profile_start: str | datetime | None
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The hour of the profile that each hour of the storm meets, and what to say of it."""
    elapsed = np.arange(len(scenario.multiplier))
    if len(profile) == 1:
        if profile_start is not None:
            raise InputError("--profile-start goes with --load annual")
        return 0 * elapsed, ("Load is held at its peak.", *profile.notes)
    first = 0
    if scenario.start is not None:
        new_year = pd.Timestamp(scenario.start.year, 1, 1)
        origin = new_year if profile_start is None else read_date(profile_start, "profile_start")
        first = (scenario.start + HOUR / 2 - origin) // HOUR % len(profile)
    elif profile_start is not None:
        raise InputError("--profile-start needs a storm with dates; give --start too")
    note = f"Load follows the profile from its hour {first + 1}."
    return (first + elapsed) % len(profile), (note,)
