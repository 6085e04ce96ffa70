"""pandapower networks. Impedances, taps and shifts are taken from pandapower's own branch model."""

import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from torchrel.base.errors import InputError
from torchrel.base.tabular.problems import listed
from torchrel.io.case_tables import CaseTables
from torchrel.io.foreign import optional_library, quietly, refusing_damage
from torchrel.io.limits import require_within_limit
from torchrel.io.network_elements import (
    dc_links,
    network_tables,
    numbers_of,
    outage_columns,
    remark,
)
from torchrel.io.text import read_text, require_file

_SOURCES = ("ext_grid", "gen", "sgen")
_CONSUMERS = ("load", "motor", "shunt", "ward", "xward")
_AC_BRANCHES = ("line", "trafo", "trafo3w", "impedance")
_MODELLED = ("bus", *_AC_BRANCHES, "dcline", *_SOURCES, *_CONSUMERS)
_WINDINGS = ("hv", "mv", "lv")
_STANDS_FOR_UNLIMITED_MW = 1e8
_SWITCH_X_OVER_Z = 5**-0.5  # pandapower takes R = 2X for a switch that has an impedance
_X, _RATE_A, _TAP, _SHIFT = 3, 5, 8, 9  # columns of the branch matrix, as in MATPOWER


def read_pandapower_file(path: Path) -> CaseTables:
    require_file(path)
    pandapower = optional_library("pandapower", "pandapower", path)
    text = read_text(path) if path.suffix.lower() == ".json" else None
    with refusing_damage(path, "a pandapower network"), quietly("pandapower"):
        if text is None:
            net = pandapower.from_excel(str(path))
        else:
            net = pandapower.from_json_string(text, convert=True)
    if not isinstance(net, pandapower.pandapowerNet):
        raise InputError(f"{path}: this JSON is not a pandapower network")
    return read_pandapower(net, str(path), path.stem)


def read_pandapower(net: Any, origin: str = "pandapower network", name: str = "") -> CaseTables:
    with refusing_damage(origin, "a network that pandapower can model"):
        require_within_limit(origin, "buses", len(net.bus))
        if not net.bus.in_service.any():
            raise InputError(f"{origin}: has no bus in service")
        _warn_of_unmodelled(net, origin)
        bus_id = _bus_ids(net, origin)
        generators, drawn = _generators(net, bus_id, origin)
        branches = _branches(net, bus_id, origin)
        stars = [f"trafo3w_{index}_star" for index in net.trafo3w.index]
        used = branches[branches["active"]]
        ids = [*bus_id.dropna().unique(), *np.intersect1d(stars, [*used.from_bus, *used.to_bus])]
        load = pd.concat([_loads(net), drawn]).groupby(level=0).sum()
        buses = pd.DataFrame({"id": ids})
        by_bus = load.groupby(bus_id.reindex(load.index).to_numpy()).sum()
        buses["load_mw"] = by_bus.reindex(ids, fill_value=0.0).to_numpy()
        if net.bus.zone.notna().any():
            buses["area"] = net.bus.zone.rename(str).reindex(ids).to_numpy()
    return network_tables(
        str(net.name or name or "pandapower"), origin, buses, generators, branches, net.sn_mva
    )


def _warn_of_unmodelled(net: Any, origin: str) -> None:
    for kind, table in net.items():
        element = isinstance(table, pd.DataFrame) and "in_service" in table
        if element and kind not in _MODELLED and not kind.startswith(("res_", "_")):
            live = table.index[table.in_service.astype(bool)]
            remark(origin, "not modelled, and left out", _named(kind, live))


def _named(kind: str, index: Any, suffix: str = "") -> list[str]:
    return [f"{kind}_{number}{suffix}" for number in index]


def _bus_ids(net: Any, origin: str) -> pd.Series:
    """By bus index: the id of the bus that closed switches merge it into; NaN if out of service."""
    live = net.bus.index[net.bus.in_service.astype(bool)]
    remark(origin, "buses left out, being out of service", net.bus.index.difference(live))
    ties = _closed_couplers(net)
    ties = ties[~(numbers_of(ties, "z_ohm", 0) > 0) & ties.bus.isin(live) & ties.element.isin(live)]
    ends = live.get_indexer(ties.bus), live.get_indexer(ties.element)
    graph = coo_array((np.ones(len(ties)), ends), shape=(len(live),) * 2)
    groups = connected_components(graph, directed=False)[1]
    merged = pd.Series(live, index=live).groupby(groups).transform("first")
    moved = [f"{bus} into {into}" for bus, into in merged.items() if bus != into]
    remark(origin, "buses joined by closed switches are merged", moved)
    return merged.astype(str).reindex(net.bus.index)


