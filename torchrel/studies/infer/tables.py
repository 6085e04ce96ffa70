"""The posterior as tables, and what a reader should be told of it."""

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from torchrel.base.tabular.problems import listed
from torchrel.studies.infer.samplers import Draws
from torchrel.studies.unknowns import PARAMETER_UNITS, Unknowns

_LEVELS = {"q05": 0.05, "q50": 0.5, "q95": 0.95}
_UNINFORMED_RATIO = 0.9
_ENTANGLED_CORRELATION = 0.6
_PRIOR_TAIL = 0.001
_MOST_R_HAT, _LEAST_ESS, _MOST_DIVERGENT = 1.05, 100, 0.05

Array = NDArray[np.float64]


def parameters_table(unknowns: Unknowns, draws: Draws, prior: Array) -> pd.DataFrame:
    """`prior` is (draws, unknowns), in natural units."""
    values = draws.log_values.flatten(0, 1).exp().numpy()
    after, before = (
        {name: np.quantile(sample, level, axis=0) for name, level in _LEVELS.items()}
        for sample in (values, prior)
    )
    return pd.DataFrame(
        {
            "component": unknowns.component_ids,
            "parameter": unknowns.parameters,
            "mean": values.mean(axis=0),
            "mean_std_error": values.std(axis=0) / np.sqrt(draws.ess.numpy().clip(min=1)),
            **after,
            "r_hat": draws.r_hat.numpy(),
            "ess": draws.ess.numpy(),
            **{f"prior_{name}": quantile for name, quantile in before.items()},
            "width_ratio": np.log(after["q95"] / after["q05"])
            / np.log(before["q95"] / before["q05"]),
            "case_value": unknowns.log_nominal.exp().numpy(),
            "unit": [PARAMETER_UNITS[parameter] for parameter in unknowns.parameters],
        }
    )


def draws_table(unknowns: Unknowns, draws: Draws) -> pd.DataFrame:
    chain, draw = np.indices(draws.log_values.shape[:2]).reshape(2, -1) + 1
    values = draws.log_values.flatten(0, 1).exp().numpy().T
    columns = dict(zip(unknowns.names, values, strict=True))
    return pd.DataFrame({"chain": chain, "draw": draw, **columns})


def parameters_summary(parameters: pd.DataFrame) -> pd.DataFrame:
    def span(prefix: str) -> list[str]:
        pairs = zip(parameters[f"{prefix}q05"], parameters[f"{prefix}q95"], strict=True)
        return [f"{_short(low)} to {_short(high)}" for low, high in pairs]

    return parameters[["component", "parameter"]].assign(
        median=parameters["q50"].map(_short),
        **{"90% interval": span(""), "prior's": span("prior_")},
        unit=parameters["unit"],
        width_ratio=parameters["width_ratio"].round(2),
        r_hat=parameters["r_hat"].round(3),
        ess=parameters["ess"].round(),
    )


def what_was_learned(unknowns: Unknowns, parameters: pd.DataFrame, draws: Draws) -> list[str]:
    names, notes = np.array(unknowns.names), []
    if len(silent := names[parameters["width_ratio"] > _UNINFORMED_RATIO]):
        notes.append(f"The logs say little about {listed(silent.tolist())}: that is the prior.")
    correlation = torch.atleast_2d(draws.log_values.flatten(0, 1).T.corrcoef()).triu(1)
    pairs = (correlation.abs() > _ENTANGLED_CORRELATION).nonzero().tolist()
    if tied := [f"{names[first]} with {names[second]}" for first, second in pairs]:
        notes.append(f"Known better together than apart: {listed(tied, 4)}.")
    return notes


def prior_conflict(unknowns: Unknowns, parameters: pd.DataFrame, prior: Array) -> str | None:
    level = (prior < parameters["q50"].to_numpy()).mean(axis=0)
    extreme = np.array(unknowns.names)[np.minimum(level, 1 - level) < _PRIOR_TAIL].tolist()
    if not extreme:
        return None
    return (
        f"The logs push {listed(extreme)} into the outer {_PRIOR_TAIL:.1%} of the prior. Either "
        "the prior is wrong, or the unknowns stand in for events that have other causes."
    )


def shortfall_of(draws: Draws) -> str | None:
    faults = []
    if (r_hat := float(draws.r_hat.max())) > _MOST_R_HAT:
        faults.append(f"r-hat is {r_hat:.2f}, above {_MOST_R_HAT}")
    if not (ess := float(draws.ess.min())) >= _LEAST_ESS:
        faults.append(f"the effective sample size is {ess:.0f}, below {_LEAST_ESS}")
    if draws.divergent > _MOST_DIVERGENT:
        faults.append(f"{draws.divergent:.0%} of the transitions diverged")
    if not faults:
        return None
    return (
        f"the posterior is not reliable: {', and '.join(faults)}. Try more draws, the other "
        "method, fewer unknowns or narrower priors"
    )


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"
