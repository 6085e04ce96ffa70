import numpy as np
import pandas as pd
import pytest
import torch

import torchrel as tr
from tests.systems import floats, make_system
from torchrel.hazards.forecast import parse_forecast, parse_multipliers
from torchrel.hazards.regions import (
    Region,
    exposure_along_lines,
    exposure_by_region,
    implied_regions,
)


def chain(**fields):
    """Four buses along the equator. L3 is a transformer."""
    lines = [(0, 1, 0.1, 50), (1, 2, 0.1, 50), (2, 3, 0.1, 50)]
    return make_system([0, 5, 5, 5], [(0, 50)], lines, length_km=[111, 111, 0], **fields)


PLACED = {"latitude": [0, 0, 0, 0], "longitude": [0, 1, 2, 2]}


def multipliers(system, regions, at_sites):
    return exposure_by_region(system, regions).mean_multiplier(floats([at_sites]))[0].tolist()


def test_a_line_takes_the_length_weighted_mean():
    west = Region(id="west", buses=[1, 2], components={"L1": 0.25, "G1": 1})
    east = Region(id="east", buses=[3, 4], components={"L1": 0.75})
    assert multipliers(chain(), [west, east], [100, 20]) == [100, 40, 60, 1]


def test_regions_with_only_a_centre_take_what_is_nearest():
    regions = [Region(id=name, latitude=0, longitude=x) for name, x in (("a", 0), ("b", 0.6))]
    assert multipliers(chain(**PLACED), regions, [100, 20]) == pytest.approx([1, 44, 20, 1])


def test_a_line_in_no_region_is_reported():
    with pytest.warns(tr.InputWarning, match="L2 lies in no region"):
        assert multipliers(chain(), [Region(id="a", buses=[1, 2])], [11]) == [1, 11, 6, 1]


def test_stretches_integrate_the_weather_along_each_line():
    exposure = exposure_along_lines(chain(**PLACED))
    squares = torch.from_numpy(exposure.places[None, :, 1] ** 2)
    np.testing.assert_allclose(
        exposure.mean_multiplier(squares)[0], [1, 1 / 3, 7 / 3, 1], atol=1e-3
    )
    with pytest.raises(tr.InputError, match="bus 1 of test has no latitude"):
        exposure_along_lines(chain())


def test_areas_or_buses_serve_as_regions():
    system = chain(area=("x", "x", "y", "y"))
    assert multipliers(system, implied_regions(system, ["y"]), [10, 20]) == [1, 10, 15, 1]
    assert [region.id for region in implied_regions(system, ["1"])] == ["1", "2", "3"]
    with pytest.raises(tr.InputError, match="region 'north' is not defined"):
        implied_regions(system, ["north"])


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ([{"id": "a"}], "needs buses, components"),
        ([{"id": "a", "latitude": 3}], "go together"),
        ([{"id": "a", "buses": [9]}], "unknown bus '9'"),
        ([{"id": "a", "buses": [1]}, {"id": "b", "buses": [1]}], "already in region 'a'"),
        ([{"id": "a", "buses": [1]}, {"id": "a", "buses": [2]}], "more than once"),
        ([{"id": "a", "components": {"L1": 0.5}}], "sum to 0.5"),
        ([{"id": "a", "latitude": 0, "longitude": 0}], "no component of test is exposed"),
    ],
)
def test_bad_regions_are_refused(regions, message):
    with pytest.raises(tr.InputError, match=message):
        exposure_by_region(chain(), [Region(**values) for values in regions])


def forecast(**changes):
    columns = {"hour": [1, 2, 1, 2], "region": list("aabb"), "wind_km_per_h": [36, 72, 0, 18]}
    columns |= {"rain_in_per_h": 1, **changes}
    return pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})


def test_a_forecast_by_time_with_rows_of_several_hours():
    times = ["2030-01-01 06:00", "2030-01-01 08:00", "2030-01-01 06:00", "2030-01-01 07:00"]
    found = parse_forecast(forecast(hour=None, time=times, duration_hours=[2, 1, 1, 2]), "ab")
    assert found.start == pd.Timestamp("2030-01-01 06:00")
    np.testing.assert_allclose(found.weather[..., 0], [[10, 0], [10, 5], [20, 5]])
    assert (found.weather[..., 1] == 25.4).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"region": list("aaaa"), "hour": [1, 2, 3, 4]}, "no forecast for region 'b'"),
        ({"hour": [1, 3, 1, 3]}, "a gap in time: region 'a' has no row for hour 2"),
        ({"hour": [2, 3, 2, 3]}, "a gap in time: region 'a' has no row for hour 1"),
        ({"wind_km_per_h": None, "wind": 3}, "wind has no stated unit; name the column wind_m_"),
        ({"wind_km_per_h": None, "wind_m_per_s": 180}, "at most 120"),
        ({"rain_in_per_h": None}, "no column of rain"),
        ({"hour": [1, 1, 1, 2]}, "row 2: an earlier row already covers"),
        ({"hour": [0, 1, 0, 1]}, "hour must be at least 1"),
        ({"hour": None}, "needs a column hour"),
        ({"region": list("aabc")}, "row 4: unknown region 'c'"),
        ({"hour": None, "time": ["2030-01-01 06:00", "2030-01-01 06:30"] * 2}, "whole number"),
    ],
)
def test_bad_forecasts_are_refused(changes, message):
    with pytest.raises(tr.InputError, match=message):
        parse_forecast(forecast(**changes), "ab")


def test_bad_multipliers_are_reported_together():
    table = pd.DataFrame(
        {"hour": [1, 1, 1.5, 2], "component": ["L1", "L1", "L1", "L7"], "multiplier": [1, 2, 3, -4]}
    )
    with pytest.raises(tr.InputError) as raised:
        parse_multipliers(table, ["L1"])
    for problem in ("repeated from row 1", "whole number", "unknown component", "at least 0"):
        assert problem in str(raised.value)