def _closed_couplers(net: Any) -> pd.DataFrame:
    return net.switch[(net.switch.et == "b") & net.switch.closed.astype(bool)]


def _loads(net: Any) -> pd.Series:
    """MW by bus index, with shunts at 1 p.u., as in pandapower's DC power flow."""
    motor, shunt = net.motor, net.shunt
    voltage = net.bus.vn_kv.reindex(shunt.bus).to_numpy()
    ratio = voltage / numbers_of(shunt, "vn_kv", voltage)
    shaft = motor.pn_mech_mw * motor.loading_percent * motor.scaling
    drawn = {
        "load": net.load.p_mw * net.load.scaling,
        "motor": shaft / motor.efficiency_percent,
        "shunt": shunt.p_mw * shunt.step * ratio**2,
        "ward": net.ward.ps_mw + net.ward.pz_mw,
        "xward": net.xward.ps_mw + net.xward.pz_mw,
    }
    parts = []
    for kind, power in drawn.items():
        live = net[kind].in_service.to_numpy(bool)
        power, bus = power.to_numpy(float)[live], net[kind].bus[live]
        if (faulty := np.isnan(power) | ~bus.isin(net.bus.index)).any():
            names = listed(_named(kind, bus.index[faulty]))
            raise InputError(f"pandapower's {names}: the power is NaN, or the bus does not exist")
        parts.append(pd.Series(power, index=bus.to_numpy(np.int64)))
    return pd.concat(parts)


def _generators(net: Any, bus_id: pd.Series, origin: str) -> tuple[pd.DataFrame, pd.Series]:
    """The units, and by bus index the MW of static generators that are set to consume."""
    parts, drawn = [], pd.Series(dtype=float)
    for kind in _SOURCES:
        table = net[kind]
        ids, live = np.array(_named(kind, table.index)), table.in_service.to_numpy(bool)
        most = numbers_of(table, "max_p_mw", np.nan)
        setpoint = numbers_of(table, "p_mw", 0) * numbers_of(table, "scaling", 1)
        slack = numbers_of(table, "slack", kind == "ext_grid") > 0
        rated = numbers_of(table, "sn_mva", setpoint) if kind == "gen" else setpoint
        unstated = np.isnan(most) & ~slack
        stand_in = "sn_mva, or else p_mw," if kind == "gen" else "p_mw"
        remark(origin, f"no max_p_mw, so {stand_in} is taken as capacity", ids[unstated & live])
        capacity = np.where(np.isnan(most), np.where(slack, np.inf, rated), most)
        if kind == "sgen":
            consuming = live & (capacity <= 0) & (setpoint < 0)
            drawn = pd.Series(-setpoint[consuming], index=table.bus.to_numpy(np.int64)[consuming])
            capacity = np.where(consuming, 0, capacity)
        columns = {
            "id": ids,
            "bus": _ends(table.bus, bus_id),
            "capacity_mw": np.where(capacity >= _STANDS_FOR_UNLIMITED_MW, np.inf, capacity),
            "min_mw": numbers_of(table, "min_p_mw", 0),
            "active": live,
        }
        parts.append(pd.DataFrame(columns | outage_columns(table)))
    return _joined(parts), drawn


def _ends(buses: pd.Series, bus_id: pd.Series) -> Any:
    """A bus that does not exist keeps its number, so that it is reported as unknown."""
    found = bus_id.reindex(buses.to_numpy(np.int64)).to_numpy(object)
    return np.where(buses.isin(bus_id.index), found, buses.astype(str))


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _branch_matrices(net: Any) -> dict[str, Any]:
    """pandapower's per-unit rows for each kind of branch, from a copy that has nothing else."""
    import pandapower
    from pandapower.converter.pypower import to_ppc

    bare = copy.deepcopy(net)
    for kind, table in bare.items():
        element = isinstance(table, pd.DataFrame) and ("in_service" in table or kind == "switch")
        if element and kind != "bus":
            bare[kind] = table.iloc[:0].copy()
    bare.bus["in_service"] = True
    matrices = dict.fromkeys(_AC_BRANCHES, np.zeros((0, _SHIFT + 1)))
    with quietly("pandapower"):
        pandapower.create_ext_grid(bare, bare.bus.index[0])
        for kind in [kind for kind in _AC_BRANCHES if len(net[kind])]:
            # With one kind at a time, and all of it in service, the rows are those of its table.
            emptied, bare[kind] = bare[kind], net[kind].assign(in_service=True)
            case = to_ppc(
                bare,
                calculate_voltage_angles=True,
                init="flat",
                mode="pf",
                check_connectivity=False,
            )
            matrices[kind], bare[kind] = case["branch"].real, emptied
    return matrices


