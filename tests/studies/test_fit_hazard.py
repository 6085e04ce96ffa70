import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from torchrel.io.model_writer import write_model_file

OBSERVED = ROOT / "data" / "hurricane" / "simulated-observations.csv"


@pytest.fixture(scope="module")
def table():
    return pd.read_csv(OBSERVED)


@pytest.fixture(scope="module")
def fitted(table):
    return tr.fit_hazard(table, radius=0.6)


def multipliers(model, weather):
    return model.sections[0].module()(torch.tensor(np.asarray(weather, float))).detach().numpy()


def test_each_method_recovers_the_law_behind_the_rows(fitted):
    wind = np.linspace(3, 55, 40)
    truth = np.log10((1 + (wind / 17) ** 6.5) * (1 + wind / 5 / 15))
    errors = {
        name: np.sqrt(np.mean((np.log10(multipliers(model, np.c_[wind, wind / 5])) - truth) ** 2))
        for name, model in fitted.models.items()
    }
    assert errors["anfis"] < errors["sugeno"] < errors["mamdani"] < truth.std() / 3
    assert errors["anfis"] < 0.05  # half the scatter of the rows
    fit = fitted.tables["fit"].set_index("method")
    assert fitted.model is fitted.models[fit["test_error"].idxmin()]
    assert abs(fit.loc["anfis", "test_error"] - 0.1) < 3 * fit.loc["anfis", "test_std_error"]
    assert len(fitted.plot().axes) == 4


def test_a_saved_model_gives_the_same_multipliers(fitted, tmp_path):
    weather = [[4, 0], [30, 8], [55, 20]]
    for model in fitted.models.values():
        write_model_file(model, tmp_path / "model.toml")
        again = tr.read_model_file(tmp_path / "model.toml")
        assert (multipliers(again, weather) == multipliers(model, weather)).all()


def test_held_out_rows_show_overfitting():
    noise = np.random.default_rng(0).uniform(1, 9, (60, 3))
    table = pd.DataFrame(noise, columns=["wind_mph", "rain_mm_per_h", "multiplier"])
    fit = tr.fit_hazard(table, method="sugeno", radius=0.2, scale="linear").tables["fit"].iloc[0]
    assert fit["test_error"] > 5 * fit["train_error"]


def test_a_plane_is_fitted_exactly_in_any_units(table):
    plane = table.assign(multiplier=1 + 3 * table["wind_m_per_s"] + 2 * table["rain_mm_per_h"])
    plane = plane.assign(wind=3.6 * plane.pop("wind_m_per_s"))
    model = tr.fit_hazard(plane, method="sugeno", scale="linear", wind_unit="km/h").model
    assert multipliers(model, [[30, 5]]) == pytest.approx(101, rel=1e-3)


def test_a_model_with_no_units_is_fitted_but_cannot_be_used(table):
    with pytest.warns(tr.InputWarning, match="has no stated unit"):
        result = tr.fit_hazard(
            table.set_axis(["wind", "rain", "multiplier"], axis=1), method="sugeno"
        )
    with pytest.raises(tr.InputError, match="wind has no stated unit"):
        multipliers(result.model, [[30, 5]])


def test_scatter_that_biases_a_fit_of_logarithms_is_reported(table):
    scatter = 10 ** np.random.default_rng(0).normal(0, 0.5, len(table))
    result = tr.fit_hazard(table.assign(multiplier=table["multiplier"] * scatter), method="sugeno")
    assert any("times the model's" in note for note in result.notes)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table[:5], {}, "a fit needs 20"),
        (lambda table: table.assign(multiplier=0), {}, "no logarithm"),
        (lambda table: table, {"wind_unit": "mph"}, "wind is in m/s, not mph"),
        (lambda table: table, {"method": "anifs"}, "nearest: anfis"),
        (lambda table: table, {"radius": 0}, "radius"),
        (lambda table: table, {"test_fraction": 1}, "test_fraction"),
    ],
)
def test_bad_input_is_refused(table, change, options, message):
    with pytest.raises(tr.InputError, match=message):
        tr.fit_hazard(change(table), **options)


def test_the_command_writes_a_model_but_never_over_its_input(run, run_json, tmp_path):
    tables = run_json("fit-hazard", OBSERVED, "--method", "mamdani", "--out", tmp_path / "m.toml")
    assert [row["method"] for row in tables["fit"]] == ["mamdani"]
    assert tr.read_model_file(tmp_path / "m.toml").sections[0].kind == "mamdani"
    (copy := tmp_path / "rows.csv").write_bytes(OBSERVED.read_bytes())
    assert run("fit-hazard", copy, "--method", "sugeno", "--out", copy).exit_code == 2
    assert copy.read_bytes() == OBSERVED.read_bytes()
