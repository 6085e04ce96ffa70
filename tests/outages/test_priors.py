import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from torch.distributions import biject_to

import torchrel as tr
from torchrel.outages.common_cause import CommonCause, causes_for
from torchrel.outages.prior_distributions import distribution_of, quantile
from torchrel.outages.prior_model import build_prior
from torchrel.outages.priors import Prior

MODELS = Path(__file__).parents[2] / "models"
LEVELS = torch.tensor([1e-9, 0.01, 0.2, 0.5, 0.77, 0.999], dtype=torch.float64)
WIDE = {"distribution": "uniform", "low": 0.5, "high": 1.5}

# Keys, the same law in SciPy, and whether that is the law of the logarithm.
LAWS = [
    (WIDE, stats.uniform(0.5, 1), False),
    (
        {"distribution": "triangular", "low": 1, "mode": 2, "high": 5},
        stats.triang(0.25, 1, 4),
        False,
    ),
    ({"distribution": "triangular", "low": 0, "mode": 0, "high": 2}, stats.triang(0, 0, 2), False),
    ({"distribution": "triangular", "low": 1, "mode": 2, "high": 2}, stats.triang(1, 1, 1), False),
    ({"distribution": "normal", "mean": 1, "std": 2}, stats.truncnorm(-0.5, np.inf, 1, 2), False),
    ({"distribution": "lognormal", "median": 2, "sigma": 0.7}, stats.lognorm(0.7, scale=2), False),
    ({"distribution": "gamma", "shape": 3, "rate": 2}, stats.gamma(3, scale=0.5), False),
    ({"distribution": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2), False),
    ({"distribution": "gamma", "mean": 2, "std": 1}, stats.gamma(4, scale=0.5), False),
    ({"distribution": "beta", "alpha": 2, "beta": 5}, stats.beta(2, 5), False),
    ({"distribution": "log-uniform", "low": 0.1, "high": 5}, stats.loguniform(0.1, 5), False),
    (
        {"distribution": "log-triangular", "low": 1, "mode": math.e, "high": math.e**4},
        stats.triang(0.25, 0, 4),
        True,
    ),
]


@pytest.fixture(scope="module")
def rbts():
    return tr.load_case("rbts")


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield


def prior(components="all", parameter="failure_rate", **keys):
    return Prior(components=components, parameter=parameter, **(keys or WIDE))


def sample(model, count=4000):
    with pyro.plate("draws", count):
        return model()


@pytest.mark.parametrize(("keys", "reference", "of_logarithm"), LAWS)
def test_distributions_match_scipy(keys, reference, of_logarithm):
    law = distribution_of(prior(**keys))
    points, drawn = quantile(law, LEVELS), law.sample((3000,))
    own = points.log() if of_logarithm else points
    np.testing.assert_allclose(own, reference.ppf(LEVELS), rtol=1e-6)
    density = reference.logpdf(own) - (own.numpy() if of_logarithm else 0)
    np.testing.assert_allclose(law.log_prob(points), density, rtol=1e-6, atol=1e-9)
    assert drawn.dtype == torch.float64
    assert stats.kstest(drawn.log() if of_logarithm else drawn, reference.cdf).pvalue > 1e-3


@given(st.floats(0, 10), st.floats(0, 1), st.floats(0.01, 10))
def test_any_triangle_has_its_quantiles(low, place, width):
    high = low + width
    keys = {"low": low, "mode": min(low + place * width, high), "high": high}
    law = distribution_of(prior(distribution="triangular", **keys))
    np.testing.assert_allclose(law.icdf(LEVELS), stats.triang(place, low, width).ppf(LEVELS), 1e-6)


