"""Model files. Those in format-1-models use every section and key, and are never rewritten."""

import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from pydantic import BaseModel

import torchrel as tr
from tests.systems import floats
from torchrel.grid.profile import Profile
from torchrel.indices.settings import settings_for
from torchrel.io import model_files
from torchrel.outages.prior_distributions import distribution_of, quantile

STORED = Path(__file__).parent / "format-1-models"
NAMES = ["outages", "priors", "wind", "storm-mamdani", "storm-sugeno"]
COLUMNS = {"forecast": [50, 80, 20, 0], "actual": [40, 85, 30, 0], "multiple": [0.8, 1, 1.1, 1.5]}


def stored(name):
    return tr.read_model_file(STORED / f"{name}.toml")


def values(section):
    return section.model_dump(mode="json", exclude_unset=True)


def as_meant(kind, key, value):
    if isinstance(value, dict) and "file" in value:
        return COLUMNS[value["column"]]
    is_point = kind == "ageing" and key != "slices" and isinstance(value, int)
    return [value, value] if is_point else value


@pytest.mark.parametrize("name", NAMES)
def test_format_1_gives_the_values_that_were_written(name):
    document = tomllib.loads((STORED / f"{name}.toml").read_text())
    document.pop("format", None)
    written = [
        (kind, {key: as_meant(kind, key, value) for key, value in table.items()})
        for kind, content in document.items()
        for table in (content if isinstance(content, list) else [content])
    ]
    assert [(section.key, values(section)) for section in stored(name).sections] == written


