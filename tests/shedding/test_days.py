import pickle
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog

import torchrel as tr
from tests.systems import floats, make_system, random_system
from torchrel.grid.profile import Profile
from torchrel.shedding.days import DaySolver

HOURS = 24


def plain_day(system, down, scale):
    """Eqs. 35-44 term by term, solved twice: for the least spill, then for the least shedding."""
    units, buses = len(system.generator_ids), len(system.bus_ids)
    bounds, equal, below = {}, [], []
    angle = np.radians(system.max_angle_degrees or np.inf)
    for t in range(HOURS):
        load = system.peak_load.numpy() * scale[t]
        balance = [{("shed", i, t): 1, ("curtail", i, t): -1} for i in range(buses)]
        for i in range(buses):
            bounds["shed", i, t] = (0, max(load[i], 0))
            bounds["curtail", i, t] = (0, max(-load[i], 0))
            bounds["angle", i, t] = (-angle, angle)
        for g in np.flatnonzero(~down[t, :units]):
            most = float(system.capacity[g])
            least = min(float(system.min_output[g]), most)
            bounds["output", g, t], bounds["spill", g, t] = (least, most), (0, least)
            balance[system.generator_bus[g]] |= {("output", g, t): 1, ("spill", g, t): -1}
            if t and not down[t - 1, g] and system.ramp_per_hour[g].isfinite():
                for sign in (1, -1):
                    change = {("output", g, t): sign, ("output", g, t - 1): -sign}
                    below.append((change, float(system.ramp_per_hour[g])))
        for k in np.flatnonzero(~down[t, units:]):
            i, j, x = int(system.from_bus[k]), int(system.to_bus[k]), float(system.reactance[k])
            bounds["flow", k, t] = (-float(system.rating[k]), float(system.rating[k]))
            balance[i]["flow", k, t], balance[j]["flow", k, t] = -1, 1
            if np.isfinite(x):
                ohm = {("flow", k, t): x / system.base_mva, ("angle", i, t): -1, ("angle", j, t): 1}
                equal.append((ohm, 0))
        equal += zip(balance, load, strict=True)
    column = {name: place for place, name in enumerate(bounds)}

    def matrix(rows):
        values = sparse.dok_array((len(rows), len(column)))
        for row, (terms, _) in enumerate(rows):
            for name, value in terms.items():
                values[row, column[name]] = value
        return values.tocsr(), [side for _, side in rows]

    below.append(({}, 0))
    for kind in ("spill", "shed"):
        cost = [name[0] == kind for name in column]
        least = linprog(cost, *matrix(below), *matrix(equal), list(bounds.values())).fun
        below.append(({name: 1 for name in column if name[0] == kind}, least + 1e-9))
    return least


def solve(system, scale, down=None, network=True):
    solver = DaySolver(system, network)
    down = np.zeros((len(scale), len(system.component_ids)), bool) if down is None else down
    return solver.solve(solver.engine.batch(down, np.asarray(scale, dtype=float)))


def one_bus(minimum, ramp, **fields):
    units = [(0, 200)] * len(ramp)
    return make_system([1], units, min_output=minimum, ramp_per_hour=ramp, **fields)


def test_a_slow_unit_sheds_while_it_climbs():
    day = solve(one_bus([50], [20]), [60] * 12 + [150] * 12)
    assert day.shed[0, 12:17] == pytest.approx([70, 50, 30, 10, 0])
    assert day.shed.sum() == pytest.approx(160)
    assert day.programs == 1


def test_the_program_looks_ahead_where_the_quick_schedule_cannot():
    """The slow unit can carry the whole night, and is then ready for the morning."""
    system = make_system([1], [(0, 200), (0, 50)], min_output=[0, 0], ramp_per_hour=[5, 50])
    day = solve(system, [100] * 12 + [150] * 12)
    assert (day.shed.sum(), day.programs) == (0, 1)


def test_ramps_are_lifted_across_a_trip_and_a_restart():
    down = np.zeros((HOURS, 1), bool)
    down[10:13] = True
    day = solve(one_bus([50], [1]), [180] * HOURS, down)
    assert day.shed[0] == pytest.approx(180 * down[:, 0])
    assert day.programs == 0


