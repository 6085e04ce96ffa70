import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchrel as tr
from tests.systems import floats, random_system
from torchrel.indices.collapsed import INDICES, collapse, covering
from torchrel.indices.support import LEAST_SUPPORT
from torchrel.outages.weather import Weather
from torchrel.studies.unknowns import parse_unknowns

NAMES = ["G1:failure_rate", "G1:mttr", "G3:repair_rate", "L2:failure_rate", "L4:mttr"]


def function_of(model, names=NAMES):
    return collapse(model, parse_unknowns(model.system, names))


def assert_matches_the_full_model(function, seed=0):
    unknowns = function.unknowns
    offsets = np.random.default_rng(seed).uniform(-0.3, 0.3, (2, 3, len(unknowns)))
    points = (unknowns.log_nominal + floats(offsets)).requires_grad_()
    failure_rate, repair_rate = unknowns.rates(points)
    full = function.model(failure_rate=failure_rate, repair_rate=repair_rate)
    expected = torch.stack([full._stacked(name) for name in INDICES], dim=-2)
    found = function(points)
    torch.testing.assert_close(found, expected, rtol=1e-9, atol=1e-11)
    slopes = [torch.autograd.grad(values[..., 1, :].sum(), points) for values in (found, expected)]
    torch.testing.assert_close(*slopes, rtol=1e-8, atol=1e-10)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from(["peak", "annual"]))
def test_collapsing_changes_no_index_or_derivative(seed, load):
    system = random_system(seed, factors=[0.4, 1.0, 0.7, 0.9])
    function = function_of(tr.compile(system, load=load))
    assert function.collapsed
    assert_matches_the_full_model(function, seed)


def test_a_profile_shorter_than_8760_hours_is_summed_unscaled():
    system = random_system(1, factors=np.resize([0.6, 1.0], 8736))
    assert_matches_the_full_model(function_of(tr.compile(system)))


@pytest.fixture(scope="module")
def sampled():
    return tr.compile(tr.load_case("rts79"), load="peak", precision=0.05, workers=1)


def test_a_sampled_table_collapses_too(sampled):
    assert_matches_the_full_model(function_of(sampled, ["G22:mttr", "L11:failure_rate"]))


def test_a_table_is_compiled_again_only_for_rates_beyond_it(sampled):
    function = function_of(sampled, ["generators:mttr"])
    near = function.unknowns.log_nominal[None] + 0.1
    far = near + 2
    assert covering(function, near) is function
    assert function.support(far) < LEAST_SUPPORT <= covering(function, far).support(far)


def test_coupled_unknowns_use_the_full_table_and_others_still_collapse():
    weather = Weather(
        normal_hours=200, adverse_hours=2, failure_fraction=0.4, components="branches"
    )
    model = tr.compile(random_system(3), models=[weather])
    coupled, free = function_of(model), function_of(model, NAMES[:3])
    assert (coupled.collapsed, free.collapsed) == (False, True)
    assert_matches_the_full_model(coupled)
    assert_matches_the_full_model(free)


def test_many_unknowns_use_the_full_table(rbts_peak):
    function = function_of(rbts_peak, "all:failure_rate")
    assert not function.collapsed
    eens = function(function.unknowns.log_nominal)[INDICES.index("eens"), 0]
    assert float(eens) == pytest.approx(1051.2731, rel=1e-6)
