import numpy as np
import pytest

from tests.systems import make_system
from torchrel.states.chronology import draw_history, outage_process
from torchrel.studies.trace.histories import histories_around

RATES = np.array([[300.0, 2000.0, 0.0], [900.0, 5000.0, 100.0]])
SHARE_DOWN = RATES[0] / RATES.sum(axis=0)
DAYS = 20_000


@pytest.fixture(scope="module")
def drawn():
    rng = np.random.default_rng(0)
    state, pivot = rng.random((DAYS, 3)) < SHARE_DOWN, rng.integers(24, size=DAYS)
    return state, pivot, histories_around(state, pivot, 24, RATES, rng)


def test_days_pass_through_the_given_state(drawn):
    state, pivot, days = drawn
    assert (days[np.arange(DAYS), pivot] == state).all()


@pytest.mark.parametrize(("early", "late"), [(0, 0), (23, 23), (0, 1), (10, 14), (0, 23)])
def test_two_hours_are_related_as_in_the_markov_chain(drawn, early, late):
    memory = np.exp(-RATES.sum(axis=0) * (late - early) / 8760)
    expected = SHARE_DOWN * (SHARE_DOWN + (1 - SHARE_DOWN) * memory)
    found = (drawn[2][:, early] & drawn[2][:, late]).mean(axis=0)
    assert (abs(found - expected) <= 4 * np.sqrt(expected / DAYS)).all()


def test_days_look_like_those_cut_from_one_long_history(drawn):
    system = make_system([1], [(0, 1)] * 3, failure_rate=RATES[0], repair_rate=RATES[1])
    history = draw_history(outage_process(system), 24 * DAYS, np.random.default_rng(1))
    cut = history.down_at(np.arange(24 * DAYS)).reshape(DAYS, 24, 3)
    ours, theirs = (np.sort(days.sum(axis=1), axis=0) for days in (drawn[2], cut))
    for hours in (0, 3, 8, 16):
        assert (ours <= hours).mean(axis=0) == pytest.approx(
            (theirs <= hours).mean(axis=0), abs=0.02
        )
