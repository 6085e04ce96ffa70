from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.brute_force import brute_force
from tests.systems import floats, make_system, random_system
from torchrel.indices import sampling

SYSTEM = random_system(6, lines=4)
IDS = SYSTEM.component_ids
EVERYTHING = ["failure_rate", "repair_rate", "mttr", "capacity", "rating", "peak_load"]
MODELS = Path(__file__).parents[2] / "models"


def of_system(table, *keys):
    return table[table["bus"].isna()].set_index(list(keys))["value"].sort_index()


def conditional(system, component, state):
    """K and E by brute force: a component that is always up or down is one that never changes."""
    place = torch.tensor(system.component_ids.index(component))
    rates = (1e-40, 1e-20) if state == "up" else (1e-20, 1e-40)
    failure, repair = (
        x.index_fill(0, place, y)
        for x, y in zip((system.failure_rate, system.repair_rate), rates, strict=True)
    )
    return replace(system, failure_rate=failure, repair_rate=repair)


def closed_forms(
    system, component, derive=lambda system: {k: v[0] for k, v in brute_force(system).items()}
):
    """First derivatives in (failure, repair) of Zhao et al., eqs. 13-14, 24-25 and 35-36."""
    place = system.component_ids.index(component)
    lam, mu = system.failure_rate[place].item(), system.repair_rate[place].item()
    a, u, total = mu / (lam + mu), lam / (lam + mu), lam + mu
    up, down = (derive(conditional(system, component, state)) for state in ("up", "down"))
    gap = {name: down[name] - up[name] for name in up}
    first = {name: np.array([a * gap[name], -u * gap[name]]) / total for name in gap}
    first["lolf"] = first["lolf"] + np.array([a**2 * gap["lolp"], u**2 * gap["lolp"]])
    return first, gap, (lam, mu)


@pytest.fixture(scope="module")
def tables():
    return tr.sensitivity(SYSTEM, hessian=True, conditional=True).tables


@pytest.mark.parametrize("component", ["G1", "L2"])
def test_conditional_indices_and_derivatives_match_the_papers_closed_forms(tables, component):
    held = of_system(tables["conditional"], "component", "state", "index")
    for state in ("up", "down"):
        for name, values in brute_force(conditional(SYSTEM, component, state)).items():
            assert held[component, state, name] == pytest.approx(values[0], rel=1e-10)
    first, gap, (lam, mu) = closed_forms(SYSTEM, component)
    slopes = of_system(tables["sensitivities"], "index", "component", "parameter")
    second = of_system(
        tables["hessian"], "index", "component", "other_component", "parameter", "other_parameter"
    )
    a, u, total = mu / (lam + mu), lam / (lam + mu), lam + mu
    for name in first:
        assert slopes[name, component].tolist() == pytest.approx(first[name])
        # Eqs. 15-17, 26-28 and 37-39.
        mixed = (lam - mu) / total
        own = gap[name] * np.array([-2 * a, mixed, mixed, 2 * u]) / total**2
        if name == "lolf":
            own += gap["lolp"] * 2 * np.array([-(a**2), a * u, a * u, -(u**2)]) / total
        assert second[name, component, component].tolist() == pytest.approx(own)


def test_cross_derivatives_match_the_papers_closed_forms(tables):
    """Eqs. 18-20, 29-31 and 40-42: the first-order forms, applied to the derivatives of K and E."""
    expected = closed_forms(SYSTEM, "G1", lambda held: closed_forms(held, "L2")[0])[0]
    second = of_system(
        tables["hessian"], "index", "component", "other_component", "parameter", "other_parameter"
    )
    for name, values in expected.items():
        assert second[name, "G1", "L2"].tolist() == pytest.approx(values.ravel())


def test_every_index_and_parameter_matches_finite_differences():
    model = tr.compile(SYSTEM)
    table = tr.sensitivity(model, parameter=EVERYTHING, temperature=3.0).tables["sensitivities"]
    assert table["exact"].all()
    assert (table["std_error"] == 0).all()
    for parameter, component in [
        ("mttr", "L1"),
        ("capacity", "G2"),
        ("rating", "L3"),
        ("peak_load", "2"),
    ]:
        field = "repair_rate" if parameter == "mttr" else parameter
        ids = {
            "mttr": IDS,
            "capacity": IDS,
            "rating": SYSTEM.branch_ids,
            "peak_load": SYSTEM.bus_ids,
        }[parameter]
        step = (
            1e-6
            * (np.array(ids[: len(getattr(SYSTEM, field))]) == component)
            * (-1 if parameter == "mttr" else 1)
        )
        temperature = 0.0 if parameter == "mttr" else 3.0
        more, less = (
            model(**{field: getattr(SYSTEM, field) * floats(np.exp(s))}, temperature=temperature)
            for s in (step, -step)
        )
        rows = table[
            (table["parameter"] == parameter)
            & (table["component"] == component)
            & (table["bus"] == "2")
        ]
        assert len(rows) == 6
        for row in rows.itertuples():
            ratio = getattr(more.bus, row.index)[1] / getattr(less.bus, row.index)[1]
            assert row.elasticity == pytest.approx(ratio.log().item() / 2e-6, abs=1e-6)
    ranked = table[table["bus"].isna() & (table["index"] == "eens")]["elasticity"].abs()
    assert ranked.round(9).is_monotonic_decreasing


