import warnings
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchrel as tr
from tests.conftest import ROOT
from torchrel.hazards.clustering import fuzzy_c_means, subtractive_centres
from torchrel.hazards.fuzzy import FuzzySets, Mamdani, Premises
from torchrel.hazards.hazard import Hazard, illustrative_hazard


def weather(*pairs):
    return torch.tensor(pairs, dtype=torch.float64)


@pytest.fixture(scope="module")
def skfuzzy():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("skfuzzy")


def test_mamdani_agrees_with_scikit_fuzzy(skfuzzy):
    section = illustrative_hazard()

    def membership(variable, name, x):
        shape, numbers = getattr(section, variable).sets[name].definition
        function = {"triangle": skfuzzy.trimf, "trapezoid": skfuzzy.trapmf}[shape]
        return function(np.atleast_1d(x), numbers)

    universe = np.linspace(*section.multiplier.range, 1201)
    points = np.random.default_rng(0).uniform(0, [65, 35], (30, 2))
    expected = []
    for wind, rain in points:
        union = np.zeros_like(universe)
        for rule in section.rules:
            strength = membership("wind", rule.wind, wind)
            if rule.rain:
                strength = np.fmin(strength, membership("rain", rule.rain, rain))
            clipped = np.fmin(strength, membership("multiplier", rule.multiplier, universe))
            union = np.fmax(union, clipped)
        expected.append(skfuzzy.defuzz(universe, union, "centroid"))
    ours = section.module()(torch.from_numpy(points)).log10().detach()
    np.testing.assert_allclose(ours, expected, atol=5e-4)


def test_c_means_agrees_with_scikit_fuzzy(skfuzzy):
    random = np.random.default_rng(1)
    true = np.array([[0.1, 0.2], [0.5, 0.9], [0.9, 0.3]])
    points = np.concatenate([random.normal(centre, 0.05, (60, 2)) for centre in true])
    start = subtractive_centres(torch.from_numpy(points), 0.4)
    np.testing.assert_allclose(sorted(start.tolist()), true, atol=0.05)
    centres, memberships = fuzzy_c_means(torch.from_numpy(points), start)
    initial = 1 / (1e-3 + torch.cdist(start, torch.from_numpy(points)).numpy())
    theirs, their_memberships, *_ = skfuzzy.cmeans(points.T, 3, 2, 1e-10, 500, init=initial)
    np.testing.assert_allclose(centres, theirs, atol=1e-7)
    np.testing.assert_allclose(memberships, their_memberships.T, atol=1e-6)


def sugeno(**changes):
    wind = {"low": {"triangle": [0, 0, 40]}, "high": {"triangle": [0, 40, 40]}}
    rules = [{"wind": "low", "multiplier": [0, 0, 1]}, {"wind": "high", "multiplier": [2, 3, 0]}]
    values = {
        "kind": "sugeno",
        "rules": rules,
        "wind": {"range": [0, 40], "unit": "knots", "sets": wind},
        "rain": {"range": [0, 2], "unit": "in/h"},
        "multiplier": {"range": [0, 1000]},
    }
    return Hazard(**values | changes)


def test_sugeno_by_hand_in_its_own_units():
    knot = 1852 / 3600
    found = sugeno().module()(weather((10 * knot, 25.4), (99 * knot, 0)))
    assert found.tolist() == pytest.approx([0.75 + 0.25 * (20 + 3), 2 * 40])


@given(st.floats(0, 120), st.floats(0, 150), st.floats(0, 20))
def test_the_rule_base_starts_at_one_and_hardly_falls_as_wind_rises(wind, rain, more):
    module = illustrative_hazard().module()
    calm, lower, higher = module(weather((5, 1), (wind, rain), (wind + more, rain))).tolist()
    assert calm == pytest.approx(1, abs=1e-12)
    assert 1 - 1e-12 <= lower <= 1e4 * (1 + 1e-12)
    assert higher >= 0.85 * lower  # min, max and centroid are not quite monotone


def test_mamdani_gradients_match_finite_differences():
    points = weather((17.3, 3.1), (28.9, 7.7), (41.1, 13.3)).requires_grad_()
    assert torch.autograd.gradcheck(illustrative_hazard().module(), points, rtol=1e-4)


def test_overlapping_gaussians_match_the_tabulated_union_in_value_and_gradient():
    random = np.random.default_rng(2)

    def sets(narrowest):
        numbers = random.uniform([0, narrowest, narrowest], [1, 0.3, 0.3], (6, 3)).tolist()
        return FuzzySets([("two_sided_gaussian", row) for row in numbers])

    system = Mamdani(Premises([sets(0.05)], [[k] for k in range(6)]), sets(0.01), range(6), (0, 1))
    # The far inputs fire every rule at under 1e-10.
    inputs = torch.linspace(-2.2, 3.1, 40, dtype=torch.float64)[:, None].requires_grad_()
    union = torch.minimum(system.premises(inputs), system.output(system.points).T).amax(dim=1)
    expected = torch.trapezoid(union * system.points) / torch.trapezoid(union)
    found, leaves = system(inputs), [inputs, *system.parameters()]
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(*(torch.autograd.grad(x.sum(), leaves) for x in (found, expected)))


def test_the_model_file_is_the_built_in_rule_base():
    (section,) = tr.read_model_file(ROOT / "models" / "hurricane-rules.toml").sections
    assert section.model_dump() == illustrative_hazard().model_dump()
    assert "not calibrated on utility data" in section.note


def test_a_model_file_of_format_1_still_opens():
    (section,) = tr.read_model_file(Path(__file__).parent / "fitted-format-1.toml").sections
    found = section.module()(weather((5, 1), (30, 6), (50, 12)))
    assert found.tolist() == pytest.approx([1.0712547, 55.154283, 1955.2605], rel=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rules": []}, "rules is empty"),
        ({"rules": [{"wind": "hihg", "multiplier": [0, 0, 1]}]}, "rule 1.*hihg.*high"),
        ({"kind": "mamdani"}, "name of a set"),
        ({"scale": "log10"}, "range of logarithms"),
        ({"rain": {"range": [2, 0]}}, "low to high"),
        ({"rain": {"range": [0, 2], "unit": "mm"}}, "rain unit"),
        ({"rain": {"range": [0, 2], "sets": {"a": {"triangle": [2, 1, 3]}}}}, "must ascend"),
        ({"rain": {"range": [0, 2], "sets": {"a": {"gaussian": [2, 0]}}}}, "above 0"),
        ({"rain": {"range": [0, 2], "sets": {"a": {}}}}, "exactly one"),
        ({"rain": {"range": [0, 2]}}, "rain has no stated unit"),
        ({"rules": [{"wind": "high", "multiplier": [0, 0, 1]}]}, "no rule fires at wind 0"),
    ],
)
def test_bad_rule_bases_are_refused(changes, message):
    with pytest.raises(tr.InputError, match=message):
        sugeno(**changes).module()(weather((0, 0)))
