from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

import torchrel as tr
from tests.brute_force import brute_force, hourly_shedding, stacked
from tests.systems import all_states, floats, make_system, random_system
from torchrel.grid.profile import Profile
from torchrel.indices import row_matrix, sampling
from torchrel.indices.costs import HOURS
from torchrel.indices.rows import Rows

NAMES = ("lolp", "lolf", "eens")
PROFILES = ["peak", "one factor", "by bus", "variable", "shifted"]


def with_profile(seed, kind, **shape):
    rng = np.random.default_rng(seed)
    system = random_system(seed, **shape)
    factor = floats(
        rng.choice(np.linspace(0.3, 1.2, 10), (12, len(system.bus_ids) if kind == "by bus" else 1))
    )
    if kind == "variable":
        return replace(system, profile=Profile(factor, (0,), floats(rng.random((12, 1)))))
    if kind == "shifted":
        system = replace(system, shift_degrees=floats(rng.normal(0, 0.02, len(system.rating))))
        system = replace(system, rating=system.rating.clamp(min=5))
    return system if kind == "peak" else replace(system, profile=Profile(factor))


def assert_exact(model, expected):
    assert model.exact
    for name in NAMES:
        np.testing.assert_allclose(stacked(model(), name), expected[name], rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("shedding", ["priority", "proportional"])
@pytest.mark.parametrize("kind", PROFILES)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), odd=st.booleans(), round_numbers=st.booleans())
def test_enumeration_matches_brute_force(kind, shedding, seed, odd, round_numbers):
    system = with_profile(
        seed, kind, lines=4, odd=odd and kind != "shifted", round_numbers=round_numbers
    )
    assert_exact(tr.compile(system, shedding=shedding, workers=1), brute_force(system, shedding))


@pytest.mark.parametrize("shedding", ["priority", "proportional"])
@pytest.mark.parametrize("kind", PROFILES[:4])
@settings(max_examples=4)
@given(seed=st.integers(0, 10**6), round_numbers=st.booleans())
def test_no_network_matches_a_perfect_one(kind, shedding, seed, round_numbers):
    system = with_profile(seed, kind, units=4, lines=3, round_numbers=round_numbers)
    system = replace(system, peak_load=system.peak_load * floats([1, -0.4, 1, 1]))
    never = torch.cat([system.failure_rate[:4], torch.zeros(3, dtype=torch.float64)])
    perfect = replace(system, rating=system.rating * torch.inf, failure_rate=never)
    assert_exact(
        tr.compile(system, network=False, shedding=shedding), brute_force(perfect, shedding)
    )


def test_a_bus_that_sheds_less_as_load_grows():
    system = random_system(0, 5, 3, 6, factors=np.random.default_rng(0).uniform(0.3, 2, 40))
    lost = (
        hourly_shedding(system, all_states(system))[system.profile.load_factor[:, 0].argsort()]
        > 1e-6
    )
    assert (lost[:-1] & ~lost[1:]).any()
    assert_exact(tr.compile(system), brute_force(system))
    np.testing.assert_allclose(
        stacked(tr.compile(system)(temperature=1e-6), "lolf"),
        brute_force(system)["lolf"],
        rtol=1e-7,
    )


@pytest.mark.parametrize(("hours", "years"), [(8736, 1), (8784, 1), (2 * 8760, 2), (4380, 0.5)])
def test_profile_lengths(hours, years):
    system = make_system([10], [(0, 20)], factors=np.ones(hours))
    result = tr.evaluate(system)
    assert result.tables["indices"].set_index("index")["value"]["lole"].iloc[0] == pytest.approx(
        0.04 * hours / years
    )
    assert any("scaled to 8760" in note for note in result.notes) == (years < 1)


def test_peak_of_a_series_is_its_hour_of_highest_total_load():
    system = make_system(
        [10, 20], [(0, 99)], [(0, 1, 0.1, 99)], factors=[[1, 0.2], [0.5, 0.9], [0.1, 1]]
    )
    epns = tr.compile(system, load="peak")().bus.epns
    assert epns.tolist() == pytest.approx([5 * 0.04, 18 * (1 - 0.96**2)])


