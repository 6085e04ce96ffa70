import pickle

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchrel as tr
from tests.oracle import angle_lp
from tests.systems import all_states, floats, make_system, random_system
from torchrel.shedding import network
from torchrel.shedding.engine import Engine
from torchrel.shedding.kernel import setup
from torchrel.shedding.pieces import shedding_pieces

POLICIES = ["priority", "proportional"]
INF = np.inf
SEEDS = st.integers(0, 10**6)


def random_states(system, count, seed=0, chance=0.25):
    return np.random.default_rng(seed).random((count, len(system.component_ids))) < chance


def highs_only(system, shedding):
    engine = Engine(system, shedding)
    engine._grid = None
    return engine


@pytest.mark.parametrize("shedding", POLICIES)
@given(seed=SEEDS, buses=st.integers(2, 7), odd=st.booleans(), round_numbers=st.booleans())
def test_kernel_and_fallback_match_the_oracle(shedding, seed, buses, odd, round_numbers):
    system = random_system(seed, buses, 4, buses + 2, odd, round_numbers)
    down = random_states(system, 2, seed)
    expected = [angle_lp(system, state, 1.1, shedding) for state in down]
    for engine in (Engine(system, shedding), highs_only(system, shedding)):
        np.testing.assert_allclose(engine.solve(down, 1.1).shed, expected, atol=1e-6)


@pytest.mark.parametrize("shedding", POLICIES)
def test_kernel_matches_the_fallback_on_stressed_rts(shedding):
    system = tr.load_case("rts79").scaled(rating=0.6)
    down = random_states(system, 60, chance=0.12)
    solution = Engine(system, shedding).solve(down)
    assert solution.fallbacks == 0
    assert solution.shed.any(axis=1).mean() > 0.5
    np.testing.assert_allclose(
        solution.shed, highs_only(system, shedding).solve(down).shed, atol=1e-6
    )


@pytest.mark.parametrize("shedding", POLICIES)
@pytest.mark.parametrize(
    ("loads", "units", "lines", "failed", "expected"),
    [
        pytest.param([30, 20], [(0, 90)], [(0, 1, 0.1, 50)], [1], [0, 20], id="island"),
        pytest.param(
            [30, 20], [(0, 90), (1, 25)], [(0, 1, 0.1, 50)], [2], [0, 0], id="self-supplied"
        ),
        pytest.param([30, 20], [(0, 90)], [(0, 1, 0.1, 50)], [0], [30, 20], id="blackout"),
        pytest.param(
            [0, 90], [(0, 200)], [(0, 1, 0.1, 40), (0, 1, 0.2, 40)], [], [0, 30], id="parallel"
        ),
        pytest.param([0, 9e3], [(0, 1e4)], [(0, 1, 0.1, INF)], [], [0, 0], id="unrated"),
        pytest.param(
            [0, 90],
            [(0, 200)],
            [(0, 1, 0.1, 40), (0, 1, -0.3, 99)],
            [],
            [0, 190 / 3],
            id="negative",
        ),
        pytest.param([30, 20], [(0, 90), (1, 5)], [], [], [0, 15], id="split"),
        pytest.param([120], [(0, 100)], [], [], [20], id="short-when-intact"),
        pytest.param([-50, 40], [(1, 5)], [(0, 1, 0.1, 30)], [], [0, 5], id="injection"),
        pytest.param(
            [0, 90], [(0, 200)], [(0, 1, 0.1, 40), (0, 1, INF, 35)], [], [0, 15], id="dc-link"
        ),
        pytest.param(
            [0, 90], [(0, 200)], [(0, 1, 0.1, 40), (0, 1, -0.1, 40)], [2], [0, 50], id="singular"
        ),
    ],
)
def test_cases_worked_on_paper(shedding, loads, units, lines, failed, expected):
    system = make_system(loads, units, lines)
    down = np.isin(np.arange(len(units) + len(lines)), failed)[None]
    np.testing.assert_allclose(
        tr.shed_load(system, down, shedding=shedding)[0], expected, atol=1e-8
    )


def test_policies_place_a_deficit():
    lines = [(0, 1, 0.1, INF), (1, 2, 0.1, INF)]
    system = make_system([10, 30, 60], [(0, 65)], lines, priority=[5, 1, 5])
    intact = torch.zeros(1, 3, dtype=torch.bool)
    assert tr.shed_load(system, intact)[0].tolist() == pytest.approx([5, 30, 0])
    assert tr.shed_load(system, intact, shedding="proportional")[0].tolist() == pytest.approx(
        [3.5, 10.5, 21]
    )


