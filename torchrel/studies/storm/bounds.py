"""The short-term minimal cut-set method, extended to common causes (Liu 2010, 4.5 and 5.6).

The first bounds on LOLP are taken in each hour, from that hour's transient probabilities.
"""

from functools import partial

import numpy as np
import pandas as pd
import torch

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.grid.system import System
from torchrel.outages.law import Weights
from torchrel.states.cut_set_bounds import first_bounds
from torchrel.states.cut_set_candidates import Candidates
from torchrel.states.cut_sets import find_cut_sets
from torchrel.studies.storm.estimate import LOLP, Estimate, Problem
from torchrel.studies.storm.summary import system_series
from torchrel.studies.storm.tables import hourly_indices, hourly_keys

USABLE, TOO_WIDE, MISSES = "usable", "too wide", "misses the estimate"
_WIDEST = 0.2  # of the upper bound
_MISS = 0.1  # of the estimate, on top of three standard errors


def bounds_table(system: System, problem: Problem, estimate: Estimate, order: int) -> pd.DataFrame:
    lower, upper = _hourly_bounds(problem, order)
    value, error = (part[:, LOLP] for part in hourly_indices(problem, estimate))
    # Cut sets above the order are left out, so even narrow bounds may lie below the truth.
    slack = _MISS * value + 3 * error
    missed = (value > upper + slack) | (value < lower - slack)
    verdict = np.select([upper - lower > _WIDEST * upper, missed], [TOO_WIDE, MISSES], USABLE)
    return pd.DataFrame(
        {
            **hourly_keys(len(lower), bus=[None, *system.bus_ids]),
            "index": "lolp",
            "lower": lower.ravel(),
            "upper": upper.ravel(),
            "verdict": verdict.ravel(),
        }
    )


def _hourly_bounds(problem: Problem, order: int) -> tuple[Floats, Floats]:
    components = problem.links.shape[1]
    possible = problem.unavailability.max(axis=0) > 0
    try:
        links = problem.links * possible[components:, None]
        candidates = Candidates(possible[:components], order, links)
    except InputError:
        raise InputError(f"there are too many sets of order {order}; lower --cut-sets") from None
    link_chances = [problem.links[cause, member] for cause, member in candidates.links]
    chances = np.hstack([problem.unavailability, np.tile(link_chances, (len(problem.load), 1))])
    lower, upper = np.zeros_like(problem.load), np.zeros_like(problem.load)
    for profile_hour in np.unique(problem.profile_hour):
        hours = np.flatnonzero(problem.profile_hour == profile_hour)
        found = find_cut_sets(partial(problem.solve, hour=hours[0]), candidates)
        happens = torch.from_numpy(chances[hours])
        bounds = first_bounds(found, Weights(happens, torch.zeros_like(happens)))
        lower[hours], upper[hours] = bounds.lower.probability, bounds.upper.probability
    return lower.clip(0, 1), upper.clip(0, 1)


def bounds_note(bounds: pd.DataFrame, order: int) -> str:
    verdict = system_series(bounds, "lolp")["verdict"]
    reasons = {
        TOO_WIDE: "are too wide to use in hours {}",
        MISSES: "miss the estimate in hours {}, since sets of higher order are left out",
    }
    faults = [
        wording.format(_runs(verdict.index[verdict == name].to_numpy()))
        for name, wording in reasons.items()
        if (verdict == name).any()
    ]
    finding = ", and ".join(faults) or "are narrow, and agree with the estimate in every hour"
    return f"The system's bounds from cut sets up to order {order} {finding}."


def _runs(hours: np.ndarray) -> str:
    runs = np.split(hours, np.flatnonzero(np.diff(hours) > 1) + 1)
    return ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}–{run[-1]}" for run in runs)
