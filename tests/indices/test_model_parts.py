"""Model files beside a compiled model, against the plain system given the whole list."""

import pandas as pd
import pytest

import torchrel as tr
from tests.conftest import ROOT
from tests.systems import make_system
from torchrel.hazards.ageing import Ageing
from torchrel.hazards.regions import Region
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.priors import Prior
from torchrel.outages.weather import Weather

SYSTEM = make_system([0, 50], [(0, 60), (1, 20)], [(0, 1, 0.1, 40), (0, 1, 0.1, 40)])


def weather(fraction):
    return Weather(
        normal_hours=200.0, adverse_hours=2.0, failure_fraction=fraction, components="branches"
    )


def cause(name, rate):
    members = {"L1": 1.0, "L2": 1.0}
    return CommonCause(id=name, failure_rate_per_year=rate, mttr_hours=16.0, members=members)


def ageing(components, age):
    return Ageing(components=components, age_years=age, shape=5, scale_years=20)


def prior(parameter):
    return Prior(components="all", parameter=parameter, distribution="uniform", low=0.5, high=1.5)


WEATHER, TOWER, OLD, PRIOR = OWN = [weather(0.4), cause("a", 2.0), ageing("G1", 30), prior("mttr")]
REGION = Region(id="coast", buses=("1",))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("parts") / "model.torchrel"
    tr.compile(SYSTEM, models=OWN).save(path)
    return path


@pytest.mark.parametrize(
    ("given", "whole", "compiles"),
    [
        ([prior("failure_rate")], [WEATHER, TOWER, OLD, prior("failure_rate")], False),
        ([REGION], [*OWN, REGION], False),
        (OWN[::-1], OWN, False),
        ([weather(0.8)], [weather(0.8), TOWER, OLD, PRIOR], True),
        ([cause("a", 9.0)], [WEATHER, cause("a", 9.0), OLD, PRIOR], True),
        ([cause("b", 9.0)], [*OWN, cause("b", 9.0)], True),
        ([ageing("G1", 40)], [WEATHER, TOWER, ageing("G1", 40), PRIOR], True),
        ([ageing("G2", 40)], [*OWN, ageing("G2", 40)], True),
        ([], [], True),
    ],
)
def test_given_sections_join_the_models_own(saved, monkeypatch, given, whole, compiles):
    model, expected = tr.load_compiled(saved), tr.evaluate(SYSTEM, models=whole)
    before = tr.evaluate(model).settings
    if not compiles:
        monkeypatch.delattr("torchrel.indices.compile.compile_applied")
    found = tr.evaluate(model, models=given)
    pd.testing.assert_frame_equal(found.tables["indices"], expected.tables["indices"])
    assert found.settings == expected.settings
    assert tr.evaluate(model).settings == before


def test_a_network_takes_the_place_of_its_causes(saved):
    network = tr.cause_network(SYSTEM, models=[cause("a", 9.0), OLD])
    found = tr.evaluate(tr.load_compiled(saved), models=[network]).tables["indices"]
    expected = tr.evaluate(SYSTEM, models=[WEATHER, cause("a", 9.0), OLD]).tables["indices"]
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("verb", ["evaluate", "cutsets", "sensitivity"])
def test_priors_on_the_command_line_change_no_number(run_json, saved, verb):
    priors = ROOT / "models" / "priors-uniform.toml"
    assert run_json(verb, saved, "--model", priors) == run_json(verb, saved)
