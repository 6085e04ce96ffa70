import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import torchrel as tr
from tests.io.cases import DATA, DEFAULTS, FORMAT_1, assert_same, load
from tests.systems import floats, random_system
from torchrel.grid.profile import Profile

AWKWARD = [
    "007",
    "NA",
    "nan",
    "=1+1",
    "'=x",
    "-1",
    "a,b",
    'say "x"',
    "é;",
    "hour",
    "1,5",
    "#1",
    "id",
]
names = st.sampled_from(AWKWARD) | st.text(
    st.characters(categories=["L", "P", "S"]), min_size=1, max_size=4
)


@st.composite
def systems(draw):
    seed, buses = draw(st.integers(0, 10**6)), draw(st.integers(2, 4))
    system, rng = random_system(seed, buses, odd=True), np.random.default_rng(seed)
    ids = draw(st.lists(names, min_size=8, max_size=8, unique=True))
    by_bus = np.where(system.peak_load == 0, 1, rng.random((3, buses)))
    factor = floats(draw(st.sampled_from([rng.random((3, 1)), by_bus])))
    profiles = [None, Profile(factor), Profile(factor, (0, 2), floats(rng.random((3, 2))))]
    return dataclasses.replace(
        system,
        bus_ids=tuple(draw(st.lists(names, min_size=buses, max_size=buses, unique=True))),
        area=draw(st.none() | st.tuples(*[names] * buses)),
        generator_ids=tuple(ids[:3]),
        branch_ids=tuple(ids[3:]),
        failure_rate=system.failure_rate * floats(rng.random(8) > 0.2),
        shift_degrees=floats(np.where(system.reactance.isinf(), 0, rng.normal(size=5))),
        profile=draw(st.sampled_from(profiles)),
    )


@given(systems())
def test_any_valid_case_survives_a_write_and_a_read(tmp_path_factory, system):
    tr.convert(system, out=(folder := tmp_path_factory.mktemp("case")))
    assert_same(load(folder)[0], system, skip=())


@pytest.mark.parametrize("case", ["rts79", FORMAT_1])
def test_stored_cases_survive(tmp_path, case):
    tr.convert(case, out=tmp_path)
    assert_same(tr.load_case(tmp_path), tr.load_case(case), skip=())


def test_columns_stay_as_the_user_gave_them_and_formulas_stay_text(tmp_path):
    tables = tr.convert("rts79").tables
    assert tables["generators"].loc[0, ["mttf_hours", "mttr_hours"]].tolist() == [450, 50]
    assert tables["branches"].loc[0, ["failure_rate_per_year", "mttr_hours"]].tolist() == [0.24, 16]
    tr.convert(FORMAT_1, out=tmp_path)
    assert "\n'=C," in (tmp_path / "buses.csv").read_text()


def test_from_no_outage_data_to_a_filled_template(run, tmp_path):
    outcome = run("convert", DATA / "valley.m", "--out", tmp_path)
    assert outcome.exit_code == 0
    assert "11 components have no outage data" in outcome.stdout
    with pytest.raises(tr.InputError, match="no outage data"):
        tr.load_case(tmp_path)
    template = pd.read_csv(path := tmp_path / "outages.csv")
    assert template["id"].tolist()[:4] == ["generators", "branches", "G1", "G2"]
    template.iloc[:2, 1:] = DEFAULTS.iloc[:, 1:]
    template.to_csv(path, index=False)
    expected = tr.load_case(DATA / "valley.m", DEFAULTS)
    assert_same(tr.load_case(tmp_path), expected)
    assert_same(tr.load_case(DATA / "valley.m", path), expected)

    again = run("convert", DATA / "valley.m", "--out", tmp_path)
    assert (again.exit_code, "has been filled in" in again.stderr) == (2, True)
    assert run("convert", DATA / "valley.m", "--out", tmp_path, "--outages", path).exit_code == 0
    path.unlink()
    assert_same(tr.load_case(tmp_path), expected)


def test_outages_replace_those_of_a_system():
    outages = pd.DataFrame({"id": ["Gas"], "failure_rate_per_year": [0]})
    generators = tr.convert(tr.load_case(DATA / "valley"), outages=outages).tables["generators"]
    assert (generators["failure_rate_per_year"] == 0).tolist() == [False, False, True, False, False]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_model_gives_its_trained_rates_and_says_what_a_folder_cannot_hold():
    system = tr.load_case(DATA / "valley")
    weather = tr.read_model_file(DATA.parent / "models" / "weather.toml")
    model = tr.compile(system, load="peak", network=False, models=[weather])
    model.log_failure_rate.data += np.log(2)
    with pytest.warns(tr.InputWarning, match="holds no model files"):
        branches = tr.convert(model).tables["branches"]
    doubled = 2 * system.failure_rate[len(system.generator_ids) :]
    assert branches["failure_rate_per_year"].tolist() == pytest.approx(doubled.tolist())


def test_a_file_is_no_place_for_a_case(tmp_path):
    (tmp_path / "case").touch()
    with pytest.raises(tr.InputError, match="a file, where a folder is needed"):
        tr.convert("rbts", out=tmp_path / "case")


def test_no_input_is_overwritten_and_no_stale_table_is_kept(run, tmp_path):
    before = contents(folder := shutil.copytree(DATA / "valley", tmp_path / "valley"))
    outcome = run("convert", folder, "--out", folder)
    assert (outcome.exit_code, "is an input of the command" in outcome.stderr) == (2, True)
    with pytest.raises(tr.InputError, match=r"load\.csv: would become part of the new case"):
        tr.convert(DATA / "valley.m", out=folder, outages=DEFAULTS)
    assert contents(folder) == before


def test_an_interrupted_write_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    before = contents(folder := shutil.copytree(DATA / "valley", tmp_path / "valley"))

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("tomli_w.dumps", interrupt)
    with pytest.raises(KeyboardInterrupt):
        tr.convert("rbts", out=folder)
    assert contents(folder) == before


def test_the_picture_shows_load_and_capacity_and_stays_out_of_the_folder(run, tmp_path):
    load, capacity = tr.convert("rbts").plot().axes[0].containers
    assert load.datavalues.tolist() == [0, 20, 85, 40, 20, 20]
    assert capacity.datavalues.tolist() == [110, 130, 0, 0, 0, 0]
    assert run("convert", "rbts", "--out", tmp_path).exit_code == 0
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".toml"}
