import numpy as np
import pytest
import torch
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import estimator_checks_generator

from torchrel.studies.invert.estimators import (
    ConvolutionalNetwork,
    FeedforwardNetwork,
    Polynomial,
    RadialBasisNetwork,
)
from torchrel.studies.invert.estimators.convolutional import as_dense


def curved(samples, seed):
    inputs = np.random.default_rng(seed).uniform(-1, 1, (samples, 2))
    first, second = inputs.T
    return inputs, np.column_stack([np.sin(2 * first) + second**2, first * second])


def name(estimator):
    return type(estimator).__name__


@pytest.mark.parametrize(
    "estimator",
    [
        Polynomial(),
        RadialBasisNetwork(centres=20),
        FeedforwardNetwork(epochs=8),
        ConvolutionalNetwork(epochs=20, learning_rate=0.05),
    ],
    ids=name,
)
def test_follows_the_estimator_interface(estimator):
    for instance, check in estimator_checks_generator(estimator):
        if "array_api" not in check.func.__name__:
            check(instance)


@pytest.mark.parametrize(
    "estimator",
    [
        Polynomial(degree=5),
        RadialBasisNetwork(random_state=0),
        FeedforwardNetwork(hidden=(3,), epochs=60, random_state=0),
        FeedforwardNetwork(epochs=60, random_state=0),
        ConvolutionalNetwork(epochs=400, learning_rate=0.03, random_state=0),
    ],
    ids=name,
)
def test_learns_what_a_straight_line_cannot(estimator):
    train, held_out = curved(150, seed=0), curved(100, seed=1)
    assert LinearRegression().fit(*train).score(*held_out) < 0.5
    assert estimator.fit(*train).score(*held_out) > 0.98


def test_conjugate_gradients_reach_the_direct_solution():
    train, (inputs, _) = curved(100, seed=0), curved(20, seed=1)
    direct = make_pipeline(PolynomialFeatures(4), LinearRegression()).fit(*train)
    ours = Polynomial(degree=4, ridge=0.0).fit(*train)
    np.testing.assert_allclose(ours.predict(inputs), direct.predict(inputs), atol=1e-7)


def test_many_inputs_leave_fewer_terms_than_samples():
    inputs = np.random.default_rng(0).normal(size=(200, 40))
    fitted = Polynomial(degree=5).fit(inputs, inputs.sum(axis=1))
    assert len(fitted.coef_) < 200
    assert fitted.predict(np.full((1, 40), 0.5)) == pytest.approx(20, rel=1e-3)


def test_the_networks_have_the_published_sizes():
    inputs, targets = np.random.default_rng(0).normal(size=(2, 30, 6))
    assert FeedforwardNetwork(epochs=1).fit(inputs, targets).sizes_ == (6, 18, 12, 9, 6)
    weights = ConvolutionalNetwork(epochs=1).fit(inputs, targets).weights_[::2]
    assert [weight.ndim for weight in weights] == [3, 3, 2, 2, 2]
    assert [len(weight) for weight in weights[2:]] == [18, 12, 6]


def test_backpropagation_matches_finite_differences():
    inputs, targets = curved(5, seed=0)
    network = FeedforwardNetwork(epochs=1, random_state=0).fit(inputs, targets)

    def outputs(step):
        return network._activations(network.weights_ + step, inputs)[-1].ravel()

    steps = 1e-6 * np.eye(len(network.weights_))
    expected = np.column_stack([(outputs(step) - outputs(-step)) / 2e-6 for step in steps])
    np.testing.assert_allclose(network._jacobian(network.weights_, inputs), expected, atol=1e-8)


def test_the_banded_matrix_is_a_convolution():
    random = np.random.default_rng(0)
    shapes = [(4, 2, 3), (4,), (5, 2, 6)]
    kernel, bias, inputs = (torch.tensor(random.normal(size=shape)) for shape in shapes)
    expected = torch.nn.functional.conv1d(inputs, kernel, bias, padding=1)
    found = torch.nn.functional.linear(inputs.flatten(1), *as_dense(kernel, bias, 6))
    torch.testing.assert_close(found, expected.flatten(1))


def test_training_leaves_the_global_generator_alone():
    before = torch.get_rng_state()
    with torch.no_grad():
        ConvolutionalNetwork(epochs=2, random_state=0).fit(*curved(20, seed=0))
    assert torch.equal(before, torch.get_rng_state())
