"""PyPSA networks. Impedances are those of PyPSA's own linear power flow."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import listed, warn
from torchrel.io.case_folder import files_in
from torchrel.io.case_tables import CaseTables
from torchrel.io.foreign import optional_library, quietly, refusing_damage
from torchrel.io.limits import require_within_limit
from torchrel.io.network_elements import dc_links, network_tables, outage_columns, remark
from torchrel.io.text import require_file
from torchrel.io.workbook import is_workbook

_BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA
_ELECTRIC = ("ac", "dc", "", "electricity", "low voltage")
_SHEDDING = ("load", "load shedding", "load_shedding", "load-shedding")
_COMPONENTS = {
    "Generator": "generators",
    "Line": "lines",
    "Transformer": "transformers",
    "Link": "links",
}
_NOT_MODELLED = ("storage_units", "stores", "processes", "global_constraints")


def read_pypsa_file(path: Path) -> CaseTables:
    for file in files_in(path) if path.is_dir() else [path]:
        if not file.is_dir():
            require_file(file)
    pypsa = optional_library("pypsa", "pypsa", path)
    # PyPSA would otherwise go online to look for a newer version of itself.
    offline = pypsa.option_context("general.allow_network_requests", False)
    with refusing_damage(path, "a PyPSA network"), quietly("pypsa"), offline:
        if is_workbook(path):
            network = pypsa.Network()
            network.import_from_excel(path.resolve(), engine="openpyxl")
        else:
            network = pypsa.Network(str(path.resolve()))
    return read_pypsa(network, str(path), path.stem)


def read_pypsa(net: Any, origin: str = "PyPSA network", name: str = "") -> CaseTables:
    with refusing_damage(origin, "a network that PyPSA can model"):
        if isinstance(net.snapshots, pd.MultiIndex) or net.has_scenarios:
            raise InputError(f"{origin}: has investment periods or scenarios; pass one of them")
        if net.buses.empty:
            raise InputError(f"{origin}: has no buses")
        require_within_limit(origin, "buses", len(net.buses))
        passive = _passive_part(net)
        for kind in _NOT_MODELLED:
            names = getattr(net, kind, pd.DataFrame()).index
            remark(origin, f"{kind.replace('_', ' ')} are not modelled, and are left out", names)
        live, ids = _electric_buses(net, origin), _component_ids(net)
        load = _bus_loads(net, passive.shunt_impedances, origin)[live]
        generators, output = _generators(net, ids["Generator"], live, origin)
        branches = _branches(net, passive, ids, live, origin)
        buses, hourly = _buses(net, live, load), _hourly(net, load, output, origin)
        if hourly is None:
            top = load.sum(axis=1).argmax()
            buses["load_mw"] = load.iloc[top].to_numpy()
            held = generators["id"].map(output.iloc[top])
            generators["capacity_mw"] = held.fillna(generators["capacity_mw"])
    own_name = "" if net.name == "Unnamed Network" else net.name
    name = own_name or name or "PyPSA"
    return network_tables(name, origin, buses, generators, branches, _BASE_MVA, hourly)


def _passive_part(net: Any) -> Any:
    """A new network of the lines, transformers and shunts, with their per-unit values.

    Working these out changes a network, and PyPSA will not copy one that it has solved.
    """
    import pypsa

    with quietly("pypsa"):
        part = pypsa.Network(ignore_standard_types=True)
        for kind in ("LineType", "TransformerType", "Bus", "Line", "Transformer", "ShuntImpedance"):
            table = net.components[kind].static
            part.add(kind, table.index, **table)
        part.calculate_dependent_values()
    return part


def _electric_buses(net: Any, origin: str) -> pd.Index:
    ends = pd.concat([net.lines.bus0, net.lines.bus1, net.transformers.bus0, net.transformers.bus1])
    electric = net.buses.carrier.str.lower().isin(_ELECTRIC) | net.buses.index.isin(ends)
    if not electric.any():
        return net.buses.index
    others = net.buses.index[~electric]
    remark(origin, "buses of other carriers are left out, with all that is on them", others)
    return net.buses.index[electric]


def _component_ids(net: Any) -> dict[str, Any]:
    """Names, or "Line 1" and so on if the same name is used in two of PyPSA's tables."""
    names = {kind: getattr(net, table).index.astype(str) for kind, table in _COMPONENTS.items()}
    shared = len(set().union(*names.values())) < sum(map(len, names.values()))
    return {
        kind: np.array([f"{kind} {name}" if shared else name for name in index], dtype=object)
        for kind, index in names.items()
    }


