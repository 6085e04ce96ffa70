import numpy as np
import pandas as pd
import pytest

import torchrel as tr
from tests.io.cases import DEFAULTS, assert_same, by_id, load
from tests.io.flows import dc_flows
from torchrel.io.foreign import quietly

with quietly("pypsa"):
    pypsa = pytest.importorskip("pypsa")


@pytest.fixture(scope="module")
def build():
    def network():
        with quietly("pypsa"):
            net = pypsa.Network()
            net.set_snapshots(pd.date_range("2024-01-01", periods=3, freq="h"))
            net.add("Bus", ["a", "b", "c", "d"], v_nom=[380, 380, 380, 110], x=[5, 6, 7, 8], y=50)
            net.add("Generator", "coal", bus="a", p_nom=300, p_min_pu=0.2, control="Slack")
            net.add("Generator", "wind", bus="c", p_nom=80, p_max_pu=[0.5, 1, 0.25], p_set=20)
            net.add("Generator", "old", bus="c", p_nom=50, active=False)
            net.add("Load", "city", bus="b", p_set=[150, 90, 120])
            net.add("Load", "town", bus="d", p_set=40)
            net.add("Line", "ab", bus0="a", bus1="b", x=20, r=2, s_nom=200, s_max_pu=0.7)
            net.add("Line", "bc", bus0="b", bus1="c", x=35, r=2, s_nom=100)
            net.add(
                "Line",
                "ac",
                bus0="a",
                bus1="c",
                type="Al/St 240/40 4-bundle 380.0",
                length=90,
                s_nom=100,
            )
            net.add("Transformer", "bd", bus0="b", bus1="d", x=0.1, s_nom=60, tap_ratio=1.05)
            net.add("Transformer", "cd", bus0="c", bus1="d", x=0.12, s_nom=50, phase_shift=2)
            net.add("Link", "cable", bus0="a", bus1="d", p_nom=30, p_min_pu=-1, p_set=10)
        return net

    return network


@pytest.fixture(scope="module")
def net(build):
    return build()


@pytest.fixture(scope="module")
def loaded(net):
    return load(net, DEFAULTS)


def test_flows_match_pypsas_own(net, loaded):
    with quietly("pypsa"):
        net = net.copy()
        net.lpf(net.snapshots[:1])
    flows = dc_flows(loaded[0], net.generators_t.p.iloc[0], {"cable": 10})
    expected = {**net.lines_t.p0.iloc[0], **net.transformers_t.p0.iloc[0], "cable": 10}
    assert flows == pytest.approx(expected, abs=1e-8)


def test_the_network_is_left_as_it_was(net, loaded):
    assert (net.lines.x["ac"], net.lines.x_pu.any()) == (0, False)


def test_sizes_and_series(loaded):
    system, said = loaded
    assert by_id(system, "capacity") == {"coal": 300, "wind": 80}
    assert by_id(system, "rating") == {
        "ab": 140,
        "bc": 100,
        "ac": 100,
        "bd": 60,
        "cd": 50,
        "cable": 30,
    }
    assert system.longitude.tolist() == [5, 6, 7, 8]
    hourly = system.profile.load_factor * system.peak_load
    np.testing.assert_allclose(hourly, [[0, 150, 0, 40], [0, 90, 0, 40], [0, 120, 0, 40]])
    assert system.profile.availability.ravel().tolist() == [0.5, 1, 0.25]
    assert said.endswith("left out: old")
    assert len(said.splitlines()) == 1


def test_what_is_not_modelled_is_named(build):
    net = build()
    with quietly("pypsa"):
        net.add("StorageUnit", "pumps", bus="a", p_nom=10)
        net.add("Bus", "heat", carrier="heat")
        net.add("Load", "homes", bus="heat", p_set=500)
        net.add("Link", "boiler", bus0="b", bus1="heat", p_nom=5)
        net.add("Link", "ab", bus0="a", bus1="b", p_nom=5, efficiency=0.9)
        net.add("Link", "tie", bus0="a", bus1="c", p_nom=8, p_min_pu=-0.5, p_max_pu=[1, 0.5, 1])
        net.add("Generator", "voll", bus="b", p_nom=1e6, carrier="load")
        net.snapshot_weightings.loc[:, :] = 2.0
    system, said = load(net, DEFAULTS)
    assert system.generator_ids == ("Generator coal", "Generator wind")
    assert (system.peak_load.sum(), system.profile.hours) == (190, 6)
    assert by_id(system, "rating")["Link tie"] == 4
    for part in (
        "pumps",
        "them: heat",
        "Link boiler",
        "a one-way DC link is read as two-way, which can overstate reliability: Link ab",
        "not modelled, which can overstate reliability: Link ab",
        "the tightest are used: Link tie",
        "voll",
    ):
        assert part in said


def test_weightings_that_are_not_hours_leave_the_peak(net):
    with quietly("pypsa"):
        net = net.copy()
    net.snapshot_weightings.loc[:, :] = 0.25
    system, said = load(net, DEFAULTS)
    assert (system.profile, system.peak_load.sum(), by_id(system, "capacity")["wind"]) == (
        None,
        190,
        40,
    )
    assert "only the peak snapshot" in said


def test_a_solved_network_is_taken_as_optimised():
    with quietly("pypsa"):
        net = pypsa.Network()
        net.add("Bus", "a")
        net.add("Generator", "new", bus="a", p_nom_extendable=True, capital_cost=1, mttr_hours=24)
        net.add("Load", "town", bus="a", p_set=40)
        net.generators["mttf_hours"] = 876
        net.optimize(solver_options={"output_flag": False})
    solver = net.model.solver_model
    system, said = load(net)
    assert (system.capacity.item(), system.failure_rate.item()) == (40, 10)
    assert "taken at p_nom_opt: new" in said
    assert net.model.solver_model is solver


def test_saved_networks_read_like_the_object(net, loaded, tmp_path):
    with quietly("pypsa"):
        net.export_to_netcdf(tmp_path / "net.nc")
        net.export_to_csv_folder(tmp_path / "net")
        net.export_to_excel(tmp_path / "net.xlsx")
    for name in ("net.nc", "net", "net.xlsx"):
        assert_same(load(tmp_path / name, DEFAULTS)[0], loaded[0], rtol=1e-12)
    (cut := tmp_path / "cut.nc").write_bytes((tmp_path / "net.nc").read_bytes()[:3000])
    with pytest.raises(tr.InputError, match="damaged, or not a PyPSA network"):
        load(cut, DEFAULTS)
    with pytest.raises(tr.InputError, match=r"HDF5 files are not read.*export_to_netcdf"):
        load(cut.rename(cut.with_suffix(".h5")), DEFAULTS)
