"""Load by bus and area, and variable generators, carried from the files through to the indices."""

import dataclasses

import numpy as np
import pytest
import torch

import torchrel as tr
from tests.io.cases import FORMAT_1
from tests.oracle import angle_lp
from tests.systems import all_states, floats

# As in load.csv and availability.csv of the stored folder.
LOADS = [[15, 5, 20, -5], [30, 10, 5, -5], [22.5, 7.5, 10, -5]]
WIND = [40, 10, 0]


@pytest.fixture(scope="module")
def system():
    return tr.load_case(FORMAT_1)


@pytest.fixture(scope="module")
def brute_force(system):
    """EENS as a function of the failure rates, from an LP for every state and hour."""
    fails = system.failure_rate > 0
    down = np.array([state for state in all_states(system) if not state[~fails].any()])
    shed = np.zeros(len(down))
    for load, wind in zip(LOADS, WIND, strict=True):
        hour = dataclasses.replace(
            system, peak_load=floats(load), capacity=floats([50, 20, wind, 5])
        )
        shed += [angle_lp(hour, state, shedding="any").sum() for state in down]

    def eens(failure_rate):
        share = failure_rate / (failure_rate + system.repair_rate)
        return (
            torch.where(torch.tensor(down), share, 1 - share).prod(dim=1) @ floats(shed) * 8760 / 3
        )

    return eens


def test_compile_and_its_gradient(system, brute_force):
    compiled = tr.compile(system)

    def model(failure_rate):
        return compiled(failure_rate=failure_rate).eens

    ours, theirs = (torch.func.grad_and_value(f)(system.failure_rate) for f in (model, brute_force))
    fails = system.failure_rate > 0
    torch.testing.assert_close(ours[1], theirs[1], rtol=1e-7, atol=0)
    torch.testing.assert_close(ours[0][fails], theirs[0][fails], rtol=1e-6, atol=1e-6)


def test_simulate(system, brute_force):
    table = tr.simulate(system, years=150).tables["indices"]
    row = table[table["bus"].isna() & (table["index"] == "eens")].iloc[0]
    assert row["std_error"] < 0.1 * row["value"]
    assert abs(row["value"] - brute_force(system.failure_rate)) < 3 * row["std_error"]
