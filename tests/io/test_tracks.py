import numpy as np
import pandas as pd
import pytest

import torchrel as tr
from torchrel.hazards.track import parse_track
from torchrel.io.tracks import read_track

RADII = " -999," * 12
MADE_UP = f"""\
AL992030,             IMOGEN,      3,
20300901, 0000,  , TS, 28.0N,  94.0W,  60, -999,{RADII} -999
20300901, 0245, L, HU, 28.5N,  94.2W,  70,  980,{RADII}   20
20300901, 0600,  , HU, 29.0N,  94.5W,  65,  985,{RADII}
"""


def test_hurdat2_with_missing_values_and_an_off_hour_landfall(tmp_path):
    (path := tmp_path / "storms.txt").write_text(MADE_UP)
    track = parse_track(read_track(path), "Imogen 2030")
    assert track.start == pd.Timestamp("2030-09-01")
    np.testing.assert_allclose(track.hours, [0, 2.75, 6])
    np.testing.assert_allclose(track.centre[1], [28.5, -94.2])
    np.testing.assert_allclose(track.top_wind[1], 70 * 1852 / 3600)
    np.testing.assert_allclose(track.pressure_hpa, [np.nan, 980, 985])
    np.testing.assert_allclose(track.radius_km, [np.nan, 37.04, np.nan])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("      3,", "      4,", "row 1: IMOGEN should have 4 rows, and has 3"),
        ("0245", "0275", "row 3: '20300901, 0275' is not a date"),
        ("28.5N", "28.5", "row 3: '28.5' is not a coordinate"),
        ("28.5N", "98.5N", "row 3: latitude must be at most 90"),
        (" 70,", " 7O,", "row 3: the wind '7O'"),
        (f"985,{RADII}", "98", "row 4: has 8 fields"),
        ("AL99", "a title\nAL99", "row 1: comes before the header"),
    ],
)
def test_damaged_hurdat2_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "storms.txt").write_text(MADE_UP.replace(old, new))
    with pytest.raises(tr.InputError, match=f"storms.txt, {message}"):
        parse_track(read_track(path))


def test_all_published_tracks_load(real_files):
    frame = read_track(real_files / "hurdat2" / "storms.txt")
    counts = {"ALICIA": 25, "KATRINA": 34, "RITA": 36, "IKE": 62, "HARVEY": 74, "IRMA": 66}
    for name, count in (counts | {"BERYL": 57}).items():
        track = parse_track(frame, name)
        assert len(track.hours) == count
        assert (track.hours % 6 != 0).any()
        weather = track.at(np.arange(track.hours[-1])).weather(track.centre)
        assert weather.min() >= 0
        peak = track.top_wind.argmax()
        around = track.centre[peak] + np.mgrid[-1:1:0.02, -1:1:0.02].reshape(2, -1).T
        wind = track.at(track.hours[[peak]]).weather(around)[..., 0]
        assert wind.max() == pytest.approx(track.top_wind[peak], rel=0.01)
