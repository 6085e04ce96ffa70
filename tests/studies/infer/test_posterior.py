"""The posterior, against closed forms on systems with one or two units."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyro
import pytest
import torch
from pyro import poutine
from scipy import stats

import torchrel as tr
from tests.conftest import ROOT
from tests.systems import make_system
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.priors import Prior
from torchrel.outages.weather import Weather
from torchrel.studies.infer.fit import fit, sampling
from torchrel.studies.infer.reading import read_logs
from torchrel.studies.infer.records import Layout
from torchrel.studies.infer.samplers import SAMPLERS, Draws
from torchrel.studies.infer.tables import shortfall_of
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.unknowns import parse_unknowns

SHAPE = 2.0
GAMMA = [
    Prior(components="all", parameter=name, distribution="gamma", shape=SHAPE, rate=SHAPE)
    for name in ("failure_rate", "repair_rate")
]
ONE_UNIT = make_system([5], [(0, 10)])
BOTH_RATES = ["G1:failure_rate", "G1:repair_rate"]


def simulated(model, years, seed=1, **rates):
    logs = Simulator(model.system, model._settings).logs(years, seed, **rates)
    return logs.interruptions, logs.components, {"start": logs.start, "end": logs.end}


def conjugate(outages, window, nominal=(4.0, 96.0)):
    """The exact posteriors of one component's failure and repair rate, under `GAMMA`."""
    year = np.timedelta64(8760, "h")
    down = (outages["end"] - outages["start"]).sum() / year
    up = (window["end"] - window["start"]) / year - down
    counts = (outages["start"] > window["start"]).sum(), (outages["end"] < window["end"]).sum()
    return [
        stats.gamma(SHAPE + count, scale=1 / (SHAPE / rate + exposure))
        for count, rate, exposure in zip(counts, nominal, (up, down), strict=True)
    ]


def posterior_of(model, name, window, models=GAMMA, momentary=0.0, **frames):
    logs = read_logs(model.system, frames, Layout(), **window, momentary=momentary)
    settings = replace(model._settings, models=tuple(models))
    with sampling(np.random.default_rng(0)):
        unknowns = parse_unknowns(model.system, name)
        return fit(unknowns, settings, model, logs.interruptions, logs.outages).posterior


def by_quadrature(posterior):
    """The 5%, 50% and 95% points of a single unknown."""
    points = torch.linspace(-7, 5, 4001, dtype=torch.float64)[:, None]
    weight = posterior.log_density(points).softmax(dim=0)
    values = posterior.log_values(points)[:, 0].exp()
    return np.interp([0.05, 0.5, 0.95], (weight.cumsum(0) - weight / 2).numpy(), values.numpy())


@pytest.fixture(scope="module")
def one_unit():
    model = tr.compile(ONE_UNIT)
    return model, *simulated(model, 5, failure_rate=np.array([7.0]))


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_samplers_match_the_conjugate_posterior_and_leave_no_trace(one_unit, method):
    _, _, outages, window = one_unit
    state = torch.get_rng_state()
    with pyro.get_param_store().scope():
        pyro.param("factors", torch.ones(1))
        result = tr.infer(
            ONE_UNIT,
            component_log=outages,
            unknown=BOTH_RATES,
            models=GAMMA,
            method=method,
            draws=600,
            **window,
        )
        assert list(pyro.get_param_store().keys()) == ["factors"]
    assert torch.equal(state, torch.get_rng_state())
    assert result.shortfall is None
    rows = result.tables["parameters"].to_dict("records")
    for row, exact in zip(rows, conjugate(outages, window), strict=True):
        assert row["mean"] == pytest.approx(exact.mean(), abs=3.5 * row["mean_std_error"])
        found = exact.cdf([row["q05"], row["q50"], row["q95"]])
        assert np.all(np.abs(found - [0.05, 0.5, 0.95]) < [0.035, 0.08, 0.035])
        assert row["width_ratio"] < 0.3
        assert row["r_hat"] < 1.05 if method == "nuts" else np.isnan(row["r_hat"])


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_samplers_reach_both_ends_of_a_ridge(method):
    # The log fixes the sum of two failure rates, at ten times the case's: one of them is high.
    model = tr.compile(make_system([0, 5], [(0, 10)], [(0, 1, 0.1, 50)], repair_rate=[900.0] * 2))
    interruptions, _, window = simulated(model, 3, failure_rate=np.array([76.0, 4.0]))
    names = ["G1:failure_rate", "L1:failure_rate"]
    posterior = posterior_of(model, names, window, [], interruptions=interruptions)
    axis = torch.linspace(-4, 4, 321, dtype=torch.float64)
    density = posterior.log_density(torch.cartesian_prod(axis, axis)).softmax(dim=0)
    marginal = density.view(321, 321).sum(dim=1)
    with sampling(np.random.default_rng(0)):
        draws = SAMPLERS[method](posterior, posterior.mode(), 400)
    for cut in (0, 1, 2, 2.8):
        found = (draws.log_values[..., 0] - np.log(4) < cut + 0.0125).double().mean()
        assert abs(found - marginal[axis < cut + 0.0125].sum()) < 0.07
    assert shortfall_of(draws) is None


