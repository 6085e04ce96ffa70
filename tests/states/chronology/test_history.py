"""Histories against Markov chains that are written out state by state."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

import torchrel as tr
from torchrel.base.executor import block_generator
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.weather import Weather
from torchrel.states.chronology import draw_history, outage_process
from torchrel.states.chronology.history import Timeline
from torchrel.states.chronology.spans import Seam, stacked

FAILURE, REPAIR = np.array([60.0, 90.0, 30.0]), np.array([400.0, 250.0, 500.0])
LINKS = {"A": 0.7, "C": 1.0}
CAUSE = CommonCause(id="flood", failure_rate_per_year=40, mttr_hours=30, members=LINKS)


def weather(repair):
    return Weather(
        normal_hours=90,
        adverse_hours=10,
        failure_fraction=0.8,
        components=["A", "B"],
        repair_in_adverse=repair,
    )


@pytest.fixture(scope="module")
def units():
    nothing, no_bus = torch.zeros(0, dtype=torch.float64), torch.zeros(0, dtype=torch.int64)
    one = torch.ones(1, dtype=torch.float64)
    return tr.System(
        name="units",
        bus_ids=("1",),
        peak_load=one,
        priority=one,
        generator_ids=("A", "B", "C"),
        generator_bus=torch.zeros(3, dtype=torch.int64),
        capacity=one.repeat(3),
        branch_ids=(),
        from_bus=no_bus,
        to_bus=no_bus,
        reactance=nothing,
        rating=nothing,
        failure_rate=torch.tensor(FAILURE),
        repair_rate=torch.tensor(REPAIR),
    )


def chain_probabilities(stormy, repair_in_adverse, caused):
    """The steady state of the eight patterns. A cause is idle, holds C, or holds A and C."""
    states = list(itertools.product((0, 1), (0, 1), (0, 1), (0, 1), (0, 1, 2)))
    rates = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        adverse, cause = state[3:]
        moves = {(3, 1 - adverse): 8760 / (10 if adverse else 90)}
        for unit in range(3):
            exposed = stormy and unit < 2
            if state[unit]:
                waits = exposed and adverse and not repair_in_adverse
                moves[unit, 0] = 0 if waits else REPAIR[unit]
            else:
                moves[unit, 1] = FAILURE[unit] * ((8 if adverse else 0.2 / 0.9) if exposed else 1)
        moves |= {(4, 0): 8760 / 30} if cause else {(4, 1): 12 * caused, (4, 2): 28 * caused}
        for (place, value), rate in moves.items():
            rates[row, states.index((*state[:place], value, *state[place + 1 :]))] = rate
    steady = null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0]
    patterns = [4 * (a or cause == 2) + 2 * b + (c or cause > 0) for a, b, c, _, cause in states]
    return np.bincount(patterns, steady / steady.sum())


LAWS = {
    "independent": ([], (False, True, False)),
    "weather": ([weather(True)], (True, True, False)),
    "no repair in adverse weather": ([weather(False)], (True, False, False)),
    "common cause": ([CAUSE], (False, True, True)),
    "both": ([weather(False), CAUSE], (True, False, True)),
}


def assert_drawn_from(states, probability):
    counts = np.bincount(states @ np.array([4, 2, 1]), minlength=8)
    expected = probability * len(states)
    assert ((counts - expected) ** 2 / expected).sum() < 24.3  # chi-square(7) at 0.999


@pytest.mark.parametrize("law", LAWS)
def test_time_is_shared_as_in_the_markov_chain(units, law):
    models, chain = LAWS[law]
    times = 400.0 * np.arange(50_000)
    history = draw_history(outage_process(units, models), times[-1], block_generator(1))
    assert_drawn_from(history.down_at(times), chain_probabilities(*chain))


@pytest.mark.parametrize("law", ["common cause", "both"])
def test_a_history_starts_in_the_steady_state(units, law):
    models, chain = LAWS[law]
    process, rng = outage_process(units, models), block_generator(2)
    starts = np.array([draw_history(process, 1, rng).down for _ in range(4000)])
    assert_drawn_from(starts, chain_probabilities(*chain))


def test_outages_come_as_often_and_last_as_long_as_the_rates_say(units):
    years = 400
    outages = draw_history(outage_process(units), 8760 * years, block_generator(3)).outages()
    counts = np.bincount(outages.owner)
    expected = years * FAILURE * REPAIR / (FAILURE + REPAIR)
    assert (abs(counts - expected) < 3.5 * np.sqrt(expected)).all()
    lengths = np.bincount(outages.owner, outages.end - outages.start) / counts
    assert (abs(lengths * REPAIR / 8760 - 1) < 3.5 / np.sqrt(counts)).all()


def test_other_rates_give_the_history_of_a_system_that_has_them(units):
    changed = {"flood:link:A": 0.2, "flood:failure_rate": 10.0, "weather:adverse_hours": 30.0}
    moved = outage_process(units, [weather(True), CAUSE]).at_rates(2 * FAILURE, None, changed)
    models = [
        weather(True).model_copy(update={"adverse_hours": 30.0}),
        CAUSE.model_copy(update={"failure_rate_per_year": 10.0, "members": LINKS | {"A": 0.2}}),
    ]
    built = outage_process(replace(units, failure_rate=2 * units.failure_rate), models)
    ours, theirs = (draw_history(each, 20_000, block_generator(4)) for each in (moved, built))
    np.testing.assert_array_equal(ours.time, theirs.time)
    np.testing.assert_array_equal(ours.component, theirs.component)


def test_what_never_fails_has_no_history(units):
    process = outage_process(units, [weather(True)]).at_rates(np.zeros(3))
    history = draw_history(process, 1e5, block_generator(5))
    assert not history.down.any() and not len(history.time) and not len(history.outages().owner)
    assert process.memory_hours == 0


@given(st.integers(0, 1000), st.lists(st.floats(0.5, 300), min_size=1, max_size=8))
def test_stretches_join_into_one_history(units, seed, lengths):
    rng = block_generator(seed)
    timeline, seam = Timeline(outage_process(units, [weather(False), CAUSE]), rng), Seam()
    parts = [timeline.until(end, rng) for end in np.cumsum(lengths)]
    for before, after in itertools.pairwise(parts):
        np.testing.assert_array_equal(before.down_at([before.end])[0], after.down)

    whole = replace(
        parts[0],
        end=parts[-1].end,
        time=np.concatenate([part.time for part in parts]),
        component=np.concatenate([part.component for part in parts]),
    )
    rows = stacked(
        [*(seam.finished(part.outages(), part.end) for part in parts), seam.unfinished()]
    )
    assert (np.diff(rows.end) >= 0).all()
    assert sorted(zip(*rows, strict=True)) == sorted(zip(*whole.outages(), strict=True))
