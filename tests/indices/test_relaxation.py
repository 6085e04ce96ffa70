from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import expit

import torchrel as tr
from tests.brute_force import brute_force, stacked
from tests.indices.test_compile import NAMES, PROFILES, with_profile
from tests.systems import floats, make_system

FIELDS = ("capacity", "rating", "peak_load")


def leaves(system):
    return [getattr(system, field).clone().requires_grad_() for field in FIELDS]


@pytest.mark.parametrize("shedding", ["priority", "proportional"])
@pytest.mark.parametrize(
    ("kind", "seed"), [("peak", 0), ("peak", 1), ("one factor", 2), ("variable", 3)]
)
def test_eens_derivatives_match_finite_differences_of_brute_force(kind, seed, shedding):
    system = with_profile(seed, kind, lines=4)
    model, step = tr.compile(system, shedding=shedding, workers=1), 1e-4
    for field in FIELDS:
        own = getattr(system, field)
        found = torch.func.jacrev(lambda x, field=field: model(**{field: x})._stacked("eens"))(own)
        expected = [
            np.subtract(
                *(brute_force(system, shedding, **{field: x})["eens"] for x in (own + d, own - d))
            )
            for d in step * torch.eye(len(own), dtype=torch.float64)
        ]
        assert found.any()
        np.testing.assert_allclose(
            found.detach().T, np.array(expected) / (2 * step), rtol=1e-4, atol=1e-4
        )


@pytest.mark.parametrize("kind", PROFILES)
def test_other_limits_give_that_systems_indices_as_the_temperature_falls(kind):
    system = with_profile(5, kind, lines=4)
    other = system.scaled(load=1.07, capacity=0.93, rating=1.11)
    model, expected = tr.compile(system), brute_force(other)
    for temperature in (0, 1e-6):
        indices = model(
            **{field: getattr(other, field) for field in FIELDS}, temperature=temperature
        )
        assert indices.std_error.eens == 0
        for name in NAMES:
            np.testing.assert_allclose(stacked(indices, name), expected[name], rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("peak", {}),
        ("one factor", {"shedding": "proportional"}),
        ("by bus", {}),
        ("one factor", {"network": False}),
        ("peak", {"method": "importance", "precision": 0.2, "max_samples": 1024}),
    ],
)
def test_gradcheck_at_a_temperature(kind, options):
    system = with_profile(3, kind, lines=4)
    model = tr.compile(system, workers=1, **options)
    scale = model()._totals[:, :1].detach()

    def totals(capacity, rating, peak_load, failure_rate):
        return (
            model(
                failure_rate, capacity=capacity, rating=rating, peak_load=peak_load, temperature=2.0
            )._totals
            / scale
        )

    inputs = [*leaves(system), system.failure_rate.clone().requires_grad_()]
    assert torch.autograd.gradcheck(totals, inputs, eps=1e-5, atol=1e-7, rtol=1e-4, fast_mode=True)


@pytest.mark.parametrize("factors", [None, [0.5, 1.0, 0.7, 0.9]])
@pytest.mark.parametrize("temperature", [0.5, 20.0])
def test_the_sigmoid_of_the_signed_margin(factors, temperature):
    system = make_system([100], [(0, 60), (0, 45)], factors=factors)
    available, chance = np.array([105, 60, 45, 0]), np.array([0.96**2, 0.0384, 0.0384, 0.04**2])
    lost = expit((100 * np.array(factors or [1])[:, None] - available) / temperature)
    flow = chance * np.array([-8, 92, 92, 192])
    rises = (lost - np.roll(lost, 1, axis=0)).clip(0).mean(axis=0) * 8760
    indices = tr.compile(system)(temperature=temperature)
    assert indices.lolp.item() == pytest.approx(lost.mean(axis=0) @ chance)
    assert indices.bus.lolf.item() == pytest.approx(lost.mean(axis=0) @ flow + rises @ chance)


def test_a_margin_of_zero_counts_half_and_only_above_temperature_zero():
    model = tr.compile(make_system([100], [(0, 100)]))
    assert model(temperature=1e-3).lolp.item() == pytest.approx(0.04 + 0.96 / 2)
    capacity = floats([100]).requires_grad_()
    indices = model(capacity=capacity)
    assert indices.lolp.item() == pytest.approx(0.04)
    assert torch.autograd.grad(indices.eens, capacity)[0] == 0


def test_a_sample_is_solved_again_on_the_same_states():
    system = with_profile(4, "one factor")
    model = tr.compile(system, method="importance", precision=0.05)
    again, compiled = model(capacity=system.capacity), model()
    torch.testing.assert_close(again._totals, compiled._totals)
    torch.testing.assert_close(again.std_error.bus.eens, compiled.std_error.bus.eens)
    moved = model(capacity=system.capacity * 0.9)
    expected = brute_force(replace(system, capacity=system.capacity * 0.9))["eens"]
    assert (
        np.abs(stacked(moved, "eens") - expected) < 3.5 * stacked(moved.std_error, "eens")
    ).all()


def test_a_long_enumeration_skips_only_what_is_negligible(rbts_peak):
    system = rbts_peak.system.scaled(load=1.03)
    found, expected = rbts_peak(peak_load=system.peak_load), tr.compile(system, load="peak")()
    torch.testing.assert_close(found.bus.lolp, expected.bus.lolp, rtol=0, atol=2e-14)


def test_batches_of_limits():
    system = with_profile(1, "peak")
    model, ratings = tr.compile(system), system.rating * floats([[0.8], [1.2]])
    batch = model(system.failure_rate * floats([[[1.0]], [[2.0]], [[3.0]]]), rating=ratings)
    assert batch.bus.eens.shape == batch.std_error.bus.eens.shape == (3, 2, 4)
    torch.testing.assert_close(
        batch.eens[2, 1], model(system.failure_rate * 3, rating=ratings[1]).eens
    )


def test_concrete_states_have_the_right_chances_and_pass_gradients_straight_through():
    failure, repair = floats([0, 10, 50]).requires_grad_(), floats([90, 90, 50])
    before = torch.get_rng_state()
    soft = tr.relaxed_states(failure, repair, 20_000, temperature=0.3, seed=1)
    hard = tr.relaxed_states(
        failure, repair, 20_000, temperature=0.3, seed=1, straight_through=True
    )
    assert torch.equal(before, torch.get_rng_state())
    assert set(hard.unique().tolist()) == {0, 1}
    assert hard.mean(dim=0).tolist() == pytest.approx([0, 0.1, 0.5], abs=0.011)
    gradients = [
        torch.autograd.grad(states.mean(dim=0).sum(), failure)[0] for states in (soft, hard)
    ]
    torch.testing.assert_close(*gradients)
    assert gradients[0][1:].tolist() == pytest.approx([0.009, 0.005], rel=0.1)


def test_a_bus_with_no_load_has_the_gradient_of_its_first_mw():
    system = make_system([0, 50], [(1, 30), (1, 30)], [(0, 1, 0.1, 99)], failure_rate=[4, 4, 0])
    indices = tr.compile(system)
    jacobian = torch.func.jacrev(lambda load: indices(peak_load=load)._stacked("eens"))(
        system.peak_load
    )
    lost_hours = 8760 * (1 - 0.96**2)
    assert jacobian[:, 0].tolist() == pytest.approx([lost_hours, lost_hours, 0])
