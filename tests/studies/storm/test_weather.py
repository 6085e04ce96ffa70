import json

import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.conftest import ROOT
from tests.studies.storm.references import hourly
from tests.systems import floats, make_system
from torchrel.hazards.hazard import illustrative_hazard
from torchrel.hazards.regions import Region

EXAMPLE = ROOT / "data" / "hurricane"
REGIONS = [Region(id="west", buses=[1, 2]), Region(id="east", buses=[3])]
FORECAST = pd.DataFrame(
    {
        "hour": [1, 2, 3] * 2,
        "region": ["west"] * 3 + ["east"] * 3,
        "wind_m_per_s": [15.13, 41.07, 27.31, 8.2, 25.19, 35.43],  # off the rule base's kinks
        "rain_mm_per_h": [1.1, 13.37, 4.23, 0, 3.11, 6.29],
    }
)


def chain():
    return make_system([0, 30, 20], [(0, 60)], [(0, 1, 0.1, 60), (1, 2, 0.1, 60)])


class Squared(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.tensor(0.5))

    def forward(self, weather):
        return 1 + self.gain * weather[:, :1] ** 2


def test_any_module_can_be_the_hazard_model_and_gets_gradients():
    module = Squared()
    result = tr.storm(chain(), forecast=FORECAST, models=REGIONS, hazard=module)
    west, east = FORECAST["wind_m_per_s"].to_numpy().reshape(2, 3) ** 2

    def direct(gain):
        excess = np.stack([0 * west, west, (west + east) / 2], axis=1)
        return tr.storm(chain(), multipliers=floats(1 + gain * excess))

    np.testing.assert_allclose(hourly(result, "epns"), hourly(direct(0.5), "epns"))
    result.energy.backward()
    expected = (direct(0.501).energy - direct(0.499).energy) / 0.002
    assert module.gain.grad.item() == pytest.approx(expected.item(), rel=1e-4)


def test_gradients_reach_the_wind_through_the_rule_base():
    def run(forecast=FORECAST, **options):
        return tr.storm(chain(), forecast=forecast, models=REGIONS, **options)

    scale = torch.tensor(1.0, dtype=torch.float64, requires_grad=True)
    result = run(scale_wind=scale)
    assert any("not calibrated on utility data" in note for note in result.notes)
    result.energy.backward()
    expected = (run(scale_wind=1 + 1e-6).energy - run(scale_wind=1 - 1e-6).energy) / 2e-6
    assert scale.grad.item() == pytest.approx(expected.item(), rel=1e-4)
    nudged = run(FORECAST.assign(wind_m_per_s=FORECAST["wind_m_per_s"] + [0, 0, 0, 0, 1e-5, 0]))
    slope = result.tables["weather"].set_index(["hour", "region"])["mwh_per_m_per_s"][2, "east"]
    assert slope == pytest.approx((nudged.energy - result.energy).item() / 1e-5, rel=1e-3)


def test_hours_beyond_the_forecast_and_wind_beyond_the_model_are_reported():
    with pytest.warns(tr.InputWarning, match="forecast ends with hour 3"):
        result = tr.storm(chain(), forecast=FORECAST, models=REGIONS, hours=4)
    assert (result.tables["components"].query("hour == 4")["multiplier"] == 1).all()
    with pytest.warns(tr.InputWarning, match="the hazard model covers 0 to 90"):
        tr.storm(chain(), forecast=FORECAST, models=REGIONS, scale_wind=2.5)


