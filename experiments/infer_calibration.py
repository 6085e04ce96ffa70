"""Do the intervals of `infer` cover? Draw rates from the prior, simulate a log, infer.

    python -m experiments.infer_calibration [--logs 200] [--only NAME ...] [--sampler nuts]

Each log goes through the reader, the likelihood and the prior of `infer`. By default the posterior
is then integrated by importance sampling, which is far quicker than NUTS and has the same target;
`experiments.infer_samplers` compares them. `--lone-events` shows what results if the likelihood's
weights are left out, so that each event at each bus counts as independent.
"""

import argparse
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

import torchrel as tr
from torchrel.base.executor import block_generator
from torchrel.studies.infer.checks import predictive_checks
from torchrel.studies.infer.fit import DEFAULT_PRIOR, Fit, fit, sampling
from torchrel.studies.infer.likelihood import DEPTH
from torchrel.studies.infer.reading import read_logs
from torchrel.studies.infer.records import Layout
from torchrel.studies.infer.samplers import SAMPLERS, importance_weights
from torchrel.studies.infer.survey import survey
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.unknowns import parse_unknowns

RBTS = ("G1:failure_rate", "G1:mttr", "G7:failure_rate", "L9:failure_rate", "L9:mttr")
RTS79 = ("G22:failure_rate", "G22:mttr", "G32:failure_rate", "G12:failure_rate")
PRIOR_WIDTH = 2 * 1.6449 * DEFAULT_PRIOR["sigma"]


class Setting(NamedTuple):
    case: str
    options: dict
    years: int
    unknowns: tuple[str, ...] = RBTS
    logged: tuple[str, ...] = ()


SETTINGS = {
    "peak-10": Setting("rbts", {"load": "peak"}, 10),
    "peak-30": Setting("rbts", {"load": "peak"}, 30),
    "annual-10": Setting("rbts", {"load": "annual"}, 10),
    "annual-30": Setting("rbts", {"load": "annual"}, 30),
    "proportional": Setting("rbts", {"load": "peak", "shedding": "proportional"}, 10),
    "both-logs": Setting("rbts", {"load": "peak"}, 10, logged=("G2", "G7", "L9")),
    "rts79": Setting("rts79", {"load": "annual"}, 30, RTS79),
}


def fitted_logs(setting: Setting, count: int, seed: int) -> Iterator[tuple[torch.Tensor, Fit]]:
    """The true log values, and the fit to a log simulated from them. Torch is seeded meanwhile."""
    model = tr.compile(tr.load_case(setting.case), **setting.options)
    system, settings = model.system, model._settings
    unknowns, simulator = parse_unknowns(system, setting.unknowns), Simulator(system, settings)
    for number in range(count):
        rng = block_generator(seed, number)
        shift = rng.normal(0, DEFAULT_PRIOR["sigma"], len(unknowns))
        truth = unknowns.log_nominal + torch.from_numpy(shift)
        failure_rate, repair_rate = unknowns.rates(truth)
        written = simulator.logs(
            setting.years, (seed, 2, number), failure_rate=failure_rate, repair_rate=repair_rate
        )
        frames = {"interruptions": written.interruptions}
        if setting.logged:
            outages = written.components
            frames["component_log"] = outages[outages["component"].isin(setting.logged)]
        logs = read_logs(
            system, frames, Layout(), written.start, written.end, logged=setting.logged
        )
        with sampling(rng):
            yield truth, fit(unknowns, settings, model, logs.interruptions, logs.outages)


def by_importance(posterior, mode, size=8000):
    """Log values and their weights."""
    mixture = survey(posterior, mode, posterior.scale_at(mode))
    points = mixture.sample((size,))
    return posterior.log_values(points), importance_weights(posterior, mixture, points)


def quantiles(log_values, weight=None, levels=(0.05, 0.95)):
    weights = None if weight is None else weight.numpy()
    return np.quantile(log_values.numpy(), levels, axis=0, weights=weights, method="inverted_cdf")


def one_log(truth, fitted: Fit, sampler: str, lone_events: bool) -> dict:
    buses, components, posterior, mode = fitted
    if lone_events:
        weight = buses.terms.weight * buses.dispersion.shared
        weight[DEPTH] = 0
        buses.terms = buses.terms.weighted(weight)
    if sampler == "importance":
        log_values, weight = by_importance(posterior, mode)
        ess = 1 / weight.square().sum()
        low, high = quantiles(log_values, weight)
        log_values = log_values[torch.multinomial(weight, 100, replacement=True)]
    else:
        draws = SAMPLERS[sampler](posterior, mode, 1000)
        log_values, ess = draws.log_values.flatten(0, 1), draws.ess.min()
        low, high = quantiles(log_values)
    checks = predictive_checks(buses, components, log_values, np.random.default_rng(0))
    truth = truth.numpy()
    return {
        "covered": (low <= truth) & (truth <= high),
        "width / prior's": (high - low) / PRIOR_WIDTH,
        "ess": float(ess),
        "alarm": not checks["explained"].all(),
        "events": len(buses.log.events),
    }


def calibrate(name: str, count: int, sampler: str, seed: int, lone_events: bool) -> None:
    setting, began = SETTINGS[name], time.process_time()
    logs = fitted_logs(setting, count, seed + list(SETTINGS).index(name))
    runs = pd.DataFrame([one_log(truth, fitted, sampler, lone_events) for truth, fitted in logs])
    columns = ("covered", "width / prior's")
    table = pd.DataFrame({key: np.stack(runs[key]).mean(axis=0) for key in columns})
    table.index = list(setting.unknowns)
    table.loc["all"] = table.mean()
    error = np.stack(runs["covered"]).mean(axis=1).std(ddof=1) / np.sqrt(count)
    print(f"\n{name}: {setting.case}, {setting.options}, {setting.years} years, {count} logs")
    print(table.round(3).to_string())
    print(
        f"standard error {np.sqrt(0.09 / count):.3f} for one unknown and {error:.3f} for all; "
        f"median {runs['events'].median():.0f} bus events; {runs['alarm'].sum()} false alarms; "
        f"ESS median {runs['ess'].median():.0f}, least {runs['ess'].min():.0f}; "
        f"{time.process_time() - began:.0f} CPU seconds",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--only", nargs="+", choices=SETTINGS, default=list(SETTINGS))
    parser.add_argument("--sampler", choices=["importance", *SAMPLERS], default="importance")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--lone-events", action="store_true")
    given = parser.parse_args()
    for name in given.only:
        calibrate(name, given.logs, given.sampler, given.seed, given.lone_events)


if __name__ == "__main__":
    main()
