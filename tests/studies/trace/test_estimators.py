import numpy as np
import pytest

from torchrel.studies.trace.estimates import group_sums, jackknife
from torchrel.studies.trace.estimators import Pairs, first_order_terms, shapley_terms, total_terms

ALONE = np.eye(3, dtype=bool)
# The terms of Ishigami's function with a = 7 and b = 0.1: of x1, of x2, and of x1 with x3.
V1, V2, V13 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * (1 / 18 - 1 / 50)
KNOWN = np.array([[V1, V2, 0], [V1 + V13, V2, V13], [V1 + V13 / 2, V2, V13 / 2]]) / (V1 + V2 + V13)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def pairs_of(function, first, second):
    def hybrid(rows, from_first):
        return function(np.where(from_first, first[rows], second[rows]))

    return Pairs(function(first), first != second, hybrid)


def ishigami_shares(samples, seed, centre=3.0):
    rng = np.random.default_rng(seed)
    pairs = pairs_of(ishigami, *rng.uniform(-np.pi, np.pi, (2, samples, 3)))
    terms = [
        first_order_terms(pairs, ALONE, centre),
        total_terms(pairs, ALONE),
        shapley_terms(pairs, rng, centre),
    ]
    value = pairs.anchor[:, None, None]
    sums = map(group_sums, (np.stack(terms, axis=1), value, value**2))
    return jackknife(lambda part, mean, square: part / (square - mean**2), samples, *sums)


@pytest.mark.parametrize("centre", [0.0, 3.0])
def test_ishigamis_known_indices(centre):
    shares = ishigami_shares(1 << 17, 0, centre)
    assert shares.std_error.max() < 0.007
    assert (abs(shares.value - KNOWN) < 3.5 * shares.std_error).all()


def test_the_errors_cover():
    runs = [ishigami_shares(2048, seed) for seed in range(150)]
    scores = np.array([(run.value - KNOWN) / run.std_error for run in runs])
    assert scores.std(axis=0) == pytest.approx(np.ones((3, 3)), abs=0.2)
    assert 0.92 < (abs(scores) < 1.96).mean() < 0.98


def test_salib_finds_the_same():
    analyze = pytest.importorskip("SALib.analyze.sobol").analyze
    sample = pytest.importorskip("SALib.sample.sobol").sample
    problem = {"num_vars": 3, "names": list("abc"), "bounds": [[-np.pi, np.pi]] * 3}
    points = sample(problem, 1 << 13, calc_second_order=False, seed=1)
    theirs = analyze(problem, ishigami(points), calc_second_order=False, num_resamples=2, seed=1)
    # SALib lays out each row of its first matrix, the hybrids, then the row of its second.
    pairs = pairs_of(ishigami, points[4::5], points[::5])
    values = np.concatenate([pairs.anchor, pairs.partner])
    first = first_order_terms(pairs, ALONE, ishigami(points).mean()).mean(axis=0) / values.var()
    total = total_terms(pairs_of(ishigami, points[::5], points[4::5]), ALONE).mean(axis=0)
    assert first == pytest.approx(theirs["S1"], abs=1e-9)
    assert total / values.var() == pytest.approx(theirs["ST"], abs=0.005)


def test_a_swap_that_changes_nothing_is_not_solved():
    solved = []

    def counted(x):
        solved.append(len(x))
        return x.sum(axis=1)

    first = np.array([[1.0, 0, 1], [1, 1, 0], [0, 0, 0]])
    second = np.array([[1.0, 0, 0], [1, 1, 0], [1, 1, 1]])
    terms = first_order_terms(pairs_of(counted, first, second), ALONE)
    assert terms.tolist() == [[0, 0, 2], [0, 0, 0], [0, 0, 0]]
    assert sum(solved) == len(first) + len(second) + 1
