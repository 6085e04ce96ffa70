from dataclasses import replace

import pytest
import torch

import torchrel as tr
from tests.systems import floats, make_system
from torchrel.studies.unknowns import parse_unknowns

SYSTEM = make_system(
    [0, 50],
    [(0, 60), (0, 30)],
    [(0, 1, 0.1, 80), (0, 1, 0.1, 80)],
    failure_rate=[4, 5, 2, 0],
    repair_rate=[96, 120, 876, 876],
)


def test_values_become_rates_and_leave_the_others_alone():
    unknowns = parse_unknowns(SYSTEM, ["G2:failure_rate", "L1:mttr", "G2:repair_rate"])
    torch.testing.assert_close(unknowns.log_nominal.exp(), floats([5, 10, 120]))
    failure_rate, repair_rate = unknowns.rates(floats([[7, 20, 60]]).log())
    torch.testing.assert_close(failure_rate, floats([[4, 7, 2, 0]]))
    torch.testing.assert_close(repair_rate, floats([[96, 60, 438, 876]]))


def test_a_group_stands_for_its_members_that_can_fail():
    names = parse_unknowns(SYSTEM, ["branches:mttr", "generators:failure_rate"]).names
    assert names == ("L1:mttr", "G1:failure_rate", "G2:failure_rate")


def test_an_id_may_hold_a_colon_or_be_the_name_of_a_group():
    system = replace(SYSTEM, generator_ids=("north:1", "all"))
    assert parse_unknowns(system, ["north:1:mttr", "all:mttr"]).components == (0, 1)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "at least one unknown"),
        ("G1", "ID:PARAMETER"),
        ("G9:mttr", "unknown component 'G9'"),
        ("G1:failure", "nearest: failure_rate"),
        ("L2:mttr", "no failure rate above 0"),
        (["G1:mttr", "generators:mttr"], "named twice"),
        (["G1:mttr", "G1:repair_rate"], "the same unknown"),
    ],
)
def test_bad_names_are_refused(names, message):
    with pytest.raises(tr.InputError, match=message):
        parse_unknowns(SYSTEM, names)
