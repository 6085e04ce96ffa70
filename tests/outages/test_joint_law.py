import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchrel as tr
from tests.outages.chains import cause, every_pattern, failure_flow, weather, whole_chain
from tests.systems import random_system
from torchrel.outages import joint_law
from torchrel.outages.dependence import dependence_for

OVERLAPPING = (cause("a", 30, 16, G1=0.7, L1=0.4), cause("b", 12, 40, L1=0.9, L2=1.0))


def small(seed=0, **fields):
    return random_system(seed, buses=2, units=2, lines=2, **fields)


def weigh(law, system, down=None, **parameters):
    coupled = list(law.coupled)
    down = torch.from_numpy(every_pattern(len(coupled))) if down is None else down
    rates = system.failure_rate[coupled], system.repair_rate[coupled]
    return law.weigh(down, *rates, law.parameters | parameters)


def assert_matches_chain(system, climate, causes):
    law = joint_law.JointLaw(
        system, climate, dependence_for(system, [climate, *causes]).causes, among=range(4)
    )
    probability, moves = whole_chain(system, climate, causes)
    weights = weigh(law, system)
    np.testing.assert_allclose(weights.probability[0], probability, rtol=1e-8, atol=1e-14)
    np.testing.assert_allclose(weights.flow[0], failure_flow(moves), rtol=1e-8, atol=1e-10)


@given(
    seed=st.integers(0, 100),
    adverse_hours=st.floats(0.5, 300),
    failure_fraction=st.sampled_from([0.0, 0.3, 0.9, 1.0]),
    repair_in_adverse=st.booleans(),
    components=st.sampled_from(["all", "branches", ("G2",)]),
)
def test_weather_agrees_with_the_whole_chain(seed, **values):
    assert_matches_chain(small(seed), weather(**values), ())


@pytest.mark.parametrize(
    "climate", [None, weather(), weather(components=["G2", "L2"], repair_in_adverse=False)]
)
def test_overlapping_causes_agree_with_the_whole_chain(climate):
    assert_matches_chain(small(), climate, OVERLAPPING)


def test_a_storm_is_too_short_for_its_steady_state():
    system = tr.load_case("rbts")
    law = dependence_for(system, [weather(components=["L1", "L6"])])
    assert weigh(law, system).probability[0, 3] == pytest.approx(1.0e-5, abs=0.05e-5)


def test_nothing_couples_without_weather_or_causes():
    assert dependence_for(small(), [object()]) is None


@pytest.fixture
def sampled(monkeypatch):
    """Make the law sample histories, even for a system whose chain it could solve."""

    def law(system, models, *settings):
        with monkeypatch.context() as patch:
            patch.setattr(joint_law, "_LARGEST_CHAIN", 0)
            patch.setattr(joint_law, "_LARGEST_WHOLE_SYSTEM", 0)
            return dependence_for(system, models, *settings)

    return law


@pytest.mark.parametrize("repair_in_adverse", [True, False])
def test_errors_of_sampled_histories_cover_the_exact_law(sampled, repair_in_adverse):
    system = tr.load_case("rbts")
    climate = weather(
        components=["G1", "G7", "G9", *system.branch_ids], repair_in_adverse=repair_in_adverse
    )
    models = [climate, cause("tower", 0.5, 16, L2=0.8, L7=1.0)]
    down = torch.from_numpy(every_pattern(12))
    # One sum for each tier of patterns, down to those with the fewest histories.
    sums = torch.stack([down[:, 3:].sum(1) >= count for count in (1, 2, 3, 5, 7)], dim=1).double()
    exact = torch.stack(weigh(dependence_for(system, models), system))[:, 0] @ sums
    scores = []
    for seed in range(12):
        estimates = torch.stack(weigh(sampled(system, models, seed), system))
        torch.testing.assert_close(estimates[0].sum(-1), torch.ones(16).double(), atol=1e-4, rtol=0)
        estimates = estimates @ sums
        scores.append((estimates.mean(1) - exact) / (estimates.std(1) / 4))
    scores = torch.stack(scores)
    assert (scores.abs() < 2.13).double().mean() > 0.85
    assert 0.7 < scores.std() < 1.5
    assert scores.mean(0).abs().max() < 1.2


def test_a_finer_precision_draws_more_histories(sampled):
    system, models = small(), [weather(components="all")]
    usual, fine = (weigh(sampled(system, models, 0, goal), system) for goal in (0.005, 0.0005))
    exact = weigh(dependence_for(system, models), system).probability[0, -1]
    misses = [(law.probability[:, -1] - exact).square().mean().sqrt() for law in (usual, fine)]
    assert misses[1] < misses[0] / 3


@pytest.mark.parametrize("histories", [False, True])
def test_derivatives_match_finite_differences_under_torch_func(sampled, histories):
    system = small(failure_rate=[3.0, 0.0, 5.0, 2.0])
    models = [weather(components="all", repair_in_adverse=False), *OVERLAPPING]
    law = sampled(system, models, 0) if histories else dependence_for(system, models)
    down = torch.from_numpy(every_pattern(4))
    start = torch.cat(
        [system.failure_rate, system.repair_rate, torch.stack([*law.parameters.values()])]
    )

    def weights(values):
        parameters = dict(zip(law.parameters, values[..., 8:].unbind(-1), strict=True))
        found = law.weigh(down, values[..., :4], values[..., 4:8], parameters)
        return torch.cat([found.probability, found.flow / 1000], dim=-1).mean(-2)

    steps = 1e-6 * (start + 1)
    above, below = weights(start + steps.diag()), weights(start - steps.diag())
    expected = (above - below) / (2 * steps[:, None])
    # A rate below 0 has no logarithm, so the difference at the rate of 0 is one-sided.
    expected[1] = (above[1] - weights(start)) / steps[1]
    torch.testing.assert_close(torch.func.jacrev(weights)(start).T, expected, rtol=1e-4, atol=1e-9)
    points = torch.stack([start, 0.9 * start])
    torch.testing.assert_close(torch.vmap(weights)(points), weights(points))


def test_one_parameter_may_carry_the_batch():
    system = small()
    law = dependence_for(system, [weather(), *OVERLAPPING])
    for name, value in law.parameters.items():
        batch = weigh(law, system, **{name: torch.stack([value, value / 2])})
        alone = weigh(law, system, **{name: value / 2})
        torch.testing.assert_close(batch.flow[1], alone.flow)
        assert not torch.allclose(batch.probability[0], alone.probability, rtol=1e-9, atol=0)


@pytest.mark.parametrize("models", [[weather()], OVERLAPPING, [weather(), *OVERLAPPING]])
def test_scenarios_roughly_match_the_law(models):
    system = tr.load_case("rbts")
    law = dependence_for(system, models)
    coupled = list(law.coupled)
    chance, down = law.scenarios(system.failure_rate[coupled], system.repair_rate[coupled])
    patterns = torch.from_numpy(every_pattern(len(coupled)))
    mixture = torch.where(patterns[:, None], down, 1 - down).prod(-1) @ chance
    assert chance.sum() == pytest.approx(1) and chance.argmax() == 0
    assert (weigh(law, system).probability[0] / mixture)[patterns.sum(1) <= 3].max() < 10


@pytest.mark.parametrize(
    ("name", "value"),
    [("weather:failure_fraction", 1.2), ("weather:adverse_hours", 0.0), ("a:link:G1", -0.1)],
)
def test_impossible_parameters_are_named(name, value):
    law = dependence_for(small(), [weather(), *OVERLAPPING])
    law.check(law.parameters)
    with pytest.raises(tr.InputError, match=name):
        law.check({name: torch.tensor([0.5, value])})
