"""What the readers of pandapower and PyPSA networks share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from torchrel.base.tabular.problems import listed, warn
from torchrel.io.case_tables import (
    TIE_REACTANCE,
    CaseTables,
    ample_capacity,
    link_caveats,
    link_rating,
    traced_frame,
)
from torchrel.io.outage_data import OUTAGE_COLUMNS


def remark(origin: str, what: str, names: Any) -> None:
    """Warn of something that holds for these elements, if there are any."""
    if len(names):
        warn(f"{origin}: {what}: {listed(list(names))}")


def numbers_of(table: pd.DataFrame, column: str, default: Any) -> NDArray[np.float64]:
    """The column, with `default` where it is absent or has no value."""
    values = np.full(len(table), np.nan)
    if column in table:
        values = table[column].astype("Float64").to_numpy(np.float64, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def outage_columns(table: pd.DataFrame) -> dict[str, Any]:
    """The outage data that the user has added to an element table, under our column names."""
    return {name: numbers_of(table, name, np.nan) for name in OUTAGE_COLUMNS if name in table}


def dc_links(
    origin: str, ids: Any, ends: Any, least: Any, most: Any, lossy: Any, active: Any
) -> pd.DataFrame:
    for caveat, applies in link_caveats(least, most, lossy).items():
        remark(origin, caveat, ids[active & applies])
    rating = link_rating(least, most)
    columns = {"id": ids, "from_bus": ends[0], "to_bus": ends[1], "rating_mw": rating}
    return pd.DataFrame(columns).assign(reactance_pu=np.nan, kind="dc", active=active)


def network_tables(
    name: str,
    origin: str,
    buses: pd.DataFrame,
    generators: pd.DataFrame,
    branches: pd.DataFrame,
    base_mva: float,
    hourly: Mapping[str, pd.DataFrame] | None = None,
) -> CaseTables:
    """Components go unless they are `active` and have their buses. Capacity may be infinite."""
    running = generators.pop("active").astype(bool) & generators["bus"].notna()
    closed = branches.pop("active").astype(bool) & branches[["from_bus", "to_bus"]].notna().all(
        axis=1
    )
    left_out = [*generators["id"][~running], *branches["id"][~closed]]
    remark(origin, "left out, being out of service or at a bus that is left out", left_out)
    generators, branches = generators[running].copy(), branches[closed].copy()

    capacity, ample = generators["capacity_mw"], ample_capacity(buses["load_mw"].to_numpy())
    ids = generators["id"]
    remark(origin, f"no limit on output, so given {ample:g} MW", ids[np.isposinf(capacity)])
    remark(
        origin, "only consumes, so given no capacity, and not counted as load", ids[capacity < 0]
    )
    generators["capacity_mw"] = capacity.replace(np.inf, ample).clip(lower=0)
    generators["min_mw"] = generators["min_mw"].clip(0, generators["capacity_mw"])
    ties = branches["reactance_pu"] == 0
    remark(origin, f"no reactance, so given {TIE_REACTANCE:g} p.u.", branches["id"][ties])
    branches.loc[ties, "reactance_pu"] = TIE_REACTANCE

    tables = {"buses": buses, "generators": generators, "branches": branches, **(hourly or {})}
    frames = {
        # An element is known by its id here; it has no row that the user could look up.
        kind: traced_frame(f"{origin}, {kind}", dict(table.items()), rows=table.get("id"))
        for kind, table in tables.items()
    }
    return CaseTables(
        name=name, origin=origin, frames=frames, base_mva=float(base_mva), left_out=tuple(left_out)
    )