def tables_in(value):
    if isinstance(value, BaseModel):
        yield value
        value = dict(value)
    if isinstance(value, dict | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from tables_in(part)


def test_the_stored_files_use_every_section_and_key():
    """A new key needs a new file here."""
    sections = tuple(section for name in NAMES for section in stored(name).sections)
    assert {section.key for section in sections} == set(model_files._SECTIONS)
    used = {}
    for table in tables_in(sections):
        used.setdefault(type(table), set()).update(table.model_fields_set)
    assert used == {kind: set(kind.model_fields) for kind in used}


def test_format_1_keeps_its_defaults(tmp_path):
    (path := tmp_path / "weather.toml").write_text(
        "[weather]\nnormal_hours = 200\nadverse_hours = 2\nfailure_fraction = 0.4"
    )
    defaults = [
        (
            tr.read_model_file(path).sections[0],
            {"components": "branches", "repair_in_adverse": True},
        ),
        (stored("outages").sections[3], {"slices": 20}),
        (stored("priors").sections[1], {"relative": True, "shared": False}),
        (stored("storm-sugeno").sections[0], {"scale": "linear"}),
        (
            stored("wind").sections[1],
            {"error_intervals": 101, "epistemic_level": 1, "years": 64, "seed": 0},
        ),
    ]
    for section, expected in defaults:
        assert {key: getattr(section, key) for key in expected} == expected


def test_format_1_keeps_the_meaning_of_weather_and_ageing():
    system, model = tr.load_case("rbts"), stored("outages")
    rates, line = model.sections[0].system_rates(system), system.component_ids.index("L1")
    assert rates.failure[:, line].tolist() == pytest.approx([1.5 * 0.6 / 0.95, 1.5 * 0.4 / 0.05])
    assert rates.repair[:, line].tolist() == [876, 0]
    aged = settings_for(system, {"models": [model]}).apply(system)
    assert aged.failure_rate[0].item() == pytest.approx(6 + 3 / 10 * (20 / 10) ** 2)


def test_format_1_keeps_the_meaning_of_priors():
    level = (torch.arange(30_000, dtype=torch.float64) + 0.5) / 30_000
    priors = stored("priors")
    means = [quantile(distribution_of(prior), level).mean().item() for prior in priors.sections]
    log_uniform, log_triangular = 1.5 / np.log(4), (4 - 2 + 0.25) / np.log(4) ** 2
    expected = [6, 4 / 3, 1.1, 1.2 * np.exp(0.045), 0.8, 1.2, 0.9, 0.4, log_uniform, log_triangular]
    assert means == pytest.approx([*expected, 1.5, 1.1], rel=1e-4)


def test_format_1_keeps_the_meaning_of_wind_farms():
    farm = stored("wind").sections[0]
    system = replace(tr.load_case("rbts"), profile=Profile(torch.ones(4, 1, dtype=torch.float64)))
    joined = farm._connected_to(system)
    assert (len(joined.capacity), joined.capacity[-1].item()) == (10, 20)
    assert joined.profile.availability.ravel().tolist() == [0.5, 0.8, 0.2, 0]
    assert (farm._law.failure_rate, farm._law.repair_rate) == (2, 36.5)
    assert farm._law.offset.mean_bounds == pytest.approx((-0.05, 0.15))


def test_format_1_keeps_the_meaning_of_hazards():
    """Inputs are m/s and mm/h. In a calm or a full gale, one symmetric set decides."""
    mamdani = stored("storm-mamdani").sections[2].module()
    assert mamdani(floats([[10, 0], [20, 9]])).tolist() == pytest.approx([1, 100])
    sugeno = stored("storm-sugeno").sections[0].module()
    assert sugeno(floats([[12, 25.4]])).item() == pytest.approx(2 * 12 + 10 + 1)


@pytest.mark.parametrize("name", NAMES)
def test_a_model_survives_a_write_and_a_read(name, tmp_path):
    tr.write_model_file(stored(name), path := tmp_path / "model.toml")
    again, first = (model.sections for model in (tr.read_model_file(path), stored(name)))
    assert [part.model_dump() for part in again] == [part.model_dump() for part in first]


def test_all_of_a_files_problems_come_together(tmp_path):
    text = (STORED / "outages.toml").read_text()
    for old, new in (("0.4\n", "40\n"), ("[[common_cause]]", "[[cause]]"), ("shape = 3", "")):
        text = text.replace(old, new)
    (path := tmp_path / "bad.toml").write_text(text)
    with pytest.raises(tr.InputError) as caught:
        tr.read_model_file(path)
    for part in ("3 problems", "[weather]: failure_fraction", "'cause'", "2: shape is missing"):
        assert part in str(caught.value)


def test_a_misspelt_reference_to_a_table_is_refused(tmp_path):
    (path := tmp_path / "bad.toml").write_text('[[prior]]\nsamples = { file = "a.csv", col = "x" }')
    with pytest.raises(tr.InputError, match=r"number 1: write samples as { file ="):
        tr.read_model_file(path)


def test_a_later_format_is_refused(tmp_path):
    (path := tmp_path / "later.toml").write_text("format = 2\n[weather]")
    with pytest.raises(tr.InputError, match="format 2 is unknown"):
        tr.read_model_file(path)


@pytest.fixture
def forecast_from(tmp_path):
    def read(header, stamps):
        rows = [f"{stamp},{10 * n},5,1" for n, stamp in enumerate(stamps, start=1)]
        lines = [f"{header},forecast,actual,multiple", *rows]
        (tmp_path / "series.csv").write_text("\n".join(lines))
        (tmp_path / "wind.toml").write_text((STORED / "wind.toml").read_text())
        return tr.read_model_file(tmp_path / "wind.toml").sections[0].forecast_mw

    return read


def test_a_wind_history_is_put_in_order_of_time(forecast_from):
    assert forecast_from("Hour", [3, 2, 1]) == (30, 20, 10)
    assert forecast_from("Time", [f"2024-01-01 0{n}:00" for n in (1, 2, 0)]) == (30, 10, 20)
    assert forecast_from("day,hour", ["1,23", "1,24", "2,1"]) == (10, 20, 30)
    with pytest.warns(tr.InputWarning, match="2024-07-01.*taken as the profile's first hour"):
        forecast_from("timestamp", [f"2024-07-01 0{n}:00" for n in range(3)])


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([1, 2, 4], "row 4: hour 3 is missing"),
        ([1, 2, 2], "row 4: the hour is repeated from row 3"),
        ([f"2024-01-01 00:{n}" for n in ("00", "15", "30")], "rows 3, 4: .* one row an hour"),
    ],
)
def test_a_wind_history_that_is_not_hourly_is_refused(forecast_from, stamps, message):
    with pytest.raises(tr.InputError, match=f"series.csv, {message}"):
        forecast_from("hour", stamps)
