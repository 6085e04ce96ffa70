"""Whether the error bars tell the truth, and when a run stops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import torchrel as tr
from tests.systems import floats, make_system
from torchrel.grid.profile import Profile
from torchrel.indices.settings import Settings
from torchrel.studies.simulate.distribution import distribution_table
from torchrel.studies.simulate.estimates import Estimates
from torchrel.studies.simulate.simulator import Simulator
from torchrel.studies.simulate.tally import Tally, t_multiples


def one_unit(failure, repair, **fields):
    return make_system([10], [(0, 20)], failure_rate=[failure], repair_rate=[repair], **fields)


def rows_of(result, bus=None):
    table = result.tables["indices"]
    return table[table["bus"].isna() if bus is None else table["bus"] == bus].set_index("index")


@pytest.mark.parametrize(
    ("failure", "repair", "years"),
    [(8, 100, 40), (0.2, 0.3, 1000)],
    ids=["quick repairs", "outages that outlast a year"],
)
def test_intervals_cover_the_closed_form(failure, repair, years):
    simulator, runs = Simulator(one_unit(failure, repair), Settings()), 250
    lolp = failure / (failure + repair)
    exact = [lolp, lolp * repair, 87_600 * lolp, 8760 * lolp, 10 * lolp, 8760 / repair]
    covered = np.zeros(6)
    for seed in range(runs):
        estimates = Estimates(simulator)
        estimates.add(simulator.years(years, seed))
        table = estimates.table(0.8).head(6)
        covered += (table["ci_low"] <= exact) & (table["ci_high"] >= exact)
    assert (abs(covered / runs - 0.8) < 3 * np.sqrt(0.8 * 0.2 / runs)).all(), covered / runs


def test_intervals_are_students_with_the_skew_taken_out():
    result = tr.simulate(one_unit(8, 100), years=12, confidence=0.9)
    eens = result.tables["years"]["eens"]
    row = rows_of(result).loc["eens"]
    assert row["std_error"] == pytest.approx(stats.sem(eens))
    t = (eens.mean() - row[["ci_low", "ci_high"]].to_numpy(float)) / stats.sem(eens)
    lean = stats.skew(eens, bias=False) / (6 * 12**0.5)
    unskewed = t + lean + 2 * lean * t**2 + 4 / 3 * lean**2 * t**3
    assert unskewed == pytest.approx(stats.t.ppf([0.95, 0.05], 11))


def test_intervals_of_thirty_skewed_years_cover_where_students_do_not():
    runs, shape = 4000, 0.2  # a skewness of 4.5, about that of RTS-79's yearly energy
    tally = Tally(runs, 1)
    tally.add(np.random.default_rng(0).gamma(shape, size=(30, runs, 3)))
    score = (tally.mean - shape) / np.sqrt(np.diagonal(tally.covariance, axis1=1, axis2=2))
    below, above = t_multiples(0.95, 30, tally.skewness)
    assert ((score < below) & (score > -above)).mean() == pytest.approx(0.95, abs=0.015)
    assert (abs(score) < stats.t.ppf(0.975, 29)).mean() < 0.88


@given(st.lists(st.integers(1, 9), min_size=1, max_size=8), st.integers(1, 7))
def test_running_sums_match_the_batches_however_the_years_arrive(sizes, batch):
    years = 1e6 + np.random.default_rng(sum(sizes)).random((sum(sizes), 2, 3))
    tally = Tally(2, batch)
    for part in np.split(years, np.cumsum(sizes)[:-1]):
        tally.add(part)
    np.testing.assert_allclose(tally.mean, years.mean(axis=0))
    means = [years[first : first + batch, 1].mean(0) for first in range(0, len(years), batch)]
    means = means[: len(years) // batch]
    if len(means) < 2:
        assert np.isnan(tally.covariance).all()
    else:
        expected = np.cov(np.transpose(means)) * batch / len(years)
        np.testing.assert_allclose(tally.covariance[1], expected, atol=1e-8)
    if len(means) > 2:
        np.testing.assert_allclose(tally.skewness[1], stats.skew(means, bias=False), atol=1e-5)


def test_errors_of_quantiles_and_cvar_cover_those_of_an_exponential():
    rng = np.random.default_rng(0)
    tables = [distribution_table(rng.exponential(size=(2000, 3)), 1) for _ in range(100)]
    assert list(tables[0]["statistic"][:6]) == ["q50", "q90", "q95", "q99", "cvar95", "cvar99"]
    exact = -np.log([0.5, 0.1, 0.05, 0.01, 0.05, 0.01]) + np.array([0, 0, 0, 0, 1, 1])
    value, error = (np.reshape([t[key] for t in tables], (-1, 6)) for key in ("value", "std_error"))
    covered = (abs(value - exact) < error).mean(axis=0)
    assert (abs(covered - 0.683) < 0.09).all(), covered


def test_a_short_run_gives_no_far_quantiles():
    table = tr.simulate(one_unit(8, 100), years=60).tables["distribution"]
    assert set(table["statistic"]) == {"q50", "q90"}


def test_a_loss_that_was_not_seen_gets_a_bound():
    lines = [(0, 1, 0.1, 50), (0, 2, 0.1, 50)]
    system = make_system([0, 10, 10], [(0, 50)], lines, failure_rate=[0, 5, 1e-4])
    result = tr.simulate(system, years=100)
    unseen, exact = rows_of(result, "3").head(5), rows_of(tr.evaluate(system), "3").head(5)
    assert (unseen["value"] == 0).all() and (unseen["std_error"] > 0).all()
    assert not unseen["exact"].any() and (unseen["upper_bound"] > exact["value"]).all()
    assert unseen.loc["lolf", "upper_bound"] == pytest.approx(0.03)
    assert rows_of(result, "1")["exact"].all()
    assert rows_of(result, "2")["upper_bound"].isna().all()


def test_a_system_that_always_falls_short_is_not_called_exact():
    rows = rows_of(tr.simulate(one_unit(1, 100).scaled(load=3), years=20))
    assert rows.loc["lolp", "value"] == pytest.approx(1) and rows.loc["lolp", "ci_high"] == 1
    assert rows.loc["lolp", "std_error"] > 0 and rows.loc["lolf", "value"] == 0


def test_a_system_that_never_fails_is_exact_and_stops_by_itself():
    system = one_unit(0, 1, factors=np.resize([3, 1, 1, 1], 8760))
    assert tr.simulate(system, load="peak").shortfall is None
    rows = rows_of(tr.simulate(system, years=2))
    assert rows["exact"].all() and not rows["std_error"].any()
    assert list(rows.loc[["lole", "lolf", "eens"], "value"]) == [2190, 2190, 21_900]


def test_one_year_has_no_error_and_says_so():
    result = tr.simulate(one_unit(8, 100), years=1)
    assert rows_of(result)["std_error"].isna().all()
    assert "at least 2 years" in str(result)
    for name in result.plot_names:
        assert result.plot(name).axes


def test_a_run_stops_soon_after_it_reaches_the_precision():
    result = tr.simulate(one_unit(8, 100), precision=0.008)
    row = rows_of(result).loc["eens"]
    assert result.shortfall is None and 0.0065 < row["std_error"] / row["value"] <= 0.008
    assert len(result.tables["years"]) == result.settings["years"]


def test_years_cut_a_run_short_of_its_precision():
    assert (
        "short of the precision"
        in tr.simulate(one_unit(8, 100), years=50, precision=0.01).shortfall
    )
    assert tr.simulate(one_unit(8, 100), years=50).shortfall is None
    assert "no loss of load seen" in tr.simulate(one_unit(1e-9, 100), max_samples=1000).shortfall


def test_a_few_losses_do_not_stop_a_run():
    assert "too few" in tr.simulate(one_unit(0.01, 100), years=1000, precision=0.9).shortfall


def test_a_long_profile_is_run_to_its_end():
    result = tr.simulate(one_unit(8, 100, factors=np.repeat([0, 0, 1], 8760)), years=10)
    eens = result.tables["years"]["eens"].to_numpy().reshape(4, 3)
    assert not eens[:, :2].any() and eens[:, 2].all()
    assert "10 years became 12" in str(result)
    assert rows_of(result).loc["eens", "std_error"] == pytest.approx(stats.sem(eens.mean(axis=1)))


def test_more_years_do_not_hide_the_error_of_a_drawn_profile():
    levels = np.array([0.6, 1.4, 0.9, 1.1])
    system = one_unit(8, 100, profile=Profile(floats(levels.repeat(8760))[:, None], draws=4))
    row = rows_of(tr.simulate(system, years=2000)).loc["eens"]
    assert row["std_error"] / row["value"] == pytest.approx(stats.sem(levels), rel=0.15)
    assert row["ci_high"] - row["value"] == pytest.approx(stats.t.ppf(0.975, 3) * row["std_error"])