@pytest.mark.parametrize(
    ("kind", "method", "shedding"),
    [(kind, "importance", "priority") for kind in PROFILES]
    + [("one factor", "importance", "proportional"), ("by bus", "monte-carlo", "priority")],
)
def test_sampling_agrees_with_brute_force(kind, method, shedding):
    system = with_profile(4, kind)
    model = tr.compile(system, method=method, shedding=shedding, precision=0.02)
    indices, expected = model(), brute_force(system, shedding)
    assert not model.exact
    for name in NAMES:
        assert (
            np.abs(stacked(indices, name) - expected[name]) <= 4 * stacked(indices.std_error, name)
        ).all()


def test_errors_cover_for_the_system_and_the_buses(monkeypatch):
    monkeypatch.setattr(sampling, "LEAST_SAMPLES", 4096)
    system = with_profile(8, "one factor", units=5).scaled(capacity=1.3, rating=1.5)
    exact, names = tr.compile(system)(), (*NAMES, "duration")
    truth = np.array([stacked(exact, name) for name in names])
    values, errors = [], []
    for seed in range(50):
        indices = tr.compile(system, method="importance", precision=0.2, seed=seed, workers=1)()
        values.append([stacked(indices, name) for name in names])
        errors.append([stacked(indices.std_error, name) for name in names])
    larger = truth[2] > 0.01 * truth[2, 0]
    misses = ((np.array(values) - truth) / errors)[..., larger]
    assert larger.sum() >= 3
    assert (np.abs(misses) < 2).mean() > 0.9
    assert 0.8 < misses.std() < 1.25


def test_rounded_capacities_leave_no_bias():
    rng = np.random.default_rng(0)
    sizes = rng.uniform(20, 100, 2)
    system = make_system([12 * sizes.sum() * 0.86], [(0, size) for size in sizes.repeat(12)])
    chance, up = binom.pmf(np.arange(13), 12, 0.96), np.arange(13)
    deficit = (system.peak_load.item() - up[:, None] * sizes[0] - up * sizes[1]).clip(0)
    model = tr.compile(system, method="importance")
    assert model._problem.copper_plate.is_rounded
    error = model().std_error.epns.item()
    assert 0 < error < 1e-4 * model().epns
    assert abs(model().epns.item() - chance @ deficit @ chance) < 3 * error


def test_the_same_seed_gives_the_same_numbers_on_any_workers():
    system = tr.load_case("rts79")
    one, two, other = (
        tr.compile(system, load="peak", seed=seed, workers=workers)()
        for seed, workers in ((1, 1), (1, 2), (2, 2))
    )
    assert torch.equal(one._totals, two._totals)
    assert one.eens != other.eens


def test_sparse_tables_give_the_same_as_dense_ones(monkeypatch):
    system = random_system(1, 12, 4, 14, failure_rate=[0.5] * 18).scaled(capacity=2, rating=8)
    found = []
    for cells in (10**9, 0):
        monkeypatch.setattr(row_matrix, "_MOST_DENSE_CELLS", cells)
        model = tr.compile(system, method="monte-carlo", precision=0.5)
        assert (model._estimate.listed.down.row is None) == bool(cells)
        assert (model._estimate.listed.costs.row is None) == bool(cells)
        found.append([model()._totals, model().std_error.bus.lolf, model._replicates()._totals])
    torch.testing.assert_close(*found)


def test_enumeration_to_an_order_reports_what_it_leaves_out():
    system = make_system([25], [(0, 10)] * 4)
    model = tr.compile(system, method="enumeration", order=2)
    left_out = 4 * 0.04**3 * 0.96 + 0.04**4
    assert not model.exact
    assert model.probability_left_out == pytest.approx(left_out)
    assert model().lolp.item() == pytest.approx(6 * 0.04**2 * 0.96**2)
    row = tr.evaluate(model).tables["indices"].iloc[0]
    assert row["upper_bound"] == pytest.approx(tr.compile(system)().lolp.item())
    assert tr.compile(system, method="enumeration").exact
    with pytest.raises(tr.InputError, match="too many"):
        tr.compile(tr.load_case("rts79"), method="enumeration", order=6)


