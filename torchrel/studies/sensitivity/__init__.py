"""Derivatives of the indices in every parameter."""

from collections.abc import Sequence
from functools import partial
from typing import Unpack

import numpy as np
import pandas as pd
import torch

from torchrel.base.errors import require_choice
from torchrel.base.result import Result
from torchrel.grid.system import System
from torchrel.indices.compile import model_to_differentiate
from torchrel.indices.model import Model
from torchrel.indices.relaxation import default_temperature
from torchrel.indices.settings import Options
from torchrel.indices.tables import method_notes
from torchrel.studies.sensitivity.derivatives import in_limits, in_rates, second_in_rates
from torchrel.studies.sensitivity.tables import conditional_table, hessian_table, sensitivity_table
from torchrel.studies.sensitivity.variables import as_list, select_variables
from torchrel.studies.sensitivity.views import draw_tornado, ranked_summary

_MOST_BUSES_BY_DEFAULT = 100


@torch.enable_grad()
def sensitivity(
    case: System | Model,
    *,
    parameter: str | Sequence[str] | None = None,
    component: str | Sequence[str] | None = None,
    bus: str | Sequence[str] | None = None,
    temperature: float | None = None,
    hessian: bool = False,
    conditional: bool = False,
    **options: Unpack[Options],
) -> Result:
    """Derivatives and elasticities of the indices, ranked, in the table `sensitivities`.

    Args:
        parameter: failure_rate, repair_rate, mttr, capacity, rating, peak_load, or one of the
            weather or a common cause. By default the two rates and all of the last kind.
        component: only these components, causes, or (for peak_load) buses.
        bus: the buses to report beside the system; by default all, up to 100. `[]` for none.
        temperature: in MW, at which LOLP and LOLF are relaxed for capacity, rating and peak_load.
            By default 0.5% of the peak load. EENS needs none.
        hessian: add the table `hessian`, in the chosen rates, for the system and any `bus` named.
        conditional: add the table `conditional`: the indices with each component always up and
            always down, which are K and E of Zhao et al. (2015).
    """
    model = model_to_differentiate(case, options)
    rates, limits = select_variables(model, parameter, component)
    columns, notes = _columns(model, bus)
    settings = model._settings.describe(model.system)
    parts = []
    if rates:
        parts.append(
            sensitivity_table(model, rates, columns, *in_rates(model, rates, columns), 0.0)
        )
    if limits:
        temperature = default_temperature(model.system) if temperature is None else temperature
        found = in_limits(model, limits, columns, temperature)
        parts.append(sensitivity_table(model, limits, columns, *found, temperature))
        settings["temperature"] = temperature
        notes.append(
            f"In capacity, rating and load, LOLP and LOLF are relaxed at {temperature:.3g} MW."
            if temperature
            else "At temperature 0 only EENS and EPNS have slopes in capacity, rating and load."
        )
    table = _ranked(pd.concat(parts, ignore_index=True))
    if table["value"].isna().any():
        notes.append(
            "A failure rate of 0 has no derivative here: no state has that component down."
        )
    tables = {"sensitivities": table}
    if hessian:
        named = columns[:1] if bus is None else columns
        tables["hessian"] = hessian_table(model, rates, named, second_in_rates(model, rates, named))
    if conditional:
        tables["conditional"] = conditional_table(model, component, columns)
    plots = {
        f"tornado_{index}": partial(draw_tornado, table, index)
        for index in ("eens", "lolp", "lolf")
        if (table["index"] == index).any()
    }
    notes = [*method_notes(model, bool(limits)), *notes]
    return Result(tables, settings, tuple(notes), model._shortfall, plots, ranked_summary(table))


def _columns(model: Model, bus: str | Sequence[str] | None) -> tuple[list[int], list[str]]:
    """The system and the buses to report, as columns of the totals; and notes on the choice."""
    ids = model.system.bus_ids
    for name in as_list(bus):
        require_choice("bus", name, ids)
    chosen = sorted({1 + ids.index(name) for name in as_list(bus)})
    if bus is None:
        loaded = np.count_nonzero(model._problem.worst_totals[0, 1:])
        if loaded > _MOST_BUSES_BY_DEFAULT or model._problem.has_random_law:
            return [0], ["Only the system is reported; name any bus that is wanted."]
        chosen = list(range(1, 1 + len(ids)))
    with torch.no_grad():
        unresolved = model()._known_errors.unresolved
    unseen = [ids[column - 1] for column in chosen if unresolved[column]]
    notes = (
        [f"Too few losses were seen for derivatives at bus {', '.join(unseen)}."] if unseen else []
    )
    return [0, *(column for column in chosen if not unresolved[column])], notes


def _ranked(table: pd.DataFrame) -> pd.DataFrame:
    """By bus and index as they come, and within those the largest elasticity first."""
    bus, index = (pd.factorize(table[key], use_na_sentinel=False)[0] for key in ("bus", "index"))
    size = table["elasticity"].abs().fillna(0).round(12)
    return table.iloc[np.lexsort((-size, index, bus))].reset_index(drop=True)
