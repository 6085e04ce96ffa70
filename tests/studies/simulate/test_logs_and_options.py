"""The logs, the command, and what is refused."""

import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from tests.systems import make_system
from torchrel.indices.settings import Settings
from torchrel.outages import common_cause
from torchrel.states.chronology import process
from torchrel.studies.simulate import simulator, study
from torchrel.studies.simulate.simulator import Simulator

HOUR = pd.Timedelta(hours=1).as_unit("ms")


@pytest.fixture(scope="module")
def rbts():
    return tr.load_case("rbts")


@pytest.fixture
def one_year_blocks(monkeypatch):
    monkeypatch.setattr(simulator, "_BLOCK_CELLS", 1)


def slow_unit():
    return make_system([10], [(0, 20)], failure_rate=[2], repair_rate=[0.7])


def test_the_interruption_log_adds_up_to_the_indices(rbts):
    result = tr.simulate(rbts, years=700, log=True)
    log, table = result.tables["interruptions"], result.tables["indices"]
    assert list(log.columns) == ["bus", "start", "end", "energy_mwh"]
    assert log["end"].is_monotonic_increasing and log["end"].max().year > 2262
    assert result.settings["log_end"] == str(
        np.datetime64("2001-01-01T00:00:00") + 700 * 8736 * 3600
    )
    for bus in ("3", "6"):
        rows, value = log[log["bus"] == bus], table[table["bus"] == bus].set_index("index")["value"]
        totals = [len(rows), ((rows["end"] - rows["start"]) / HOUR).sum(), rows["energy_mwh"].sum()]
        np.testing.assert_allclose(totals, 700 * value[["lolf", "lole", "eens"]], rtol=1e-6)


def test_an_outage_that_spans_blocks_is_one_row(one_year_blocks):
    result = tr.simulate(slow_unit(), years=80, log=True, component_log=True)
    losses, outages = result.tables["interruptions"], result.tables["component_log"]
    assert list(outages.columns) == ["component", "start", "end"]
    pd.testing.assert_frame_equal(losses[["start", "end"]], outages[["start", "end"]])
    hours = (losses["end"] - losses["start"]) / HOUR
    assert hours.max() > 2 * 8760
    assert (losses["start"].to_numpy()[1:] > losses["end"].to_numpy()[:-1]).all()
    np.testing.assert_allclose(losses["energy_mwh"], 10 * hours, atol=1e-5)
    begun = losses["start"] > pd.Timestamp(result.settings["log_start"])
    assert result.tables["years"]["lolf"].sum() == begun.sum()


def test_logged_times_meet_the_profile():
    system = make_system([10], [(0, 20)], factors=[1] * 17 + [3, 3] + [1] * 5, failure_rate=[0])
    result = tr.simulate(system, years=1, log=True, profile_start="2030-06-01")
    log = result.tables["interruptions"]
    assert list(log["start"]) == list(pd.date_range("2030-06-01 17:00", periods=365))
    assert (log["end"] - log["start"] == 2 * HOUR).all()


def test_workers_and_logs_change_no_number(rbts, one_year_blocks):
    plain = tr.simulate(rbts, precision=0.3, workers=1, seed=3)
    other = tr.simulate(rbts, precision=0.3, workers=3, seed=3, log=True, component_log=True)
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True)
    years = plain.tables["years"]
    assert tr.simulate(rbts, years=20, seed=3).tables["years"].equals(years.head(20))
    assert not tr.simulate(rbts, years=20, seed=4).tables["years"].equals(years.head(20))


def test_a_simulator_serves_other_rates(rbts):
    rates = (2 * rbts.failure_rate).requires_grad_()
    reused = Simulator(rbts, Settings(load="annual"))
    fresh = tr.simulate(replace(rbts, failure_rate=rates.detach()), years=30, seed=5, log=True)
    years = reused.years(30, 5, failure_rate=rates)
    np.testing.assert_array_equal(years[:, 0], fresh.tables["years"][["lole", "lolf", "eens"]])
    assert reused.logs(30, 5, failure_rate=rates).interruptions.equals(
        fresh.tables["interruptions"]
    )


def test_a_compiled_model_lends_its_settings_and_trained_rates():
    model = tr.compile(make_system([10], [(0, 20)]), scale_load=1.5)
    with torch.no_grad():
        model.log_failure_rate += 1.5
    row = tr.simulate(model, years=500).tables["indices"].iloc[2]
    assert abs(row["value"] - model().eens.item()) < 3.5 * row["std_error"] < 0.1 * row["value"]


