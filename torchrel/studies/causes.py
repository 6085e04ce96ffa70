"""Questions about common causes: their network, and how likely each is after the fact."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.base.result import Result
from torchrel.grid.system import System, select_components
from torchrel.indices.compile import as_system
from torchrel.indices.costs import HOURS
from torchrel.indices.model import Model
from torchrel.indices.settings import Options, Settings
from torchrel.outages.common_cause import Causes, causes_for
from torchrel.outages.joint_law import KNOWN_ACTIVE, JointLaw
from torchrel.outages.weather import weather_for

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pgmpy.models import DiscreteBayesianNetwork

_MOST_PLOTTED = 25


def cause_network(case: Any, **options: Unpack[Options]) -> DiscreteBayesianNetwork:
    """The common causes as a pgmpy network, to query, or to change and pass back in `models`.

    Causes have the states "inactive" and "active", and components "up" and "down". A component is
    a noisy-OR of its causes, whose leak is its own unavailability. Weather is not in the network.
    """
    from torchrel.outages.bayesian_network import network_of

    system, settings = as_system(case, options)
    return network_of(system, _required_causes(system, settings))


def cause_posteriors(
    case: Any,
    *,
    down: str | Iterable[str] = (),
    up: str | Iterable[str] = (),
    **options: Unpack[Options],
) -> Result:
    """How likely each common cause is to be active, given components seen to be `down` or `up`.

    Nothing is assumed of the other components. Weather counts as another explanation.

    Returns:
        The table `causes`: id, prior, posterior, std_error.
    """
    system, settings = as_system(case, options)
    out, working = (set(select_components(system, names)) for names in (down, up))
    if twice := out & working:
        raise InputError(f"{system.component_ids[min(twice)]} is given as both down and up")
    causes = _required_causes(system, settings)
    weather = weather_for(settings.models)
    law = JointLaw(system, weather, causes, settings.seed, out | working, settings.precision)
    seen = list(law.coupled)
    pattern = torch.tensor([[component in out for component in seen]], dtype=torch.bool)
    rates = system.failure_rate[seen], system.repair_rate[seen]
    with torch.no_grad():
        weights = law.weigh(pattern, *rates, law.parameters | _each_active(causes))
    likelihood = weights.probability[..., 0].T
    if not likelihood[:, 0].mean() > 0:
        raise InputError("the model gives what was seen a probability of 0, so nothing explains it")
    table = _posteriors(law, causes, likelihood)
    observed = {
        state: [system.component_ids[at] for at in sorted(positions)]
        for state, positions in (("down", out), ("up", working))
    }
    return Result(
        {"causes": table},
        {**settings.describe(system), **observed},
        _plots={"causes": partial(paint_causes, table, "given what was seen")},
    )


def cause_tables(model: Model) -> dict[str, pd.DataFrame]:
    """The table `causes` of `evaluate`, with posteriors given loss of load; nothing if no cause."""
    law, estimate = model._dependence, model._estimate
    if not isinstance(law, JointLaw) or law.causes is None:
        return {}
    with torch.no_grad():
        point = model._point(model.log_failure_rate.exp().expand(1 + len(law.causes.ids), -1))
        point = replace(point, parameters={**point.parameters, **_each_active(law.causes)})
        if estimate.is_sampled or estimate.problem.has_random_law:
            table = _posteriors(law, law.causes, estimate.replicates(point)[..., HOURS, 0])
        else:
            table = _posteriors(law, law.causes, estimate.totals(point)[None, :, HOURS, 0])
        if not model.exact and not (table["std_error"] > 0).all():
            # An enumeration to some order, or a sample that saw nothing, has errors but no scatter.
            indices = model._evaluated(estimate, point)
            doubt = (indices.std_error.lolp / indices.lolp[0]).numpy()
            floor = table["prior"] * doubt[1:] + table["posterior"] * doubt[0]
            table["std_error"] = table["std_error"].where(table["std_error"] > 0, floor)
    return {"causes": table}


def _required_causes(system: System, settings: Settings) -> Causes:
    causes = causes_for(system, settings.models)
    if causes is None:
        raise InputError("there is no common cause: give models= a file with [[common_cause]]")
    return causes


def _each_active(causes: Causes) -> dict[str, Tensor]:
    """A batch: nothing known, then each cause known to be active."""
    return {KNOWN_ACTIVE: torch.arange(-1, len(causes.ids), dtype=torch.float64)}


def _posteriors(law: JointLaw, causes: Causes, likelihood: Tensor) -> pd.DataFrame:
    """Bayes' rule, from (replicates, 1 + causes) estimates of the evidence's probability."""
    prior = law.cause_states(law.parameters).prior
    evidence, joint = likelihood[:, :1], prior * likelihood[:, 1:]
    posterior = joint.mean(0) / evidence.mean()
    error = torch.zeros_like(posterior)
    if len(likelihood) > 1:
        error = (joint - posterior * evidence).std(0) / (evidence.mean() * len(likelihood) ** 0.5)
    values = {"prior": prior, "posterior": posterior.clamp(0, 1), "std_error": error}
    return pd.DataFrame({"id": causes.ids, **{key: row.numpy() for key, row in values.items()}})


def paint_causes(table: pd.DataFrame, given: str, figure: Figure) -> None:
    from torchrel.base.figures import literal

    shown = table.sort_values("posterior", ascending=False, kind="stable").head(_MOST_PLOTTED)
    figure.set_size_inches(8, 2 + 0.25 * len(shown))
    axes, rows = figure.subplots(), range(len(shown))
    axes.hlines(rows, shown["prior"], shown["posterior"], color="0.8", zorder=0)
    axes.plot(shown["prior"], rows, "o", color="0.5", label="prior")
    axes.errorbar(shown["posterior"], rows, xerr=2 * shown["std_error"], fmt="o", label=given)
    axes.set_yticks(rows, map(literal, shown["id"]))
    axes.set(xlabel="Probability of being active", ylim=(len(shown) - 0.5, -0.5))
    if (shown["prior"] > 0).any():
        axes.set_xscale("log")
    figure.legend(loc="outside upper center", ncols=2)