def test_a_seed_repeats_the_draws_even_under_no_grad(one_unit):
    _, _, outages, window = one_unit
    keywords = {"component_log": outages, "unknown": "G1:mttr", "method": "svi", **window}
    first = tr.infer(ONE_UNIT, **keywords).tables["draws"]
    with torch.no_grad():
        pd.testing.assert_frame_equal(first, tr.infer(ONE_UNIT, **keywords).tables["draws"])


def test_the_pyro_model_and_the_quick_density_agree(one_unit):
    model, interruptions, _, window = one_unit
    bounded = Prior(components="all", parameter="mttr", distribution="uniform", low=0.5, high=2)
    posterior = posterior_of(model, BOTH_RATES, window, [bounded], interruptions=interruptions)
    point = torch.tensor([0.3, -0.4], dtype=torch.float64)
    factors = posterior.to_factors(point)
    trace = poutine.trace(poutine.condition(posterior.model, {"factors": factors})).get_trace()
    volume = torch.autograd.functional.jacobian(posterior.to_factors, point).det().abs().log()
    assert posterior.log_density(point).item() == pytest.approx(trace.log_prob_sum() + volume)
    expected = torch.stack([4 * factors[1], 96 / factors[0]])
    torch.testing.assert_close(posterior.log_values(point).exp(), expected)


@pytest.mark.parametrize("buses", [1, 4])
@pytest.mark.parametrize("which", [0, 1])
def test_an_outage_counts_once_however_many_buses_it_reaches(buses, which):
    lines = [(0, bus, 0.1, 50) for bus in range(1, buses)]
    rates = [4.0] + [0.0] * len(lines)
    model = tr.compile(make_system([2] * buses, [(0, 10)], lines, failure_rate=rates))
    interruptions, outages, window = simulated(model, 5)
    assert len(interruptions) == buses * len(outages)
    posterior = posterior_of(model, BOTH_RATES[which], window, interruptions=interruptions)
    exact = conjugate(outages, window)[which].ppf([0.05, 0.5, 0.95])
    assert by_quadrature(posterior) == pytest.approx(exact, rel=0.02)


def test_a_cluster_is_worth_no_more_than_the_outage_behind_it():
    model = tr.compile(make_system([5], [(0, 10)], factors=([1] * 12 + [0] * 12) * 365))
    interruptions, outages, window = simulated(model, 10)
    assert len(interruptions) > 3 * len(outages)
    low, _, high = by_quadrature(
        posterior_of(model, "G1:failure_rate", window, interruptions=interruptions)
    )
    best_low, best_high = conjugate(outages, window)[0].ppf([0.05, 0.95])
    assert 1 < np.log(high / low) / np.log(best_high / best_low) < 1.5


def test_both_logs_count_an_event_once_and_each_speaks_for_its_part():
    # Either component blacks out the bus, so the interruptions mix the failures of the two.
    model = tr.compile(make_system([0, 5], [(0, 10)], [(0, 1, 0.1, 50)], repair_rate=[900.0] * 2))
    interruptions, outages, window = simulated(model, 30, failure_rate=np.array([1.0, 2.0]))
    unit, line = (outages[outages["component"] == name] for name in ("G1", "L1"))
    frames = {"interruptions": interruptions, "component_log": line}
    exact = conjugate(line, window)[0].ppf([0.05, 0.5, 0.95])
    logged = by_quadrature(posterior_of(model, "L1:failure_rate", window, **frames))
    assert logged == pytest.approx(exact, rel=1e-3)
    # The case's line fails twice as often as the logged one did, which would leave none for G1.
    unlogged = by_quadrature(posterior_of(model, "G1:failure_rate", window, **frames))
    assert unlogged[1] == pytest.approx(conjugate(unit, window)[0].median(), rel=0.1)


