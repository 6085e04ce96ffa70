import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from tests.oracle import angle_lp
from tests.systems import all_states, make_system, random_system
from torchrel.hazards.wind_farm import WindFarm
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.weather import Weather
from torchrel.studies.trace import exact

VARIANCE_METHODS = ["first-order", "total", "shapley"]
METHODS = [*VARIANCE_METHODS, "proportional"]
CAUSE = CommonCause(id="C", failure_rate_per_year=0.5, mttr_hours=20, members={"G1": 1, "G2": 1})


def column(result, method, name="share"):
    table = result.tables["shares"]
    return table[table["method"] == method][name].to_numpy()


def summary(result, quantity):
    return result.tables["summary"].set_index("quantity").loc[quantity]


def brute_force(values, laws):
    """Shares by their definitions, of a table with one axis for each independent factor."""
    factors = range(values.ndim)

    def explained(kept):
        mean = values
        for axis in set(factors) - set(kept):
            mean = np.expand_dims(np.average(mean, axis, laws[axis]), axis)
        square = np.broadcast_to(mean**2, values.shape)
        for law in laws:
            square = np.average(square, 0, law)
        return square

    closed = {frozenset(kept): explained(kept) for size in range(values.ndim + 1)
              for kept in itertools.combinations(factors, size)}  # fmt: skip
    none, every = closed[frozenset()], closed[frozenset(factors)]
    shapley, orders = np.zeros(values.ndim), list(itertools.permutations(factors))
    for order in orders:
        steps = [closed[frozenset(order[:size])] for size in range(values.ndim + 1)]
        shapley[list(order)] += np.diff(steps) / len(orders)
    first = [closed[frozenset({k})] - none for k in factors]
    total = [every - closed[frozenset(factors) - {k}] for k in factors]
    return dict(
        zip(VARIANCE_METHODS, np.array([first, total, shapley]) / (every - none), strict=True)
    )


def assert_covers(result, expected, largest):
    for method, shares in expected.items():
        error = column(result, method, "std_error")
        assert (abs(column(result, method) - shares) <= 4 * error + 1e-9).all(), method
        assert error.max() <= largest


@pytest.fixture
def sampling(monkeypatch):
    """Sample even what could be enumerated."""
    return lambda: monkeypatch.setattr(exact, "_MOST_POINTS", 0)


@pytest.fixture(scope="module")
def rbts(rbts_peak):
    return tr.trace(rbts_peak, method=METHODS)


@pytest.fixture(scope="module")
def small():
    return random_system(3, buses=3, units=2, lines=3, factors=[0.3, 0.6, 0.4]).scaled(rating=2)


def test_rbts_has_the_reference_shares(rbts):
    shares = rbts.tables["shares"].set_index(["method", "factor"])["share"]
    first = {"L9": 0.18347, "G1": 0.03755, "G2": 0.03755, "G7": 0.03492}
    total = {"G1": 0.47431, "G2": 0.47431, "G7": 0.38489, "L9": 0.18399}
    for method, expected in (("first-order", first), ("total", total)):
        assert shares[method][list(expected)].to_dict() == pytest.approx(expected, abs=5e-6)
    assert summary(rbts, "interactions")["value"] == pytest.approx(1 - 0.30466, abs=5e-6)
    assert summary(rbts, "eens")["value"] == pytest.approx(1051.2731, abs=1e-4)
    assert (shares["shapley"].sum(), shares["proportional"].sum()) == pytest.approx((1, 1))
    assert not rbts.tables["shares"]["std_error"].any()


def test_enhancement_is_the_model_at_the_papers_rates(rbts, rbts_peak):
    system, table = rbts_peak.system, rbts.tables["enhancement"].set_index("method")
    for method in METHODS:
        step = torch.zeros(20, dtype=torch.float64)
        for rank, name in enumerate(table["components"][method], start=1):
            step[system.component_ids.index(name)] = 0.2 if rank <= 4 else 0.05
        rates = {"failure_rate": system.failure_rate * (1 - step)}
        eens = rbts_peak(**rates, repair_rate=system.repair_rate * (1 + step)).eens.item()
        assert table["eens"][method] == pytest.approx(eens)
        assert table["reduction"][method] == pytest.approx(1 - eens / 1051.2731)
    assert table["components"]["first-order"][:4] == ["L9", "G1", "G2", "G7"]


def test_sampling_and_the_backward_pass_agree_with_enumeration(rbts, rbts_peak, sampling):
    sampling()
    sampled = tr.trace(rbts_peak, method=METHODS, precision=0.01)
    assert_covers(sampled, {method: column(rbts, method) for method in METHODS}, 0.01)
    ratio = column(sampled, "first-order") / column(rbts, "first-order")
    assert ratio == pytest.approx(ratio[0], rel=1e-6)  # only the variance is sampled
    assert (sampled.tables["shares"]["std_error"] > 0).all()
    assert column(sampled, "shapley").sum() == pytest.approx(1)