def _series(net: Any, kind: str, attribute: str) -> pd.DataFrame:
    return net.get_switchable_as_dense(kind, attribute).astype(float)


def _ends(net: Any, buses: pd.Series, live: pd.Index) -> Any:
    """A bus that does not exist keeps its name, so that it is reported as unknown."""
    return buses.where(buses.isin(live) | ~buses.isin(net.buses.index)).to_numpy(object)


def _bus_loads(net: Any, shunts: pd.DataFrame, origin: str) -> pd.DataFrame:
    """(snapshots, buses) MW, with shunts at 1 p.u."""
    require_within_limit(origin, "hourly values", len(net.snapshots) * len(net.buses))
    loads, shunts = net.loads[net.loads.active], shunts[shunts.active]
    drawn = _series(net, "Load", "p_set")[loads.index] * -loads.sign
    if (faulty := drawn.isna().any() | ~loads.bus.isin(net.buses.index)).any():
        names = listed(list(loads.index[faulty]))
        raise InputError(f"{origin}: load {names}: p_set is NaN, or the bus does not exist")
    by_bus = drawn.T.groupby(loads.bus).sum().T.reindex(columns=net.buses.index, fill_value=0.0)
    shunted = (shunts.g_pu * -shunts.sign).groupby(shunts.bus).sum()
    return by_bus + shunted.reindex(net.buses.index, fill_value=0.0)


def _nominal(table: pd.DataFrame, column: str, origin: str) -> pd.Series:
    """The size as built: for what is extendable, the optimum, if the network has been solved."""
    extendable, optimum = table[f"{column}_extendable"], table[f"{column}_opt"]
    used = f"{column}_opt" if (optimum > 0).any() else column
    remark(origin, f"extendable, and taken at {used}", table.index[extendable & table.active])
    return table[column].where(~extendable, table[used])