def test_leaving_out_short_events_does_not_bias_the_rates(one_unit):
    model = one_unit[0]
    interruptions, outages, window = simulated(model, 200)
    for frames in ({"interruptions": interruptions}, {"component_log": outages}):
        for name, truth in zip(BOTH_RATES, (4, 96), strict=True):
            posterior = posterior_of(model, name, window, momentary=60 * 50, **frames)
            assert by_quadrature(posterior)[1] == pytest.approx(truth, rel=0.1)


def test_an_empty_log_is_evidence(one_unit):
    model, interruptions, outages, window = one_unit
    exact = conjugate(outages.head(0), window)[0].ppf([0.05, 0.5, 0.95])
    posterior = posterior_of(model, "G1:failure_rate", window, interruptions=interruptions.head(0))
    assert by_quadrature(posterior) == pytest.approx(exact, rel=0.07)
    keywords = {"component_log": outages.head(0), "unknown": "G1:failure_rate", **window}
    keywords |= {"models": GAMMA, "method": "svi"}
    assert "say so with --logged" in " ".join(tr.infer(ONE_UNIT, **keywords).notes)
    parameters = tr.infer(ONE_UNIT, logged="all", **keywords).tables["parameters"]
    assert parameters["q50"][0] == pytest.approx(exact[1], rel=0.1)


def test_members_of_a_common_cause_cannot_be_read_off_a_component_log(one_unit):
    _, _, outages, window = one_unit
    cause = CommonCause(id="c", failure_rate_per_year=1, mttr_hours=5, members={"G1": 1.0})
    with pytest.raises(tr.InputError, match="G1 belongs to a common cause"):
        tr.infer(ONE_UNIT, component_log=outages, unknown="G1:mttr", models=[cause], **window)


def test_priors_beside_a_compiled_model_keep_its_weather_and_its_table(one_unit, monkeypatch):
    _, interruptions, _, window = one_unit
    weather = Weather(normal_hours=200.0, adverse_hours=2.0, failure_fraction=0.4, components="all")
    model = tr.compile(ONE_UNIT, models=[weather])
    keywords = {"interruptions": interruptions, "unknown": "G1:failure_rate", **window}
    afresh = tr.infer(ONE_UNIT, models=[weather, *GAMMA], method="svi", **keywords)
    monkeypatch.delattr("torchrel.indices.compile.compile_applied")
    result = tr.infer(model, models=GAMMA, method="svi", **keywords)
    assert result.settings == afresh.settings
    pd.testing.assert_frame_equal(result.tables["draws"], afresh.tables["draws"])


def test_a_very_wide_prior_is_sampled_or_refused(one_unit):
    _, _, outages, window = one_unit
    keywords = {"component_log": outages.head(0), "logged": "all", "method": "svi", **window}

    def infer(shape):
        prior = GAMMA[0].model_copy(update={"shape": shape, "rate": 0.001})
        return tr.infer(ONE_UNIT, unknown="G1:failure_rate", models=[prior], **keywords)

    # With no event, the posterior keeps the prior's long tail towards 0.
    row = infer(0.15).tables["parameters"].iloc[0]
    found = stats.gamma(0.15, scale=1 / (0.001 / 4 + 5)).cdf([row["q05"], row["q50"], row["q95"]])
    assert np.all(np.abs(found - [0.05, 0.5, 0.95]) < [0.025, 0.055, 0.025])
    with pytest.raises(tr.InputError, match="G1:failure_rate is too wide to sample"):
        infer(0.001)


def test_a_poor_sample_falls_short():
    values, good = torch.zeros(4, 100, 1), (torch.tensor([1.01]), torch.tensor([300.0]))
    assert shortfall_of(Draws(values, *good)) is None
    assert "r-hat is 1.20" in shortfall_of(Draws(values, torch.tensor([1.2]), good[1]))
    assert "sample size is 20" in shortfall_of(Draws(values, good[0], torch.tensor([20.0])))
    assert "9% of the transitions" in shortfall_of(Draws(values, *good, 0.09))


