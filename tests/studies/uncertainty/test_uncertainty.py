import math
from pathlib import Path

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from scipy import integrate

import torchrel as tr
from tests.systems import make_system, random_system
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.priors import Prior
from torchrel.outages.weather import Weather
from torchrel.studies.uncertainty.estimates import mean, std
from torchrel.studies.uncertainty.propagation import propagate

MODELS = Path(__file__).parents[3] / "models"
METHODS = ["exact", "linear", "quadratic", "log-quadratic"]
UNIFORM = {"distribution": "uniform", "low": 0.5, "high": 1.5}
FAILURES = Prior(components="all", parameter="failure_rate", **UNIFORM)
REPAIRS = Prior(components="all", parameter="mttr", **UNIFORM)
# Either unit can carry the load, so LOLP is the product of their unavailabilities.
PAIR = make_system([10], [(0, 10), (0, 10)])


def row(table, index="eens", bus=None, **columns):
    chosen = (table["index"] == index) & (
        table["bus"].isna() if bus is None else table["bus"] == bus
    )
    for name, value in columns.items():
        chosen &= table[name] == value
    (found,) = table[chosen].to_dict("records")
    return found


def agrees(found, column, truth, truth_error=0.0):
    error = found["std_error" if column in ("share", "probability") else f"{column}_std_error"]
    return abs(found[column] - truth) <= 3.5 * math.hypot(error, truth_error)


def unavailability_moment(power):
    return integrate.quad(lambda x: (4 * x / (4 * x + 96)) ** power, 0.5, 1.5)[0]


@pytest.fixture(scope="module")
def pair():
    return tr.compile(PAIR)


# Mean and standard deviation of EENS from 20,000 draws of an independent implementation.
@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("triangular", {"linear": (962, 242), "quadratic": (1071, 199), "exact": (1048, 226)}),
        ("uniform", {"linear": (862, 360), "quadratic": (1124, 259), "exact": (1045, 328)}),
        ("normal", {"linear": (962, 258), "exact": (1048, 225)}),
    ],
)
def test_rbts_reference_values(rbts_peak, name, reference):
    priors = tr.read_model_file(MODELS / f"priors-{name}.toml")
    result = tr.uncertainty(rbts_peak, method=list(reference), models=[priors])
    for method, (average, spread) in reference.items():
        found, error = row(result.tables["summary"], method=method), spread / math.sqrt(20_000)
        assert agrees(found, "mean", average, error)
        assert agrees(found, "std", spread, error)
    assert ("no finite variance" in " ".join(result.notes)) == (name == "normal")


@pytest.mark.parametrize("sampling", ["plain", "latin-hypercube", "sobol"])
def test_the_pair_against_quadrature(pair, sampling):
    level = 0.04**2
    tables = tr.uncertainty(
        pair, models=[FAILURES], sampling=sampling, limit={"lolp": level}
    ).tables
    first, second = unavailability_moment(1), unavailability_moment(2)
    variance = second**2 - first**4
    for bus in (None, "1"):
        assert agrees(row(tables["summary"], "lolp", bus), "mean", first**2)
        assert agrees(row(tables["summary"], "lole", bus), "std", 8760 * math.sqrt(variance))
        assert agrees(row(tables["summary"], "epns", bus), "mean", 10 * first**2)
    share = row(tables["variance_shares"], component="G1")
    assert agrees(share, "share", first**2 * (second - first**2) / variance)

    def exceeding(x):
        needed = level * (4 * x + 96) / (4 * x)
        return np.clip(1.5 - 24 * needed / (1 - needed), 0, 1)

    probability = integrate.quad(exceeding, 0.5, 1.5, points=[0.67], epsabs=1e-6)[0]
    assert agrees(row(tables["exceedance"], "lolp"), "probability", probability)