def test_exact_shares_are_those_of_brute_force(small):
    states = all_states(small)
    shed = np.array(
        [[angle_lp(small, row, f, "priority").sum() for f in (0.3, 0.6, 0.4)] for row in states]
    )
    down = (small.failure_rate / (small.failure_rate + small.repair_rate)).numpy()
    laws = [*zip(1 - down, down, strict=True), np.ones(3)]
    result = tr.trace(small, method=METHODS)
    for method, shares in brute_force(shed.reshape(2, 2, 2, 2, 2, 3), laws).items():
        assert column(result, method) == pytest.approx(shares, abs=1e-8)
    risk = np.where(states, down, 1 - down).prod(axis=1) * shed.mean(axis=1)
    claims = states[1:] * down / (states[1:] @ down)[:, None]
    assert column(result, "proportional") == pytest.approx(risk[1:] @ claims / risk.sum())
    assert column(result, "total", "kind")[-1] == "time"


def test_errors_cover_with_a_common_cause(small, sampling):
    truth = tr.trace(small, method=METHODS, models=[CAUSE])
    eens = tr.compile(small, models=[CAUSE])().eens.item()
    assert summary(truth, "eens")["value"] == pytest.approx(eens)
    sampling()
    scores, saved = [], []
    for seed in range(16):
        run = tr.trace(small, method=METHODS, models=[CAUSE], precision=0.05, seed=seed, workers=1)
        shares, plans = run.tables["shares"], run.tables["enhancement"]
        scores.append((shares["share"] - truth.tables["shares"]["share"]) / shares["std_error"])
        if plans["components"][2] == truth.tables["enhancement"]["components"][2]:
            miss = plans["reduction"][2] - truth.tables["enhancement"]["reduction"][2]
            saved.append(miss / plans["reduction_std_error"][2])
    large = np.array(scores)[:, truth.tables["shares"]["share"] > 0.02]
    assert 0.75 < np.sqrt((large**2).mean()) < 1.25
    assert (np.abs(scores) < 1.96).mean() > 0.92
    assert len(saved) > 8 and 0.5 < np.sqrt(np.mean(np.square(saved))) < 1.5


def farm(**changes):
    expert = {"intervals": [(-0.5, 0), (-0.2, 0.5)], "masses": [0.3, 0.7]}
    values = {
        "id": "W",
        "bus": "1",
        "turbines": 2,
        "turbine_mw": 20,
        "forecast_mw": 20,
        "years": 16,
    }
    return WindFarm(
        **values | {"mttf_hours": 90, "mttr_hours": 10, "error_expert": [expert]} | changes
    )


@pytest.mark.parametrize("load", [35, 70])
def test_a_farms_factors_agree_with_quadrature(load):
    """At 70 MW nearly every state sheds, which the estimators treat differently."""
    system = make_system([load], [(0, 30)], factors=[1.0])
    low, high = np.array([[-0.5], [-0.2]]), np.array([[0.0], [0.5]])
    error = low + (high - low) * (np.arange(400) + 0.5) / 400
    wind = 20 * np.arange(3)[:, None, None] * (0.5 + error)
    shed = np.maximum(load - np.array([30, 0])[:, None, None, None] - wind, 0)
    laws = [(0.96, 0.04), (0.01, 0.18, 0.81), (0.3, 0.7), np.ones(400)]
    result = tr.trace(system, method=METHODS, models=[farm()], precision=0.01)
    assert list(column(result, "total", "kind")) == ["outage", "outage", "aleatory", "epistemic"]
    assert_covers(result, brute_force(shed, laws), 0.01)

    as_one = np.einsum("a,b,c->abc", *laws[1:]).ravel()
    whole = brute_force(shed.reshape(2, -1), [laws[0], as_one])
    rows = result.tables["components"].set_index(["component", "method"]).loc["W"]
    for method in ("first-order", "total"):
        assert abs(rows["share"][method] - whole[method][1]) < 4 * rows["std_error"][method]
    assert summary(result, "nothing down")["value"] > 0.05


def test_a_cause_that_may_miss_a_member_is_sampled(small):
    cause = CommonCause(
        id="C", failure_rate_per_year=30, mttr_hours=20, members={"G1": 1, "G2": 0.3}
    )
    result = tr.trace(small, method="total", models=[cause], precision=0.02)
    eens, expected = summary(result, "eens"), tr.compile(small, models=[cause])().eens.item()
    assert abs(eens["value"] - expected) < 4 * eens["std_error"] < 0.05 * expected
    assert column(result, "total", "kind")[column(result, "total").argmax()] == "common-cause"


