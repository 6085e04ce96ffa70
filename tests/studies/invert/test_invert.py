import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

import torchrel as tr
from tests.systems import floats, make_system
from torchrel.indices.collapsed import collapse
from torchrel.studies.invert.known import known_indices
from torchrel.studies.invert.learned import inverse_estimator
from torchrel.studies.invert.least_squares import descend
from torchrel.studies.invert.problem import Problem
from torchrel.studies.unknowns import parse_unknowns

EXAMPLE = Path(__file__).parents[3] / "data" / "simulated-indices.csv"
THREE = ("lolp", "lolf", "eens")
SIX = [f"{unit}:failure_rate" for unit in ("G1", "G4", "G7")]
SIX += [f"{line}:repair_rate" for line in ("L1", "L3", "L9")]
SIX_VALUES = np.array([8, 4, 3.5, 600, 1100, 700])


def frame(*rows):
    return pd.DataFrame(rows, columns=["bus", "index", "value", "std_error"][: len(rows[0])])


def indices_at(model, names, values, buses=(), kinds=THREE, error=0.0):
    """From the full model, so that nothing collapsed or inverted has a hand in them."""
    rates = parse_unknowns(model.system, names).rates(floats(values).log())
    with torch.no_grad():
        found = model(*rates)
    rows = [(None, kind, float(getattr(found, kind))) for kind in kinds]
    for bus in buses:
        at = model.system.bus_ids.index(bus)
        rows += [(bus, kind, float(getattr(found.bus, kind)[at])) for kind in kinds]
    return frame(*[(*row, error * row[2]) for row in rows])


def inverted(case, indices, unknown, **options):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tr.AccuracyWarning)
        result = tr.invert(case, indices=indices, unknown=unknown, **{"starts": 2, **options})
    return result, " ".join(str(warning.message) for warning in caught)


def found(result, column="value"):
    return result.tables["parameters"][column].to_numpy()


def problem_of(model, names, indices):
    function = collapse(model, parse_unknowns(model.system, names))
    nominal = function.unknowns.log_nominal.numpy()
    return Problem(function, known_indices(model.system, indices), 100, nominal)


@pytest.fixture(scope="module")
def one_unit():
    """LOLP = λ / (λ + μ), and LOLF = λ μ / (λ + μ)."""
    return tr.compile(make_system([10], [(0, 20)]))


@pytest.fixture(scope="module")
def six_indices(rbts_peak):
    return indices_at(rbts_peak, SIX, SIX_VALUES, "3456")


@settings(max_examples=10)
@given(st.floats(0.2, 40), st.floats(5, 2000))
def test_one_unit_has_a_closed_form(one_unit, failure_rate, mttr):
    lolp = failure_rate / (failure_rate + 8760 / mttr)
    indices = frame((None, "lole", 8760 * lolp), (None, "duration", mttr))
    result, _ = inverted(one_unit, indices, ["G1:failure_rate", "G1:mttr"], starts=1)
    assert found(result) == pytest.approx([failure_rate, mttr], rel=1e-9)


@pytest.mark.parametrize(("error", "identifiable"), [(0.6, True), (0.64, False)])
def test_identifiable_means_within_a_factor_of_two(one_unit, error, identifiable):
    # d log λ = d log LOLP / (1 - LOLP), which makes log 2 of an error of 0.624.
    result, warned = inverted(one_unit, frame((None, "lolp", 0.1, 0.1 * error)), "G1:failure_rate")
    assert found(result, "within_factor") == pytest.approx(np.exp(error / 0.9))
    assert found(result, "identifiable") == [identifiable]
    assert ("not identifiable" in warned) != identifiable


def test_indices_count_by_their_errors(one_unit):
    indices = frame((None, "lolp", 0.0500, 1e-4), (None, "epns", 0.503, 3e-3))
    result, _ = inverted(one_unit, indices, "G1:failure_rate")
    lolp = np.average([0.05, 0.0503], weights=[9, 1])
    assert found(result) == pytest.approx(96 * lolp / (1 - lolp), rel=1e-5)


