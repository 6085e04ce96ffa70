"""Regressors from indices to parameters, after Niu et al. (2021), as scikit-learn estimators."""

from torchrel.studies.invert.estimators.convolutional import ConvolutionalNetwork
from torchrel.studies.invert.estimators.feedforward import FeedforwardNetwork
from torchrel.studies.invert.estimators.polynomial import Polynomial
from torchrel.studies.invert.estimators.radial import RadialBasisNetwork

__all__ = ["ConvolutionalNetwork", "FeedforwardNetwork", "Polynomial", "RadialBasisNetwork"]