def _branches(net: Any, bus_id: pd.Series, origin: str) -> pd.DataFrame:
    matrices, opened = _branch_matrices(net), net.switch[~net.switch.closed.astype(bool)]

    def part(table: pd.DataFrame, ids: Any, ends: Any, rows: Any, mva: Any, cut: Any) -> Any:
        rating = np.asarray(mva, float) * numbers_of(table, "max_loading_percent", 100) / 100
        rating *= numbers_of(table, "df", 1) * numbers_of(table, "parallel", 1)
        live = table.in_service.to_numpy(bool) & ~np.asarray(cut, dtype=bool)
        bundled = np.array(ids, dtype=object)[live & (numbers_of(table, "parallel", 1) > 1)]
        remark(origin, "parallel circuits in one row fail together", bundled)
        columns = {
            "id": ids,
            "from_bus": ends[0],
            "to_bus": ends[1],
            "reactance_pu": rows[:, _X] * np.where(rows[:, _TAP] == 0, 1, rows[:, _TAP]),
            "rating_mw": np.where(rating > 0, rating, np.inf),
            "shift_degrees": rows[:, _SHIFT],
            "length_km": numbers_of(table, "length_km", np.nan),
            "active": live,
        }
        return pd.DataFrame(columns | outage_columns(table))

    voltage = net.bus.vn_kv.reindex(net.line.from_bus).to_numpy()
    parts = []
    for kind, switch, sides, mva in (
        ("line", "l", ("from_bus", "to_bus"), net.line.max_i_ka * voltage * 3**0.5),
        ("trafo", "t", ("hv_bus", "lv_bus"), net.trafo.sn_mva),
        ("impedance", "", ("from_bus", "to_bus"), matrices["impedance"][:, _RATE_A]),
    ):
        table = net[kind]
        ends = [_ends(table[side], bus_id) for side in sides]
        cut = table.index.isin(opened.element[opened.et == switch])
        parts.append(part(table, _named(kind, table.index), ends, matrices[kind], mva, cut))
    table, at = net.trafo3w, opened[opened.et == "t3"]
    remark(origin, "the three windings fail separately", _named("trafo3w", table.index))
    for side, rows in zip(_WINDINGS, np.split(matrices["trafo3w"], 3), strict=True):
        ends = [_ends(table[f"{side}_bus"], bus_id), _named("trafo3w", table.index, "_star")]
        pairs = zip(table.index, table[f"{side}_bus"], strict=True)
        cut = pd.Series(list(pairs), dtype=object).isin(set(zip(at.element, at.bus, strict=True)))
        ids, mva = _named("trafo3w", table.index, f"_{side}"), table[f"sn_{side}_mva"]
        parts.append(part(table, ids, ends if side == "hv" else ends[::-1], rows, mva, cut))
    return _joined([*parts, _switch_branches(net, bus_id), _dc_lines(net, bus_id, origin)])


def _switch_branches(net: Any, bus_id: pd.Series) -> pd.DataFrame:
    table = _closed_couplers(net)
    table = table[numbers_of(table, "z_ohm", 0) > 0]
    voltage = net.bus.vn_kv.reindex(table.bus).to_numpy()
    columns = {
        "id": _named("switch", table.index),
        "from_bus": _ends(table.bus, bus_id),
        "to_bus": _ends(table.element, bus_id),
        "reactance_pu": numbers_of(table, "z_ohm", 0) * _SWITCH_X_OVER_Z * net.sn_mva / voltage**2,
        "rating_mw": numbers_of(table, "in_ka", np.inf) * voltage * 3**0.5,
        "active": np.ones(len(table), dtype=bool),
    }
    return pd.DataFrame(columns | outage_columns(table))


def _dc_lines(net: Any, bus_id: pd.Series, origin: str) -> pd.DataFrame:
    table = net.dcline
    ids, live = np.array(_named("dcline", table.index)), table.in_service.to_numpy(bool)
    unstated = np.isnan(numbers_of(table, "max_p_mw", np.nan))
    remark(origin, "no max_p_mw, so p_mw is taken as the rating", ids[unstated & live])
    most = numbers_of(table, "max_p_mw", np.abs(numbers_of(table, "p_mw", 0)))
    lossy = (numbers_of(table, "loss_percent", 0) != 0) | (numbers_of(table, "loss_mw", 0) != 0)
    ends = _ends(table.from_bus, bus_id), _ends(table.to_bus, bus_id)
    links = dc_links(origin, ids, ends, numbers_of(table, "min_p_mw", 0), most, lossy, live)
    return links.assign(**outage_columns(table))