def test_an_index_that_restates_another_is_checked_but_adds_no_precision(one_unit):
    lolp = (None, "lolp", 0.05, 0.001)
    alone, both, at_odds = (
        inverted(one_unit, frame(lolp, *others), "G1:failure_rate")[0]
        for others in ([], [(None, "lole", 438, 8.76)], [(None, "lole", 600, 20)])
    )
    assert found(both, "std_error") == pytest.approx(found(alone, "std_error"))
    assert both.shortfall is None
    assert "lole of the system" in at_odds.shortfall


@pytest.mark.parametrize("method", ["least-squares", "continuation"])
def test_the_well_conditioned_problem_comes_back(rbts_peak, six_indices, method):
    result, warned = inverted(rbts_peak, six_indices, SIX, method=method)
    assert found(result) == pytest.approx(SIX_VALUES, rel=1e-9)
    assert found(result, "identifiable").all()
    assert (warned, result.shortfall) == ("", None)


def test_condition_numbers_match_an_independent_implementation(rbts_peak):
    for buses, expected in (("3456", "28"), ("356", "1.2e+04"), ("36", "1.5e+06")):
        indices = indices_at(rbts_peak, SIX, [6, 5, 3, 876, 876, 876], buses)
        fit = inverted(rbts_peak, indices, SIX, starts=1)[0].tables["fit"]
        assert f"{fit['condition_number'][0]:.2g}" == expected


def test_distant_starts_converge(rbts_peak, six_indices):
    problem, truth = problem_of(rbts_peak, SIX, six_indices), np.log(SIX_VALUES)
    for offset in np.random.default_rng(0).uniform(-1, 1, (10, 6)):
        assert descend(problem, truth + np.log(5) * offset) == pytest.approx(truth, abs=1e-8)


def test_the_jacobian_matches_finite_differences(rbts_peak):
    indices = indices_at(rbts_peak, SIX, SIX_VALUES, "36", ("duration", "lole", "epns"), 0.05)
    problem = problem_of(rbts_peak, SIX, indices)
    steps = 1e-5 * np.eye(6)
    change = problem.residuals(problem.nominal + steps) - problem.residuals(problem.nominal - steps)
    np.testing.assert_allclose(problem.jacobian(problem.nominal), change.T / 2e-5, atol=1e-7)


@pytest.mark.parametrize("method", ["polynomial", "rbf", "fnn1", Ridge()], ids=str)
def test_a_learned_map_comes_close_and_owns_up_to_the_rest(rbts_peak, method):
    names, truth = ["G1:failure_rate", "L9:mttr"], [9, 14]
    indices = indices_at(rbts_peak, names, truth, "6", error=1e-3)
    result, _ = inverted(rbts_peak, indices, names, method=method, examples=100)
    assert found(result) == pytest.approx(truth, rel=0.15)
    assert (np.abs(np.log(found(result) / truth)) <= np.log(found(result, "within_factor"))).all()
    assert result.tables["solutions"]["value"].to_numpy() == pytest.approx(truth)


@pytest.mark.parametrize("truth", [(9, 9), (12, 3)])
def test_identical_units_are_fixed_only_together(rbts_peak, truth):
    names = ["G1:failure_rate", "G2:failure_rate", "L9:failure_rate"]
    indices = indices_at(rbts_peak, names, [*truth, 2], "36")
    result, warned = inverted(rbts_peak, indices, names, starts=6)
    assert list(found(result, "identifiable")) == [False, False, True]
    assert sorted(found(result)[:2]) == pytest.approx(sorted(truth), rel=1e-3)
    assert found(result)[2] == pytest.approx(2, rel=1e-6)
    assert "identical components" in warned
    assert result.shortfall is None
    if truth[0] == truth[1]:
        combinations = result.tables["combinations"]
        assert combinations["combination"][0] == "G1:failure_rate × G2:failure_rate"
        assert list(combinations["fixed"]) == [True, False]
    assert "would help" not in " ".join(result.notes)


def test_two_distinct_solutions_are_both_reported():
    # The units stand at different buses of a strong network, so their rates can be exchanged.
    system = make_system([25, 0], [(0, 20), (1, 20)], [(0, 1, 0.1, 50)], failure_rate=[4, 4, 0])
    model, names = tr.compile(system), ["G1:failure_rate", "G2:failure_rate"]
    result, warned = inverted(model, indices_at(model, names, [12, 2]), names, starts=6)
    solutions = sorted(result.tables["solutions"]["value"].to_numpy().reshape(-1, 2).tolist())
    np.testing.assert_allclose(solutions, [[2, 12], [12, 2]])
    assert "2 distinct solutions" in warned
    assert not found(result, "identifiable").any()


