"""The user's tables and options, as logs over one window."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import Problems
from torchrel.grid.system import System, select_components
from torchrel.studies.infer.logs import Log, Window, log_of, window_of
from torchrel.studies.infer.records import Layout, Records, read_meters, read_records

_KINDS = {"interruptions": "bus", "component_log": "component"}


class Logs(NamedTuple):
    window: Window
    interruptions: Log | None
    outages: Log | None

    @property
    def given(self) -> list[Log]:
        return [log for log in (self.interruptions, self.outages) if log is not None]


def read_logs(
    system: System | None,
    tables: Mapping[str, pd.DataFrame | None],
    layout: Layout,
    start: Any = None,
    end: Any = None,
    momentary: float = 0.0,
    logged: Iterable[str] = (),
) -> Logs:
    """`tables` may hold "interruptions", "meters" and "component_log"."""
    frames = {name: frame for name, frame in tables.items() if frame is not None}
    if "meters" in frames and "interruptions" not in frames:
        raise InputError("--meters goes with --interruptions")
    if not frames:
        raise InputError("give a log: --interruptions, --component-log or both")
    if not (math.isfinite(momentary) and momentary >= 0):
        raise InputError(f"momentary must be a number of minutes, at least 0, not {momentary}")
    layout.require_used(frames)
    known = {} if system is None else {"bus": system.bus_ids, "component": system.component_ids}
    meters = read_meters(frames["meters"], layout, known.get("bus")) if "meters" in frames else None

    problems, records = Problems(), {}
    for name, kind in _KINDS.items():
        if name in frames:
            with problems.collecting():
                through = meters if kind == "bus" else None
                records[kind] = read_records(
                    frames[name], name, kind, layout, known.get(kind), through
                )
    problems.check()
    if logged := list(logged):
        if system is None or "component" not in records:
            raise InputError("--logged goes with a case and --component-log")
        records["component"] = _also_watching(records["component"], system, logged)

    window = window_of(list(records.values()), start, end)
    logs = {kind: log_of(part, window, momentary / 60) for kind, part in records.items()}
    return Logs(window, logs.get("bus"), logs.get("component"))


def _also_watching(records: Records, system: System, names: list[str]) -> Records:
    positions = [position for name in names for position in select_components(system, name)]
    named = np.isin(np.arange(len(records.ids)), positions)
    return replace(records, watched=records.watched | named)