def test_no_ignorance_has_no_share():
    system = make_system([45], [(0, 30)], factors=[1.0])
    result = tr.trace(system, method="total", models=[farm(epistemic_level=0)], precision=0.03)
    assert (column(result, "total")[-1], column(result, "total", "std_error")[-1]) == (0, 0)
    assert column(result, "total")[-2] > 0.1


def test_days_of_units_that_seldom_change_are_like_single_states():
    rates = {"failure_rate": [1e-5, 2e-5, 3e-5], "repair_rate": [3e-4] * 3}
    system = make_system([45], [(0, 10), (0, 20), (0, 30)], **rates)
    states, days = (
        tr.trace(system, method=METHODS),
        tr.trace(system, method=METHODS, days=True, precision=0.03),
    )
    assert_covers(days, {method: column(states, method) for method in METHODS}, 0.03)


def test_days_have_the_eens_of_single_states_unless_ramps_bind(small):
    system = replace(
        small, profile=replace(small.profile, load_factor=small.profile.load_factor.repeat(16, 1))
    )
    hourly = summary(tr.trace(system), "eens")["value"]
    free = tr.trace(system, days=True, precision=0.03)
    assert abs(summary(free, "eens")["value"] - hourly) < 4 * summary(free, "eens")["std_error"]
    assert summary(free, "eens")["std_error"] < 0.03 * hourly


def test_shedding_that_only_ramps_cause_is_traced_to_the_day():
    factors = [1.0] * 24 + [0.5] * 12 + [1.0] * 12
    system = make_system([100], [(0, 200)], factors=factors, ramp_per_hour=[25], failure_rate=[0])
    with pytest.raises(tr.InputError, match="never sheds"):
        tr.trace(system)
    result = tr.trace(system, method="total", days=True, precision=0.1)
    eens = summary(result, "eens")
    assert abs(eens["value"] - 365 * 25 / 2) < 4 * eens["std_error"]
    assert column(result, "total") == pytest.approx([0, 1], abs=0.15)


def test_workers_change_nothing(small):
    options = {"method": "shapley", "models": [farm(), CAUSE], "precision": 0.02}
    one, three = (tr.trace(small, workers=count, **options) for count in (1, 3))
    assert one.tables["shares"].equals(three.tables["shares"])


def test_the_stopping_rule_holds_or_the_study_says_so(small):
    result = tr.trace(small, models=[farm(), CAUSE], precision=0.5, cv=0.05)
    share, error = column(result, "first-order"), column(result, "first-order", "std_error")
    assert (error / share)[share >= 0.02].max() <= 0.05
    short = tr.trace(small, models=[farm(), CAUSE], precision=1e-4, max_samples=5000)
    assert "did not bring" in short.shortfall and short.settings["samples"] <= 5000


@pytest.mark.parametrize("days", [False, True])
def test_a_case_with_no_risk_or_no_variance_is_refused(days):
    with pytest.raises(tr.InputError, match="never sheds load"):
        tr.trace(make_system([10], [(0, 20), (0, 5)], failure_rate=[0, 4]), days=days)
    with pytest.raises(tr.InputError, match="no variance"):
        tr.trace(make_system([30], [(0, 20)], failure_rate=[0]), days=days)


def test_a_model_that_leaves_states_out_gives_no_shares(small, sampling):
    sampling()
    truncated = tr.compile(small, method="enumeration", order=1)
    with pytest.raises(tr.InputError, match="leaves out the states"):
        tr.trace(truncated, precision=0.05)


def test_bad_options_are_refused(small):
    with pytest.raises(tr.InputError, match="nearest: shapley"):
        tr.trace(small, method="shaply")
    with pytest.raises(tr.InputError, match="cv must"):
        tr.trace(small, cv=0)
    weather = Weather(normal_hours=200, adverse_hours=2, failure_fraction=0.4)
    with pytest.raises(tr.InputError, match="independent factors"):
        tr.trace(small, models=[weather])


def test_the_command_writes_tables_and_pictures(run, tmp_path):
    models = [
        word
        for name in ("rbts-wind", "ageing")
        for word in ("--model", ROOT / "models" / f"{name}.toml")
    ]
    outcome = run(
        "trace", "rbts", *models, "--method", "shapley", "--precision", 0.05, "--out", tmp_path
    )
    assert outcome.exit_code == 0, outcome.stderr
    assert "to interactions" in outcome.stdout and "epistemic" in outcome.stdout
    written = {path.name for path in tmp_path.iterdir()}
    assert {"shares.csv", "evidence.csv", "shares.png", "wind.png", "evidence.png"} <= written