def test_closed_forms_are_eqs_9_and_43(pair):
    result = tr.uncertainty(pair, models=[FAILURES], method="quadratic", draws=40)
    found, variance = row(result.tables["closed_forms"], "lolp"), 4**2 / 12
    slope, curvature = 0.96 * 0.04 / 100, -2 * 0.96 * 0.04 / 100**2  # eqs. 13 and 15
    assert found["linear_mean"] == pytest.approx(0.04**2)
    assert found["linear_std"] == pytest.approx(math.sqrt(2 * slope**2 * variance))
    assert found["quadratic_mean"] == pytest.approx(0.04**2 + curvature * variance, rel=1e-9)


def test_closed_forms_match_the_sampled_series_under_a_shared_factor(pair):
    shared = Prior(components="all", parameter="mttr", shared=True, **UNIFORM)
    result = tr.uncertainty(pair, models=[FAILURES, REPAIRS, shared], method=METHODS, draws=8000)
    summary, forms = result.tables["summary"], row(result.tables["closed_forms"])
    assert agrees(row(summary, method="linear"), "mean", forms["linear_mean"])
    assert agrees(row(summary, method="linear"), "std", forms["linear_std"])
    assert agrees(row(summary, method="quadratic"), "mean", forms["quadratic_mean"])
    eens = result.tables["samples"].pivot(index="draw", columns="method", values="eens")
    assert eens["linear"].min() < 0
    assert any("linear gives a negative" in note for note in result.notes)
    np.testing.assert_allclose(eens["log-quadratic"], eens["exact"], rtol=0.1)
    assert row(result.tables["variance_shares"].head(1), "lolp")["shared"]


def test_the_stop_on_the_coefficient_of_variation(pair):
    result = tr.uncertainty(pair, models=[FAILURES], sampling="plain", cv=0.01)
    eens = result.tables["samples"]["eens"]
    assert result.shortfall is None
    assert len(eens) == result.settings["draws"] < 4000
    assert eens.sem() / eens.mean() < 0.012
    short = tr.uncertainty(pair, models=[FAILURES], sampling="plain", cv=0.001, draws=400)
    assert "allow more draws" in short.shortfall


def test_joint_draws_keep_their_correlation(pair):
    rates = {"G1:failure_rate": [2.0, 8.0], "G2:failure_rate": [8.0, 2.0]}
    posterior = tr.Result({"draws": pd.DataFrame({"chain": 0, **rates})})
    result = tr.uncertainty(pair, prior=posterior, draws=200)
    np.testing.assert_allclose(result.tables["samples"]["lolp"], 2 / 98 * 8 / 104)
    for name in result.plot_names:
        result.plot(name)


def test_a_posterior_that_fell_short_is_warned_of(pair):
    draws = pd.DataFrame({"G1:failure_rate": [2.0, 8.0]})
    with pytest.warns(tr.AccuracyWarning, match="fell short: r-hat"):
        tr.uncertainty(pair, prior=tr.Result({"draws": draws}, shortfall="r-hat"), draws=40)


def test_pyro_distributions_and_models(pair):
    first = unavailability_moment(1)
    unplaceable = dist.MixtureSameFamily(
        dist.Categorical(torch.ones(2)),
        dist.Uniform(torch.tensor([2.0, 4]), torch.tensor([4.0, 6])),
    )
    state = torch.random.get_rng_state()
    for law in (dist.Uniform(2.0, 6.0), unplaceable, dist.Uniform(torch.full((2,), 2.0), 6.0)):
        result = tr.uncertainty(pair, prior={"all:failure_rate": law}, method=METHODS, draws=400)
        assert agrees(row(result.tables["summary"], "lolp", method="exact"), "mean", first**2)

    def twins():
        return {"failure_rate": pyro.sample("rate", dist.Uniform(2.0, 6.0)).expand(2)}

    summary = tr.uncertainty(pair, prior=twins, method=METHODS, draws=400).tables["summary"]
    for method in ("exact", "log-quadratic"):
        assert agrees(row(summary, "lolp", method=method), "mean", unavailability_moment(2))
    assert torch.equal(torch.random.get_rng_state(), state)


