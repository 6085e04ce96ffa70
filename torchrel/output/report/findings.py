"""The studies behind a report, each held to what is quick at the size of the network."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.result import Result
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import sections_of
from torchrel.grid.system import System
from torchrel.indices.compile import as_model, as_system
from torchrel.indices.model import Model
from torchrel.outages.priors import Prior
from torchrel.output.report.layout import Layout, lay_out
from torchrel.output.report.network import paint_network
from torchrel.studies.cutsets import cutsets
from torchrel.studies.evaluate import evaluate
from torchrel.studies.sensitivity import sensitivity

_LARGE = 300  # components
_SAMPLING_WORK = 100_000_000  # states × components
_LEAST_STATES = 5_000
_CUT_SET_WORK = 60_000_000  # candidates × components
_DEFAULT_ORDER = 2
_DRAWS_WHEN_LARGE = 400
_MOST_VARIANCE_SHARES = 500_000  # buses × components
_BRANCHES_MARKED = 5


@dataclass(frozen=True)
class Findings:
    """A study is None where it does not apply or was left out. `economies` says what was cut."""

    model: Model
    evaluation: Result
    in_rates: Result | None
    in_limits: Result | None
    cut_sets: Result | None
    uncertainty: Result | None
    economies: dict[str, str]  # by the name of the field
    shortfall: str | None

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.model.system)

    @cached_property
    def critical(self) -> pd.DataFrame:
        return _critical_components(self.model, self.in_rates)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            **self.evaluation.settings,
            "cut_set_order": self.cut_sets.settings["order"] if self.cut_sets else None,
            "draws": self.uncertainty.settings["draws"] if self.uncertainty else None,
        }

    def network_painter(self) -> Any:
        system, critical = self.model.system, self.critical
        telling = critical["eens_elasticity"] > 2 * critical["eens_elasticity_std_error"]
        branches = critical.loc[
            telling & critical["component"].isin(system.branch_ids), "component"
        ]
        indices = self.evaluation.tables["indices"]
        return partial(
            paint_network, system, self.layout, indices, list(branches[:_BRANCHES_MARKED])
        )

    def as_result(self, last_note: str) -> Result:
        tables = {**self.evaluation.tables, "critical_components": self.critical}
        plots = {"network": self.network_painter(), **self.evaluation._plots}
        if slopes := [part for part in (self.in_rates, self.in_limits) if part]:
            frames = [part.tables["sensitivities"] for part in slopes]
            tables["sensitivities"] = pd.concat(frames, ignore_index=True)
        if self.cut_sets:
            tables |= self.cut_sets.tables
        if self.uncertainty:
            tables["uncertainty"] = self.uncertainty.tables["summary"]
            tables["variance_shares"] = self.uncertainty.tables["variance_shares"]
        for part in (self.in_rates, self.cut_sets, self.uncertainty):
            plots |= part._plots if part else {}
        notes = (*self.evaluation.notes, *self.economies.values(), last_note)
        return Result(tables, self.settings, notes, self.shortfall, plots, self.evaluation._summary)


def gather(case: System | Model, order: int | None, options: dict[str, Any]) -> Findings:
    system, settings = as_system(case, options)
    has_priors = bool(sections_of(settings.models, Prior))
    size = len(system.component_ids)
    has_goal = isinstance(case, Model) or options.get("precision") or options.get("max_samples")
    is_capped = size > _LARGE and not has_goal
    if is_capped:
        options["max_samples"] = max(_SAMPLING_WORK // size, _LEAST_STATES)
    model = as_model(case, options)
    where = {"workers": settings.workers, "scheduler": settings.scheduler}
    economies = {}

    evaluation = evaluate(model)
    if is_capped and evaluation.shortfall:
        economies["evaluation"] = (
            f"To stay quick on a network of this size, {evaluation.shortfall}. "
            "Give --precision or --max-samples to go further."
        )
        evaluation = replace(evaluation, shortfall=None)

    in_rates = in_limits = None
    if size and _system_eens(evaluation) > 0:
        in_rates = sensitivity(model, bus=[])
        if size <= _LARGE:
            limits = ["capacity", "rating", "peak_load"]
            in_limits = sensitivity(model, parameter=limits, bus=[], temperature=0.0)
        else:
            economies["in_limits"] = (
                "Sensitivities to capacity, rating and load are left out on a network of this "
                "size, since they solve every state again. `torchrel sensitivity` gives them."
            )

    cut_sets, economy = _cut_sets(model, order, where)
    if economy:
        economies["cut_sets"] = economy

    spread = None
    if has_priors and size * len(system.bus_ids) > _MOST_VARIANCE_SHARES:
        economies["uncertainty"] = (
            "The priors are not carried through on a network of this size. "
            "`torchrel uncertainty` does that."
        )
    elif has_priors:
        from torchrel.studies.uncertainty import uncertainty

        spread = uncertainty(model, draws=_DRAWS_WHEN_LARGE if size > _LARGE else None, **where)
    shortfall = evaluation.shortfall or (spread.shortfall if spread and not is_capped else None)
    return Findings(model, evaluation, in_rates, in_limits, cut_sets, spread, economies, shortfall)


def _system_eens(evaluation: Result) -> float:
    table = evaluation.tables["indices"]
    return float(table.loc[table["bus"].isna() & (table["index"] == "eens"), "value"].iloc[0])


def _cut_sets(model: Model, order: int | None, where: Any) -> tuple[Result | None, str | None]:
    """At the highest order that the study accepts. One that is asked for gets its full limit."""
    size = max(len(model.system.component_ids), 1)
    most = None if order else max(_CUT_SET_WORK // size, 1)
    wanted = int(order or _DEFAULT_ORDER)
    refusal = ""
    for tried in range(wanted, 0, -1):
        try:
            found = cutsets(model, order=tried, max_candidates=most, **where)
        except InputError as error:  # the order is too dear, or the wind is drawn
            refusal = f"The study `cutsets` refused the search: {error}."
            continue
        lowered = f"Cut sets are listed to order {tried}, not {wanted}. {refusal}"
        return found, lowered if refusal else None
    return None, f"Cut sets are left out. {refusal}"


def _critical_components(model: Model, in_rates: Result | None) -> pd.DataFrame:
    """The components that can fail, by the elasticity of system EENS in their failure rate."""
    system, buses = model.system, model.system.bus_ids
    units = zip(system.capacity.tolist(), system.generator_bus.tolist(), strict=True)
    ends = zip(system.from_bus.tolist(), system.to_bus.tolist(), strict=True)
    table = pd.DataFrame(
        {
            "component": system.component_ids,
            "description": [
                *(f"{mw:g} MW at bus {buses[bus]}" for mw, bus in units),
                *(f"branch {buses[start]} – {buses[end]}" for start, end in ends),
            ],
            "failure_rate_per_year": model.log_failure_rate.detach().exp().cpu().numpy(),
            "mttr_hours": HOURS_PER_YEAR / model.log_repair_rate.detach().exp().cpu().numpy(),
        }
    )
    for index in ("eens", "lolf"):
        for column in ("elasticity", "elasticity_std_error"):
            values = float("nan")
            if in_rates:
                rows = in_rates.tables["sensitivities"]
                rows = rows[(rows["index"] == index) & (rows["parameter"] == "failure_rate")]
                values = table["component"].map(
                    dict(zip(rows["component"], rows[column], strict=True))
                )
            table[f"{index}_{column}"] = values
    table = table[(table["failure_rate_per_year"] > 0) & table["eens_elasticity"].notna()]
    ranked = table["eens_elasticity"].round(12).sort_values(ascending=False, kind="stable")
    return table.loc[ranked.index].reset_index(drop=True)
