"""An estimate as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from torchrel.base.arrays import Floats
from torchrel.grid.system import System
from torchrel.studies.storm.estimate import LOLP, Estimate, Problem, mean_and_error
from torchrel.studies.storm.windows import window_hours


def hourly_keys(hours: int, **axes: Sequence[str | None]) -> dict[str, object]:
    """The key columns of a table that lists an array of shape (hours, *axes) in order."""
    positions = np.indices((hours, *map(len, axes.values()))).reshape(1 + len(axes), -1)
    columns: dict[str, object] = {"hour": positions[0] + 1}
    for (name, labels), position in zip(axes.items(), positions[1:], strict=True):
        columns[name] = pd.Series(np.array(labels, dtype=object)[position], dtype=object)
    return columns


def hourly_indices(problem: Problem, estimate: Estimate) -> tuple[Floats, Floats]:
    """Values and errors (hours, 2, 1 + buses). What was rarely seen gets a floor to its error."""
    value, error = mean_and_error(estimate.indices)
    doubtful = (estimate.scarce | estimate.certain)[:, None]
    value[:, LOLP] = value[:, LOLP].clip(0, 1)
    return value, np.maximum(error, doubtful * _one_more_state(problem, estimate))


def _one_more_state(problem: Problem, estimate: Estimate) -> Floats:
    """What it would add if it shed as losses do in this storm, or all load if there are none."""
    hours, energy = estimate.indices.sum(axis=(0, 1))
    usual = np.divide(energy, hours, out=np.full_like(energy, np.inf), where=hours > 0)
    costs = np.stack([problem.load > 0, np.minimum(problem.load, usual)], axis=1)
    return estimate.resolution[:, None, None] * costs


def timeline_table(system: System, problem: Problem, estimate: Estimate) -> pd.DataFrame:
    value, error = (part.swapaxes(1, 2) for part in hourly_indices(problem, estimate))
    return pd.DataFrame(
        {
            **hourly_keys(len(value), bus=[None, *system.bus_ids], index=["lolp", "epns"]),
            "value": value.ravel(),
            "std_error": error.ravel(),
            "unit": np.tile(["probability", "MW"], value.size // 2),
            "exact": (estimate.exact | (problem.load == 0)).ravel().repeat(2),
        }
    )


def totals_table(system: System, problem: Problem, estimate: Estimate) -> pd.DataFrame:
    value, error = mean_and_error(estimate.indices.sum(axis=1))
    # The state would fall in one window, and count in each of its hours.
    floors = (estimate.scarce | estimate.certain)[:, None] * _one_more_state(problem, estimate)
    by_window = np.stack([floors[hours].sum(axis=0) for hours in window_hours(problem)])
    error = np.maximum(error, by_window.max(axis=0))
    buses = np.array([None, *system.bus_ids], dtype=object)
    return pd.DataFrame(
        {
            "bus": pd.Series(buses.repeat(2), dtype=object),
            "index": ["lole", "eens"] * len(buses),
            "value": value.T.ravel(),
            "std_error": error.T.ravel(),
            "unit": ["hours", "MWh"] * len(buses),
            "exact": (estimate.exact | (problem.load == 0).all(axis=0)).repeat(2),
        }
    )


def components_table(system: System, problem: Problem, multiplier: Floats) -> pd.DataFrame:
    """Each component's chance of being down, on its own or through a cause."""
    count = len(system.component_ids)
    up = 1 - problem.unavailability[:, :count]
    for active, links in zip(problem.unavailability[:, count:].T, problem.links, strict=True):
        up = up * (1 - active[:, None] * links)
    return pd.DataFrame(
        {
            **hourly_keys(len(up), component=system.component_ids),
            "multiplier": multiplier[:, :count].ravel(),
            "unavailability": (1 - up).ravel(),
        }
    )


def causes_table(ids: Sequence[str], problem: Problem, estimate: Estimate) -> pd.DataFrame:
    prior = problem.unavailability[:, -len(ids) :]
    posterior, error = mean_and_error(estimate.posterior)
    # Seen with every loss or with none: one more state could still tell otherwise.
    lolp = estimate.indices[:, :, LOLP, :1].mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        floor = np.minimum(np.minimum(estimate.resolution[:, None], prior) / lolp, 0.5)
    doubtful = (error < 1e-12) | estimate.scarce[:, :1]
    return pd.DataFrame(
        {
            **hourly_keys(len(prior), id=ids),
            "prior": prior.ravel(),
            "posterior": posterior.clip(0, 1).ravel(),
            "std_error": np.maximum(error, doubtful * floor).ravel(),
        }
    )
