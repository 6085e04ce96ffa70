import copy

import pandas as pd
import pytest

import torchrel as tr
from tests.io.cases import DEFAULTS, assert_same, by_id, load
from tests.io.flows import dc_flows

pp = pytest.importorskip("pandapower")


@pytest.fixture(scope="module")
def net():
    """A meshed network with one of nearly everything."""
    net = pp.create_empty_network(sn_mva=50)
    for index, kv in {
        3: 110,
        5: 110,
        6: 110,
        7: 110,
        8: 20,
        9: 20,
        10: 10,
        11: 110,
        12: 110,
    }.items():
        pp.create_bus(net, kv, index=index, in_service=index != 11)
    pp.create_ext_grid(net, 3, max_p_mw=90)
    pp.create_gen(net, 5, p_mw=12, max_p_mw=40, min_p_mw=5)
    pp.create_gen(net, 5, p_mw=9, max_p_mw=9, in_service=False)
    pp.create_sgen(net, 9, p_mw=4, scaling=0.5)
    pp.create_load(net, 7, 20, scaling=0.9)
    for bus, mw in ((8, 15), (9, 6), (10, 5), (11, 99), (12, 3)):
        pp.create_load(net, bus, mw)
    pp.create_shunt(net, 5, q_mvar=1, p_mw=0.5, vn_kv=100, step=2, max_step=2)
    pp.create_ward(net, 6, ps_mw=1, qs_mvar=0, pz_mw=0.5, qz_mvar=0)
    pp.create_motor(net, 8, 2, 0.9, efficiency_percent=80, loading_percent=50)
    for start, end, km in ((3, 5, 10), (5, 6, 20), (3, 7, 15), (3, 6, 5), (3, 11, 5), (5, 12, 5)):
        pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 10, 0.5)
    net.line.loc[1, ["parallel", "df"]] = 2, 0.8
    pp.create_switch(net, 6, 7, "b")
    pp.create_switch(net, 3, 3, "l", closed=False)
    pp.create_switch(net, 7, 12, "b", z_ohm=2)
    pp.create_transformer(net, 3, 8, "63 MVA 110/20 kV", index=7, in_service=False)
    pp.create_transformer(net, 5, 8, "40 MVA 110/20 kV", index=0, tap_pos=3)
    pp.create_transformer(net, 6, 9, "25 MVA 110/20 kV", index=1)
    pp.create_transformer3w(net, 3, 9, 10, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)
    net.trafo3w["shift_mv_degree"] = 149.0
    pp.create_impedance(net, 8, 9, 0.01, 0.05, 20)
    pp.create_dcline(net, 3, 12, 7, 0, 0, 1, 1, max_p_mw=10)
    return net


def test_flows_match_pandapowers_own(net):
    system, _ = load(net, DEFAULTS)
    solved = copy.deepcopy(net)
    pp.rundcpp(solved, numba=False)
    sources = ("ext_grid", "gen", "sgen")
    output = {f"{kind}_{n}": mw for kind in sources for n, mw in solved[f"res_{kind}"].p_mw.items()}
    flows = dc_flows(system, output, {"dcline_0": 7})
    expected = {
        **{f"line_{n}": solved.res_line.p_from_mw[n] for n in (0, 1, 2, 5)},
        **{f"trafo_{n}": solved.res_trafo.p_hv_mw[n] for n in (0, 1)},
        "trafo3w_0_hv": solved.res_trafo3w.p_hv_mw[0],
        "trafo3w_0_mv": -solved.res_trafo3w.p_mv_mw[0],
        "trafo3w_0_lv": -solved.res_trafo3w.p_lv_mw[0],
        "impedance_0": solved.res_impedance.p_from_mw[0],
        "switch_2": solved.res_switch.p_from_mw[2],
        "dcline_0": 7,
    }
    assert flows == pytest.approx(expected, abs=1e-8)


def test_capacities_ratings_and_what_is_said(net):
    before = copy.deepcopy(net)
    system, said = load(net, DEFAULTS)
    assert pp.toolbox.nets_equal(net, before)
    assert by_id(system, "capacity") == {"ext_grid_0": 90, "gen_0": 40, "sgen_0": 2}
    ratings = by_id(system, "rating")
    assert ratings["line_1"] == pytest.approx(3**0.5 * 110 * 0.5 * 2 * 0.8)
    assert (ratings["trafo_0"], ratings["trafo3w_0_lv"], ratings["dcline_0"]) == (40, 38, 10)
    for part in ("7 into 6", "service: 11", "gen_1, line_3, line_4", "fail together: line_1"):
        assert part in said
    assert "read as two-way, which can overstate reliability: dcline_0" in said


def test_elements_that_are_not_modelled_are_named(net):
    net = copy.deepcopy(net)
    pp.create_storage(net, 5, p_mw=1, max_e_mwh=4)
    pp.create_svc(net, 5, 1, -10, 1, 90)
    said = load(net, DEFAULTS)[1]
    assert "not modelled, and left out: storage_0" in said
    assert "not modelled, and left out: svc_0" in said


def test_outage_data_in_the_element_tables(net):
    with pytest.raises(tr.InputError, match=r"(?s)no outage data.*--outages"):
        load(net)
    net = copy.deepcopy(net)
    net.line["failure_rate_per_year"], net.line["mttr_hours"] = net.line.length_km / 10, 8
    rates = by_id(load(net, DEFAULTS)[0], "failure_rate")
    assert (rates["line_1"], rates["trafo_0"]) == (2, 0.4)


def test_a_saved_network_reads_like_the_object(net, tmp_path):
    pp.to_json(net, str(path := tmp_path / "net.json"))
    assert_same(load(path, DEFAULTS)[0], load(net, DEFAULTS)[0], rtol=1e-12)
    # These are the sheets of pp.to_excel, which insists on another library to write them.
    with pd.ExcelWriter(book := tmp_path / "net.xlsx") as sheets:
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_empty_tables=False).items():
            table.to_excel(sheets, sheet_name=name)
    assert_same(load(book, DEFAULTS)[0], load(net, DEFAULTS)[0], rtol=1e-12)
    for text in (path.read_text()[:5000], '{"some": "json"}', "[1]"):
        path.write_text(text)
        with pytest.raises(tr.InputError, match="not a pandapower network"):
            load(path, DEFAULTS)
    with pytest.raises(tr.InputError, match="a pickle can run code"):
        tr.load_case(path.rename(path.with_suffix(".p")))