@pytest.mark.parametrize("rating", [1, 4], ids=["always sheds", "seldom sheds"])
def test_errors_cover(rating, monkeypatch):
    system = SYSTEM.scaled(rating=rating)
    monkeypatch.setattr(sampling, "LEAST_SAMPLES", 4096)
    keys, chosen = (
        ["index", "component", "parameter"],
        ["failure_rate", "capacity", "rating", "peak_load"],
    )
    truth = of_system(
        tr.sensitivity(system, parameter=chosen, bus=[]).tables["sensitivities"], *keys
    ).loc[["eens", "lolf", "lolp"]]
    misses = []
    for seed in range(15):
        model = tr.compile(system, method="importance", precision=0.2, seed=seed, workers=1)
        table = tr.sensitivity(model, parameter=chosen, bus=[]).tables["sensitivities"]
        rows = table[table["index"].isin(["lolp", "lolf", "eens"])].set_index(keys)
        assert (rows["std_error"] > 0).all()
        misses.append((rows["value"] - truth) / rows["std_error"])
    misses = pd.concat(misses, axis=1)
    # A slope of all but 0 has a floor for its error, which must cover and need not be tight.
    is_felt = truth.abs() > 1e-9
    assert (misses.loc[truth.index[~is_felt]].abs() < 2).mean(axis=None) > 0.9
    of_rates = truth.index.get_level_values("parameter") == "failure_rate"
    for chosen in (of_rates, ~of_rates):
        found = misses.loc[truth.index[chosen & is_felt]].to_numpy()
        assert (np.abs(found) < 2).mean() > 0.9
        assert 0.8 < found.std() < 1.25


def test_a_sampled_hessian_agrees_with_the_exact_one(tables):
    model = tr.compile(SYSTEM, method="importance", precision=0.2, max_samples=4096)
    keys = ["index", "component", "parameter", "other_component", "other_parameter"]
    sampled = (
        tr.sensitivity(model, component=["G1", "L2"], bus=[], hessian=True)
        .tables["hessian"]
        .set_index(keys)
    )
    gap = sampled["value"] - of_system(tables["hessian"], *keys)[sampled.index]
    assert (gap.abs() < 4 * sampled["std_error"]).all()


def test_weather_and_cause_parameters(tmp_path):
    path = tmp_path / "both.toml"
    cause = '[[common_cause]]\nid = "a:b"\nfailure_rate_per_year = 2\nmttr_hours = 9\n'
    cause += "members = {L1 = 0.7, L2 = 1}"
    path.write_text(f"{(MODELS / 'weather.toml').read_text()}\n{cause}")
    model = tr.compile(SYSTEM, models=[tr.read_model_file(path)])
    slopes = of_system(
        tr.sensitivity(model).tables["sensitivities"], "index", "component", "parameter"
    )["eens"]
    for owner, name, value in [
        ("weather", "adverse_hours", 2),
        ("a:b", "failure_rate", 2),
        ("a:b", "link:L1", 0.7),
    ]:
        more, less = (
            model(parameters={f"{owner}:{name}": value + d}).eens.item() for d in (1e-4, -1e-4)
        )
        assert slopes[owner, name] == pytest.approx((more - less) / 2e-4, rel=1e-5)


def test_a_rate_that_the_table_cannot_speak_of_is_not_given_as_zero():
    system = make_system([10], [(0, 8), (0, 8)], failure_rate=[4, 0])
    result = tr.sensitivity(
        tr.compile(system, method="monte-carlo", precision=0.1), parameter="failure_rate"
    )
    assert of_system(result.tables["sensitivities"], "index", "component")[
        "eens"
    ].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "failure"}, "nearest: failure_rate"),
        ({"component": "g1x"}, "nearest: G1"),
        ({"component": "G1", "parameter": "rating"}, "unknown component 'G1'"),
        ({"bus": "22"}, "nearest: 2"),
    ],
)
def test_unknown_names(options, message):
    with pytest.raises(tr.InputError, match=message):
        tr.sensitivity(SYSTEM, **options)


def test_errors_cover_for_components_that_are_seldom_down(rbts_peak):
    keys, states = ["index", "component", "parameter"], ["index", "component", "state"]
    exact = tr.sensitivity(rbts_peak, parameter="failure_rate", bus=[], conditional=True).tables
    misses = []
    for seed in range(4):
        model = tr.compile(
            rbts_peak.system, load="peak", method="monte-carlo", precision=0.1, seed=seed
        )
        with torch.no_grad():
            found = tr.sensitivity(model, parameter="failure_rate", bus=[], conditional=True).tables
        for name, index in (("sensitivities", keys), ("conditional", states)):
            rows = found[name].set_index(index)
            misses += list((rows["value"] - of_system(exact[name], *index)) / rows["std_error"])
    assert (np.abs(misses) < 2).mean() > 0.9
    assert np.nanmax(np.abs(misses)) < 6
