import itertools
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import torchrel as tr
from tests.oracle import angle_lp
from tests.systems import random_system
from torchrel.base.executor import Threads
from torchrel.outages.law import Weights
from torchrel.shedding.batch import Solution
from torchrel.shedding.engine import Engine
from torchrel.states import cut_sets
from torchrel.states.cut_set_bounds import first_bounds
from torchrel.states.cut_set_candidates import Candidates
from torchrel.states.cut_sets import CutSets, find_cut_sets


def as_dict(found, no_event):
    return {
        frozenset(row) - {no_event}: tuple(flags)
        for row, flags in zip(found.events.tolist(), found.minimal.tolist(), strict=True)
    }


def minimal_among(lost):
    """From who loses load in each set of events, who each set is minimal for."""
    minimal = {
        events: flags
        & ~np.any([0 * flags, *(lost[part] for part in lost if part < events)], axis=0)
        for events, flags in lost.items()
    }
    return {events: tuple(flags) for events, flags in minimal.items() if flags.any()}


def subsets(items, most):
    return [frozenset(some) for n in range(most + 1) for some in itertools.combinations(items, n)]


def with_system(shed):
    return np.append(shed.sum(), shed) > 1e-6


@pytest.mark.parametrize("seed", [1, 2])
def test_cut_sets_of_a_network_match_one_plain_lp_for_each_candidate(seed):
    system = random_system(seed, buses=3, units=3, lines=3).scaled(load=0.5)
    lost = {
        events: with_system(angle_lp(system, np.isin(range(6), list(events)), 1.0, "priority"))
        for events in subsets(range(6), 3)
    }
    candidates = Candidates(np.ones(6, bool), 3)
    found = find_cut_sets(Engine(system).solve, candidates)
    assert len(found.events) > 3
    assert as_dict(found, candidates.no_event) == minimal_among(lost)


@given(seed=st.integers(0, 10_000), order=st.integers(1, 4))
def test_extended_cut_sets_of_any_structure_match_brute_force(seed, order):
    """The loss is a random table, so a failure may help, as it can under DC flow."""
    rng = np.random.default_rng(seed)
    shed = 1.0 * (rng.random((32, 2)) < np.bitwise_count(np.arange(32))[:, None] / 6)
    can_fail, links = rng.random(5) < 0.8, rng.choice([0, 0.5, 1], (2, 5), p=[0.5, 0.25, 0.25])
    links[:, 0] = links[:, 0] > 0  # so that no cause has more links than are all tried
    candidates = Candidates(can_fail, order, links)
    members = [*np.flatnonzero(can_fail), *(5 + np.flatnonzero(links.any(axis=1)))]
    lost = {}
    for events in subsets(members, order):
        down = np.isin(range(5), list(events)) | (links[np.isin([5, 6], list(events))] == 1).any(0)
        possible = [7 + at for at, (cause, _) in enumerate(candidates.links) if 5 + cause in events]
        for hits in subsets(possible, len(possible)):
            hit = np.isin(range(5), [candidates.links[event - 7][1] for event in hits])
            lost[events | hits] = with_system(shed[(down | hit) @ (1 << np.arange(5))])
    found = find_cut_sets(
        lambda down: Solution(shed[down @ (1 << np.arange(5))], np.zeros((0, 0)), 0, 0), candidates
    )
    assert candidates.count == len(lost)
    assert as_dict(found, candidates.no_event) == minimal_among(lost)


def test_blocks_and_workers_change_nothing(monkeypatch):
    solve, candidates = Engine(tr.load_case("rbts")).solve, Candidates(np.ones(20, bool), 4)
    whole = find_cut_sets(solve, candidates)
    monkeypatch.setattr(cut_sets, "_BLOCK_ENTRIES", 1000)
    np.testing.assert_equal(tuple(find_cut_sets(solve, candidates, Threads(2))), tuple(whole))


def test_too_high_an_order_is_refused_with_its_count():
    count = sum(math.comb(70, size) for size in range(1, 9))
    with pytest.raises(tr.InputError, match=f"{count:,} candidates.*Order 4 is within"):
        Candidates(np.ones(70, bool), 8)


@given(seed=st.integers(0, 10_000))
def test_bounds_are_the_sums_over_sets_and_pairs(seed):
    rng = np.random.default_rng(seed)
    sets = {frozenset(rng.choice(7, rng.integers(1, 5)).tolist()) for _ in range(rng.integers(9))}
    sets = list(sets)
    rows = np.array([sorted(events) + [7] * (4 - len(events)) for events in sets], dtype=np.int64)
    minimal = rng.random((len(sets), 3)) < 0.7
    down, repair = (
        rng.choice([0, 0.01, 0.3, 1], (2, 7), p=[0.1, 0.4, 0.4, 0.1]),
        rng.uniform(0, 9, 7),
    )
    found = CutSets(rows.reshape(-1, 4), minimal, np.zeros(len(sets)), 0)
    bounds = first_bounds(found, Weights(torch.tensor(down), torch.tensor(down * repair)))

    def total(groups):
        terms = [np.outer([1, repair[[*g]].sum()], down[:, [*g]].prod(axis=1)) for g in groups]
        return sum(terms, np.zeros((2, 2)))

    for column, chosen in enumerate(minimal.T):
        own = list(itertools.compress(sets, chosen))
        pairs = total(a | b for a, b in itertools.combinations(own, 2))
        np.testing.assert_allclose(torch.stack(bounds.upper)[..., column], total(own), atol=1e-13)
        lower = torch.stack(bounds.lower)[..., column]
        np.testing.assert_allclose(lower, total(own) - pairs, atol=1e-12)