def test_empirical_draws_each_sample_equally(rbts):
    model = build_prior(rbts, [prior("G1", distribution="empirical", samples=[3, 0, 1, 1])])
    values, counts = sample(model)["failure_rate"][:, 0].unique(return_counts=True)
    assert values.tolist() == [0, 6, 18]
    np.testing.assert_allclose(counts / 4000, [0.25, 0.5, 0.25], atol=0.025)
    with pytest.raises(tr.InputError, match="no density"):
        model.joint()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"distribution": "uniform", "low": 2, "high": 1}, r"low \(2\) must be below high \(1\)"),
        ({"distribution": "uniform", "low": -1, "high": 1}, "low must be at least 0"),
        ({"distribution": "uniform", "low": 1, "high": math.inf}, "finite"),
        ({"distribution": "uniform", "low": 1}, "takes low, high, but this prior has low"),
        ({**WIDE, "std": 1}, "but this prior has low, high, std"),
        ({"distribution": "triangular", "low": 1, "mode": 3, "high": 2}, "must lie between"),
        ({"distribution": "normal", "mean": 1, "std": 0}, "std must be above 0"),
        ({"distribution": "lognormal", "median": -1, "sigma": 1}, "median must be above 0"),
        ({"distribution": "log-uniform", "low": 0, "high": 1}, "low must be above 0"),
        ({"distribution": "gamma", "shape": 1, "std": 1}, "shape, rate; or shape, scale"),
        ({"distribution": "empirical", "samples": [1, -2]}, "sample 2"),
        ({"distribution": "triangle"}, "nearest: triangular"),
        ({**WIDE, "parameter": "mtr"}, "nearest: mttr"),
        ({**WIDE, "components": None}, "components is missing"),
        ({**WIDE, "shared": True, "relative": False}, "a shared factor is a multiple"),
    ],
)
def test_impossible_priors_are_refused(keys, message):
    with pytest.raises(tr.InputError, match=message):
        prior(**keys)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ([prior(), prior("L3")], "two priors on the failure_rate of L3"),
        ([prior(["G1", "G1"])], "two priors on the failure_rate of G1"),
        ([prior("G2", "mttr"), prior("all", "repair_rate")], "mttr and repair_rate are one"),
        ([prior(shared=True, **WIDE), prior("G1", shared=True, **WIDE)], "two shared factors"),
        ([prior("G99")], "unknown component 'G99'"),
        ([prior(None, "weather:adverse_hours")], "unknown parameter of weather"),
        ([], "no parameter is uncertain"),
    ],
)
def test_priors_that_do_not_fit_are_refused(rbts, sections, message):
    with pytest.raises(tr.InputError, match=message):
        build_prior(rbts, sections)


def test_a_clash_names_both_files(rbts):
    files = [tr.read_model_file(MODELS / f"priors-{name}.toml") for name in ("uniform", "normal")]
    with pytest.raises(tr.InputError, match=r"uniform.toml, \[\[prior\]\] number 1 and .*normal"):
        build_prior(rbts, files)


def test_sites_can_be_conditioned_and_traced(rbts):
    hours = {"distribution": "uniform", "low": 5, "high": 50, "relative": False}
    sections = [prior("G1"), prior("G1", "mttr"), prior("L1", "mttr", **hours)]
    model = build_prior(rbts, [*sections, prior("generators", shared=True, **WIDE)])
    known = {
        "G1:failure_rate:multiple": 1.25,
        "G1:mttr:multiple": 0.8,
        "L1:mttr": 20.0,
        "generators:failure_rate:shared": 0.5,
    }
    data = {name: torch.tensor(value, dtype=torch.float64) for name, value in known.items()}
    trace = pyro.poutine.trace(pyro.condition(model, data)).get_trace()
    rates = trace.nodes["_RETURN"]["value"]
    assert model.names == tuple(known)
    assert rates["failure_rate"][[0, 1, 11]].tolist() == pytest.approx([6 * 1.25 * 0.5, 3, 1.5])
    assert rates["repair_rate"][[0, 1, 11]].tolist() == pytest.approx([194 / 0.8, 194, 8760 / 20])
    assert float(trace.log_prob_sum()) == pytest.approx(-math.log(45))


def test_components_of_one_kind_share_a_factor(rbts):
    model = build_prior(rbts, [tr.read_model_file(MODELS / "priors-hierarchical.toml")])
    multiples = sample(model)["failure_rate"] / rbts.failure_rate
    correlation = torch.corrcoef(multiples.T)
    np.testing.assert_allclose(multiples.std(dim=0), math.sqrt(1 / 24), rtol=0.05)
    assert correlation[0, 1] == pytest.approx(0.5, abs=0.05)  # twin units
    assert correlation[11, 12] == pytest.approx(0.5, abs=0.05)  # lines of different lengths
    assert correlation[0, 6] == pytest.approx(0, abs=0.05)  # thermal and hydro units of 40 MW