def test_a_tie_in_the_sum_of_ranks_spares_the_highest_bus():
    # On a ring, the middle bus relieves the first line as much as half each of its neighbours.
    ring = [(0, 1, 0.1, 40)] + [(bus, (bus + 1) % 4, 0.1, INF) for bus in (1, 2, 3)]
    system = make_system([0, 40, 40, 40], [(0, 105)], ring, priority=[0, 3, 2, 1])
    down = np.zeros((1, 5), bool)
    expected = angle_lp(system, down[0])
    assert expected.sum() > 15
    np.testing.assert_allclose(tr.shed_load(system, down)[0], expected, atol=1e-7)


def test_a_rating_of_zero_is_not_an_outage():
    system = make_system([0, 30], [(0, 50)], [(0, 1, 0.1, 40), (0, 1, 0.1, 40)])
    shed = tr.shed_load(system, [[False] * 3, [False, True, False]], rating=floats([0, 40]))
    assert shed[:, 1].tolist() == pytest.approx([30, 0])


def test_phase_shifts_that_overload_are_zeroed_and_counted():
    system = make_system(
        [0, 30], [(0, 50)], [(0, 1, 0.1, 20), (0, 1, 0.1, 20)], shift_degrees=[30.0, 0.0]
    )
    with pytest.warns(tr.InputWarning, match="in 1 states the phase shifts"):
        shed = tr.shed_load(system, [[False] * 3, [False, False, True]])
    assert shed[:, 1].tolist() == pytest.approx([0, 10])


@settings(max_examples=8)
@given(seed=SEEDS)
def test_small_phase_shifts_match_the_oracle(seed):
    system = random_system(seed, shift_degrees=np.random.default_rng(seed).normal(0, 0.3, 5))
    down = random_states(system, 3, seed)
    expected = [angle_lp(system, state) for state in down]
    np.testing.assert_allclose(Engine(system).solve(down).shed, expected, atol=1e-6)


@pytest.mark.parametrize("shedding", POLICIES)
def test_answers_do_not_depend_on_batch_order_or_workers(shedding):
    system = tr.load_case("rts79")
    down = random_states(system, 12_000, chance=0.08)
    whole = tr.shed_load(system, down, shedding=shedding, workers=2)
    assert torch.equal(
        whole, tr.shed_load(system, down[::-1].copy(), shedding=shedding, workers=1).flip(0)
    )
    assert torch.equal(whole[77], tr.shed_load(system, down[77], shedding=shedding))


@pytest.mark.parametrize(("module", "limit"), [(setup, "_MOST_ROWS"), (network, "_MOST_FACTORS")])
def test_what_the_kernel_cannot_take_goes_to_highs(monkeypatch, module, limit):
    system = random_system(5)
    down = random_states(system, 20)
    expected = Engine(system).solve(down).shed
    monkeypatch.setattr(module, limit, 1)
    solution = pickle.loads(pickle.dumps(Engine(system))).solve(down)
    assert solution.fallbacks > 0
    np.testing.assert_allclose(solution.shed, expected, atol=1e-7)


@pytest.mark.parametrize("shedding", POLICIES)
@given(seed=SEEDS, odd=st.booleans(), round_numbers=st.booleans())
def test_pieces_give_the_shedding_at_every_scale(shedding, seed, odd, round_numbers):
    system = random_system(seed, 6, 4, 8, odd, round_numbers)
    engine, down = Engine(system, shedding), random_states(system, 40, seed)
    pieces = shedding_pieces(engine, down, 0.2, 1.5)
    for scale in np.random.default_rng(seed).uniform(0.2, 1.5, 4):
        state, low, high, at_low, at_high = (
            x[(pieces.low < scale) & (scale <= pieces.high)] for x in pieces
        )
        found = np.zeros((40, 6))
        found[state] = at_low + (at_high - at_low) * ((scale - low) / (high - low))[:, None]
        np.testing.assert_allclose(found, engine.solve(down, scale).shed, atol=1e-6)


@pytest.mark.parametrize("shedding", POLICIES)
@pytest.mark.parametrize("seed", range(3))
def test_gradcheck(shedding, seed):
    system = random_system(seed, 5, 3, 6)
    down = torch.from_numpy(random_states(system, 6, seed))
    load = system.peak_load * floats([1, 1, -0.3, 1, 1])
    inputs = [floats(np.linspace(0.9, 1.4, 6)), system.capacity.repeat(6, 1), system.rating, load]

    def shed(scale, capacity, rating, peak_load):
        limits = {"capacity": capacity, "rating": rating, "peak_load": peak_load}
        return tr.shed_load(system, down, scale, shedding=shedding, workers=1, **limits)

    assert shed(*inputs).sum() > 0
    assert torch.autograd.gradcheck(shed, [x.clone().requires_grad_() for x in inputs], eps=1e-5)