def test_memory_does_not_grow_with_events():
    system = make_system([10], [(0, 20)], failure_rate=[4000], repair_rate=[4000])

    def peak_and_rows(years):
        counts = []

        def count(rows):
            counts.append(len(rows))

        tracemalloc.start()
        tr.simulate(system, years=years, log=count, component_log=count, workers=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak, sum(counts)

    tr.simulate(system, years=1)
    (short, few), (long, many) = peak_and_rows(50), peak_and_rows(250)
    assert many > 4.9 * few and long < 1.1 * short


def test_shifts_that_overload_a_branch_are_counted():
    lines = [(0, 1, 0.1, 20), (0, 1, 0.1, 20)]
    system = make_system([0, 10], [(0, 50)], lines, shift_degrees=[20, 0])
    with pytest.warns(tr.InputWarning, match=r"in \d+ states the phase shifts"):
        tr.simulate(system, years=1)


def test_the_command_writes_the_logs_that_python_returns(run, rbts, tmp_path, one_year_blocks):
    paths = {"interruptions": tmp_path / "buses.csv", "component_log": tmp_path / "outages.csv"}
    flags = ["--log", paths["interruptions"], "--component-log", paths["component_log"]]
    words = ["simulate", "rbts", "--years", 12, "--profile-start", "3000-01-01", *flags]
    outcome = run(*words, "--json", "--out", tmp_path / "out")
    assert outcome.exit_code == 0, outcome.stderr
    printed = json.loads(outcome.stdout)
    assert list(printed["tables"]) == ["indices", "years", "distribution"]
    assert printed["settings"]["log_start"] == "3000-01-01T00:00:00"
    assert {"histogram.png", "convergence.png"} < {path.name for path in tmp_path.glob("out/*")}

    kept = tr.simulate(rbts, years=12, log=True, component_log=True, profile_start="3000-01-01")
    for name, path in paths.items():
        read = pd.read_csv(path, dtype={"bus": str})
        for column in ("start", "end"):
            read[column] = read[column].to_numpy().astype("datetime64[ms]")
        pd.testing.assert_frame_equal(read, kept.tables[name])


def test_a_log_with_no_rows_has_its_header(run, tmp_path):
    words = ["--scale-load", 0, "--years", 2, "--log", tmp_path / "log.csv"]
    assert run("simulate", "rbts", *words).exit_code == 0
    assert (tmp_path / "log.csv").read_text() == "bus,start,end,energy_mwh\n"


def test_an_interrupted_run_leaves_the_old_log(run, tmp_path, monkeypatch, one_year_blocks):
    def interrupt(task, done):
        if done > 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(study, "report_progress", interrupt)
    (tmp_path / "log.csv").write_text("old")
    assert run("simulate", "rbts", "--years", 9, "--log", tmp_path / "log.csv").exit_code == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--years", 0], "years must be a whole number"),
        (["--confidence", 95], "confidence must be a fraction"),
        (["--years", 9000, "--log", "log.csv"], "past the year 9999"),
        (["--log", "log.csv", "--component-log", "./log.csv"], "a file each"),
        (["--log", "log.csv", "--profile-start", "soon"], "soon"),
        (["--model", ROOT / "models/hurricane-rules.toml"], "cannot be simulated"),
    ],
)
def test_bad_options_are_refused(run, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    outcome = run("simulate", "rbts", *words)
    assert outcome.exit_code == 2 and message in outcome.stderr
    assert not list(tmp_path.iterdir())


def test_python_callers_are_told_what_cannot_be_done(rbts):
    with pytest.raises(tr.InputError, match="only the command writes files"):
        tr.simulate(rbts, years=1, log="log.csv")
    with pytest.raises(tr.InputError, match="events a year"):
        tr.simulate(make_system([1], [(0, 2)], failure_rate=[1e9], repair_rate=[1e9]), years=1)
    priors = tr.read_model_file(ROOT / "models/priors-uniform.toml")
    assert "priors were not used" in str(tr.simulate(rbts, years=2, models=[priors]))


def test_causes_that_set_off_others_are_refused(rbts, monkeypatch):
    models = [tr.read_model_file(ROOT / "models/rbts-common-mode.toml")]
    trigger = common_cause.Trigger(("other",), torch.tensor([0.0, 0.5]))
    causes = replace(common_cause.causes_for(rbts, models), triggers={1: trigger})
    monkeypatch.setattr(process, "causes_for", lambda *_: causes)
    with pytest.raises(tr.InputError, match=f"cannot be simulated.*{causes.ids[1]}"):
        tr.simulate(rbts, years=1, models=models)
