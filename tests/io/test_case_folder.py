import shutil

import numpy as np
import pandas as pd
import pytest

import torchrel as tr
from tests.io.cases import DATA, FORMAT_1, assert_same, by_id, load
from torchrel.base.tabular.conventions import reading
from torchrel.io import limits

NAN, INF = float("nan"), float("inf")


@pytest.fixture
def case(tmp_path):
    """Write a small case with some of its files replaced, and give its folder."""

    def write(**files):
        tables = {
            "buses": "id,load_mw,area\n1,0,A\n2,30,A\n3,10,A\n4,20,B\n",
            "generators": "id,bus,capacity_mw,mttf_hours,mttr_hours\nG1,1,80,876,24\n",
            "branches": "id,from_bus,to_bus,reactance_pu,rating_mw,"
            "failure_rate_per_year,mttr_hours\n"
            "L1,1,2,0.1,70,1,10\nL2,2,3,0.1,40,1,10\nL3,3,4,0.1,30,1,10\n",
        }
        for name, text in (tables | files).items():
            text = tables[name].replace(*text) if isinstance(text, tuple) else text
            (tmp_path / ("case.toml" if name == "case" else f"{name}.csv")).write_text(text)
        return tmp_path

    return write


@pytest.mark.parametrize(
    ("name", "buses", "units", "branches", "capacity", "peak"),
    [
        ("rbts", 6, 11, 9, 240, 185),
        ("RTS79", 24, 32, 38, 3405, 2850),
        ("rts96", 73, 96, 120, 10215, 8550),
    ],
)
def test_built_in_cases_are_the_published_ones(name, buses, units, branches, capacity, peak):
    system = tr.load_case(name)
    sizes = len(system.bus_ids), len(system.generator_ids), len(system.branch_ids)
    assert sizes == (buses, units, branches)
    assert (system.capacity.sum(), system.peak_load.sum()) == (capacity, peak)
    assert (system.profile.hours, system.profile.load_factor.max()) == (8736, 1)


def test_format_1_opens_with_every_column():
    system = tr.load_case(FORMAT_1)
    assert (system.name, system.base_mva, system.max_angle_degrees) == ("every column", 50, 30)
    assert system.bus_ids == ("007", "NA", "=C", "D")
    assert system.area == ("north", "north", "south", "south")
    assert system.component_ids == ("G1", "G2", "W", "G4", "L1", "L2", "DC")
    expected = {
        "peak_load": [30, 10, 20, -5],
        "priority": [2, 1, 3, 0],
        "latitude": [60.5, NAN, 59, 59.5],
        "longitude": [-1.25, NAN, 2, 2.5],
        "generator_bus": [0, 1, 2, 3],
        "capacity": [50, 20, 40, 5],
        "min_output": [10, 0, 0, 0],
        "ramp_per_hour": [25, INF, INF, INF],
        "from_bus": [0, 1, 2],
        "to_bus": [1, 2, 3],
        "reactance": [0.1, -0.02, INF],
        "rating": [40, INF, 15],
        "shift_degrees": [0, 2.5, 0],
        "length_km": [12.5, NAN, 80],
        "failure_rate": [4, 10, 25, 3, 1, 0, 2],
        "repair_rate": [196, 365, 100, 730, 876, 8760, 438],
    }
    for field, values in expected.items():
        np.testing.assert_allclose(getattr(system, field), values, rtol=1e-14, err_msg=field)
    hourly = [[15, 5, 20, -5], [30, 10, 5, -5], [22.5, 7.5, 10, -5]]
    np.testing.assert_allclose(system.profile.load_factor * system.peak_load, hourly)
    assert system.profile.variable_generators == (2,)
    assert system.profile.availability.tolist() == [[1], [0.25], [0]]


def test_a_workbook_reads_like_the_folder(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "valley.xlsx") as book:
        for file in (DATA / "valley").glob("*.csv"):
            pd.read_csv(file).to_excel(book, sheet_name=file.stem.title(), index=False, startrow=2)
        settings = pd.DataFrame({"setting": ["Name", "Base MVA"], "value": ["V", 100]})
        settings.to_excel(book, sheet_name="case", index=False)
        settings.to_excel(book, sheet_name="Notes")
    system, said = load(path)
    assert_same(system, tr.load_case(DATA / "valley"))
    assert (system.name, said) == ("V", f"{path}: sheets not read: Notes")


