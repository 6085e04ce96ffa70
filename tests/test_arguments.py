"""Arguments as people pass them from Python."""

import pytest
import torch

import torchrel as tr
from tests.systems import make_system

SYSTEM = make_system([0, 50], [(0, 60), (1, 20)], [(0, 1, 0.1, 40)])
ALL_UP = [[False] * 3]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"network": "no"}, "network must be True or False, not 'no'"),
        ({"precision": "a"}, "precision must .* not 'a'"),
        ({"scale_load": "2"}, "load scale must .* not '2'"),
        ({"scale_rating": [1, 2]}, "rating scale must"),
    ],
)
def test_options_of_the_wrong_type_are_refused(options, words):
    for case in (SYSTEM, tr.compile(SYSTEM)):
        with pytest.raises(tr.InputError, match=words):
            tr.evaluate(case, **options)


def test_shed_load_refuses_arguments_of_the_wrong_type():
    with pytest.raises(tr.InputError, match=r"\.system, not a Model"):
        tr.shed_load(tr.compile(SYSTEM), ALL_UP)
    for name in ("down", "load_scale", "rating"):
        with pytest.raises(tr.InputError, match=f"{name} must be numbers, not '2'"):
            tr.shed_load(SYSTEM, **{"down": ALL_UP, name: "2"})


@pytest.mark.parametrize(
    ("limit", "shed"),
    [({"rating": 0}, [0, 30]), ({"capacity": 15}, [0, 20]), ({"peak_load": 70.0}, [60, 0])],
)
def test_one_number_stands_for_every_limit(limit, shed):
    system = make_system([0, 50], [(0, 60), (1, 20)], [(0, 1, 0.1, 99)], failure_rate=[0, 0, 0])
    assert tr.shed_load(system, ALL_UP, **limit)[0].tolist() == pytest.approx(shed)
    assert tr.compile(system)(**limit).bus.epns.tolist() == pytest.approx(shed)


def test_the_gradient_in_one_number_is_the_sum_over_all():
    capacity = torch.tensor(15.0, requires_grad=True)
    tr.shed_load(SYSTEM, ALL_UP, capacity=capacity).sum().backward()
    assert capacity.grad.item() == pytest.approx(-2)


def test_evaluate_saves_the_model_that_it_compiled(tmp_path):
    tr.evaluate(SYSTEM, scale_load=1.1, save=str(tmp_path / "model.torchrel"))
    expected = tr.compile(SYSTEM.scaled(load=1.1))().eens.item()
    assert tr.load_compiled(tmp_path / "model.torchrel")().eens.item() == pytest.approx(expected)
    with pytest.raises(tr.InputError, match="is a folder"):
        tr.evaluate(SYSTEM, save=tmp_path)
