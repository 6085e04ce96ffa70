from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import torchrel as tr
from tests.conftest import ROOT
from tests.systems import floats, make_system
from torchrel.grid.hours import study_hours
from torchrel.grid.profile import Profile
from torchrel.hazards.wind_farm import WindFarm
from torchrel.indices.settings import settings_for

FARM = {
    "id": "W",
    "bus": "1",
    "turbines": 4,
    "turbine_mw": 10,
    "mttf_hours": 90,
    "mttr_hours": 10,
    "forecast_mw": 20,
    "error_expert": [{"intervals": [(-0.5, 0), (-0.5, 0.5)], "masses": [0.4, 0.6]}],
    "years": 16,
}


def with_history(hours, seed=0, **changes):
    errors = np.random.default_rng(seed).normal(0, 3, hours)
    series = {"forecast_mw": [20] * hours, "actual_mw": (20 + errors).tolist(), "error_expert": []}
    return WindFarm(**FARM | series | changes)


def applied(system, *farms):
    return settings_for(system, {"models": farms}).apply(system)


def known_indices(load):
    """LOLP and EENS of one 30 MW unit, down 4% of the time, beside FARM."""
    error = (np.arange(20_000) + 0.5) / 20_000 - 0.5
    density = (0.6 + 0.8 * (error < 0)) / len(error)
    wind = np.arange(5)[:, None] * 10 * (0.5 + error)
    chance = stats.binom.pmf(np.arange(5), 4, 0.9)[:, None] * density
    shed = np.maximum(load - np.array([30, 0])[:, None, None] - wind, 0)
    chance = np.array([0.96, 0.04])[:, None, None] * chance
    return {"lolp": (chance * (shed > 0)).sum(), "eens": 8760 * (chance * shed).sum()}


def test_less_data_gives_a_wider_band():
    widths = [np.ptp(with_history(n)._error.evidence.mean_bounds) for n in (1, 10, 100, 5000)]
    assert widths == sorted(widths, reverse=True)
    assert widths[0] > 1.5 and widths[-1] < 0.03
    first_hours = with_history(5000, history_hours=100)._error.evidence.mean_bounds
    assert np.ptp(first_hours) == pytest.approx(widths[2])


def test_errors_that_persist_count_for_less_and_are_drawn_so():
    errors = np.random.default_rng(0).normal(0, 3, 500).repeat(10)
    farm = with_history(5000, actual_mw=(20 + errors).tolist())
    assert farm._law.autocorrelation == pytest.approx(0.9, abs=0.02)
    assert np.ptp(farm._error.evidence.mean_bounds) > np.ptp(
        with_history(1000)._error.evidence.mean_bounds
    )
    scores = stats.norm.ppf(farm._law.layer(np.random.default_rng(0), 20_000, 3))
    assert np.cov(scores.T)[2] == pytest.approx([0.81, 0.9, 1], abs=0.05)


def test_turbines_follow_their_markov_chain_at_a_drawn_offset():
    law = WindFarm(
        **FARM | {"turbines": 1, "forecast_mw": 5, "offsets_per_year": [(0, 0), (800, 800)]}
    )._law
    down = 1 - law.working(np.random.default_rng(0), 100_000, 6)
    rates = 8760 / 90 + np.array([0, 800])
    share = rates / (rates + 876)
    both = share * (share + (1 - share) * np.exp(-(rates + 876) * 5 / 8760))
    assert down.mean(axis=0) == pytest.approx(share.mean(), abs=0.005)
    assert (down[:, 0] * down[:, 5]).mean() == pytest.approx(both.mean(), abs=0.005)