def test_the_advised_index_identifies_what_it_promises(rbts_peak):
    names, truth = ["G1:failure_rate", "L9:failure_rate"], [9, 2]
    everything = indices_at(rbts_peak, names, truth, "3456", error=0.05)
    result, _ = inverted(rbts_peak, everything[:1], names)
    assert not found(result, "identifiable").any()
    advice = result.tables["further_indices"].query("observable").iloc[0]
    assert advice["would_identify"] == names
    more = everything[
        (everything["bus"] == advice["bus"]) & (everything["index"] == advice["index"])
    ]
    result, _ = inverted(rbts_peak, pd.concat([everything[:1], more]), names)
    assert found(result, "identifiable").all()
    assert found(result) == pytest.approx(truth)


def test_errors_cover_when_the_indices_are_noisy(rbts_peak):
    names, truth = ["G1:failure_rate", "L9:failure_rate", "L9:mttr"], np.array([9, 1.5, 14])
    indices = indices_at(rbts_peak, names, truth, "36", error=0.02)
    stated = found(inverted(rbts_peak, indices, names)[0], "std_error")
    problem, random = problem_of(rbts_peak, names, indices), np.random.default_rng(0)
    estimates = []
    for _ in range(100):
        known = replace(problem.known, value=random.normal(indices["value"], indices["std_error"]))
        noisy = Problem(problem.function, known, 100, problem.nominal)
        estimates.append(np.exp(descend(noisy, np.log(truth))))
    scatter = np.sqrt(((np.array(estimates) - truth) ** 2).mean(axis=0))
    assert scatter == pytest.approx(stated, rel=0.25)


def test_errors_cover_when_the_table_is_sampled():
    system = make_system([50], [(0, 20), (0, 30), (0, 25)])
    names, truth = ["G2:failure_rate"], 6.0
    indices = indices_at(tr.compile(system), names, [truth])
    scores = []
    for seed in range(20):
        model = tr.compile(system, method="monte-carlo", precision=0.1, seed=seed, workers=1)
        result, _ = inverted(model, indices, names, starts=1)
        assert result.shortfall is None
        scores.append((found(result) - truth) / found(result, "std_error"))
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_solution_beyond_the_sample_is_found_on_a_new_one():
    system = make_system([50], [(0, 20), (0, 30), (0, 25)], failure_rate=[4, 0.5, 4])
    indices = indices_at(tr.compile(system), ["G2:failure_rate"], [40])
    model = tr.compile(system, method="monte-carlo", precision=0.05, workers=1)
    result, _ = inverted(model, indices, "G2:failure_rate")
    assert any("compiled again" in note for note in result.notes)
    assert abs(found(result) - 40) < 4 * found(result, "std_error") < 4


def test_a_truncated_enumeration_is_not_taken_for_exact():
    system = make_system([50], [(0, 20), (0, 30), (0, 25)])
    indices = indices_at(tr.compile(system), ["G2:failure_rate"], [6])
    model = tr.compile(system, method="enumeration", order=2)
    result, _ = inverted(model, indices, "G2:failure_rate")
    assert result.shortfall is None
    assert 0 < abs(found(result) - 6) < 2 * found(result, "std_error")


def test_a_bus_that_the_sample_never_saw_fail_does_not_spoil_the_fit():
    system = make_system(
        [10, 10], [(0, 40), (1, 10)], [(0, 1, 0.1, 50)], [0, 1], failure_rate=[4, 1e-7, 4]
    )
    indices = indices_at(tr.compile(system), ["G1:failure_rate"], [6], "2", ("lolp",))
    model = tr.compile(system, method="monte-carlo", precision=0.05, workers=1)
    result, warned = inverted(model, indices, "G1:failure_rate")
    assert "holds no loss that counts in lolp of bus 2" in warned
    assert result.shortfall is None


