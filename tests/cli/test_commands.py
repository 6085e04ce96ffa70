import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import torchrel as tr

DATA = Path(__file__).parents[2] / "data"
HEAVY = {"pyro", "pgmpy", "sklearn", "matplotlib"}


@pytest.fixture
def case(tmp_path):
    folder = tmp_path / "case"
    folder.mkdir()
    (folder / "buses.csv").write_text("id,load_mw\n[red]a,10\n=1+1,30\n")
    (folder / "generators.csv").write_text(
        "id,bus,capacity_mw,failure_rate_per_year,repair_rate_per_year\n$G^,[red]a,50,4,96\n"
    )
    (folder / "branches.csv").write_text(
        "id,from_bus,to_bus,reactance_pu,rating_mw,failure_rate_per_year,repair_rate_per_year\n"
        "L,[red]a,=1+1,0.1,40,1,99\n"
    )
    return folder


def modules_after(code):
    listing = f"import sys\n{code}\nprint(*{{name.partition('.')[0] for name in sys.modules}})"
    done = subprocess.run(
        [sys.executable, "-c", listing], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split())


def test_help_does_not_import_torch():
    code = "from torchrel.cli.app import app\napp(['--help'], standalone_mode=False)"
    loaded = modules_after(code)
    assert "evaluate" in loaded  # the help itself
    assert not loaded & {"torch", "numpy", "pandas", *HEAVY}


def test_evaluating_loads_no_heavy_library_and_changes_no_global_state(case):
    code = f"""
import numpy, torch, torchrel as tr
state = lambda: (torch.get_default_dtype(), torch.get_num_threads(), torch.get_rng_state().tolist(),
                 numpy.random.get_state()[1].tolist())
before = state()
tr.evaluate(tr.load_case({str(case)!r}), method="importance")
assert state() == before
"""
    loaded = modules_after(code)
    assert "torch" in loaded
    assert not loaded & HEAVY


def test_the_table_shows_ids_as_written_and_the_worst_bus_first(run, case):
    outcome = run("evaluate", case)
    assert outcome.exit_code == 0
    assert "MWh per year" in outcome.stdout
    assert 0 < outcome.stdout.index("=1+1") < outcome.stdout.index("[red]a")


def test_json_is_one_object_with_the_closed_form(run, case):
    document = json.loads(run("evaluate", case, "--json", "--scale-load", 1.1).stdout)
    assert (document["version"], document["command"]) == (tr.__version__, "evaluate")
    assert document["settings"]["scale_load"] == 1.1
    rows = {(row["bus"], row["index"]): row for row in document["tables"]["indices"]}
    assert rows[None, "lolp"]["value"] == pytest.approx(1 - 0.96 * 0.99)
    assert rows["[red]a", "eens"] | {"value": 0} == {
        "bus": "[red]a",
        "index": "eens",
        "value": 0,
        "std_error": 0,
        "unit": "MWh per year",
        "exact": True,
        "upper_bound": None,
    }
    assert rows["[red]a", "eens"]["value"] == pytest.approx(11 * 0.04 * 8760)


@pytest.mark.parametrize(
    ("words", "files"),
    [
        (["evaluate"], {"indices.csv", "indices.png"}),
        (["sensitivity"], {"sensitivities.csv", "tornado_eens.png"}),
        (["elcc"], {"capacity_credit.csv", "marginal_credit.csv", "capacity_credit.png"}),
    ],
)
def test_out_writes_tables_and_plots(run, case, tmp_path, words, files):
    assert run(*words, case, "--out", tmp_path / "out").exit_code == 0
    assert files <= {path.name for path in (tmp_path / "out").iterdir()}
    for table in (tmp_path / "out").glob("*.csv"):
        assert not pd.read_csv(table, dtype=str).stack().str.startswith("=").any()


def test_reinforce_reads_its_costs(run_json, case, tmp_path):
    (tmp_path / "costs.csv").write_text("component,parameter,limit,cost\nL,failure_rate,0,2\n")
    tables = run_json(
        "reinforce", case, "--budget", 1, "--costs", tmp_path / "costs.csv", "--out", tmp_path
    )
    assert tables["plan"][0]["after"] == pytest.approx(0.5)
    assert (tmp_path / "plan.png").exists()


def test_a_saved_model_serves_as_the_case(run_json, case, tmp_path):
    first = run_json(
        "evaluate", case, "--method", "importance", "--seed", 3, "--save", tmp_path / "m"
    )
    shutil.rmtree(case)
    assert run_json("evaluate", tmp_path / "m") == first
    assert run_json("evaluate", tmp_path / "m", "--no-network") != first


def test_a_matpower_file_with_outages_gives_what_its_converted_folder_does(run, run_json, tmp_path):
    network, outages = next(DATA.glob("valley*.m")), next(DATA.glob("valley*outages.csv"))
    assert (
        run("convert", network, "--outages", outages, "--out", tmp_path / "folder").exit_code == 0
    )
    direct, converted = (
        run_json("evaluate", network, "--outages", outages),
        run_json("evaluate", tmp_path / "folder"),
    )
    assert direct["indices"][2]["value"] > 0
    assert direct["indices"][2]["value"] == pytest.approx(converted["indices"][2]["value"])


def test_hitting_the_cap_is_exit_status_1_with_the_result_still_printed(run, case):
    outcome = run("evaluate", case, "--method", "monte-carlo", "--max-samples", 2000, "--json")
    assert outcome.exit_code == 1
    assert "cap at 1,984 states" in outcome.stderr
    assert json.loads(outcome.stdout)["tables"]["indices"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--load", "annual"], "no hourly profile"),
        (["--shedding", "even"], "unknown shedding policy"),
        (["--precision", "nan"], "precision"),
        (["--model", "absent.toml"], "absent.toml"),
        (["--save", "CASE/buses.csv"], "would be overwritten"),
    ],
)
def test_bad_input_is_one_message_and_exit_status_2(run, case, words, message):
    outcome = run("evaluate", case, *(word.replace("CASE", str(case)) for word in words))
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
    assert outcome.stderr.count("\n") == 1