def test_a_track_reaches_regions_by_their_centres_and_a_far_one_is_reported():
    track = pd.read_csv(EXAMPLE / "fictional-track.csv")

    def run(latitude):
        region = Region(id="all", buses=[1, 2, 3], latitude=latitude, longitude=-94.6)
        return tr.storm(chain(), track=track, models=[region])

    near = run(29.3)
    weather = near.tables["weather"]
    worst = pd.Timestamp(near.settings["start"]) + pd.Timedelta(
        hours=weather["wind_m_per_s"].argmax()
    )
    assert abs(worst - pd.Timestamp("2030-09-02 12:00")) <= pd.Timedelta(hours=2)
    assert 60 < weather["wind_m_per_s"].max() < 130 * 0.5145
    assert near.plot("map").axes
    with pytest.warns(tr.InputWarning, match=r"passes 1\d{3} km from the network"):
        assert run(45).tables["hardening"].empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forecast": None}, "exactly one of"),
        ({"multipliers": torch.ones(1, 3)}, "exactly one of"),
        ({"forecast": FORECAST[:3]}, "no forecast for region 'east'"),
        ({"storm": "IKE"}, "--storm picks a storm of a --track"),
        ({"hours": 0}, "hours must be"),
        ({"down": ["L9"]}, "unknown component 'L9'"),
        ({"initial": "stedy"}, "nearest: steady"),
        ({"repair_factor": -1}, "repair_factor"),
        ({"scale_wind": float("nan")}, "scale_wind must be finite"),
        ({"cut_sets": 0}, "at least 1"),
        ({"profile_start": "2030-01-01"}, "goes with --load annual"),
        ({"hazard": torch.nn.Identity()}, "shape"),
        ({"models": [*REGIONS, illustrative_hazard()], "hazard": Squared()}, "2 hazard models"),
        ({"forecast": None, "models": [], "multipliers": -torch.ones(1, 3)}, "at least 0"),
        ({"forecast": None, "models": [], "multipliers": torch.ones(1, 2)}, r"shape \(hours, 3\)"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(tr.InputError, match=message):
        tr.storm(chain(), **{"forecast": FORECAST, "models": REGIONS} | options)


def test_the_example_runs_and_says_that_it_is_fictional(run, tmp_path):
    words = ["storm", EXAMPLE / "coast", "--track", EXAMPLE / "fictional-track.csv"]
    words += ["--model", ROOT / "models" / "rts79-common-mode.toml", "--precision", 0.05]
    outcome = run(*words, "--out", tmp_path)
    assert outcome.exit_code == 0, outcome.stderr
    text = " ".join(outcome.stdout.split())
    assert "Imogen (fictional) over RTS-79 on a fictional coast" in text
    assert "not calibrated on utility data" in text
    assert {path.stem for path in tmp_path.glob("*.png")} == {"timeline", "buses", "map", "causes"}


def test_the_example_forecast_as_json(run):
    words = ["storm", "rts79", "--forecast", EXAMPLE / "fictional-forecast.csv", "--json"]
    outcome = run(*words, "--model", ROOT / "models" / "rts79-regions.toml", "--precision", 0.05)
    document = json.loads(outcome.stdout)
    assert document["settings"]["load"] == "peak"
    assert len(timeline := document["tables"]["timeline"]) == 48 * 25 * 2
    assert (timeline[0]["hour"], timeline[0]["bus"], timeline[0]["index"]) == (1, None, "lolp")
    without_regions = run(*words)
    assert without_regions.exit_code == 2
    assert "region 'coast' is not defined" in without_regions.stderr


def test_ike_over_the_example_network(run_json, real_files):
    words = ["--track", real_files / "hurdat2" / "storms.txt", "--storm", "ike", "--hours", 40]
    tables = run_json(
        "storm", EXAMPLE / "coast", *words, "--start", "2008-09-12 12:00", "--precision", 0.05
    )
    worst = max(tables["weather"], key=lambda row: row["wind_m_per_s"])
    assert 18 <= worst["hour"] <= 22  # landfall was at 07:00 on the 13th, at 95 knots
    assert worst["wind_m_per_s"] == pytest.approx(95 * 0.5144, rel=0.03)
    lolp = [row["value"] for row in tables["timeline"][::50]]
    assert 0 <= lolp.index(max(lolp)) + 1 - worst["hour"] <= 8
    assert max(lolp) > 20 * lolp[11]
