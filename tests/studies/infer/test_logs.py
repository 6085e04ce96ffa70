"""Reading logs, with no model."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import torchrel as tr
from tests.systems import make_system
from torchrel.studies.infer.events import Events
from torchrel.studies.infer.logs import Log
from torchrel.studies.infer.observed import observed_indices

YEAR = {"start": "2021-01-01", "end": "2022-01-01"}


def log(*rows, columns=("bus", "start", "end")):
    return pd.DataFrame(list(rows), columns=list(columns))


def observed(result, bus, index):
    table = result.tables["observed"]
    return table[(table["bus"].fillna("") == (bus or "")) & (table["index"] == index)].iloc[0]


def left_out(result):
    return dict(result.tables["left_out"][["reason", "rows"]].itertuples(index=False))


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 40), st.integers(1, 9)), max_size=14))
def test_merging_matches_an_hour_by_hour_picture(spells):
    item, start, length = np.array(spells, dtype=np.int64).reshape(-1, 3).T
    out = np.zeros((4, 50), dtype=bool)
    for bus, first, hours in spells:
        out[[0, bus + 1], first : first + hours] = True
    events = Events(item, start * 1.0, (start + length) * 1.0, length * 2.0, 3, 50.0)
    tally = events.merged()[0].with_system().tally()
    assert tally.hours.tolist() == out.sum(axis=1).tolist()
    assert tally.onsets.tolist() == (out[:, 1:] & ~out[:, :-1]).sum(axis=1).tolist()
    assert tally.ends.tolist() == (out[:, :-1] & ~out[:, 1:]).sum(axis=1).tolist()
    assert tally.energy[0] == tally.energy[1:].sum() == 2 * length.sum()


def test_the_window_cuts_events_and_their_energy():
    frame = log(
        ("A", "2020-12-31 18:00", "2021-01-01 02:00", 80),
        ("A", "2021-06-01 00:00", "2021-06-01 03:00", 30),
        ("B", "2021-06-01 02:00", "2021-06-01 05:00", 9),
        ("B", "2021-12-31 23:00", "2022-01-01 03:00", 4),
        ("B", "2019-03-01 00:00", "2019-03-01 01:00", 1),
        columns=("bus", "start", "end", "energy_mwh"),
    )
    result = tr.infer(interruptions=frame, **YEAR)
    values = [observed(result, None, index)["value"] for index in ("lolf", "lole", "eens")]
    assert values == pytest.approx([2, 2 + 5 + 1, 20 + 39 + 1])
    assert observed(result, "A", "lolf")["value"] == 1
    assert observed(result, "B", "duration")["value"] == 4
    assert left_out(result) == {"outside the window": "5"}
    events = result.tables["events"]
    assert events.loc[events["bus"].isna(), "cut_off"].tolist() == [True, False, True]


def test_meters_merge_into_their_bus_and_their_power_adds():
    meters = pd.DataFrame({"meter": ["m1", "m2", "m3"], "bus": ["A", "A", "B"]})
    first = ("m1", "2021-03-01 10:00", "2021-03-01 12:00", 2.0)
    second = ("m2", "2021-03-01 11:00", "2021-03-01 14:00", 1.0)
    frame = log(first, second, first, columns=("meter", "start", "end", "mw"))
    result = tr.infer(interruptions=frame, meters=meters, **YEAR)
    assert [observed(result, "A", index)["value"] for index in ("lolf", "lole", "eens")] == [
        1,
        4,
        7,
    ]
    assert left_out(result) == {"repeats a row": "3"}
    quiet = observed(result, "B", "lolf")
    assert (quiet["value"], quiet["upper"]) == pytest.approx((0, -np.log(0.05)))
    assert np.isnan(quiet["std_error"])
    with pytest.raises(tr.InputError, match="--meters"):
        tr.infer(interruptions=frame, **YEAR)


def test_filters_report_their_rows_and_momentary_is_judged_after_merging():
    frame = log(
        ("A", "2021-02-01 10:00", "2021-02-01 10:04", "Auto"),
        ("A", "2021-02-01 10:04", "2021-02-01 10:08", "auto"),
        ("A", "2021-03-01 10:00", "2021-03-01 10:05", "Auto"),
        ("A", "never", "checked", "Plan"),
        columns=("Site", "Out", "end", "Type"),
    )
    names = {"column": {"bus": "Site", "start": "Out"}, "momentary": 5, **YEAR}
    dropped = tr.infer(interruptions=frame, drop="Type=plan", **names)
    kept = tr.infer(interruptions=frame, keep={"Type": "Auto"}, **names)
    assert left_out(dropped) == {"Type is Plan": "4", "momentary: 5 minutes or less": "3"}
    assert left_out(kept) == left_out(dropped)
    assert observed(kept, "A", "lole")["value"] == pytest.approx(8 / 60)
    with pytest.warns(tr.InputWarning, match="no row has Type = 'Planned'"):
        tr.infer(interruptions=frame.head(3), drop="Type=Planned", **names)
    with pytest.raises(tr.InputError, match=r"unknown column 'Typo'; nearest: Type"):
        tr.infer(interruptions=frame, drop="Typo=Plan", **names)


def test_durations_are_true_across_clock_changes():
    frame = log(
        ("spring", "2021-03-28 01:00", "2021-03-28 04:00"),
        ("autumn", "2021-10-31 01:00", "2021-10-31 04:00"),
        ("within", "2021-10-31 02:50", "2021-10-31 02:20"),
        ("offset", "2021-07-01T00:00Z", "2021-07-01 03:00"),
    )
    with pytest.warns(tr.InputWarning, match="row 3: .* occurs twice"):
        result = tr.infer(interruptions=frame, timezone="Europe/Paris", **YEAR)
    assert [observed(result, bus, "lole")["value"] for bus in frame["bus"]] == pytest.approx(
        [2, 4, 0.5, 1]
    )


def test_missing_energy_leaves_a_lower_bound_and_an_open_end_runs_to_the_window():
    frame = log(
        ("A", "2021-05-01 00:00", "2021-05-01 02:00", "10"),
        ("A", "2021-12-31 00:00", "", "Unknown"),
        columns=("bus", "start", "end", "mw"),
    )
    with pytest.warns(tr.InputWarning, match="row 2: has no end"):
        result = tr.infer(interruptions=frame, **YEAR)
    eens = observed(result, "A", "eens")
    assert np.isnan(eens["value"]) and 0 < eens["lower"] < 20
    assert observed(result, "A", "lole")["value"] == 26


def test_a_lost_end_that_swallows_later_rows_is_told_apart():
    frame = log(("A", "2021-03-01", ""), ("A", "2021-06-01", "2021-06-02"), ("B", "2021-04-01", ""))
    with pytest.warns(tr.InputWarning) as caught:
        tr.infer(interruptions=frame, **YEAR)
    swallows = {str(w.message).partition(":")[0]: "swallows" in str(w.message) for w in caught}
    assert swallows == {"interruptions, row 1": True, "interruptions, row 3": False}


def test_a_window_that_is_not_given_is_warned_of():
    frame = log(("A", "2021-01-01", "2021-01-02"), ("A", "2021-12-31", "2022-01-01"))
    with pytest.warns(tr.InputWarning, match="--start is taken from the records"):
        result = tr.infer(interruptions=frame)
    assert observed(result, None, "lolf")["value"] == 1


def test_component_rates_are_per_year_in_service_with_exact_intervals():
    rows = [("L1", f"2021-{month:02}-01", f"2021-{month:02}-06") for month in (2, 5, 9)]
    frame = log(*rows, columns=("component", "start", "end"))
    rate, mttr = tr.infer(component_log=frame, **YEAR).tables["component_rates"].to_dict("records")
    years_up = 350 / 365
    assert rate["value"] == pytest.approx(3 / years_up)
    garwood = stats.chi2.ppf([0.05, 0.95], [6, 8]) / 2 / years_up
    assert [rate["lower"], rate["upper"]] == pytest.approx(garwood)
    assert [mttr["value"], mttr["upper"]] == pytest.approx([120, 720 / stats.chi2.ppf(0.05, 6)])


def test_intervals_of_observed_indices_cover_when_events_cluster():
    rng, years, buses = np.random.default_rng(0), 10, 600
    item = np.repeat(np.arange(buses), rng.poisson(2 * years, buses))
    onset, size = rng.uniform(0, years * 8760 - 500, len(item)), rng.geometric(1 / 3, len(item))
    day = np.concatenate([np.arange(count) for count in size])
    start = np.repeat(onset, size) + 24 * day
    hours = rng.exponential(2, len(start))
    events = Events(np.repeat(item, size), start, start + hours, 5 * hours, buses, years * 8760.0)
    everywhere = np.ones(buses, dtype=bool)
    made = Log("", tuple(map(str, range(buses))), everywhere, events.merged()[0], 0, True, 0, ())
    table = observed_indices(made, 8760).dropna(subset="bus")
    for index, truth in {"lolf": 6, "lole": 12, "eens": 60, "duration": 2}.items():
        rows = table[table["index"] == index]
        assert 0.86 < ((rows["lower"] < truth) & (truth < rows["upper"])).mean() < 0.96, index
        assert rows["std_error"].mean() == pytest.approx(rows["value"].std(), rel=0.15), index


def test_bad_rows_are_named_together():
    frame = log(
        ("1", "2021-05-20 10:00", "2021-05-20 11:00"),
        ("1", "2021-05-21 10:00", "2021-05-21 09:00"),
        ("7", "2021-05-22 10:00", "2021-05-22 11:00"),
        ("1", "03/04/2021 10:00", "03/04/2021 11:00"),
    )
    with pytest.raises(tr.InputError) as caught:
        tr.infer(make_system([5], [(0, 10)]), interruptions=frame, **YEAR)
    for part in (
        "row 2: ends before it starts",
        "row 3: unknown bus '7'",
        "row 4: start '03/04/2021 10:00' could be day first or month first",
    ):
        assert part in str(caught.value)
    result = tr.infer(interruptions=frame.tail(1), date_order="day-first", **YEAR)
    assert result.tables["events"]["start"][0] == pd.Timestamp("2021-04-03 10:00")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"interruptions": None}, "give a log"),
        ({"unknown": "G1:mttr"}, "need a case"),
        ({"load": "peak"}, "need a case"),
        ({"end": "2020-01-01"}, "must end after it starts"),
        ({"momentary": -1}, "momentary"),
        ({"draws": 3}, "draws"),
        ({"method": "mcmc"}, "unknown method"),
        ({"keep": "Auto"}, "NAME=VALUE"),
        ({"column": "begin=start"}, "unknown column role"),
        ({"logged": "all"}, "--logged goes with"),
        ({"interruptions": "log.csv"}, "must be a DataFrame"),
        ({"interruptions": log(columns=("site", "start", "end"))}, "--column bus=HEADER"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(tr.InputError, match=message):
        tr.infer(**({"interruptions": log()} | YEAR | keywords))


def test_the_command_leaves_out_a_very_long_table_of_events(run, tmp_path, monkeypatch):
    log(("A", "2021-03-01", "2021-03-02")).to_csv(tmp_path / "log.csv", index=False)
    words = ["infer", "--interruptions", tmp_path / "log.csv", "--json"]
    words += ["--start", YEAR["start"], "--end", YEAR["end"]]
    whole = json.loads(run(*words).stdout)
    monkeypatch.setattr("torchrel.cli.verbs.infer._MOST_EVENTS", 1)
    short = json.loads(run(*words).stdout)
    assert len(whole["tables"].pop("events")) == 2 and short["tables"] == whole["tables"]
    assert "events has 2 rows" in short["notes"][-1]


def test_both_bpa_files_load_as_they_are(real_files, run_json):
    options = ["--start", "1999-01-01", "--end", "2000-01-01", "--timezone", "America/Los_Angeles"]
    options += ["--column", "start=Out Datetime", "--column", "end=In Datetime"]
    customers = real_files / "bpa" / "1999_customer_service_interruptions.csv"
    lines = real_files / "bpa" / "1999_transmission_line_interruptions.csv"
    both = ["--interruptions", customers, "--component-log", lines, "--column", "bus=Name"]
    both += ["--column", "component=Name", "--column", "mw=MW Intrpt"]
    unfiltered = run_json("infer", *both, *options)
    tables = run_json("infer", *both, *options, "--keep", "OutageType=Auto")
    assert len(unfiltered["events"]) > len(tables["events"]) > 400
    assert {609, 4283} <= {row["count"] for row in tables["left_out"]}

    # BPA's own column of durations, which we do not read, allows for the clock changes.
    for path, table, key in (
        (customers, "observed", "bus"),
        (lines, "component_rates", "component"),
    ):
        raw = pd.read_csv(path)
        raw = raw[(raw["OutageType"] == "Auto") & (raw["Duration(minutes)"] != "0")]
        raw = raw[raw["Out Datetime"].str.contains("/1999")]
        theirs = raw["Duration(minutes)"].astype(float).groupby(raw["Name"]).agg(["mean", "size"])
        ours = pd.DataFrame(tables[table]).set_index(key).query("unit == 'hours'").loc[theirs.index]
        unmerged = ours["events"] == theirs["size"]
        assert unmerged.mean() > 0.95
        assert (60 * ours["value"][unmerged]).tolist() == pytest.approx(
            theirs["mean"][unmerged].tolist()
        )
