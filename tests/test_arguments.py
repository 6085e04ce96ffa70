"""Arguments as people pass them from Python."""

import pytest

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