def test_surplus_minimum_output_is_spilled():
    day = solve(one_bus([80, 40], [200, 200]), [30] * 6 + [410] * 18)
    assert day.shed[0] == pytest.approx([0] * 6 + [10] * 18)
    assert day.programs == 0


def test_a_variable_generator_has_no_ramp_limit():
    profile = Profile(floats([[1.0]]), (0,), floats([[1.0]]))
    assert not solve(one_bus([0], [1], profile=profile), [10] * 12 + [190] * 12).shed.any()


def test_an_angle_limit_caps_the_transfer():
    line = [(0, 1, 0.5, 500)]
    system = make_system([0, 100], [(0, 200)], line, max_angle_degrees=10.0)
    carried = 2 * np.radians(10) / 0.5 * 100
    assert solve(system, [1] * HOURS).shed[0] == pytest.approx(100 - carried)
    assert solve(system, [0.5] * HOURS).programs == 0
    assert not solve(system, [1] * HOURS, network=False).shed.any()


def test_hours_that_phase_shifts_make_impossible_are_solved_without_them():
    lines = [(0, 1, 0.1, 30), (0, 1, 0.1, 30)]
    system = make_system([0, 100], [(0, 200)], lines, shift_degrees=[30.0, 0.0])
    down = np.zeros((HOURS, 3), bool)
    down[:4, 2] = True
    day = solve(system, [1] * HOURS, down)
    assert day.shed[0] == pytest.approx([70] * 4 + [40] * 20)
    assert day.unshifted == 20


def random_days(system, rng, days, share_down):
    flips = rng.random((days, HOURS, len(system.component_ids))) < share_down / 4
    flips[:, 0] = rng.random(flips[:, 0].shape) < share_down
    return np.logical_xor.accumulate(flips & (rng.random(flips[:, :1].shape) < 0.5), axis=1)


@given(seed=st.integers(0, 10_000), odd=st.booleans(), angle=st.sampled_from([None, 4.0]))
def test_random_days_agree_with_a_plain_program(seed, odd, angle):
    rng = np.random.default_rng(seed)
    system = random_system(seed, odd=odd, max_angle_degrees=angle)
    system = replace(
        system,
        min_output=system.capacity * floats(rng.choice([0, 0.1, 0.3], 3)),
        ramp_per_hour=system.capacity * floats(rng.choice([0.03, 0.2, np.inf], 3)),
    )
    scale = 0.6 + 0.4 * np.sin(np.arange(HOURS) / 4) + rng.uniform(0, 0.1, HOURS)
    down = random_days(system, rng, 1, 0.15)[0]
    expected = plain_day(system, down, scale)
    assert solve(system, scale, down).shed.sum() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("slowdown", "angle"), [(1, None), (1, 15.0), (12, None)])
def test_skipped_programs_change_nothing_on_rts79(slowdown, angle):
    system = tr.load_case("rts79")
    ramp = torch.minimum(system.ramp_per_hour, system.capacity * 3) / slowdown
    system = replace(system, ramp_per_hour=ramp, max_angle_degrees=angle)
    rng, days = np.random.default_rng(1), 30
    factor = system.profile.load_factor.numpy().reshape(-1, HOURS)
    # The lightest day has surplus minimum output.
    chosen = [factor.min(axis=1).argmin(), *rng.integers(len(factor), size=days - 1)]
    scale = factor[chosen] * rng.choice([1, 1.25], (days, 1)) ** (np.arange(days) > 0)[:, None]
    down = random_days(system, rng, days, 0.06)
    down[0] = False
    solver = pickle.loads(pickle.dumps(DaySolver(system)))
    batch = solver.engine.batch(down.reshape(days * HOURS, -1), scale.ravel())
    quick = solver.solve(batch)
    full = np.array([solver.solve_program(batch, day)[0].sum() for day in range(days)])
    hourly = solver.engine.solve_batch(batch).shed.reshape(days, -1).sum(axis=1)

    assert quick.shed.sum(axis=1) == pytest.approx(full, abs=1e-4)
    assert (full >= hourly - 1e-4).all()
    assert quick.programs < days
    assert (full > hourly + 1).any() == (slowdown > 1 or angle is not None)
    worst = int((full - hourly).argmax())
    assert full[worst] == pytest.approx(plain_day(system, down[worst], scale[worst]), abs=1e-3)