def test_a_folder_saved_by_a_european_spreadsheet(tmp_path):
    for file in (DATA / "valley").glob("*.csv"):
        table = pd.read_csv(file).rename(columns=lambda name: name.replace("_", " ").title())
        table.to_csv(
            tmp_path / file.name.upper(), sep=";", decimal=",", index=False, encoding="utf-16"
        )
    assert_same(tr.load_case(tmp_path), tr.load_case(DATA / "valley"))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"generators": ("G1,1", "G1,9")}, r"generators.csv, row 2: unknown bus '9'"),
        ({"buses": ("\n3,", "\n2,")}, r"buses.csv, row 4: the id '2' is repeated from row 3"),
        ({"branches": ("L2", "G1")}, r"branches.csv, row 3: the id 'G1' is also a generator's"),
        (
            {"branches": ("70,1", "70,-1")},
            r"row 2: failure_rate_per_year must be at least 0, not -1",
        ),
        (
            {"branches": ("0.1,40", "0.1,NaN")},
            r"branches.csv, row 3: rating_mw 'NaN' is not a number",
        ),
        ({"branches": ("0.1,40", "0,40")}, r"branches.csv, row 3: the reactance is 0"),
        ({"branches": ("0.1,40", ",40")}, r"branches.csv, row 3: reactance_pu is empty"),
        ({"branches": ("40,1,10", "40,,")}, r"(?s)row 3 \(L2\): no outage data.*--outages"),
        ({"branches": ("40,1,10", "40,1,")}, r"row 3: the outage data is incomplete"),
        ({"branches": ("40,1,10", "40,1,0")}, r"row 3: a component that fails needs a repair"),
        ({"buses": ("20,B", "20,B\nTotal,60,")}, r"row 6: this is the total of the other rows"),
        ({"generators": ""}, r"generators.csv: the file is empty"),
        ({"buses": "id,load_mw,priority\n1,0,\n2,1,1\n3,1,\n4,1,2"}, r"row 4: priority is empty"),
        ({"case": "format = 2"}, r"case.toml: format 2 is unknown"),
        ({"case": "base_mav = 2"}, r"unknown setting 'base_mav'; nearest: base_mva"),
        ({"case": "base_mva = 0"}, r"base_mva must be a number above 0"),
        ({"load": "hour,factor\n1,1\n2,1\n5,1\n"}, r"load.csv, row 4: hours 3 to 4 are missing"),
        ({"load": "hour,factor\n2,1\n3,1\n"}, r"load.csv, row 2: hour 1 is missing"),
        ({"load": "hour,factor\n1,1\n2,1\n2,1\n"}, r"row 4: the hour is repeated from row 3"),
        ({"load": "hour,mw\n1,1\n"}, r"needs a column named factor"),
        ({"load": "hour,A,2\n1,40,30\n"}, r"area 'A' has a column, and so have buses in it"),
        ({"load": "hour,2,bus 2\n1,30,30\n"}, r"bus '2' has more than one column"),
        ({"availability": "hour,G9\n1,1\n"}, r"no column is named after a generator"),
        ({"load": "hour,factor\n1,1\n2,1", "availability": "hour,G1\n1,9"}, r"has 1 hours, and"),
        ({"outages": "id,mttf_hours,mttr_hours\nL9,1,1\n"}, r"row 2: unknown component 'L9'"),
    ],
)
def test_bad_input_names_file_row_and_cause(case, files, message):
    with pytest.raises(tr.InputError, match=message):
        load(case(**files))


def test_the_problems_of_all_files_come_together(case):
    folder = case(buses=("30", "x"), generators=("80", "-80"), branches=("3,4", "3,5"))
    with pytest.raises(tr.InputError, match=r"(?s)3 problems.*buses.*generators.*branches"):
        tr.load_case(folder)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"branches": ("0.1,30", "0.1,0.3")}, r"row 4: a rating of 0.3 MW .* per unit"),
        ({"branches": ("0.1,40", "0.1,0")}, r"row 3: a rating of 0 allows no flow"),
        ({"branches": ("3,4", "3,1")}, r"no path leads from any generator to bus 4"),
        ({"branches": ("L3", "L4,3,3,1,9,0,\nL3")}, r"row 4: the branch joins a bus to itself"),
        ({"generators": ("80", "0.8")}, r"are both in MW"),
        ({"load": "hour,factor\n1,85\n"}, r"row 2: factor 85 .* percent"),
        ({"load": "hour,2,3\n1,30,10\n"}, r"no column for bus 4"),
        ({"load": "hour,A,B\n1,0.9,0.8\n"}, r"far from its load_mw"),
        ({"availability": "hour,G1\n1,0.5\n"}, r"G1 never exceeds 1"),
        ({"availability": "hour,G1\n1,90\n"}, r"row 2: G1 has 90 MW, and is held to"),
        ({"loads": "hour,factor\n1,1\n"}, r"not read: loads.csv"),
        ({"buses": ("area", "zone")}, r"columns not used: .*buses.csv: zone"),
        (
            {"outages": "id,mttf_hours,mttr_hours\nbranches,9,1\n"},
            r"row 2: the default is not used",
        ),
    ],
)
def test_likely_mistakes_are_warned_of(case, files, message):
    with pytest.warns(tr.InputWarning, match=message):
        tr.load_case(case(**files))


def unit(**outage):
    return f"id,bus,capacity_mw,{','.join(outage)}\nG1,1,80,{','.join(map(str, outage.values()))}\n"


