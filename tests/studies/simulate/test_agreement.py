"""Simulated indices against exact ones."""

import numpy as np
import pytest

import torchrel as tr
from tests.oracle import angle_lp
from tests.systems import all_states, floats, make_system
from torchrel.grid.profile import Profile
from torchrel.outages.common_cause import CommonCause
from torchrel.outages.weather import Weather

RNG = np.random.default_rng(0)


def by_place(result):
    table = result.tables["indices"]
    return table.assign(bus=table["bus"].fillna("system")).set_index(["bus", "index"])


def assert_near(table, bus, index, exact, within):
    value, error = table.loc[(bus, index), ["value", "std_error"]]
    assert abs(value - exact) < 3.5 * error < within * exact, (bus, index, value, error, exact)


def two_buses(**fields):
    """Bus 1 is served first. Then no failure helps a bus, and the model's LOLF is the true one."""
    units, lines = [(0, 60), (1, 30), (0, 25)], [(0, 1, 0.1, 30), (0, 1, 0.1, 30)]
    rates = {"failure_rate": [12, 20, 20, 15, 15], "repair_rate": [150, 200, 300, 400, 400]}
    return make_system([30, 50], units, lines, **({"priority": [1, 0]} | rates | fields))


def weather(repair):
    return Weather(
        normal_hours=200, adverse_hours=15, failure_fraction=0.8, repair_in_adverse=repair
    )


CAUSES = [
    CommonCause(id="tower", failure_rate_per_year=6, mttr_hours=40, members={"L1": 0.9, "L2": 0.6}),
    CommonCause(id="flood", failure_rate_per_year=4, mttr_hours=60, members={"L1": 1, "G2": 0.5}),
]
DAY = 0.75 + 0.25 * np.sin(np.arange(24) * np.pi / 12)
TWO_YEARS = np.r_[np.resize(DAY, 8760), 0.7 * np.resize(DAY, 8784)]
WIND = Profile(floats(DAY)[:, None], (1,), floats(RNG.random((24, 1))))
CASES = {
    "peak": (two_buses(), {}, 3000),
    "proportional": (
        two_buses(failure_rate=[12, 20, 20, 0, 0]),
        {"shedding": "proportional"},
        3000,
    ),
    "no network": (two_buses(factors=DAY), {"network": False}, 600),
    "odd length": (two_buses(factors=RNG.uniform(0.5, 1, 1000)), {}, 600),
    "two unlike years": (two_buses(factors=TWO_YEARS), {}, 600),
    "series by bus": (two_buses(factors=RNG.uniform(0.4, 1, (48, 2))), {}, 200),
    "variable generator": (two_buses(profile=WIND), {}, 200),
    "phase shifter": (two_buses(factors=DAY, shift_degrees=[0.3, 0]), {}, 200),
    "weather": (two_buses(), {"models": [weather(True)]}, 3000),
    "no repair in adverse weather": (two_buses(), {"models": [weather(False)]}, 3000),
    "overlapping causes": (two_buses(), {"models": CAUSES}, 3000),
    "everything": (two_buses(factors=DAY), {"models": [weather(False), *CAUSES]}, 600),
}


@pytest.mark.parametrize("case", CASES)
def test_simulation_agrees_with_the_exact_model(case):
    system, options, years = CASES[case]
    exact = by_place(tr.evaluate(system, **options))
    assert exact["exact"].all()
    ours = by_place(tr.simulate(system, years=years, workers=1, **options))
    assert list(ours.index) == list(exact.index)
    for (bus, index), value in exact["value"].items():
        within = (0.03 if years == 3000 else 0.15) if bus == "system" else 0.5
        assert_near(ours, bus, index, value, within)


def test_rbts_at_peak_meets_its_exact_indices():
    ours = by_place(tr.simulate(tr.load_case("rbts"), load="peak", years=20_000, workers=1))
    known = {
        "system": (0.009761306, 4.166580, 1051.2731),
        "3": (0.008622284, 3.181218, 851.02221),
        "6": (0.001141790, 1.001574, 200.02269),
    }
    for bus, values in known.items():
        for index, value in zip(("lolp", "lolf", "eens"), values, strict=True):
            assert_near(ours, bus, index, value, 0.04)


def test_rts79_meets_its_annual_indices():
    ours = by_place(tr.simulate(tr.load_case("rts79"), years=2000, workers=1))
    for index, value in {"lolp": 0.0012028, "lolf": 2.1965, "eens": 1299.5}.items():
        assert_near(ours, "system", index, value, 0.25)


def test_losses_that_begin_with_a_repair_are_counted():
    # Bus 1 now sheds first for the sake of bus 2, so the loss of a line can spare it.
    system = two_buses(priority=[0, 1])
    states = all_states(system)
    failure, repair = system.failure_rate.numpy(), system.repair_rate.numpy()
    lost = {tuple(down): angle_lp(system, down)[0] > 1e-6 for down in states}
    crossings = sum(
        np.prod(np.where(down, failure, repair) / (failure + repair)) * rate
        for down in states
        for rate, flip in zip(np.where(down, repair, failure), np.eye(5, dtype=bool), strict=True)
        if not lost[tuple(down)] and lost[tuple(down ^ flip)]
    )
    ours = by_place(tr.simulate(system, years=6000, workers=1))
    assert_near(ours, "1", "lolf", crossings, 0.015)
    assert by_place(tr.evaluate(system)).loc[("1", "lolf"), "value"] < 0.98 * crossings


def test_rts_gmlc_agrees_with_the_model(real_files):
    with pytest.warns(tr.InputWarning):
        system = tr.load_case(real_files / "rts-gmlc")
    options = {"scale_load": 1.35, "network": False, "workers": 1}
    model = by_place(tr.evaluate(system, precision=0.02, **options))
    ours = by_place(tr.simulate(system, years=24, **options))
    for index in ("lolp", "lolf", "eens"):
        assert_near(ours, "system", index, model.loc[("system", index), "value"], 0.5)
