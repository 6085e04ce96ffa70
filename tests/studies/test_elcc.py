from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

import torchrel as tr
from tests.brute_force import brute_force
from tests.systems import floats, make_system, random_system
from torchrel.grid.profile import Profile
from torchrel.indices import sampling

FACTORS = np.random.default_rng(0).uniform(0.5, 1, 24)
SYSTEM = random_system(9, units=4, lines=4, factors=FACTORS).scaled(rating=1.6)


def with_more_load(system, more):
    return replace(
        system, profile=Profile(system.profile.load_factor + more / system.peak_load.sum())
    )


def without(system, unit):
    return replace(system, capacity=system.capacity.index_fill(0, torch.tensor(unit), 0))


def test_a_unit_that_never_fails_is_worth_its_capacity():
    system = make_system(
        [150], [(0, 30), (0, 80), (0, 70)], factors=FACTORS, failure_rate=[0, 4, 4]
    )
    tables = tr.elcc(system).tables
    assert tables["capacity_credit"]["elcc_mw"][0] == pytest.approx(30, rel=1e-5)
    assert (tables["capacity_credit"]["fraction"][1:] < 1).all()
    assert tables["marginal_credit"]["mw_per_mw"][0] == pytest.approx(1)


def test_credit_on_eens_matches_a_root_of_brute_force():
    tables = tr.elcc(SYSTEM, unit="G2").tables
    target = brute_force(without(SYSTEM, 1))["eens"][0]
    expected = brentq(
        lambda more: brute_force(with_more_load(SYSTEM, more))["eens"][0] - target, 0, 300
    )
    assert tables["capacity_credit"].iloc[0, 1:3].tolist() == pytest.approx([expected, 0], rel=1e-5)
    base, step = brute_force(SYSTEM)["eens"][0], 1e-4
    per_load = brute_force(with_more_load(SYSTEM, step))["eens"][0] - base
    gains = [
        base - brute_force(SYSTEM, capacity=SYSTEM.capacity + floats(d))["eens"][0]
        for d in step * np.eye(4)
    ]
    assert tables["marginal_credit"]["mw_per_mw"].tolist() == pytest.approx(
        np.array(gains) / per_load, rel=1e-4, abs=1e-7
    )


def test_credit_on_lole_is_the_last_load_that_keeps_it():
    credit = tr.elcc(SYSTEM, unit="G2", index="lole").tables["capacity_credit"]["elcc_mw"][0]
    below, above = (
        brute_force(with_more_load(SYSTEM, credit + d))["lolp"][0] for d in (-0.01, 0.01)
    )
    assert below <= brute_force(without(SYSTEM, 1))["lolp"][0] < above


def test_errors_cover(monkeypatch):
    monkeypatch.setattr(sampling, "LEAST_SAMPLES", 2048)
    system = replace(SYSTEM, profile=None)

    def credits(case):
        tables = tr.elcc(case, unit=["G1", "G2"]).tables
        return np.vstack(
            [tables[name].iloc[:, 1:3] for name in ("capacity_credit", "marginal_credit")]
        )

    truth = credits(system)[:, 0]
    options = {"method": "importance", "precision": 0.2, "max_samples": 2048, "workers": 1}
    found = np.array([credits(tr.compile(system, seed=seed, **options)) for seed in range(12)])
    misses = (found[:, truth > 0, 0] - truth[truth > 0]) / found[:, truth > 0, 1]
    assert (np.abs(misses) < 2).mean() > 0.85
    assert 0.7 < np.sqrt((misses**2).mean()) < 1.3


def test_bad_input():
    with pytest.raises(tr.InputError, match="unknown unit 'G22'; nearest: G2"):
        tr.elcc(SYSTEM, unit="G22")
    with pytest.raises(tr.InputError, match="loses no load"):
        tr.elcc(make_system([1], [(0, 5)], failure_rate=[0]))


@pytest.mark.parametrize("injection", [30, 80])
def test_added_load_leaves_injections_alone(injection):
    """The line lets in 5 MW of the injection, which may exceed the load."""
    system = make_system(
        [-injection, 50], [(1, 40), (1, 10)], [(0, 1, 0.1, 5)], failure_rate=[5, 0, 2]
    )
    tables = tr.elcc(system, unit="G2").tables
    assert tables["capacity_credit"]["elcc_mw"][0] == pytest.approx(10, rel=1e-5)
    assert tables["marginal_credit"]["mw_per_mw"][1] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"network": False}, {"method": "importance", "precision": 0.05}]
)
def test_credit_with_injections_over_a_profile_matches_convolution_by_hand(options):
    factors, sizes, down = FACTORS[:6], np.array([40, 25]), 0.04
    system = make_system(
        [-20, 70], [(1, 40), (1, 25)], [(0, 1, 0.1, 99)], factors=factors, failure_rate=[4, 4, 0]
    )

    def epns(capacity, more):
        up = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        short = np.maximum(50 * factors + more - (up @ capacity)[:, None], 0)
        return np.where(up, 1 - down, down).prod(axis=1) @ short.mean(axis=1)

    credit = brentq(lambda more: epns(sizes, more) - epns([40, 0], 0), 0, 99)
    base = epns(sizes, 0)
    marginal = (base - epns([40, 25.0001], 0)) / (epns(sizes, 0.0001) - base)
    tables = tr.elcc(tr.compile(system, **options), unit="G2").tables
    for (value, error), expected in (
        (tables["capacity_credit"].iloc[0, 1:3], credit),
        (tables["marginal_credit"].iloc[1, 1:3], marginal),
    ):
        assert error < 0.05 * expected
        assert value == pytest.approx(expected, abs=3 * error + 1e-4)


def test_an_undefined_credit_says_why():
    system = make_system([50], [(0, 40), (0, 40), (0, 5)], failure_rate=[5, 5, 0])
    result = tr.elcc(system, index="lole")
    assert result.tables["capacity_credit"]["elcc_mw"].isna().tolist() == [True, True, False]
    assert any("G1, G2 is undefined" in note for note in result.notes)
    assert not any("undefined" in note for note in tr.elcc(system).notes)


def test_a_credit_may_exceed_the_peak_load():
    """G2 alone serves a hundredth of the load, and loses the same 1 MW once that is 11 MW."""
    system = make_system([99, 1], [(0, 5000), (1, 10)], failure_rate=[0, 1e-3])
    credit = tr.elcc(system, unit="G2").tables["capacity_credit"]["elcc_mw"][0]
    assert credit == pytest.approx(1000, rel=1e-3)