SAME_UNIT = {
    "failure_rate_per_year": 10,
    "mttf_hours": 876,
    "repair_rate_per_year": 240,
    "mttr_hours": 36.5,
    "forced_outage_rate": 0.04,
}


@pytest.mark.parametrize("columns", ["02", "03", "04", "12", "13", "14", "24", "34", "01234"])
def test_any_two_independent_columns_give_the_rates(case, columns):
    given = dict(list(SAME_UNIT.items())[int(n)] for n in columns)
    system = tr.load_case(case(generators=unit(**given)))
    assert [system.failure_rate[0], system.repair_rate[0]] == pytest.approx([10, 240])


@pytest.mark.parametrize("share", [{"forced_outage_rate": "4%"}, {"Forced outage rate (%)": 4}])
def test_a_forced_outage_rate_marked_as_percent(case, share):
    system = tr.load_case(case(generators=unit(mttr_hours=36.5, **share)))
    assert system.failure_rate[0] == pytest.approx(10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mttf_hours": 87.6}, "mttf_hours and failure_rate_per_year contradict"),
        ({"mttr_hours": 3}, "mttr_hours and repair_rate_per_year contradict"),
        ({"forced_outage_rate": 0}, "forced_outage_rate and the other columns contradict"),
        (
            {"forced_outage_rate": 4},
            "forced_outage_rate must be below 1, not 4; if it is in percent",
        ),
    ],
)
def test_outage_columns_must_agree(case, change, message):
    with pytest.raises(tr.InputError, match=f"row 2: {message}"):
        tr.load_case(case(generators=unit(**SAME_UNIT | change)))


def test_a_small_disagreement_says_which_column_is_ignored(case):
    with pytest.warns(tr.InputWarning, match="by 3%; mttf_hours is ignored"):
        tr.load_case(case(generators=unit(**SAME_UNIT | {"mttf_hours": 900})))


def test_an_outage_row_beats_the_case_which_beats_the_default(case):
    outages = pd.DataFrame(
        {"id": ["Branches", "L1"], "failure_rate_per_year": [7, 5], "mttr_hours": 1}
    )
    system = tr.load_case(case(branches=("40,1,10", "40,,")), outages)
    assert by_id(system, "failure_rate") == {"G1": 10, "L1": 5, "L2": 7, "L3": 1}


def hourly_load(folder):
    system = tr.load_case(folder)
    return (system.profile.load_factor * system.peak_load).numpy().round(9).tolist()


def test_load_by_bus_in_any_order_of_hours_and_columns(case):
    folder = case(load="hour,Bus 4,3 (MW),2,1\n1,10,5,15,2\n0,20,10,30,0\n")
    assert hourly_load(folder) == [[0, 30, 10, 20], [2, 15, 5, 10]]


def test_names_shared_by_buses_and_areas(case):
    buses = "id,load_mw,area\n1,0,1\n2,30,1\n3,10,1\n4,20,2\n"
    assert hourly_load(case(buses=buses, load="hour,1,2\n1,20,5\n")) == [[0, 15, 5, 5]]
    assert hourly_load(case(buses=buses, load="hour,2,3,4\n1,20,5,6\n")) == [[0, 20, 5, 6]]
    with pytest.raises(tr.InputError, match="could be a bus or an area; name it 'bus 2'"):
        load(case(buses=buses, load="hour,2\n1,20\n"))


def test_a_dated_profile_across_a_change_of_clocks(case):
    folder = case(
        load="hour,factor\n"
        + "".join(f"27.10.2024 {h}:00,0.{n}\n" for n, h in enumerate("1223", 1))
    )
    with pytest.raises(tr.InputError, match="row 4: the hour is repeated"):
        load(folder)
    with reading(timezone="Europe/Berlin"):
        system, said = load(folder)
    assert system.profile.load_factor.ravel().tolist() == [0.1, 0.2, 0.3, 0.4]
    assert "--profile-start" in said


@pytest.mark.parametrize("what", ["buses", "components", "hours", "hourly values"])
def test_limits(monkeypatch, what):
    monkeypatch.setitem(limits.LIMITS, what, 2)
    with pytest.raises(tr.InputError, match=f"{what} is over the limit of 2"):
        tr.load_case(FORMAT_1)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ("rts97", "nearest: rts"),
        ("nowhere/grid.m", "no such file"),
        (DATA / "valley" / "buses.csv", "give the folder"),
        (DATA, "has no file buses.csv"),
        (42, "not int"),
    ],
)
def test_what_is_no_case(case, message):
    with pytest.raises(tr.InputError, match=message):
        tr.load_case(case)


def test_a_folder_named_like_a_built_in_case(tmp_path, monkeypatch):
    shutil.copytree(DATA / "valley", tmp_path / "rbts")
    monkeypatch.chdir(tmp_path)
    with pytest.warns(tr.InputWarning, match=r"write \./rbts"):
        assert len(tr.load_case("rbts").bus_ids) == 6
    assert len(tr.load_case("./rbts").bus_ids) == 5
