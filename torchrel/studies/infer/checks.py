"""The posterior predictive check: could the model have written this log?

Counts are negative binomial and sums are gamma, with the means of each posterior draw and the
dispersion of the simulated years. Their tails are computed, so they reach far past the draws.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from scipy import stats
from torch import Tensor

from torchrel.base.readable import number
from torchrel.studies.infer.evidence import BusEvidence, ComponentEvidence
from torchrel.studies.infer.likelihood import DEPTH, END, ONSET, BusRates, Terms

# The chance that a log which the model did write fails any of its checks.
FALSE_ALARMS = 0.01
_DRAWS, _REPLICATES = 250, 8
_LEVELS = (0.05, 0.5, 0.95)
_NEGLIGIBLE_EVENTS = 0.01
_COLUMNS = ["kind", "id", "statistic", "observed", "q05", "q50", "q95", "p_value"]

Array = NDArray[np.float64]
Row = tuple[Any, ...]


@torch.no_grad()
def predictive_checks(
    buses: BusEvidence | None,
    components: ComponentEvidence | None,
    log_values: Tensor,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """One row for each statistic. `log_values` is (draws, unknowns)."""
    log_values = log_values[:: -(-len(log_values) // _DRAWS)]
    rows: list[Row] = []
    if buses is not None:
        log = buses.log
        # Stray events, which the likelihood forgives, are what this check should find.
        log_rates = BusRates(log, buses.hours_per_year, stray=1e-9)(buses.expected(log_values))
        # The model's system index covers buses that a table of meters may not.
        whole = bool((log.watched | (buses.model.system.peak_load <= 0).numpy()).all())
        subjects = [("system", None) if whole else None, *_subjects("bus", log.ids, log.watched)]
        rows += _checks(subjects, buses.terms, log_rates, buses.dispersion.alone, rng)
        rows += _busiest_year(buses) if whole else []
    if components is not None:
        log, terms = components.log, components.terms
        log_rates, lone = components.log_rates(log_values), np.ones_like(terms.amount)
        rows += _checks(_subjects("component", log.ids, log.watched), terms, log_rates, lone, rng)
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"p_value": float})
    return table.assign(explained=table["p_value"] * len(table) >= FALSE_ALARMS)


def complaint(checks: pd.DataFrame) -> str | None:
    failed = checks[~checks["explained"]].sort_values("p_value")
    if failed.empty:
        return None
    findings = [
        f"{row['kind']}{'' if row['kind'] == 'system' else ' ' + row['id']}, {row['statistic']}: "
        f"{number(row['observed'], 3)} seen, {number(row['q05'], 3)} to {number(row['q95'], 3)} "
        "expected"
        for row in failed.head(3).to_dict("records")
    ]
    more = f"; and {len(failed) - 3} more in the table checks" if len(failed) > 3 else ""
    return (
        f"The model cannot explain the log: {'; '.join(findings)}{more}. Look for distribution "
        "faults, planned outages or storms in the log, and for a wrong window, load or known rate."
    )


def _subjects(kind: str, ids: Sequence[str], watched: NDArray[np.bool_]) -> list[Any]:
    return [(kind, name) if seen else None for name, seen in zip(ids, watched, strict=True)]


def _checks(
    subjects: list[Any], terms: Terms, log_rates: Tensor, ratio: Array, rng: np.random.Generator
) -> Iterator[Row]:
    all_rates = terms.as_logged(log_rates).exp().numpy()
    for item, subject in enumerate(subjects):
        if subject is None:
            continue
        rates, amount, exposure = (
            all_rates[..., item],
            terms.amount[:, item],
            terms.exposure[:, item],
        )
        expected = rates[:, ONSET] * exposure[ONSET]
        if amount[ONSET] or expected.mean() > _NEGLIGIBLE_EVENTS:
            law = _count_law(expected, ratio[ONSET, item])
            tails = law.cdf(amount[ONSET]), law.sf(amount[ONSET] - 1)
            yield *subject, "events", amount[ONSET], *_quantiles(law, rng), _two_sided(*tails)
        means = (("mean hours", END, terms.shortest), ("mean MW", DEPTH, 0.0))
        for statistic, term, least in means:
            if amount[term] and amount[END]:
                shape = amount[END] / ratio[term, item]
                law = stats.gamma(shape, loc=least, scale=1 / rates[:, term] / shape)
                seen = least + exposure[term] / amount[term]
                p_value = _two_sided(law.cdf(seen), law.sf(seen))
                yield *subject, statistic, seen, *_quantiles(law, rng), p_value


def _busiest_year(buses: BusEvidence) -> list[Row]:
    """Storms and trends show as a year with more than its share of the events."""
    events = buses.log.events.with_system()
    years = int(events.window / buses.hours_per_year)
    year = events.start[(events.item == 0) & (events.start > 0)] // buses.hours_per_year
    counts = np.bincount(year.astype(np.int64), minlength=years)[:years]
    if years < 2 or not counts.any():
        return []
    law = _count_law(counts.mean(), buses.dispersion.alone[ONSET, 0])
    p_value = 1 - law.cdf(counts.max() - 1) ** years
    quantiles = law.ppf(np.array(_LEVELS) ** (1 / years))
    return [("system", None, "events in the worst year", counts.max(), *quantiles, p_value)]


def _count_law(mean: Array, ratio: float) -> Any:
    mean, ratio = np.maximum(mean, 1e-12), max(ratio, 1 + 1e-6)
    return stats.nbinom(mean / (ratio - 1), 1 / ratio)


def _quantiles(law: Any, rng: np.random.Generator) -> Array:
    draws = np.size(law.mean())
    replicates = law.rvs((_DRAWS * _REPLICATES // draws, draws), random_state=rng)
    return np.quantile(replicates, _LEVELS, method="inverted_cdf")


def _two_sided(below: Array, above: Array) -> float:
    return min(2 * below.mean(), 2 * above.mean(), 1.0)