def test_farms_replace_units_and_keep_the_cases_own_series():
    own = Profile(
        floats([[0.5], [1.0], [0.7]]), (0, 2), floats([[0.1, 0.4], [0.2, 0.5], [0.3, 0.6]])
    )
    system = make_system([50], [(0, 10), (0, 20), (0, 30)], profile=own, failure_rate=[1, 2, 3])
    sure = {"error_expert": [{"intervals": [(0, 0)], "masses": [1]}], "mttf_hours": None}
    sure |= {"failure_rate_per_year": 0, "forecast_mw": [4, 8, 12]}
    changed = applied(
        system, WindFarm(**FARM | {"id": "V"}), WindFarm(**FARM | sure, replaces=["G1"])
    )
    assert changed.generator_ids == ("G2", "G3", "V", "W")
    assert changed.failure_rate.tolist() == [2, 3, 0, 0]
    annual, peak = (study_hours(changed, load) for load in ("annual", "peak"))
    hour = np.arange(3, 6)
    assert annual.load_factor(hour).ravel().tolist() == [0.5, 1.0, 0.7]
    assert annual.capacity_factor(hour)[:, [1, 3]].T.tolist() == [[0.4, 0.5, 0.6], [0.1, 0.2, 0.3]]
    assert peak.capacity_factor(hour)[:, [1, 3]].tolist() == [[0.5, 0.2]] * 3
    assert peak.profile.availability[:, 1].mean() == pytest.approx(0.4 * 0.9, abs=0.003)


@pytest.mark.parametrize("study", ["evaluate", "simulate"])
def test_indices_agree_with_quadrature_and_count_the_winds_error(study):
    """Wind that persists for weeks leaves an error far above that of the states."""
    system, expected, scores = make_system([40], [(0, 30)]), known_indices(40), []
    for seed in range(4):
        farm = WindFarm(**FARM, autocorrelation=0.995, seed=seed)
        if study == "simulate":
            result = tr.simulate(system, models=[farm], seed=seed, years=32)
        else:
            with pytest.warns(tr.AccuracyWarning, match="wind"):
                result = tr.evaluate(system, models=[farm], seed=seed)
        table = result.tables["indices"]
        rows = table[table["bus"].isna()].set_index("index")
        scores += [
            (rows["value"][k] - value) / rows["std_error"][k] for k, value in expected.items()
        ]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 2
    assert any("drawn" in note for note in result.notes)


def test_a_model_with_a_farm_can_be_saved(tmp_path):
    model = tr.compile(make_system([40], [(0, 30)]), models=[WindFarm(**FARM)])
    model.save(tmp_path / "wind.torchrel")
    before, after = model(), tr.load_compiled(tmp_path / "wind.torchrel")()
    assert after.eens.item() == before.eens.item()
    assert after.std_error.eens.item() == before.std_error.eens.item() > 0


def test_the_shipped_files_are_read():
    papers = tr.read_model_file(ROOT / "models" / "rts79-wind.toml").sections
    assert [farm._rating for farm in papers] == [195, 195, 390, 780]
    (farm,) = tr.read_model_file(ROOT / "models" / "rbts-wind.toml").sections
    assert 0 < farm._error.conflict < 0.1
    assert (
        WindFarm(**farm.model_dump(mode="json"))._law.error.mean_bounds
        == farm._law.error.mean_bounds
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"error_expert": []}, "needs evidence"),
        ({"error_expert": [{"intervals": [(0, 1)], "masses": [0.8]}]}, "must sum to 1"),
        ({"error_expert": [{"intervals": [(-10, 10)], "masses": [1]}]}, "fractions of the rating"),
        (
            {"error_expert": [*FARM["error_expert"], {"intervals": [(0.6, 1)], "masses": [1]}]},
            "error_expert number 2: the sources are in total conflict",
        ),
        ({"forecast_mw": [20, 90]}, "90 in hour 2.*series_rating_mw"),
        ({"actual_mw": [20, 30]}, "same hours"),
        ({"history_hours": 3}, "actual_mw has 0"),
        ({"epistemic_level": 50}, "write 0.5"),
        ({"failure_rate_per_year": 1}, "one of mttf_hours"),
        ({"offsets_per_year": [(-200, 0)]}, "negative"),
        ({"bus": "9"}, "unknown bus '9'"),
        ({"replaces": ["G7"]}, "unknown generator 'G7'"),
        ({"id": "G1"}, "more than once"),
        ({"forecast_mw": [1, 2]}, "2 hours, and the case's profile has 3"),
    ],
)
def test_bad_farms_are_refused(change, message):
    system = make_system([40], [(0, 30)], factors=[1, 0.5, 0.8])
    with pytest.raises(tr.InputError, match=message):
        applied(system, WindFarm(**FARM | change))


def test_forecast_hours_that_go_unused_are_reported():
    system = replace(make_system([40], [(0, 30)]), profile=Profile(floats([[1.0], [0.5]])))
    with pytest.warns(tr.InputWarning, match="first 2 of the 30 hours"):
        with_history(30)._connected_to(system)
