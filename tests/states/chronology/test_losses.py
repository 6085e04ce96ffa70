"""The losses of a history against a walk through it, one spell and one plain LP at a time."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest

from tests.oracle import angle_lp
from tests.systems import floats, make_system
from torchrel.base.executor import block_generator
from torchrel.grid.hours import study_hours
from torchrel.grid.profile import Profile
from torchrel.shedding.engine import Engine
from torchrel.states.chronology import History, losses, outage_process
from torchrel.states.chronology.history import Timeline
from torchrel.states.chronology.losses import LossFinder

FACTORS = [1.0, 0.55, 0.8]
EDGES = np.array([10.0, 61.0, 99.4, 160.0])


def grid(**fields):
    return make_system(
        [30, 50],
        [(0, 60), (1, 35)],
        [(0, 1, 0.1, 20), (0, 1, 0.2, 25)],
        failure_rate=[300, 500, 400, 0],
        repair_rate=[1500] * 4,
        **fields,
    )


CASES = {
    "peak": (grid(), {}),
    "one factor": (grid(factors=FACTORS), {}),
    "proportional": (grid(factors=FACTORS[:2]), {"shedding": "proportional"}),
    "no network": (grid(factors=FACTORS), {"network": False}),
    "series by bus": (grid(factors=[[1, 0.3], [-0.4, 1], [0.7, 0.8]]), {}),
    "variable generator": (
        grid(profile=Profile(floats(FACTORS)[:, None], (1,), floats([[1], [0], [0.4]]))),
        {},
    ),
    "phase shifter": (grid(factors=FACTORS, shift_degrees=[-1.5, 0]), {}),
}


def walk(system, history, edges, shedding="priority", network=True):
    profile = system.profile or Profile(floats([[1]]))

    @functools.cache
    def shed(down, hour):
        capacity = system.capacity.clone()
        if profile.variable_generators:
            capacity[list(profile.variable_generators)] *= profile.availability[hour]
        now = replace(
            system, peak_load=system.peak_load * profile.load_factor[hour], capacity=capacity
        )
        if not network:
            now, down = now.scaled(rating=1e3), (*down[:2], False, False)
        by_bus = angle_lp(now, down, shedding=shedding)
        return np.r_[by_bus.sum(), by_bus]

    yearly, rows, open_rows = np.zeros((len(edges) - 1, 3, 3)), [], {}
    was_lost = shed(tuple(history.down), int(edges[0] - 1) % profile.hours) > 1e-6
    times = sorted({*history.time, *edges, *np.arange(edges[0], edges[-1])})
    for start, end in itertools.pairwise(times):
        changes = np.bincount(history.component[history.time <= start], minlength=len(history.down))
        mw = shed(tuple((history.down + changes) % 2 == 1), int(start) % profile.hours)
        lost = mw > 1e-6
        spell = np.c_[lost * (end - start), lost & ~was_lost, lost * mw * (end - start)]
        yearly[(edges <= start).sum() - 1] += spell
        for bus in range(2):
            if not lost[1 + bus]:
                open_rows.pop(bus, None)
                continue
            if bus not in open_rows:
                rows.append(open_rows.setdefault(bus, [bus, start, end, 0.0]))
            open_rows[bus][2:] = end, open_rows[bus][3] + spell[1 + bus, 2]
        was_lost = lost
    return yearly, np.array(sorted(rows))


def found(system, history, edges, **options):
    hours = study_hours(system, "annual" if system.profile else "peak")
    return LossFinder(Engine(system, **options), hours)(history, edges)


@pytest.mark.parametrize("case", CASES)
def test_losses_match_a_walk_through_the_history(case, monkeypatch):
    monkeypatch.setattr(losses, "_CELLS", 28)  # so that losses run across batches
    system, options = CASES[case]
    rng = block_generator(7)
    timeline = Timeline(outage_process(system), rng)
    history = [timeline.until(hour, rng) for hour in EDGES[[0, -1]]][1]
    ours, (yearly, rows) = (
        found(system, history, EDGES, **options),
        walk(system, history, EDGES, **options),
    )
    assert yearly[:, 0, 1].sum() >= 4
    np.testing.assert_allclose(ours.yearly, yearly, atol=1e-5)
    np.testing.assert_allclose(np.column_stack(ours.interruptions), rows, atol=1e-5)


def test_members_that_fail_together_make_one_loss():

    system = make_system([0, 40], [(0, 60), (1, 45)], [(0, 1, 0.1, 20), (0, 1, 0.1, 20)])
    time, component = np.array([2.0, 2.0, 5.5, 5.5]), np.array([1, 3, 1, 3])
    history = History(0.0, 10.0, np.zeros(4, dtype=bool), time, component)
    yearly = found(system, history, np.array([0.0, 10.0])).yearly
    np.testing.assert_allclose(yearly[0, 0], [3.5, 1, 70])


@pytest.mark.parametrize(("factors", "count"), [([1, 0.1, 0.1], 2), ([1, 0.1, 1], 2), ([1] * 3, 0)])
def test_the_profile_wraps_round_before_the_first_hour(factors, count):
    system = make_system([50], [(0, 40)], factors=factors)
    history = History(0.0, 6.0, np.zeros(1, dtype=bool), np.empty(0), np.empty(0, dtype=np.int64))
    assert found(system, history, np.array([0.0, 6.0])).yearly[0, 0, 1] == count
