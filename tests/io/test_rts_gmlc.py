import shutil

import numpy as np
import pandas as pd
import pytest

import torchrel as tr
from tests.io.cases import DEFAULTS, by_id, load


@pytest.fixture(scope="module")
def published(real_files):
    return load(real_files / "rts-gmlc")


def test_what_is_left_out_is_said(published):
    system, said = published
    assert (len(system.bus_ids), len(system.generator_ids), len(system.branch_ids)) == (
        73,
        157,
        121,
    )
    for part in (
        "storage is not modelled yet, and is left out: 313_STORAGE_1",
        "212_CSP_1",
        "never fail",
    ):
        assert part in said
    rates = by_id(system, "failure_rate")
    assert (rates["101_CT_1"], rates["309_WIND_1"], rates["A1"], rates["DC1"]) == (
        8760 / 450,
        0,
        0.24,
        0.22,
    )


def test_the_network_is_that_of_its_matpower_export(published, real_files):
    system = published[0]
    export, _ = load(real_files / "rts-gmlc/FormattedData/MATPOWER/RTS_GMLC.m", DEFAULTS)
    assert system.bus_ids == export.bus_ids
    for field in ("peak_load", "from_bus", "to_bus", "reactance", "rating"):
        np.testing.assert_allclose(getattr(system, field), getattr(export, field), err_msg=field)


def test_the_series_are_the_published_ones(published, real_files):
    system, series = published[0], real_files / "rts-gmlc/timeseries_data_files"
    load_mw = pd.DataFrame(system.profile.load_factor * system.peak_load)
    expected = pd.read_csv(series / "Load/DAY_AHEAD_regional_Load.csv")[["1", "2", "3"]]
    np.testing.assert_allclose(load_mw.T.groupby(list(system.area)).sum().T, expected)
    units = list(system.profile.variable_generators)
    output = system.profile.availability * system.capacity[units]
    output = pd.DataFrame(output, columns=[system.generator_ids[unit] for unit in units])
    assert output.shape == (8784, 81)
    for file in (
        "WIND/DAY_AHEAD_wind",
        "Hydro/DAY_AHEAD_hydro",
        "PV/DAY_AHEAD_pv",
        "RTPV/DAY_AHEAD_rtpv",
    ):
        expected = pd.read_csv(series / f"{file}.csv").iloc[:, 4:]
        np.testing.assert_allclose(output[expected.columns], expected)


def test_a_missing_series_is_named(real_files, tmp_path):
    shutil.copytree(real_files / "rts-gmlc" / "SourceData", tmp_path / "SourceData")
    with pytest.raises(tr.InputError, match="timeseries_data_files"):
        load(tmp_path)