def test_a_conditioned_model(pair):
    prior = tr.prior_model(pair, models=[FAILURES])
    assert pair(**prior()).lolp > 0
    known = pyro.condition(prior, {"G1:failure_rate:multiple": torch.tensor(1.5)})
    tables = tr.uncertainty(pair, prior=known, draws=400).tables
    assert agrees(row(tables["summary"], "lolp"), "mean", 6 / 102 * unavailability_moment(1))
    assert row(tables["variance_shares"])["component"] == "G2"


def observing():
    rate = pyro.sample("rate", dist.Gamma(4.0, 1.0))
    pyro.sample("failures", dist.Poisson(rate), obs=torch.tensor(9.0))
    return {"failure_rate": rate.expand(2)}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "no parameter is uncertain"),
        ({"prior": observing}, "run inference on it first"),
        ({"prior": lambda: 3}, "must return a dict"),
        ({"prior": lambda: {"failure_rates": 3}}, "nearest: failure_rate"),
        ({"prior": lambda: {"failure_rate": torch.ones(3)}}, r"shape \(3,\), not \(2,\)"),
        ({"prior": {"G1:mttr": dist.Normal(1.0, 5.0)}}, "must be finite and above 0"),
        ({"prior": dist.Normal(1.0, 5.0)}, "say what the distribution is of"),
        ({"prior": "priors.toml"}, "Model files go in models="),
        ({"models": [FAILURES], "method": "cubic"}, "unknown method"),
        ({"models": [FAILURES], "sampling": "halton"}, "unknown sampling"),
        ({"models": [FAILURES], "draws": 1}, "draws must be"),
        ({"models": [FAILURES], "years": 5}, "years must be"),
        ({"models": [FAILURES], "cv": 0}, "cv must"),
        ({"models": [FAILURES], "bus": "9"}, "unknown bus"),
    ],
)
def test_bad_input(pair, keywords, message):
    with pytest.raises(tr.InputError, match=message):
        tr.uncertainty(pair, **keywords)


def test_a_prior_on_a_common_cause():
    members = {"G1": 1.0, "G2": 1.0}
    cause = CommonCause(id="fuel", failure_rate_per_year=1.0, mttr_hours=87.6, members=members)
    models = [cause, Prior(parameter="fuel:failure_rate", **UNIFORM)]
    tables = tr.uncertainty(PAIR, models=models, method=METHODS, draws=400).tables
    active = integrate.quad(lambda rate: rate / (rate + 100), 0.5, 1.5)[0]
    for method in ("exact", "quadratic"):
        found = row(tables["summary"], "lolp", method=method)
        assert agrees(found, "mean", active + (1 - active) * 0.04**2)
    with pytest.raises(tr.InputError, match="fuel:link:G1, which must be between 0 and 1"):
        tr.uncertainty(PAIR, models=[cause, Prior(parameter="fuel:link:G1", **UNIFORM)])


def test_a_prior_on_the_weather():
    def weather(fraction):
        return Weather(
            normal_hours=200.0, adverse_hours=20.0, failure_fraction=fraction, components="all"
        )

    two = {"distribution": "empirical", "samples": [0.2, 0.9], "relative": False}
    models = [weather(0.4), Prior(parameter="weather:failure_fraction", **two)]
    found = row(tr.uncertainty(PAIR, models=models, draws=40).tables["summary"])
    ends = [tr.compile(PAIR, models=[weather(f)])().eens.item() for f in (0.2, 0.9)]
    assert [found["q05"], found["q95"]] == pytest.approx(ends)


def test_the_variance_of_a_year_splits():
    tables = tr.uncertainty(make_system([10], [(0, 10)]), models=[FAILURES], years=4000).tables
    found = row(tables["variance_split"], "lole")

    def variance_of_down_time(x):
        down, total = 4 * x / (4 * x + 96), 4 * x + 96
        return 8760**2 * 2 * down * (1 - down) / total * (1 - (1 - math.exp(-total)) / total)

    epistemic = 8760**2 * (unavailability_moment(2) - unavailability_moment(1) ** 2)
    aleatory = integrate.quad(variance_of_down_time, 0.5, 1.5)[0]
    assert agrees(found, "aleatory_variance", aleatory)
    assert agrees(found, "epistemic_variance", epistemic)
    assert agrees(found, "epistemic_share", epistemic / (epistemic + aleatory))


