import itertools

import numpy as np
import pytest

import torchrel as tr
from tests.conftest import ROOT
from tests.outages.chains import cause, every_pattern, weather, whole_chain
from tests.outages.networks import hurricane_network, joint_of
from tests.systems import make_system

COMMON_MODE = ROOT / "models" / "rbts-common-mode.toml"
LIU_TABLE_1 = (
    "12,13 12,14 13,14 12,22 13,22 14,22 20,22 21,22 12,23 13,23 14,23 20,23 21,23 22,23 22,30 "
    "23,30 22,31 23,31 12,32 13,32 14,32 20,32 21,32 22,32 23,32 30,32 31,32"
)


@pytest.fixture(scope="module")
def rbts():
    return tr.load_case("rbts")


def sets_of(result, table="cut_sets"):
    return {tuple(row.components): row for row in result.tables[table].itertuples()}


def bounds_of(result, index, bus=None):
    table = result.tables["bounds"]
    at_bus = table["bus"].isna() if bus is None else table["bus"] == bus
    return table.loc[at_bus & (table["index"] == index), ["lower", "upper"]].to_numpy()[0].tolist()


def three_lines():
    """Any two lines out, or the unit, shed load."""
    rates = {"failure_rate": [3.0, 20.0, 30.0, 10.0], "repair_rate": [400.0, 700.0, 500.0, 900.0]}
    return make_system([0, 100], [(0, 100)], [(0, 1, 0.1, 60)] * 3, **rates)


def test_rbts_has_35_cut_sets(rbts):
    result = tr.cutsets(rbts)
    found = sets_of(result)
    assert len(found) == 35
    assert [members for members in found if len(members) == 1] == [("L9",)]
    assert found["L9",].buses == ["6"]
    assert found["L9",].shed_mw == pytest.approx(20)
    assert found["L9",].duration_hours == pytest.approx(10)
    assert result.tables["cut_sets"]["probability"].round(15).is_monotonic_decreasing
    assert "not for higher orders" in result.notes[0]


def test_rts79_as_liu_stresses_it():
    result = tr.cutsets(tr.load_case("rts79"), scale_load=1.5, scale_capacity=1.5)
    by_kind = {}
    for members in sets_of(result):
        by_kind.setdefault("".join(name[0] for name in members), set()).add(members)
    assert {kind: len(sets) for kind, sets in by_kind.items()} == {
        "L": 2,
        "GG": 27,
        "GL": 27,
        "LL": 48,
    }
    assert by_kind["L"] == {("L5",), ("L10",)}
    assert by_kind["GG"] == {
        tuple(f"G{n}" for n in pair.split(",")) for pair in LIU_TABLE_1.split()
    }
    assert bounds_of(result, "lolp") == pytest.approx([0.084980, 0.143927], abs=5e-7)
    assert bounds_of(result, "lolf") == pytest.approx([12.3286, 34.7717], abs=5e-5)


def test_a_bus_has_cut_sets_that_are_not_minimal_for_the_system():
    # Without L1 the far bus is lost; the near bus is lost only if its unit fails as well.
    system = make_system(
        [0, 10, 10], [(0, 50), (1, 10)], [(0, 1, 0.1, 99), (1, 2, 0.1, 99)], [0, 2, 1]
    )
    result = tr.cutsets(system)
    assert set(sets_of(result)) == {("G1",), ("L1",), ("L2",)}
    assert set(sets_of(result, "bus_cut_sets")) == {("G1", "G2"), ("G2", "L1")}
    assert bounds_of(result, "lolp", "2") == pytest.approx([2 * 0.04**2 - 0.04**3, 2 * 0.04**2])


@pytest.mark.parametrize(
    "climate",
    [weather(), weather(components="all", repair_in_adverse=False), weather(components=["L1"])],
)
def test_markov_cut_sets_agree_with_the_whole_chain(climate):
    system = three_lines()
    probability, moves = whole_chain(system, climate)
    result = tr.cutsets(system, models=[climate])

    def weights(members):
        inside = every_pattern(4)[:, np.isin(system.component_ids, members)].all(axis=1)
        return np.array([probability[inside].sum(), moves[~inside][:, inside].sum()])

    found = sets_of(result)
    assert len(found) == 4
    for members, row in found.items():
        assert [row.probability, row.frequency_per_year] == pytest.approx(weights(members))
    upper = sum(map(weights, found))
    lower = upper - sum(weights(a + b) for a, b in itertools.combinations(found, 2))
    for at, index in enumerate(["lolp", "lolf"]):
        assert bounds_of(result, index) == pytest.approx([lower[at], upper[at]])