def test_the_cap_is_announced_and_no_event_is_not_an_error_of_zero():
    system = make_system([0, 1], [(1, 10)] * 8, [(0, 1, 0.1, 5)])
    with pytest.warns(tr.AccuracyWarning, match="cap at 4,096 states, with no loss of load seen"):
        model = tr.compile(system, method="monte-carlo", max_samples=5000)
    table = tr.evaluate(model).tables["indices"]
    lolp = table[table["index"] == "lolp"]
    assert lolp["value"].tolist() == [0, 0, 0]
    assert lolp["exact"].tolist() == [False, True, False]
    assert lolp["upper_bound"].iloc[0] == pytest.approx(3 / 4096)
    assert (lolp["std_error"] > 0).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"load": "anual"}, "nearest: annual"),
        ({"load": "annual"}, "no hourly profile"),
        ({"precision": 0}, "precision"),
        ({"seed": -1}, "seed"),
        ({"order": 2}, "order goes with"),
        ({"precison": 0.1}, "nearest: precision"),
        ({"models": ["weather.toml"]}, "read_model_file"),
        ({"scale_load": -1}, "load scale"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(tr.InputError, match=message):
        tr.compile(random_system(0), **options)


def test_a_rare_cause_of_a_small_bus_is_drawn_in_every_run():
    """With L24 or L28 out and the south short, RTS-79 sheds at bus 16: 2% of that bus's LOLF."""
    system = tr.load_case("rts79")
    lines = [system.component_ids.index(name) for name in ("L24", "L28")]
    for seed in range(3):
        table = tr.compile(system, seed=seed)._estimate.listed
        rows = Rows._make(table.arrays[field] for field in Rows._fields)
        with_line = rows.down(len(system.component_ids))[:, lines].sum(axis=1) > 0
        hours = rows.costs(HOURS, table.costs.width)[:, [16]].toarray()[:, 0]
        assert (with_line & (hours > 10)).sum() >= 5


def town_with_its_own_peak(feeders, hours):
    """The town's load passes one feeder's rating in a few hours of the city's lull."""
    factors = np.column_stack([np.linspace(1, 0.4, 8760), np.full(8760, 0.5)])
    factors[5000 : 5000 + hours, 1] = 1
    lines = [(0, 1, 0.1, 50)] * feeders
    rates = [4.0] * 4 + [0.05 * (feeders > 1)] * feeders
    units = [(0, 400)] * 4
    return make_system([900, 60], units, lines, [0, 1], factors, failure_rate=rates)


@pytest.mark.parametrize(("feeders", "hours"), [(1, 1), (2, 40)])
def test_errors_cover_where_a_bus_peaks_in_a_few_hours_of_its_own(feeders, hours, monkeypatch):
    monkeypatch.setattr(sampling, "LEAST_SAMPLES", 4096)
    system = town_with_its_own_peak(feeders, hours)
    unit, line = 0.04**4, 0.05 / 96.05 * (feeders > 1)
    one_feeder = 2 * line * (1 - line) if feeders > 1 else 1
    truth = (1 - unit) * (one_feeder * hours + line**2 * 8760) + unit * 8760
    misses = []
    for seed in range(12):
        indices = tr.compile(system, method="importance", precision=0.1, seed=seed)()
        error = indices.std_error.bus.lole[1].item()
        assert error < 0.1 * truth
        misses.append((indices.bus.lole[1].item() - truth) / error)
    assert np.abs(misses).max() < 4
    assert np.sqrt(np.mean(np.square(misses))) < 1.6


def test_a_frequency_that_the_formula_makes_negative_is_left_out():
    """The weak line congests the loop, so losses end when it fails."""
    lines = [(0, 1, 0.1, 100), (1, 2, 0.1, 100), (0, 2, 0.1, 50)]
    system = make_system([0, 0, 90], [(0, 200)], lines)
    with pytest.warns(tr.AccuracyWarning, match="the system, bus 3: .* simulate"):
        rows = tr.evaluate(system).tables["indices"].iloc[:6].set_index("index")
    assert rows["value"].isna().to_dict() == {
        name: name in ("lolf", "duration") for name in rows.index
    }
    assert (rows["exact"] == rows["value"].notna()).all()