def test_an_unknown_that_touches_no_index_keeps_its_value():
    system = make_system([10, 0], [(0, 20)], [(0, 1, 0.1, 50)])
    result, _ = inverted(system, frame((None, "lolp", 0.04), ("2", "eens", 0)), "L1:failure_rate")
    assert (found(result), found(result, "identifiable")) == (pytest.approx(4), False)
    assert result.shortfall is None


@pytest.mark.parametrize("lolp", [0.0, 0.99])
def test_indices_out_of_reach_fall_short(one_unit, lolp):
    result, warned = inverted(one_unit, frame((None, "lolp", lolp)), "G1:failure_rate")
    assert "stopped at the bound" in warned
    assert "lolp of the system" in result.shortfall


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([("7", "lolp", 0.1)], {}, "row 1: unknown bus '7'"),
        ([(None, "saidi", 1)], {}, "index must be one of"),
        ([(None, "eens", 1), (None, "lolp", 2)], {}, "row 2: lolp is a fraction"),
        ([(None, "eens", -1)], {}, "value must be at least 0"),
        ([(None, "eens", 1, -1)], {}, "std_error must be at least 0"),
        ([(None, "eens", 1), ("system", "EENS", 2)], {}, "repeated from row 1"),
        ([(None, "eens", None)], {}, "no row has a value"),
        ([(None, "eens", 1)], {"method": "newton"}, "unknown method"),
        ([(None, "eens", 1)], {"starts": 0}, "starts must be"),
        ([(None, "eens", 1)], {"bound": 1}, "bound must be"),
    ],
)
def test_bad_input_is_refused(one_unit, rows, options, message):
    with pytest.raises(tr.InputError, match=message):
        tr.invert(one_unit, indices=frame(*rows), unknown="G1:mttr", **options)


def test_what_evaluate_writes_can_be_inverted(run, run_json, tmp_path):
    options = ["rbts", "--load", "peak", "--no-network"]
    assert run("evaluate", *options, "--out", tmp_path).exit_code == 0
    given = ["--indices", tmp_path / "indices.csv", "--unknown", "G7:mttr"]
    (row,) = run_json("invert", *options, *given)["parameters"]
    assert (row["value"], row["identifiable"]) == (pytest.approx(8760 / 147), True)


def test_the_example_file_gives_the_rates_that_made_it(run_json, tmp_path):
    unknown = ["--unknown=G1:failure_rate", "--unknown=L9:failure_rate", "--unknown=L9:mttr"]
    given = ["--load", "peak", "--indices", EXAMPLE, "--out", tmp_path]
    rows = run_json("invert", "rbts", *given, *unknown)["parameters"]
    for row, truth in zip(rows, (9, 1.5, 14), strict=True):
        assert abs(row["value"] - truth) < 3 * row["std_error"] < 0.3 * truth
    assert {"parameters.png", "residuals.png"} <= {path.name for path in tmp_path.iterdir()}


def test_impossible_indices_exit_with_their_residuals(run, tmp_path):
    (tmp_path / "known.csv").write_text("bus,index,value\n,lolp,0.01\n,eens,10\n")
    given = ["--indices", tmp_path / "known.csv", "--unknown", "G1:failure_rate", "--json"]
    outcome = run("invert", "rbts", "--load", "peak", "--no-network", *given)
    assert outcome.exit_code == 1
    tables = json.loads(outcome.stdout)["tables"]
    assert all(row["residual"] for row in tables["residuals"])
    assert tables["parameters"][0]["std_error"] is None


def test_a_named_estimator_can_be_tuned_and_passed_back(rbts_peak):
    names = ["L9:failure_rate", "L9:mttr"]
    indices = indices_at(rbts_peak, names, [1.5, 14], buses=["6"])

    def by(method):
        return found(inverted(rbts_peak, indices, names, method=method, examples=100)[0])

    assert by(inverse_estimator("rbf")).tolist() == by("rbf").tolist()
    cubic, line = by("polynomial"), by(inverse_estimator("polynomial").set_params(degree=1))
    assert np.abs(cubic - [1.5, 14]).max() < np.abs(line - [1.5, 14]).max()
    with pytest.raises(tr.InputError, match="unknown learned method 'fnn'; nearest: fnn"):
        inverse_estimator("fnn")