def _generators(
    net: Any, ids: Any, live: pd.Index, origin: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The units, and the MW by snapshot of those whose availability varies."""
    table = net.generators
    fictitious = (table.sign != 1) | table.carrier.str.lower().isin(_SHEDDING)
    remark(origin, "these stand for shedding or consumption, and are left out", ids[fictitious])
    remark(origin, "e_sum_max is not modelled", ids[np.isfinite(table.e_sum_max) & ~fictitious])
    size = _nominal(table, "p_nom", origin)
    dispatched = _series(net, "Generator", "p_set").max() > 0
    remark(
        origin, "p_nom is 0, so there is no capacity, whatever p_set", ids[dispatched & (size == 0)]
    )
    share = _series(net, "Generator", "p_max_pu")
    varies = (share.max() > share.min()) & np.isfinite(size)
    ramps = [_series(net, "Generator", f"ramp_limit_{way}").min() for way in ("up", "down")]
    columns = {
        "id": ids,
        "bus": _ends(net, table.bus, live),
        "capacity_mw": size * share.max().where(~varies, share.max().clip(lower=1)),
        "min_mw": (size * _series(net, "Generator", "p_min_pu").min()).fillna(0),
        "ramp_mw_per_hour": (size * np.fmin(*ramps)).fillna(np.inf),
        "active": table.active,
    }
    kept = (varies & table.active & table.bus.isin(live) & ~fictitious).to_numpy()
    output = (share.clip(lower=0) * size).set_axis(ids, axis=1).loc[:, kept]
    return pd.DataFrame(columns | outage_columns(table))[~fictitious].copy(), output


def _branches(
    net: Any, passive: Any, ids: dict[str, Any], live: pd.Index, origin: str
) -> pd.DataFrame:
    parts = []
    for kind in ("Line", "Transformer"):
        table = getattr(passive, _COMPONENTS[kind])
        names, active = ids[kind], table.active.to_numpy()
        size, share = _nominal(table, "s_nom", origin), _series(net, kind, "s_max_pu")
        unrated = ((size == 0) & ~table.s_nom_extendable).to_numpy()
        remark(origin, "s_nom is 0, which is taken as no limit", names[unrated & active])
        remark(origin, "s_max_pu varies, and its lowest is used", names[share.max() > share.min()])
        remark(origin, "parallel circuits in one row fail together", names[table.num_parallel > 1])
        # On a DC grid, flows divide by resistance.
        direct = table.bus0.map(net.buses.carrier) == "DC"
        columns = {
            "id": names,
            "from_bus": _ends(net, table.bus0, live),
            "to_bus": _ends(net, table.bus1, live),
            "reactance_pu": table.x_pu_eff.where(~direct, table.r_pu_eff) * _BASE_MVA,
            "rating_mw": (size * share.min()).where(~unrated, np.inf),
            "shift_degrees": table.get("phase_shift", 0.0),
            "length_km": table["length"].replace(0, np.nan) if kind == "Line" else np.nan,
            "active": active & ((size > 0) | unrated),
        }
        parts.append(pd.DataFrame(columns | outage_columns(table)))
    parts.append(_links(net, ids["Link"], live, origin))
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _links(net: Any, ids: Any, live: pd.Index, origin: str) -> pd.DataFrame:
    table = net.links
    size = _nominal(table, "p_nom", origin)
    active = (table.active & table.bus0.isin(live) & table.bus1.isin(live) & (size > 0)).to_numpy()
    further = table.filter(regex=r"^bus(?![01]$)\d+$").fillna("").ne("").any(axis=1).to_numpy(bool)
    remark(origin, "only bus0 and bus1 of a link are used", ids[further & active])
    low, high = _series(net, "Link", "p_min_pu"), _series(net, "Link", "p_max_pu")
    varies = ((low.max() > low.min()) | (high.max() > high.min())).to_numpy()
    remark(origin, "a link's limits vary, and the tightest are used", ids[varies & active])
    least, most = ((size * share).fillna(0).to_numpy() for share in (low.max(), high.min()))
    lossy = (_series(net, "Link", "efficiency") != 1).any().to_numpy(bool)
    ends = _ends(net, table.bus0, live), _ends(net, table.bus1, live)
    return dc_links(origin, ids, ends, least, most, lossy, active).assign(**outage_columns(table))


def _buses(net: Any, live: pd.Index, load: pd.DataFrame) -> pd.DataFrame:
    table = net.buses.loc[live]
    peak = load.max().where(load.max() >= -load.min(), load.min())
    buses = pd.DataFrame({"id": live.astype(str), "load_mw": peak.to_numpy()})
    placed = (table.x != 0) | (table.y != 0)
    if placed.any() and table.x.abs().max() <= 180 and table.y.abs().max() <= 90:
        buses["latitude"] = table.y.where(placed).to_numpy()
        buses["longitude"] = table.x.where(placed).to_numpy()
    return buses


def _hourly(
    net: Any, load: pd.DataFrame, output: pd.DataFrame, origin: str
) -> dict[str, pd.DataFrame] | None:
    """Each snapshot repeated for the hours that it stands for; None if there is no profile."""
    if output.empty and not (load.max() > load.min()).any():
        return None
    weights = net.snapshot_weightings["generators"].to_numpy()
    if not ((weights >= 1) & (weights % 1 == 0)).all():
        warn(
            f"{origin}: snapshot weightings are not whole hours, so only the peak snapshot is read"
        )
        return None
    if isinstance(net.snapshots, pd.DatetimeIndex):
        steps = np.diff(net.snapshots.to_numpy()) / np.timedelta64(1, "h")
        if (steps != weights[:-1]).any():
            warn(f"{origin}: snapshots last as their weightings say, not as their times do")
    require_within_limit(origin, "hours", int(weights.sum()))
    require_within_limit(origin, "hourly values", int(weights.sum()) * len(load.columns))
    rows = np.repeat(np.arange(len(weights)), weights.astype(np.int64))
    tables = {"load": load.add_prefix("bus "), "availability": output.add_prefix("generator ")}
    return {
        name: table.iloc[rows].reset_index(drop=True).assign(hour=np.arange(1, len(rows) + 1))
        for name, table in tables.items()
        if not table.empty
    }