def test_workers_change_no_number(pair):
    one, three = (
        tr.uncertainty(pair, models=[FAILURES], cv=0.01, workers=n).tables for n in (1, 3)
    )
    pd.testing.assert_frame_equal(one["summary"], three["summary"])


def test_the_errors_of_a_sampled_table_cover():
    system, scores = random_system(3), []
    prior, exact = tr.prior_model(system, models=[FAILURES]), tr.compile(system)

    def eens(model):
        sample = propagate(model, exact._settings, prior, 16, "plain", None).sample
        return sample.map(lambda values: values[..., 0, 2])

    truth = eens(exact)
    for seed in range(20):
        # Both see the same draws, so they differ by the table's noise alone.
        found = eens(tr.compile(system, method="monte-carlo", precision=0.05, seed=seed))
        scores.append(
            [(f(found.values) - f(truth.values)) / found.table_error(f) for f in (mean, std)]
        )
    spread = np.sqrt(np.square(scores).mean(axis=0))
    assert ((spread > 0.6) & (spread < 1.5)).all()


def test_an_enumeration_that_omits_states_says_so():
    model = tr.compile(random_system(3), method="enumeration", order=1)
    tables = tr.uncertainty(model, models=[FAILURES], draws=40, bus=[]).tables
    assert row(tables["summary"])["mean_std_error"] > 0.5 * model().std_error.eens > 0
    assert row(tables["noise"])["table_noise_in_spread"] < 1e-6


def test_priors_beside_a_compiled_model_keep_its_causes():
    cause = CommonCause(id="fuel", failure_rate_per_year=9.0, mttr_hours=90.0, members={"G1": 1.0})
    compiled, together = (
        tr.uncertainty(case, models=models, draws=40, seed=3).tables["summary"]
        for case, models in (
            (tr.compile(PAIR, models=[cause]), [REPAIRS]),
            (PAIR, [cause, REPAIRS]),
        )
    )
    pd.testing.assert_frame_equal(compiled, together)


def test_a_table_that_does_not_cover_the_prior_is_compiled_again():
    system = random_system(3)
    far = Prior(components="all", parameter="failure_rate", distribution="uniform", low=20, high=40)
    sampled = tr.compile(system, method="importance", precision=0.02)
    result, truth = (tr.uncertainty(case, models=[far], draws=200) for case in (sampled, system))
    found = row(result.tables["summary"])
    assert any("compiled again" in note for note in result.notes)
    assert agrees(found, "mean", row(truth.tables["summary"])["mean"])
    assert found["mean_std_error"] < 0.03 * found["mean"]


def test_the_command(run, run_json, tmp_path):
    case = ["uncertainty", "rbts", "--load", "peak", "--no-network", "--draws", 200]
    draws = tmp_path / "draws.csv"
    draws.write_text("chain,draw,G1:failure_rate,L9:mttr\n0,0,6,10\n0,1,6,20\n")
    summary = run_json(*case, "--prior", draws)["summary"]
    assert {"bus", "index", "method", "mean", "std", "q05", "q50", "q95"} <= set(summary[0])
    assert row(pd.DataFrame(summary))["mean"] == pytest.approx(823.25554)

    priors = ["--model", MODELS / "priors-hierarchical.toml"]
    own = ["--method", "exact", "--method", "linear", "--limit", "eens=1000", "--bus", 3]
    outcome = run(*case, *priors, *own, "--out", tmp_path / "out")
    assert outcome.exit_code == 0
    assert "Probability of exceeding" in outcome.stdout
    assert len(list((tmp_path / "out").glob("*.png"))) == 3

    twice = run(*case, *priors, *priors)
    assert twice.exit_code == 2
    assert "two shared factors" in twice.stderr
