import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from tests.systems import floats
from torchrel.outages.transient import transient_unavailability

RATE = st.sampled_from([0, 1e-3, 0.08, 0.1, 4, 800, 1e6])


@given(st.lists(st.tuples(RATE, RATE), min_size=1, max_size=6), st.sampled_from([0, 0.3, 1]))
def test_it_matches_the_matrix_exponential(rates, start):
    state, expected = np.array([1 - start, start]), []
    for failure, repair in rates:
        state = state @ expm(np.array([[-failure, failure], [repair, -repair]]) / 8760)
        expected.append(state[1])
    failure, repair = floats(rates).T[..., None]
    found = transient_unavailability(failure, repair, floats([start]))[:, 0]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-15)
    assert found.max() <= 1


def test_the_gradient_is_right_where_both_rates_are_zero():
    failure = floats([[0], [0]]).requires_grad_()
    transient_unavailability(failure, torch.zeros_like(failure), floats([0]))[-1, 0].backward()
    assert failure.grad.flatten().tolist() == pytest.approx([1 / 8760] * 2)
