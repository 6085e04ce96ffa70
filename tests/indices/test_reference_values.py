"""Values from an independent implementation with one plain LP for each state."""

import math

import pytest
import torch

import torchrel as tr

NAMES = ("lolp", "lolf", "eens")


def three(indices, bus=None):
    return [
        (getattr(indices, x) if bus is None else getattr(indices.bus, x)[bus - 1]).item()
        for x in NAMES
    ]


@pytest.mark.parametrize(
    ("case", "load", "expected"),
    [
        ("rbts", "peak", (0.008341607, 2.852235, 823.25554)),
        ("rbts", "annual", (1.0915605 / 8736, 0.2282067, 9.861351)),
        ("rts79", "peak", (0.08457806, 19.566003, 128716.62)),
        ("rts79", "annual", (9.394175 / 8736, 2.019675, 1176.2985)),
        ("rts96", "annual", (0.1389139 / 8736,)),
    ],
)
def test_without_the_network(case, load, expected):
    model = tr.compile(tr.load_case(case), load=load, network=False)
    assert model.exact
    assert three(model())[: len(expected)] == pytest.approx(expected, rel=1e-6, abs=0)
    assert model().std_error.eens == 0


@pytest.mark.parametrize(
    ("bus", "expected"),
    [
        (None, (0.009761306, 4.165155, 1051.2731)),
        (3, (0.008622284, 3.167085, 851.02221)),
        (4, (3.497584e-10, 1.070680e-6, 7.812068e-5)),
        (5, (1.303470e-6, 0.002282428, 0.2281349)),
        (6, (0.001141790, 1.001574, 200.02269)),
    ],
)
def test_rbts_at_peak(rbts_peak, bus, expected):
    assert rbts_peak.exact
    assert three(rbts_peak(), bus) == pytest.approx(expected, rel=1e-6, abs=0)


def test_rbts_over_the_year():
    indices = tr.compile(tr.load_case("rbts"))()
    assert three(indices) == pytest.approx((0.001268971, 1.234860, 132.69449), rel=1e-6)
    assert three(indices, 3)[::2] == pytest.approx((1.274395e-4, 10.011477), rel=1e-6)
    assert three(indices, 6)[::2] == pytest.approx((0.001141560, 122.54337), rel=1e-6)
    assert indices.lole.item() == pytest.approx(0.001268971 * 8736, rel=1e-6)
    assert indices.epns.item() == pytest.approx(132.69449 / 8736, rel=1e-6)
    assert indices.duration.item() == pytest.approx(0.001268971 * 8736 / 1.234860, rel=1e-6)


@pytest.mark.parametrize(
    ("load", "scales", "expected", "errors"),
    [
        ("peak", {}, (0.0846470, 19.6299, 128786.3), (3e-7, 0.0003, 0.3)),
        ("annual", {}, (0.0012028, 2.1965, 1299.5), (2e-7, 0.0003, 0.3)),
        ("annual", {"rating": 0.8}, (0.0014794, 2.6687, 1635.4), (5e-7, 0.0007, 0.9)),
        ("peak", {"load": 1.5, "capacity": 1.5}, (0.11494, 25.245, 262150), (4e-5, 0.008, 53)),
    ],
)
def test_rts79_within_errors(load, scales, expected, errors):
    indices = tr.compile(tr.load_case("rts79").scaled(**scales), load=load)()
    for value, own, reference, theirs in zip(
        three(indices), three(indices.std_error), expected, errors, strict=True
    ):
        assert own > 0
        assert abs(value - reference) < 3 * math.hypot(own, theirs)
    assert indices.std_error.eens <= 0.005 * indices.eens
    assert indices.std_error.lolp <= 0.005 * indices.lolp


@pytest.mark.parametrize(
    ("parameter", "component", "expected"),
    [
        ("failure_rate", "G1", (5.944096e-4, 0.2062012, 75.74753)),
        ("failure_rate", "L1", (9.436544e-5, 0.1047723, 9.300810)),
        ("failure_rate", "L9", (1.129121e-3, 0.9854894, 198.7379)),
        ("repair_rate", "G7", (-1.777033e-5, -3.012646e-3, -2.446835)),
        ("repair_rate", "L9", (-1.288950e-6, 5.42160e-6, -0.2268698)),
    ],
)
def test_rbts_derivatives(rbts_peak, parameter, component, expected):
    rates = getattr(rbts_peak.system, parameter).clone().requires_grad_()
    place = rbts_peak.system.component_ids.index(component)
    indices = rbts_peak(**{parameter: rates})
    found = [
        torch.autograd.grad(getattr(indices, x), rates, retain_graph=True)[0][place].item()
        for x in NAMES
    ]
    assert found == pytest.approx(expected, rel=1e-6, abs=0)