class TestChecks:
    @pytest.fixture(scope="class")
    @staticmethod
    def written(rbts_peak):
        return simulated(rbts_peak, 20)

    def failed(self, model, frame, window, **keywords):
        with pytest.warns(tr.AccuracyWarning, match="cannot explain the log"):
            checks = tr.infer(model, interruptions=frame, **window, **keywords).tables["checks"]
        failed = checks[~checks["explained"]]
        return set(zip(failed["id"].fillna("system"), failed["statistic"], strict=True))

    def test_the_models_own_log_passes(self, rbts_peak, written):
        checks = tr.infer(rbts_peak, interruptions=written[0], **written[2]).tables["checks"]
        assert len(checks) >= 10 and checks["explained"].all()

    def test_a_distribution_fault_at_a_safe_bus(self, rbts_peak, written):
        frame = pd.concat([written[0], written[0].iloc[[5]].assign(bus="2")])
        assert ("2", "events") in self.failed(rbts_peak, frame, written[2])

    def test_repairs_that_take_far_longer(self, rbts_peak, written):
        frame = written[0].copy()
        frame.loc[frame["bus"] == "6", "end"] += np.timedelta64(40, "h")
        assert ("6", "mean hours") in self.failed(rbts_peak, frame, written[2])

    def test_all_the_events_in_one_year(self, rbts_peak, written):
        frame, origin = written[0].copy(), written[2]["start"]
        shift = (frame["start"] - origin) * 0.96
        frame[["start", "end"]] = frame[["start", "end"]].sub(shift, axis=0)
        assert ("system", "events in the worst year") in self.failed(rbts_peak, frame, written[2])

    def test_buses_with_no_meter_are_unobserved(self, rbts_peak, written):
        frame = written[0].query("bus == '6'").rename(columns={"bus": "meter"})
        meters = pd.DataFrame({"meter": ["6"], "bus": ["6"]})
        result = tr.infer(rbts_peak, interruptions=frame, meters=meters, **written[2])
        assert set(result.tables["checks"]["id"]) == {"6"}
        assert ("3", "events") in self.failed(
            rbts_peak, frame.rename(columns={"meter": "bus"}), written[2]
        )


def test_a_prior_far_from_the_log_is_warned_of(one_unit):
    model, _, _, _ = one_unit
    _, outages, window = simulated(model, 50, failure_rate=np.array([8.0]))
    narrow = Prior(
        components="all", parameter="failure_rate", distribution="normal", mean=1, std=0.2
    )
    with pytest.warns(tr.AccuracyWarning, match="G1:failure_rate into the outer 0.1% of the prior"):
        tr.infer(
            ONE_UNIT,
            component_log=outages,
            unknown="G1:failure_rate",
            models=[narrow],
            method="svi",
            **window,
        )


def test_the_example_log_gives_a_posterior_that_uncertainty_takes(run, tmp_path):
    outcome = run(
        "infer", "rbts", "--interruptions", ROOT / "data/logs/simulated-interruptions.csv",
        "--start", "1996-01-01", "--end", "2026-01-01", "--drop", "cause=planned",
        "--drop", "cause=distribution", "--unknown", "L9:failure_rate", "--unknown", "L9:mttr",
        "--method", "svi", "--out", tmp_path, "--json",
    )  # fmt: skip
    assert outcome.exit_code == 0, outcome.stderr
    rate, mttr = json.loads(outcome.stdout)["tables"]["parameters"]
    assert 1 < rate["q05"] < 2 < rate["q95"] and mttr["q05"] < 10 < mttr["q95"]
    assert {"posterior", "checks", "observed"} == {path.stem for path in tmp_path.glob("*.png")}
    outcome = run(
        "uncertainty", "rbts", "--prior", tmp_path / "draws.csv", "--method", "exact", "--json"
    )
    assert outcome.exit_code == 0, outcome.stderr
    summary = pd.DataFrame(json.loads(outcome.stdout)["tables"]["summary"])
    lolf = summary.query("bus == '6' and index == 'lolf'").iloc[0]
    assert lolf["q50"] == pytest.approx(rate["q50"], rel=0.03)
