import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from tests.studies.storm.references import hourly, markov_chain, simulated_states
from tests.systems import floats, make_system
from torchrel.outages.common_cause import CommonCause
from torchrel.shedding.engine import Engine

EXAMPLE = ROOT / "data" / "hurricane"
GALE = np.array(
    [[1, 1, 1, 1, 1], [1, 1, 300, 80, 1], [5, 1, 900, 400, 200], [1, 1, 1, 1, 1]], float
)
QUICK = {"precision": 0.02, "workers": 1}
TOWER = CommonCause(id="tower", failure_rate_per_year=3, mttr_hours=9, members={"L1": 1, "L2": 0.6})


def triangle(**fields):
    lines = [(0, 1, 0.1, 45), (0, 2, 0.2, 40), (1, 2, 0.1, 30)]
    rates = {"failure_rate": [9, 14, 2, 3, 1], "repair_rate": [200, 150, 800, 700, 900]}
    return make_system([0, 35, 25], [(0, 70), (2, 20)], lines, priority=[0, 2, 1], **rates | fields)


def assert_agrees(result, lolp, epns):
    for index, expected in (("lolp", lolp), ("epns", epns)):
        error = hourly(result, index, "std_error")
        assert (np.abs(hourly(result, index) - expected) <= 4 * error + 1e-9).all()


@pytest.fixture(scope="module")
def rbts_storm():
    table = pd.read_csv(EXAMPLE / "rbts-multipliers.csv")
    return tr.storm(tr.load_case("rbts"), multipliers=table, hours=48, cut_sets=2)


def test_the_rbts_reference_storm(rbts_storm):
    lolp = hourly(rbts_storm, "lolp")[[11, 23, 47], 0]
    np.testing.assert_allclose(lolp, [0.00127591, 0.4893665, 0.02358519], rtol=4e-6)
    assert rbts_storm.tables["timeline"]["exact"].all()
    totals = rbts_storm.tables["totals"]
    np.testing.assert_allclose(totals["value"][1::2], hourly(rbts_storm, "epns").sum(axis=0))


@pytest.mark.parametrize("method", ["auto", "importance"])
@pytest.mark.parametrize(
    ("options", "start", "repair"),
    [
        ({}, [0] * 5, None),
        ({"initial": "steady"}, [9 / 209, 14 / 164, 2 / 802, 3 / 703, 1 / 901], None),
        ({"down": ["L1"], "repair_factor": 0.25}, [0, 0, 1, 0, 0], np.where(GALE > 1, 0.25, 1)),
        ({"down": ["G2", "L2"], "repair_factor": 0, "stormy_above": 0}, [0, 1, 0, 1, 0], 0 * GALE),
    ],
)
def test_starts_and_repairs_match_the_joint_markov_chain(method, options, start, repair):
    result = tr.storm(triangle(), multipliers=floats(GALE), method=method, **options, **QUICK)
    assert_agrees(result, *markov_chain(triangle(), GALE, start, repair)[:2])
    assert result.tables["timeline"]["exact"].all() == (method == "auto")


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_a_common_cause_rises_with_its_members(method):
    result = tr.storm(triangle(), multipliers=floats(GALE), models=[TOWER], method=method, **QUICK)
    cause = 3 * GALE[:, 2:4].mean(axis=1), 8760 / 9, {2: 1.0, 3: 0.6}
    lolp, epns, joint = markov_chain(triangle(), GALE, [0] * 5, cause=cause)
    assert_agrees(result, lolp, epns)
    causes = result.tables["causes"]
    assert (abs(causes["posterior"] - joint / lolp[:, 0]) <= 4 * causes["std_error"] + 1e-9).all()
    assert (causes["posterior"] > causes["prior"]).all()


def test_a_cause_may_have_multipliers_of_its_own():
    table = pd.DataFrame({"hour": 2, "component": ["tower", "L1"], "multiplier": [50, 7]})
    prior = tr.storm(triangle(), multipliers=table, models=[TOWER]).tables["causes"]["prior"]
    assert prior[1] == pytest.approx(51 * 3 / 8760, rel=0.1)


def test_load_follows_the_profile_from_the_storm_s_date():
    factors = [0.5, 0.7, 1.0, 0.9, 0.6]
    system = triangle(factors=factors)
    options = {"multipliers": floats(GALE), "load": "annual", "start": "2030-01-01 03:00"}
    expected = markov_chain(system, GALE, [0] * 5, scales=[0.9, 0.6, 0.5, 0.7])
    assert_agrees(tr.storm(system, **options), *expected[:2])
    moved = tr.storm(system, **options, profile_start="2030-01-01 02:00")
    assert "Load follows the profile from its hour 2." in moved.notes


def test_errors_cover(rbts_storm):
    multiplier = floats(rbts_storm.tables["components"]["multiplier"]).view(48, -1)
    options = {"multipliers": multiplier, "method": "importance", "precision": 0.03}
    runs = [tr.storm(tr.load_case("rbts"), seed=seed, **options) for seed in range(8)]
    for name, key in (("timeline", None), ("totals", None), ("hardening", "component")):
        tables = [run.tables[name] for run in [rbts_storm, *runs]]
        exact, *sampled = [table.sort_values(key) if key else table for table in tables]
        miss = np.abs([table["value"].to_numpy() - exact["value"].to_numpy() for table in sampled])
        error = np.array([table["std_error"] for table in sampled])
        assert (miss[error == 0] == 0).all()
        score = miss[error > 0] / error[error > 0]
        assert (score < 2).mean() > 0.9, name
        assert (score > 1).mean() > 0.1, name  # nor are they idly wide


