"""What a person is shown of the uncertainty study: short tables, notes and the shortfall."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from torchrel.outages.prior_model import PriorModel
from torchrel.studies.uncertainty.draws import has_quantiles

_LARGEST_SHARES = 10
_FEW_DRAWS = 200


def shown(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    summary, shares = tables["summary"], tables["variance_shares"]
    methods = summary["method"].unique()
    best = "exact" if "exact" in methods else methods[0]
    system = _of_system(summary[summary["index"] != "epns"])
    buses = summary[summary["bus"].notna() & (summary["index"] == "eens")]
    buses = buses[(buses["method"] == best) & (buses["mean"] != 0)]
    shares = _of_system(shares[shares["index"] == "eens"]).head(_LARGEST_SHARES)
    if not shares["shared"].any():
        shares = shares.drop(columns="shared")
    titled = {
        "System": system,
        f"Buses: EENS in MWh per year ({best})": buses.drop(columns=["index", "method", "unit"]),
        "Probability of exceeding a limit": tables.get("exceedance"),
        "Largest shares of the variance of system EENS": shares.drop(columns="index"),
    }
    for name, title in (
        ("closed_forms", "Closed forms of the series"),
        ("noise", "The spread, apart from sampling noise"),
        ("variance_split", "The variance of one year's outcome"),
    ):
        titled[title] = _of_system(tables[name]) if name in tables else None
    return {title: table for title, table in titled.items() if table is not None and len(table)}


def notes(
    tables: Mapping[str, pd.DataFrame], settings: Mapping[str, Any], prior: PriorModel
) -> Iterator[str]:
    yield (
        f"{settings['draws']:,} draws ({settings['sampling']}). std and the quantiles are the "
        "spread due to the prior; ± is the standard error of each figure."
    )
    if settings["draws"] < _FEW_DRAWS:
        yield f"With fewer than {_FEW_DRAWS} draws, the errors of std and the quantiles are rough."
    plain = [block.origin for block in prior.blocks if not has_quantiles(block)]
    if plain and settings["sampling"] != "plain":
        yield f"Drawn plainly, for want of a quantile function: {'; '.join(plain)}."
    if any(block.joint for block in prior.blocks):
        yield "Where parameters are correlated, their shares overlap and may sum to more than 1."
    samples = tables["samples"]
    negative = (samples[["lolp", "lolf", "eens"]] < 0).any(axis=1)
    for method, count in negative.groupby(samples["method"], sort=False).sum().items():
        if count:
            yield f"{method} gives a negative system index in {count:,} of the draws."
    if "closed_forms" in tables and tables["closed_forms"]["linear_std"].isna().any():
        yield (
            "A rate has no finite variance under this prior, or too heavy a tail to integrate; a "
            "repair time that can come near 0 does that. So the closed forms are empty, and the "
            "mean and std of linear and quadratic are accidents of the sample. Rely on exact."
        )
    if "variance_split" in tables:
        yield (
            f"The aleatory variance comes from {settings['years']:,} simulated years, "
            "and is empty where none of them lost load."
        )


def shortfall(settings: Mapping[str, Any], of_table: str | None) -> str | None:
    causes = [] if of_table is None else [of_table]
    if settings["cv"] is not None and settings["cv_reached"] > settings["cv"]:
        causes.append(
            f"{settings['draws']:,} draws reached a coefficient of variation of "
            f"{settings['cv_reached']:.2g}, not {settings['cv']:g}; allow more draws."
        )
    return " ".join(causes) or None


def _of_system(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["bus"].isna()].drop(columns="bus")