def test_a_cause_counts_as_one_member(rbts):
    found = sets_of(tr.cutsets(rbts, models=[tr.read_model_file(COMMON_MODE)]))
    assert found["tower-1-3",].probability == pytest.approx(0.15 / (0.15 + 8760 / 16))
    assert found["tower-1-3",].taken_out == ["L1", "L6"]
    assert ("tower-2-4",) not in found
    assert found["L3", "tower-2-4"].order == 2
    assert set(sets_of(tr.cutsets(rbts))) < set(found)


@pytest.mark.parametrize("climate", [None, weather()])
def test_the_bounds_of_all_extended_cut_sets_hold_the_true_indices(climate):
    system = three_lines()
    causes = [cause("ice", 2, 12, L1=0.2, L2=0.1), cause("fire", 1, 30, L2=0.3, L3=1.0)]
    result = tr.cutsets(system, order=6, models=[*causes, *filter(None, [climate])])
    probability, moves = whole_chain(system, climate, causes)
    down = every_pattern(4)
    lost = down[:, 0] | (down[:, 1:].sum(axis=1) >= 2)
    for index, true in (("lolp", probability[lost].sum()), ("lolf", moves[~lost][:, lost].sum())):
        lower, upper = bounds_of(result, index)
        assert lower < true < upper
    assert sets_of(result)["ice",].probability == pytest.approx(0.2 * 0.1 * 2 / (2 + 730))


def test_cut_sets_of_causes_that_depend_on_causes():
    system = three_lines()
    network = hurricane_network(system)
    rows = tr.cutsets(system, models=[network]).tables["cut_sets"]
    pair = rows[rows["components"].map(sorted).map(tuple) == ("hurricane", "tower")]
    expected = 0.2 * joint_of(network, ["hurricane", "tower"])[3]
    assert pair["probability"].tolist() == pytest.approx([expected])


def test_a_wide_cause_is_tried_with_few_links_and_that_is_said(rbts):
    gale = cause("gale", 1, 10, **dict.fromkeys(rbts.branch_ids, 0.1))
    result = tr.cutsets(rbts, models=[gale])
    rows = result.tables["cut_sets"]
    assert ["L5", "L8"] in rows.loc[rows["order"] == 1, "taken_out"].tolist()
    assert "at most 2 at a time were tried for gale" in result.notes[-1]


def test_no_cut_set_and_the_empty_cut_set(rbts):
    none = tr.cutsets(rbts, order=1, network=False)
    assert none.tables["cut_sets"].empty and bounds_of(none, "lolp") == [0, 0]
    always = tr.cutsets(rbts, scale_load=2)
    assert list(sets_of(always)) == [()] and bounds_of(always, "lolp") == [1, 1]
    for result in (none, always):
        assert "First bounds" in repr(result)
        assert all(result.plot(name) for name in result.plot_names)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order must be"),
        ({"order": 1.5}, "order must be"),
        ({"load": "annual"}, "one level of load"),
        ({"max_candidates": 100}, "210 candidates"),
    ],
)
def test_bad_options(rbts, options, message):
    with pytest.raises(tr.InputError, match=message):
        tr.cutsets(rbts, **options)


def test_the_command(run, run_json, tmp_path):
    tables = run_json("cutsets", "rbts", "--order", 1, "--model", COMMON_MODE, "--out", tmp_path)
    assert [row["components"] for row in tables["cut_sets"]] == [["L9"], ["tower-1-3"]]
    assert tables["bounds"][0]["bus"] is None
    assert {"cut_sets.csv", "bounds.csv", "cut_sets.png"} <= {p.name for p in tmp_path.iterdir()}
    refused = run("cutsets", "rts96", "--order", 5)
    assert refused.exit_code == 2 and "3,829,610,574 candidates" in refused.stderr