def test_the_joint_site_is_the_same_law(rbts):
    sections = [prior(f"G{n + 1}", **keys) for n, (keys, _, _) in enumerate(LAWS[:11])]
    model = build_prior(rbts, [*sections, prior("branches", "mttr", **LAWS[11][0])])
    joint = model.joint()
    point = biject_to(joint.support)(torch.randn(len(model.names), dtype=torch.float64) * 3)
    fixed = pyro.condition(model, dict(zip(model.names, point, strict=True)))
    trace = pyro.poutine.trace(fixed).get_trace()
    assert joint.log_prob(point).isfinite()
    assert float(joint.log_prob(point)) == pytest.approx(float(trace.log_prob_sum()))
    assert torch.equal(model.rates(point)["repair_rate"], fixed()["repair_rate"])


def test_only_the_unknowns_vary_and_the_default_fills_in(rbts):
    default = {"distribution": "uniform", "low": 10, "high": 11}
    only = ["G1:failure_rate", "L9:mttr"]
    rates = build_prior(rbts, [prior()], only=only, default=default)()
    assert (rates["failure_rate"] != rbts.failure_rate).nonzero().tolist() == [[0]]
    assert (rates["repair_rate"] != rbts.repair_rate).nonzero().tolist() == [[19]]
    assert 100 <= 8760 / rates["repair_rate"][19] <= 110


def test_a_component_that_never_fails_has_no_site(rbts):
    rates = rbts.failure_rate.clone()
    rates[0] = 0
    model = build_prior(replace(rbts, failure_rate=rates), [prior(["G1", "G2"])])
    assert model.names == ("G2:failure_rate:multiple",)


def test_a_cause_takes_priors_on_its_duration_and_links(rbts):
    cause = CommonCause(id="tower", failure_rate_per_year=1.0, mttr_hours=16.0, members={"L1": 1.0})
    link = {"distribution": "beta", "alpha": 8, "beta": 2, "relative": False}
    sections = [prior(None, "tower:mttr"), prior(None, "tower:link:L1", **link)]
    drawn = sample(build_prior(rbts, sections, causes_for(rbts, [cause]).parameters()))
    assert (8760 / drawn["parameters"]["tower:repair_rate"]).mean() == pytest.approx(16, rel=0.02)
    assert drawn["parameters"]["tower:link:L1"].mean() == pytest.approx(0.8, rel=0.02)
    assert (drawn["parameters"]["tower:failure_rate"] == 1).all()


def test_joint_draws_stay_whole_and_replace_sections(rbts):
    table = pd.DataFrame({"chain": [0, 0], "G1:Failure Rate": [1, 2], "G2:MTTR": [10, 20]})
    rates = sample(build_prior(rbts, [prior()], given=table), 50)
    np.testing.assert_allclose(8760 / rates["repair_rate"][:, 1], 10 * rates["failure_rate"][:, 0])
    assert rates["failure_rate"][:, 0].unique().tolist() == [1, 2]
    assert len(rates["failure_rate"][:, 1].unique()) == 50


@pytest.mark.parametrize(
    ("prior_given", "message"),
    [
        (pd.DataFrame({"G1:mttr": [1, 0]}), "row 2: column 'G1:mttr' must be above 0"),
        (pd.DataFrame({"G1:mttr": ["1", "x"]}), "row 2: .* is not a number"),
        (pd.DataFrame({"G0:mttr": [1, 2]}), "column 1: unknown component 'G0'"),
        (pd.DataFrame({"mean": [1, 2]}), "as ID:PARAMETER"),
        (pd.DataFrame({"G1:mttr": [1, 2], "G1:repair_rate": [1, 2]}), "two priors"),
        ({"G1:mttr": 3.0}, "must be a Pyro distribution"),
        ({"branches:mttr": dist.Gamma(torch.ones(2), 1.0)}, "one or 9 are needed"),
        ({"G1:failure_rate": dist.Gamma(1.0, 1.0)}, "two priors"),
    ],
)
def test_bad_draws_and_distributions_are_refused(rbts, prior_given, message):
    with pytest.raises(tr.InputError, match=message):
        build_prior(rbts, [prior("G1")], given=prior_given)


def test_the_section_loads_without_pyro():
    code = "import sys, torchrel.outages.priors; sys.exit('pyro' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
