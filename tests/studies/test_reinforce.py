import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import torchrel as tr
from tests.brute_force import brute_force
from tests.systems import floats, make_system

SYSTEM = make_system([20, 70], [(0, 60), (0, 50), (1, 20)], [(0, 1, 0.1, 30), (0, 1, 0.1, 30)])


def costs(*rows):
    return pd.DataFrame(rows, columns=["component", "parameter", "limit", "cost"])


def test_it_finds_the_best_of_a_grid_of_plans_and_reports_its_true_gain():
    offer = costs(("G3", "capacity", 60, 10), ("G1", "failure_rate", 0, 4), ("L1", "mttr", 10, 9))
    tables = tr.reinforce(SYSTEM, budget=7, costs=offer).tables

    def eens(capacity, rate, hours):
        changed = replace(
            SYSTEM,
            capacity=floats([60, 50, capacity]),
            failure_rate=floats([rate, 4, 4, 4, 4]),
            repair_rate=floats([96, 96, 96, 8760 / hours, 96]),
        )
        return brute_force(changed)["eens"][0]

    plans = [
        (a, b, (7 - 10 * a - 4 * b) / 9)
        for a, b in itertools.product(np.linspace(0, 1, 11), repeat=2)
    ]
    best = min(eens(20 + 40 * a, 4 - 4 * b, 91.25 - 81.25 * c) for a, b, c in plans if c >= 0)
    plan, gain = tables["plan"], tables["gain"].set_index("index").loc["eens"]
    assert plan["cost"].sum() <= 7 + 1e-9
    assert gain["after"] == pytest.approx(eens(*plan["after"]))
    assert gain["after"] <= best * (1 + 1e-4)
    assert gain["gain"] == pytest.approx(eens(*plan["before"]) - gain["after"])


def test_it_stops_buying_what_no_longer_helps_where_the_ranking_would_go_on():
    system = make_system([0, 70], [(0, 200)], [(0, 1, 0.1, 60)])
    offer = costs(("L1", "rating", 160, 10), ("G1", "failure_rate", 0, 10))
    plan = tr.reinforce(system, budget=5, costs=offer).tables["plan"]
    assert plan["after"].tolist() == pytest.approx([70, 2.4], rel=1e-2)


def test_lolp_is_minimised_through_its_relaxation_and_a_budget_of_zero_buys_nothing():
    offer = costs(("G3", "capacity", 60, 10))
    gain = tr.reinforce(SYSTEM, budget=10, costs=offer, index="lolp").tables["gain"]
    assert gain["gain"][0] > 0.5 * gain["before"][0]
    assert tr.reinforce(SYSTEM, budget=0, costs=offer).tables["gain"]["gain"].abs().max() < 1e-9


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("G11", "capacity", 99, 1)], "row 1: unknown component 'G11'; nearest: G1"),
        ([("G1", "capacty", 99, 1)], "nearest: capacity"),
        ([("G1", "rating", 99, 1)], "G1 has no rating"),
        ([("G1", "capacity", 9, 1)], "worse than the present 60"),
        ([("G1", "capacity", 99, 0)], "cost must be above 0"),
        ([("G1", "mttr", 0, 1)], "above 0"),
        ([("G1", "mttr", 9, 1), ("G1", "repair_rate", 200, 1)], "row 2: G1 repair is repeated"),
    ],
)
def test_bad_costs(rows, message):
    with pytest.raises(tr.InputError, match=message):
        tr.reinforce(SYSTEM, budget=1, costs=costs(*rows))
