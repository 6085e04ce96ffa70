"""The `cutsets` study: the Markov cut-set method of Liu (2010), with common causes as members."""

from functools import partial
from typing import Any, Unpack

import numpy as np
import torch

from torchrel.base.arrays import Bools
from torchrel.base.errors import InputError
from torchrel.base.executor import open_executor
from torchrel.base.result import Result
from torchrel.grid.hours import Hours, study_hours
from torchrel.grid.system import System
from torchrel.indices.compile import as_system
from torchrel.indices.settings import Options
from torchrel.outages import events
from torchrel.outages.cause_states import CauseStates, cause_states, no_causes
from torchrel.outages.common_cause import Causes, causes_for
from torchrel.outages.law import Weights
from torchrel.outages.weather import Weather, weather_for
from torchrel.shedding.batch import Solution
from torchrel.shedding.engine import Engine, warn_of_unshifted
from torchrel.states.cut_set_bounds import Bounds, Exposure, first_bounds
from torchrel.states.cut_set_candidates import Candidates
from torchrel.states.cut_sets import CutSets, find_cut_sets
from torchrel.studies.cutsets import plots, tables


def cutsets(
    case: Any, *, order: int = 2, max_candidates: int | None = None, **options: Unpack[Options]
) -> Result:
    """Find the minimal cut sets of the system and its buses at peak load, and bound the indices.

    Args:
        case: a system or a compiled model.
        order: the most members that a cut set may have. A common cause counts as one.
        max_candidates: refuse an order with more combinations than this. The default is about a
            minute's work.

    Returns:
        The tables `cut_sets` (of the system, likeliest first), `bus_cut_sets` (those that are
        minimal for some bus but not for the system) and `bounds`.
    """
    for name, value in (("order", order), ("max_candidates", max_candidates)):
        whole = hasattr(value, "__index__") and not isinstance(value, bool)
        if (value is not None or name == "order") and not (whole and value and value > 0):
            raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    if options.get("load") == "annual":
        raise InputError(
            "cut sets belong to one level of load, so load must be peak; "
            "for another level, give --scale-load"
        )
    system, settings = as_system(case, {**options, "load": options.get("load") or "peak"})
    hours = study_hours(system, "peak")
    if hours.profile.draws > 1:
        raise InputError(
            "cut sets belong to one level of output, and that of a [[wind_farm]] is random; give "
            "the farm as a generator of the case, with its output in availability.csv"
        )
    weather, causes = weather_for(settings.models), causes_for(system, settings.models)
    exposure = _exposure(system, weather)
    states = no_causes()
    if causes is not None:
        states = cause_states(causes, causes.failure_rate, causes.repair_rate)

    matters = np.ones(len(system.component_ids), dtype=bool)
    matters[len(system.generator_ids) :] = settings.network
    links = (
        None if causes is None else (causes.links * (states.prior > 0)[:, None]).numpy() * matters
    )
    can_fail = (system.failure_rate > 0).numpy() & matters
    candidates = Candidates(can_fail, int(order), links, max_candidates)
    engine = Engine(system, settings.shedding, settings.network)
    with open_executor(settings.workers, settings.scheduler) as executor:
        found = find_cut_sets(partial(_at_peak, engine, hours), candidates, executor)
    warn_of_unshifted(found.unshifted)

    with torch.no_grad():
        bounds = _bounds(found, candidates, system, causes, states, exposure)
    listed = tables.cut_set_tables(system, causes, candidates, found, bounds.each)
    limits = tables.bounds_table(system, found, bounds)
    return Result(
        {**listed, "bounds": limits},
        {**settings.describe(system), "order": int(order), "candidates": candidates.count - 1},
        (*hours.notes, *tables.notes(order, causes, candidates, found, bounds)),
        _plots={
            "cut_sets": partial(plots.likeliest, listed["cut_sets"]),
            "bounds": partial(plots.bounds_by_bus, limits, order),
        },
        _summary=tables.summary(listed["cut_sets"], limits, order),
    )


def _at_peak(engine: Engine, hours: Hours, down: Bools) -> Solution:
    if hours.profile.is_one_factor:
        return engine.solve(down)
    return engine.solve_hours(down, hours, np.zeros(len(down), dtype=np.int64))


def _exposure(system: System, weather: Weather | None) -> Exposure | None:
    if weather is None:
        return None
    return Exposure(weather.exposed(system), weather.system_rates(system))


def _bounds(
    found: CutSets,
    candidates: Candidates,
    system: System,
    causes: Causes | None,
    states: CauseStates,
    exposure: Exposure | None,
) -> Bounds:
    """Causes that set others off are independent in each case, and the bounds are linear."""
    links = system.failure_rate.new_tensor(
        [] if causes is None else [float(causes.links[tuple(link)]) for link in candidates.links]
    )
    own = events.two_state(system.failure_rate, system.repair_rate)
    happens = events.joined([own, states.active, Weights(links, torch.zeros_like(links))])
    case = events.pick(states.case, None)
    by_case = first_bounds(found, happens, exposure)
    return Bounds(*(events.each(lambda v: v.sum(0), events.both(case, part)) for part in by_case))
