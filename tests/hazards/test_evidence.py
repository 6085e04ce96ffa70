import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import torchrel as tr
from torchrel.hazards.evidence import Evidence, confidence_band, equal_masses, histogram
from torchrel.hazards.experts import Expert, fuse

EDGES = np.linspace(-1, 1, 41)


def evidence(*rows):
    return Evidence(*np.array(rows, dtype=float).T)


def random_evidence(rng, size):
    low = rng.integers(0, 6, size).astype(float)
    return Evidence(low, low + rng.integers(1, 5, size), rng.dirichlet(np.ones(size)))


def as_sets(structure):
    masses = {}
    for low, high, mass in zip(structure.low, structure.high, structure.mass, strict=True):
        cells = frozenset(range(int(low), int(high)))
        masses[cells] = masses.get(cells, 0) + mass
    return masses


def test_belief_and_plausibility_by_hand():
    structure = evidence((0, 1, 0.5), (1, 3, 0.3), (0, 4, 0.2))
    assert structure.belief([0, 0, 2], [1, 3, 4]) == pytest.approx([0.5, 0.8, 0])
    assert structure.plausibility([0, 0, 2], [1, 3, 4]) == pytest.approx([0.7, 1, 0.5])
    assert structure.mean_bounds == pytest.approx((0.3, 2.2))


def test_zadehs_example_is_decided_by_the_only_agreement():
    first = Expert(intervals=[(0, 1), (1, 2)], masses=[0.99, 0.01])
    second = Expert(intervals=[(2, 3), (1, 2)], masses=[0.99, 0.01])
    fusion = fuse(None, [first, second], "expert")
    assert as_sets(fusion.evidence) == {frozenset({1}): pytest.approx(1)}
    assert fusion.conflict == pytest.approx(0.9999)
    with pytest.warns(tr.InputWarning, match="conflict"):
        fusion.warn_of_conflict("x")


@given(seed=st.integers(0, 10_000))
def test_fusion_is_dempsters_rule_on_sets(seed):
    rng = np.random.default_rng(seed)
    first, second = random_evidence(rng, 5), random_evidence(rng, 4)
    second.low[0], second.high[0] = 0, 10
    expected = {}
    for one, mass in as_sets(first).items():
        for other, weight in as_sets(second).items():
            expected[one & other] = expected.get(one & other, 0) + mass * weight
    conflict = expected.pop(frozenset(), 0)
    fused, found = first.fused(second)
    assert found == pytest.approx(conflict, abs=1e-12)
    assert as_sets(fused) == pytest.approx({k: v / (1 - conflict) for k, v in expected.items()})


@given(seed=st.integers(0, 10_000))
def test_the_ends_of_the_sampled_intervals_follow_plausibility_and_belief(seed):
    structure = random_evidence(np.random.default_rng(seed), 6)
    uniform, values = (np.arange(10_000) + 0.5) / 10_000, np.arange(11) + 0.5
    for inner, bound in ((0.0, structure.plausibility), (1.0, structure.belief)):
        drawn = structure.sample(uniform, np.full(len(uniform), inner))
        below = (drawn[:, None] <= values).mean(axis=0)
        assert below == pytest.approx(bound(-np.inf, values), abs=1e-4)


def test_the_band_has_the_clopper_pearson_limits():
    errors = np.random.default_rng(0).normal(0, 0.2, 50).clip(-1, 1)
    band = confidence_band(errors, EDGES, 50)
    for edge in EDGES[[2, 16, 20, 25, 38]]:
        limits = stats.binomtest(int((errors < edge).sum()), 50).proportion_ci()
        assert band.belief(-np.inf, edge) == pytest.approx(limits.low, abs=1e-9)
        assert band.plausibility(-np.inf, edge) == pytest.approx(limits.high, abs=1e-9)


def test_the_level_scales_the_band_and_closes_on_the_data():
    errors = np.random.default_rng(0).normal(0, 0.2, 60).clip(-1, 1)
    band, precise = confidence_band(errors, EDGES, 60), histogram(errors, EDGES)
    widths = [np.ptp(band.narrowed(level, precise).mean_bounds) for level in (0, 0.5, 1)]
    assert widths == pytest.approx([0, widths[2] / 2, np.ptp(band.mean_bounds)])
    closed = band.narrowed(0, precise).belief(-np.inf, EDGES)
    assert closed == pytest.approx((errors[:, None] < EDGES).mean(axis=0), abs=2e-3)


def test_single_values_are_evidence_too():
    points = equal_masses([1, 2], [1, 2])
    fused, conflict = points.fused(evidence((2, 3, 1)))
    assert (fused.mean_bounds, conflict) == ((2, 2), 0.5)
    assert points.narrowed(0, points).mean_bounds == pytest.approx((1.5, 1.5))


@pytest.mark.parametrize(
    ("intervals", "masses", "message"),
    [
        ([(0, 1), (1, 2)], [0.5, 0.4], "sum to 0.9, and must sum to 1"),
        ([(0, 1), (1, 2)], [1.0], "2 intervals have 1 masses"),
        ([(0, 1), (1, 2)], [1.5, -0.5], "greater than or equal to 0"),
        ([(2, 1)], [1.0], "lower end"),
    ],
)
def test_bad_masses_are_refused(intervals, masses, message):
    with pytest.raises(tr.InputError, match=message):
        Expert(intervals=intervals, masses=masses)