@pytest.mark.parametrize("shedding", POLICIES)
@settings(max_examples=8)
@given(seed=SEEDS)
def test_fallback_derivatives_match_the_kernels(shedding, seed):
    system = random_system(seed, 5, 3, 6)
    kernel, highs = Engine(system, shedding), highs_only(system, shedding)
    batch = kernel.batch(random_states(system, 4, seed), 1.3)
    solution = kernel.solve_batch(batch, slope=True)
    np.testing.assert_allclose(
        highs.solve_batch(batch, slope=True).slope, solution.slope, atol=1e-6
    )
    cotangent = np.random.default_rng(seed).normal(size=(4, 5)) * (solution.shed > 0)
    for ours, theirs in zip(
        kernel.pull_back(batch, cotangent)[:4], highs.pull_back(batch, cotangent), strict=False
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


@pytest.mark.parametrize("shedding", POLICIES)
def test_relaxed_states_scale_susceptance_and_have_gradients(shedding):
    system = random_system(11, 5, 3, 7).scaled(load=1.6)
    down = floats(np.random.default_rng(0).uniform(0.05, 0.6, 10))
    shed = tr.shed_load(system, down, shedding=shedding)
    assert (shed > 0).sum() > 1
    np.testing.assert_allclose(shed, angle_lp(system, down.numpy(), shedding=shedding), atol=1e-6)
    down.requires_grad_()
    assert torch.autograd.gradcheck(
        lambda z: tr.shed_load(system, z, shedding=shedding), down, eps=1e-5
    )


@pytest.mark.parametrize("shedding", POLICIES)
@pytest.mark.parametrize("failed", [["L1"], ["L2", "G1"], ["L1", "L4"], ["L3", "L5", "L6"]])
def test_whole_states_have_the_gradient_towards_the_inside(shedding, failed):
    """Straight-through samples are exactly 0 or 1."""
    system = random_system(11, 5, 3, 7).scaled(load=1.6)
    down = floats([name in failed for name in system.component_ids]).requires_grad_()
    weights = floats([1, 2, 3, 4, 5])
    (tr.shed_load(system, down, shedding=shedding) @ weights).backward()
    inward = 1 - 2 * down.detach().numpy()
    state = down.detach().numpy()
    # A branch that is out has the slope just inside, since shedding may jump as it comes in.
    inside = np.where((inward < 0) & (np.arange(10) >= 3), 1 - 1e-4, state)
    slopes = []
    for step, start in zip(
        np.diag(inward), np.where((inside != state)[:, None], inside, state), strict=True
    ):
        before, after = (
            angle_lp(system, x, shedding=shedding) for x in (start, start + 1e-4 * step)
        )
        slopes.append((after - before) @ weights.numpy() / 1e-4)
    assert np.abs(slopes).max() > 1
    np.testing.assert_allclose(down.grad * floats(inward), slopes, rtol=0.01, atol=0.05)


def test_a_branch_that_is_out_limits_no_angle_in_the_gradient():
    system = make_system([0, 100], [(0, 80), (1, 10)], [(0, 1, 0.1, 200), (0, 1, 0.1, 30)])
    down = floats([0, 0, 0, 1]).requires_grad_()
    capacity = system.capacity.clone().requires_grad_()
    tr.shed_load(system, down, capacity=capacity).sum().backward()
    assert capacity.grad.tolist() == pytest.approx([-1, -1])
    assert down.grad[:2].tolist() == pytest.approx([80, 10])


def test_a_candidate_unit_of_no_capacity_has_the_gradient_of_its_first_mw():
    system = make_system([0, 50], [(0, 90), (1, 0), (0, 0)], [(0, 1, 0.1, 30)])
    gradient = torch.func.grad(lambda c: tr.shed_load(system, [False] * 4, capacity=c).sum())(
        system.capacity
    )
    assert gradient.tolist() == pytest.approx([0, -1, 0])


def test_jacrev_agrees_with_backward_and_a_second_derivative_is_refused():
    system = random_system(2)

    def by_bus(rating):
        return tr.shed_load(system, all_states(system), rating=rating).sum(dim=0)

    jacobian = torch.func.jacrev(by_bus)(system.rating)
    assert jacobian.any()
    torch.testing.assert_close(jacobian, torch.autograd.functional.jacobian(by_bus, system.rating))
    with pytest.raises(RuntimeError, match="first derivatives only"):
        torch.autograd.functional.hessian(lambda rating: by_bus(rating).sum(), system.rating)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"down": [[False] * 7]}, r"shape \(states, 8\)"),
        ({"down": [[2.0] * 8]}, "from 0 to 1"),
        ({"load_scale": -1}, "load_scale"),
        ({"load_scale": [1.0] * 3}, "do not broadcast"),
        ({"shedding": "proportinal"}, "nearest: proportional"),
        ({"capacity": [1, -2, 3]}, "capacity of G2"),
        ({"rating": [np.nan] * 5}, "rating of L1"),
        ({"peak_load": [1.0]}, "needs 4 values"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(tr.InputError, match=message):
        tr.shed_load(random_system(0), **{"down": [[False] * 8] * 2} | arguments)
