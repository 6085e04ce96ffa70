"""The estimators, on functions whose answers are known."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

from tests.systems import make_system
from torchrel.base.errors import InputError
from torchrel.outages.prior_model import build_prior
from torchrel.outages.priors import Prior
from torchrel.studies.uncertainty.densities import density_rows, silverman_bandwidth
from torchrel.studies.uncertainty.draws import SAMPLINGS, batch_sizes, draw_factors
from torchrel.studies.uncertainty.estimates import Sample, mean, std
from torchrel.studies.uncertainty.limits import Limit, exceedance, parse_limits
from torchrel.studies.uncertainty.moments import prior_moments
from torchrel.studies.uncertainty.shares import variance_shares
from torchrel.studies.uncertainty.taylor import expand

PAIR = make_system([10], [(0, 10), (0, 10)])
UNIFORM = {"distribution": "uniform", "low": 0.5, "high": 1.5}


def sample_of(values, left_out=None):
    return Sample(values, tuple(range(0, len(values) + 1, len(values) // 20)), left_out)


def assert_covers(scores):
    """Errors are honest if (estimate - truth) / error is about standard normal."""
    scores = np.asarray(scores)
    assert (np.abs(scores) < 2.1).mean(axis=0).min() >= 0.88
    assert np.sqrt((scores**2).mean(axis=0)).min() > 0.6


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_errors_cover_under_every_design(sampling):
    law = {"distribution": "lognormal", "median": 1, "sigma": 0.2}
    prior = build_prior(PAIR, [Prior(components="all", parameter="failure_rate", **law)])
    product = stats.lognorm(0.2 * math.sqrt(2))
    scores = []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        drawn = [draw_factors(prior, size, sampling, rng) for size in batch_sizes(1000, False)]
        sample = sample_of(torch.cat(drawn).prod(dim=1).numpy())
        statistics = (mean, std, lambda values: np.quantile(values, 0.95))
        truths = (product.mean(), product.std(), product.ppf(0.95))
        found = [sample.estimate(statistic) for statistic in statistics]
        row = [(e.value - truth) / e.std_error for e, truth in zip(found, truths, strict=True)]
        above = exceedance(sample, 1.3)
        scores.append([*row, (above["probability"] - product.sf(1.3)) / above["std_error"]])
    assert_covers(scores)


def test_a_latin_hypercube_has_one_draw_in_each_stratum():
    prior = build_prior(PAIR, [Prior(components="all", parameter="mttr", **UNIFORM)])
    drawn = draw_factors(prior, 50, "latin-hypercube", np.random.default_rng(0))
    assert ((drawn - 0.5) * 50).long().sort(dim=0).values.T.tolist() == [list(range(50))] * 2


@pytest.mark.parametrize("draws", [8, 41, 2000, 100_001])
def test_batches_add_up(draws):
    for may_stop in (False, True):
        sizes = batch_sizes(draws, may_stop)
        assert sum(sizes) == draws
        assert 2 <= min(sizes) >= max(sizes) - 1


def test_table_noise_is_measured_apart_from_the_spread():
    rng = np.random.default_rng(0)
    signal, slope = rng.normal(size=(2, 2000))
    # Each of 400 replicates errs by 6 × slope, so their mean errs by 0.3 × slope.
    each = signal + 6 * rng.normal(size=(400, 1)) * slope + 2 * rng.normal(size=(400, 1))
    sample = sample_of(each.mean(axis=0), (each.sum(axis=0) - each) / 399)
    assert sample.table_variance() == pytest.approx(0.3**2, rel=0.2)
    assert sample.estimate(mean).table_error == pytest.approx(2 / 20, rel=0.1)


def test_the_density_is_gaussian_with_silvermans_bandwidth():
    values = np.random.default_rng(0).lognormal(size=500)
    bandwidth = 0.9 * stats.iqr(values) / 1.34 * 500**-0.2
    rows = density_rows(sample_of(values))
    reference = stats.gaussian_kde(values, bandwidth / values.std(ddof=1))
    np.testing.assert_allclose(rows["density"], reference(rows["value"]), atol=1e-12)
    two_peaks = np.repeat([-1.0, 1.0], 16)
    assert silverman_bandwidth(two_peaks) == pytest.approx(0.9 * two_peaks.std(ddof=1) / 2)


def test_a_limit_that_no_draw_exceeds_has_an_upper_bound():
    found = exceedance(sample_of(np.linspace(0, 1, 1000)), 2.0)
    assert found["probability"] == 0 < found["std_error"]
    assert found["upper_bound"] == pytest.approx(1 - 0.05 ** (1 / 1000))


def test_limits_are_parsed():
    buses, indices = ("a:b", "2"), ("eens", "lole")
    assert parse_limits("eens=1e3", buses, indices) == [Limit(None, "eens", 1000)]
    assert parse_limits({"a:b:lole": 2.4}, buses, indices) == [Limit("a:b", "lole", 2.4)]
    for text in ("eens", "eens=x", "=3", "eens=nan", "eens=-1", "ens=1", "3:eens=1"):
        with pytest.raises(InputError):
            parse_limits([text], buses, indices)


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_shares_and_their_errors(correlation):
    # y = 2a + b + (c² - 1) + 0 d, with a and b correlated.
    variance = 5 + 4 * correlation + 2
    truth = np.array([(2 + correlation) ** 2, (1 + 2 * correlation) ** 2, 2, 0]) / variance
    scores = []
    for seed in range(200):
        x = np.random.default_rng(seed).normal(size=(2000, 4))
        x[:, 1] = correlation * x[:, 0] + math.sqrt(1 - correlation**2) * x[:, 1]
        y = 2 * x[:, 0] + x[:, 1] + x[:, 2] ** 2
        found = variance_shares(x, sample_of(y[:, None]), independent=correlation == 0)
        scores.append((found.value[:, 0] - truth) / found.std_error[:, 0])
    assert_covers(np.array(scores)[:, :3])
    assert np.abs(scores)[:, 3].max() < 3


def test_moments_of_a_hierarchical_prior_on_repair_times():
    own = Prior(components="all", parameter="mttr", **UNIFORM)
    gamma = {"distribution": "gamma", "shape": 9, "rate": 4}
    prior = build_prior(
        PAIR, [own, Prior(components="all", parameter="mttr", shared=True, **gamma)]
    )
    found = prior_moments(prior, torch.ones(2, 3), torch.tensor([2, 3]))
    first, second = (math.log(3), 4 / 8), (4 / 3, 16 / (8 * 7))  # of 1/own and of 1/shared
    average = 96 * first[0] * first[1]
    same, across = (96**2 * own * second[1] - average**2 for own in (second[0], first[0] ** 2))
    np.testing.assert_allclose(found.centre, [4, 4, 96 / 2.25, 96 / 2.25])
    np.testing.assert_allclose(found.mean, [average] * 2)
    np.testing.assert_allclose(found.covariance, [[same, across], [across, same]])


@pytest.mark.parametrize(
    ("law", "finite"),
    [
        ({"distribution": "normal", "mean": 1, "std": 0.2}, False),
        ({"distribution": "gamma", "shape": 2, "rate": 2}, False),
        ({"distribution": "triangular", "low": 0, "mode": 1, "high": 2}, False),
        ({"distribution": "gamma", "shape": 4, "rate": 4}, True),
        ({"distribution": "lognormal", "median": 1, "sigma": 1}, True),
        ({"distribution": "lognormal", "median": 1, "sigma": 2}, True),
    ],
)
def test_a_reciprocal_without_variance_is_found(law, finite):
    prior = build_prior(PAIR, [Prior(components="G1", parameter="mttr", **law)])
    found = prior_moments(prior, torch.ones(2, 1), torch.tensor([2]))
    assert bool(found.covariance.isfinite()) == finite


def test_each_series_is_exact_on_its_own_kind_of_function():
    def function(x):
        a, b = x.unbind(-1)
        power = (a**2 / b) * (a.log() * b.log()).exp()
        return torch.stack([3 * a - b, a * b + b**2, power, 0 * a], dim=-1)

    series = expand(function, torch.tensor([2.0, 3.0], dtype=torch.float64), 2)
    points = torch.tensor([[0.1, 7.0], [5.0, 0.5]], dtype=torch.float64)
    for output, method in enumerate(("linear", "quadratic", "log-quadratic")):
        kept = [output, 3]
        np.testing.assert_allclose(series.at(method, points)[:, kept], function(points)[:, kept])
