import numpy as np
import pandas as pd
import pytest

import torchrel as tr
from torchrel.hazards.cyclone import Cyclone, holland_wind, r_cliper_rain
from torchrel.hazards.geography import bearing, distance_km
from torchrel.hazards.track import parse_track

KNOT = 1852 / 3600


def test_distance_and_bearing():
    equator, pole, east = np.array([[0.0, 179.5], [90.0, 0.0], [0.0, -179.5]])
    assert distance_km(equator, pole) == pytest.approx(6371 * np.pi / 2)
    assert distance_km(equator, east) == pytest.approx(6371 * np.pi / 180)
    assert bearing(equator, east) == pytest.approx(np.pi / 2)


def test_holland_wind_is_in_gradient_balance_with_holland_pressure():
    km, radius, shape = np.array([10.0, 40, 90, 400]), 40.0, 1.4
    wind = holland_wind(km, 50.0, radius, shape, 28.0)
    assert wind[1] == pytest.approx(50)
    coriolis = 2 * 7.292e-5 * np.sin(np.radians(28))
    force = wind**2 / (1000 * km) + coriolis * wind
    pressure_slope = (np.exp(-((radius / (km + 1e-6j)) ** shape))).imag
    np.testing.assert_allclose(force / pressure_slope, (force / pressure_slope)[0])


def test_rain_follows_the_published_coefficients():
    # At 68 knots the normalised wind is 2: 6.82 and 8.0 inches a day, 38.5 km and 118 km.
    rain = r_cliper_rain(np.array([0, 38.5, 38.5 + 118, 501]), np.array(68 * KNOT))
    np.testing.assert_allclose(rain * 24 / 25.4, [6.82, 8.0, 8.0 / np.e, 0])


@pytest.mark.parametrize("hemisphere", [1, -1])
def test_the_highest_wind_is_the_track_s_and_lies_on_the_dangerous_side(hemisphere):
    centre, one = np.array([[25.0 * hemisphere, 0]]), np.ones(1)
    northbound = Cyclone(centre, 50 * one, 40 * one, 1.3 * one, 8 * one, 0 * one)
    offset = np.array([0, 40 / 111.195 / np.cos(np.radians(25))]) * hemisphere
    wind = northbound.weather(centre + np.stack([offset, -offset, 0 * offset]))[0, :, 0]
    np.testing.assert_allclose(wind, [50, 42, 0], atol=0.01)


def fixes(**changes):
    columns = {
        "time": ["2030-09-01 00:00", "2030-09-01 06:00", "2030-09-01 07:30"],
        "latitude": [20, 21, 21.3],
        "longitude": [179.5, -179.5, -179.4],
        "wind_knots": [80, 100, 90],
    }
    return pd.DataFrame(columns | changes)


def test_a_track_is_interpolated_across_the_date_line_in_any_row_order():
    cyclone = parse_track(fixes(radius_km=[None, 30, None])[::-1]).at(np.array([3, 6, 6.75]))
    np.testing.assert_allclose(cyclone.centre[0], [20.5, 180])
    np.testing.assert_allclose(cyclone.top_wind / KNOT, [90, 100, 95])
    assert cyclone.radius_km[1] == pytest.approx(30)
    assert cyclone.speed[0] == pytest.approx(152.4 / 6 / 3.6, rel=1e-3)


def test_a_missing_wind_is_bridged_with_a_warning():
    with pytest.warns(tr.InputWarning, match="row 2: the wind is missing"):
        assert parse_track(fixes(wind_knots=[80, None, 90])).top_wind[1] / KNOT == pytest.approx(88)


@pytest.mark.parametrize(
    ("frame", "storm", "message"),
    [
        (fixes().rename(columns={"wind_knots": "wind"}), None, "wind has no stated unit"),
        (fixes(wind_mph=1), None, "more than one unit"),
        (fixes(time=["2030-09-01", "2030-09-02", "2030-09-05"]), None, "row 3: a gap in time"),
        (fixes(time=["2030-09-01", "2030-09-02", "2030-09-02"]), None, "same time"),
        (fixes(longitude=[-95, 95, -95]), None, "row 2: the storm jumps"),
        (fixes()[:1], None, "at least two rows"),
        (fixes(storm=["A", "A", "B"]), None, "several storms; choose one with --storm"),
        (fixes(storm="IKE"), "Ika", "unknown storm 'Ika'; nearest: IKE"),
        (fixes(storm="AL", storm_id=["1", "1", "2"]), "al", "several storms called al"),
    ],
)
def test_bad_tracks_are_refused(frame, storm, message):
    with pytest.raises(tr.InputError, match=message):
        parse_track(frame, storm)
