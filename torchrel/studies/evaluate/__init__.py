"""The reliability indices of a system."""

import os
from functools import partial
from pathlib import Path
from typing import Unpack

import torch

from torchrel.base.files import require_writable
from torchrel.base.result import Result
from torchrel.grid.system import System
from torchrel.indices.compile import as_model
from torchrel.indices.model import Model
from torchrel.indices.settings import Options
from torchrel.indices.tables import indices_table, method_notes
from torchrel.studies.evaluate.views import draw_buses, summary_notes, summary_tables


def evaluate(
    case: System | Model,
    *,
    method: str | None = None,
    order: int | None = None,
    save: str | os.PathLike[str] | None = None,
    **options: Unpack[Options],
) -> Result:
    """How often, how long and how badly load is lost, for the system and each bus.

    It takes the options of `compile`. Tables: `indices`, and `causes` with common causes.

    Args:
        save: where to write the compiled model, for `load_compiled`.
    """
    if save is not None:
        require_writable(Path(save))
    model = as_model(case, {**options, "method": method, "order": order})
    if save is not None:
        model.save(save)
    with torch.no_grad():
        table = indices_table(model, model())
    causes = {}
    if model._dependence is not None:
        from torchrel.studies.causes import cause_tables

        causes = cause_tables(model)
    settings = model._settings.describe(model.system)
    if model._estimate.is_truncated:
        settings["probability_left_out"] = model.probability_left_out
    return Result(
        {"indices": table, **causes},
        settings,
        (*method_notes(model), *summary_notes(table)),
        model._shortfall,
        {"indices": partial(draw_buses, table, model.system.name)},
        {**summary_tables(table, f"{model.system.name}, {model._settings.load} load"), **causes},
    )