def test_rts79_in_a_severe_storm_matches_a_simulation_of_its_history():
    system = tr.load_case(EXAMPLE / "coast")
    track = pd.read_csv(EXAMPLE / "fictional-track.csv")
    result = tr.storm(
        system, track=track, scale_wind=1.2, repair_factor=0.5, precision=0.01, workers=1
    )
    components = result.tables["components"]
    multiplier = components["multiplier"].to_numpy().reshape(-1, 70)
    states = simulated_states(system, multiplier, 1500, 1, np.where(multiplier > 1.5, 0.5, 1))
    assert states[..., 32:].sum(axis=2).mean(axis=1).max() > 12
    shed = Engine(system).solve(states.reshape(-1, 70)).shed.sum(axis=1).reshape(len(states), -1)
    lolp = hourly(result, "lolp")[:, 0]
    # A sample's own spread misleads where it holds few losses, or few states without one.
    seen = 1500 * np.minimum(lolp, 1 - lolp) > 20
    spreads = np.sqrt(lolp * (1 - lolp)), shed.std(axis=1)
    for index, costs, spread in zip(("lolp", "epns"), (shed > 1e-6, shed), spreads, strict=True):
        error = np.hypot(hourly(result, index, "std_error")[:, 0], spread / 1500**0.5)
        miss = np.abs(hourly(result, index)[:, 0] - costs.mean(axis=1))
        assert (miss < 4 * error)[lolp > 0.02 if index == "epns" else seen].all()
    energy, simulated = result.tables["totals"].iloc[1], shed.sum(axis=0)
    error = np.hypot(energy["std_error"], simulated.std() / 1500**0.5)
    assert abs(energy["value"] - simulated.mean()) < 3 * error < 0.05 * energy["value"]


def test_rare_pairs_of_lines_are_not_missed_in_the_first_calm_hour():
    system = tr.load_case("rts79").scaled(load=0.5)
    result = tr.storm(system, multipliers=torch.ones(1, 70), precision=0.1)
    down = result.tables["components"].set_index("component")["unavailability"]
    islanding = [("L4", "L8"), ("L3", "L9"), ("L5", "L10"), ("L19", "L23")]
    expected = sum(down[first] * down[second] for first, second in islanding)
    # Only the 2% of these pairs that come with a third outage are left to the sample.
    assert 0.97 * expected < hourly(result, "lolp")[0, 0]
    assert abs(hourly(result, "lolp") - expected)[0, 0] < hourly(result, "lolp", "std_error")[0, 0]


def test_workers_change_no_number():
    options = {"multipliers": floats(GALE), "method": "importance", "precision": 0.01}
    one, two = (tr.storm(triangle(), workers=n, **options).tables["timeline"] for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_a_loss_that_is_never_seen_has_an_error_and_falls_short():
    system = make_system([5], [(0, 10)] * 40)
    result = tr.storm(system, multipliers=torch.ones(1, 40), method="importance", max_samples=9000)
    assert "max_samples" in result.shortfall
    assert (hourly(result, "lolp") == 0).all()
    assert (hourly(result, "lolp", "std_error") > 0).all()


def test_cut_set_bounds_say_when_they_are_of_no_use(rbts_storm):
    bounds = rbts_storm.tables["bounds"]
    system = bounds[bounds["bus"].isna()].set_index("hour")
    assert system.loc[12, "lower"] == pytest.approx(0.00127591, rel=0.01)
    assert system.loc[[12, 24], "verdict"].tolist() == ["usable", "too wide"]
    assert any("too wide to use in hours" in note for note in rbts_storm.notes)
    double_circuit = make_system([0, 5], [(0, 9)], [(0, 1, 0.1, 9)] * 2)
    first_order = tr.storm(double_circuit, multipliers=floats([[1, 900, 900]]), cut_sets=1)
    assert first_order.tables["bounds"]["verdict"][0] == "misses the estimate"


def test_extended_cut_sets_of_full_order_enclose_the_noisy_or_answer():
    result = tr.storm(triangle(), multipliers=floats(GALE), models=[TOWER], cut_sets=6)
    bounds, lolp = result.tables["bounds"], hourly(result, "lolp")[:, 0]
    lower, upper = bounds.loc[bounds["bus"].isna(), ["lower", "upper"]].to_numpy().T
    assert (lower <= lolp).all() and (lolp <= upper).all()
    assert upper[0] < 1.01 * lower[0]


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_gradients_match_finite_differences_of_the_markov_chain(method):
    multiplier = floats(GALE).requires_grad_()
    result = tr.storm(triangle(), multipliers=multiplier, models=[TOWER], method=method)
    result.energy.backward()

    def energy(values):
        cause = 3 * values[:, 2:4].mean(axis=1), 8760 / 9, {2: 1.0, 3: 0.6}
        return markov_chain(triangle(), values, [0] * 5, cause=cause)[1][:, 0].sum()

    step = 1e-3 * GALE * [0, 0, 1, 0, 0]
    expected = (energy(GALE + step) - energy(GALE - step)) / 2e-3
    found = (multiplier.grad * multiplier)[:, 2].sum().item()
    assert found == pytest.approx(expected, rel=1e-5 if method == "auto" else 0.03)
    # The table keeps apart a line's own failures and those of the cause that follows it.
    value = result.tables["hardening"].set_index("component")["value"]
    assert value.is_monotonic_decreasing
    assert value["L1"] < found < value["L1"] + value["tower"]
