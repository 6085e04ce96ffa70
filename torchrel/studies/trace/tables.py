"""The tables of a tracing study."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchrel.base.readable import estimate, number
from torchrel.grid.sections import sections_of
from torchrel.hazards.ageing import Ageing
from torchrel.hazards.experts import Fusion
from torchrel.hazards.wind_farm import WindFarm
from torchrel.hazards.wind_output import INDEPENDENCE_NOTE
from torchrel.studies.trace.enhancement import ranking
from torchrel.studies.trace.estimates import Estimate, Findings
from torchrel.studies.trace.factors import ALEATORY, EPISTEMIC, TIME, Factors
from torchrel.studies.trace.space import Space

WIND_FARM = "wind-farm"
_SHOWN = 10


class Source(NamedTuple):
    """One body of evidence in the model files."""

    subject: str
    quantity: str
    unit: str
    fusion: Fusion


def _rows(labels: dict[str, Any], method: str, share: Estimate) -> pd.DataFrame:
    table = pd.DataFrame(labels).assign(method=method, share=share.value, std_error=share.std_error)
    # The baseline knows only outages.
    return table[~table["kind"].isin((ALEATORY, EPISTEMIC, TIME)) | (method != "proportional")]


def shares_table(factors: Factors, findings: Findings, methods: Sequence[str]) -> pd.DataFrame:
    """One row for each factor and method, with a farm's three factors together."""
    owner = np.arange(len(factors))
    owner[factors.farms] = factors.farms[:, :1]
    order = np.argsort(owner, kind="stable")
    labels = {"factor": np.array(factors.names)[order], "kind": np.array(factors.kinds)[order]}
    parts = [_rows(labels, name, findings.shares[name][order]) for name in methods]
    return pd.concat(parts, ignore_index=True)


def components_table(factors: Factors, findings: Findings, methods: Sequence[str]) -> pd.DataFrame:
    """The same with each farm as a whole, largest share first."""
    first, group = factors.wholes
    kinds = np.where(group != first, WIND_FARM, np.array(factors.kinds)[first])
    labels = {"component": np.array(factors.names)[first], "kind": kinds}
    parts = []
    for name in methods:
        rows = _rows(labels, name, findings.shares[name][group])
        # Rounding keeps equal shares in file order.
        rows = rows.sort_values("share", key=lambda share: -share.round(12), kind="stable")
        parts.append(rows.assign(rank=np.arange(1, len(rows) + 1)))
    return pd.concat(parts, ignore_index=True)


def _sum_of(factors: Factors, findings: Findings, method: str) -> tuple[float, float]:
    total = findings.shares[method][: len(factors)].sum()
    return float(total.value), float(total.std_error)


def summary_table(space: Space, findings: Findings) -> pd.DataFrame:
    mean, variance, scale = findings.mean, findings.variance, space.periods_per_year
    explained, error = _sum_of(space.factors, findings, "first-order")
    unit = "MW²" if space.span == 1 else "MWh²"
    rows = [
        ("eens", float(mean.value) * scale, float(mean.std_error) * scale, "MWh per year"),
        ("variance", float(variance.value), float(variance.std_error), unit),
        ("first-order sum", explained, error, "of the variance"),
        ("interactions", 1 - explained, error, "of the variance"),
    ]
    if "proportional" in findings.shares:
        allotted, error = _sum_of(space.factors, findings, "proportional")
        # With no loss seen that has nothing down, one may yet be there.
        rows.append(("nothing down", max(1 - allotted, 0.0), error, "of EENS"))
    return pd.DataFrame(rows, columns=["quantity", "value", "std_error", "unit"])


def enhancement_table(
    space: Space, findings: Findings, methods: Sequence[str], outcomes: Estimate
) -> pd.DataFrame:
    """The original system, then the system enhanced by each method's ranking."""
    ranked = (ranking(space.factors, findings.shares[name]) for name in methods)
    (mean, saved, gain), (mean_error, saved_error, gain_error) = outcomes.value, outcomes.std_error
    return pd.DataFrame(
        {
            "method": ["original", *methods],
            "eens": mean * space.periods_per_year,
            "eens_std_error": mean_error * space.periods_per_year,
            "reduction": saved,
            "reduction_std_error": saved_error,
            "over_first_method": gain,
            "over_first_method_std_error": gain_error,
            "components": [[], *([space.factors.names[k] for k in top] for top in ranked)],
        }
    )


def evidence_sources(models: Iterable[Any]) -> list[Source]:
    sources = []
    for farm in sections_of(models, WindFarm):
        sources.append(Source(farm.id, "forecast error", "of the rating", farm._error))
        if farm.offsets_per_year or farm.offset_expert:
            sources.append(Source(farm.id, "failure rate offset", "per year", farm._offset))
    for ageing in sections_of(models, Ageing):
        chosen = ageing.components
        subject = chosen if isinstance(chosen, str) else ", ".join(chosen)
        sources.append(Source(subject, "ageing failure rate", "per year", ageing._rate))
    return sources


def evidence_table(sources: Sequence[Source]) -> pd.DataFrame:
    rows = [
        (subject, quantity, *fusion.evidence.mean_bounds, unit, fusion.conflict)
        for subject, quantity, unit, fusion in sources
    ]
    columns = ["subject", "quantity", "lower_mean", "upper_mean", "unit", "conflict"]
    return pd.DataFrame(rows, columns=columns)


def interactions(summary: pd.DataFrame) -> str:
    """The part of the variance that first-order shares leave, as a percentage."""
    value, error = 100 * summary.set_index("quantity").loc["interactions", ["value", "std_error"]]
    return f"{estimate(value, error) if error else number(value, 3)}%"


def notes(space: Space, summary: pd.DataFrame) -> tuple[str, ...]:
    traced = "power shed in an hour" if space.span == 1 else "energy shed in a day"
    text = (
        f"Of the variance of the {traced}, first-order shares leave {interactions(summary)} to "
        "interactions between factors."
    )
    return (text, *space.hours.notes, *([INDEPENDENCE_NOTE] if space.farms else []))


def for_people(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The top of each ranking, each farm's factors, and the short tables whole."""
    shown = {}
    for method, rows in tables["components"].groupby("method", sort=False):
        title = f"{method} shares" + (f", top {_SHOWN}" if len(rows) > _SHOWN else "")
        shown[title] = rows.head(_SHOWN)[["component", "kind", "share", "std_error"]]
    components, shares = tables["components"], tables["shares"]
    farms = shares[shares["factor"].isin(components["component"][components["kind"] == WIND_FARM])]
    for method, rows in farms[farms["method"] != "proportional"].groupby("method", sort=False):
        shown[f"{method} shares within wind farms"] = rows.drop(columns="method")
    plans = tables["enhancement"]
    shown["enhancement of each ranking's top ten"] = plans.iloc[:, : 7 if len(plans) > 2 else 5]
    return shown | {name: tables[name] for name in ("evidence", "summary") if name in tables}
