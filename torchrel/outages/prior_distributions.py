"""The distributions of priors, in float64, with the ones that Pyro lacks."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

import pyro.distributions as dist
import torch
from scipy import stats
from torch import Tensor
from torch.distributions import constraints

from torchrel.outages.priors import Prior


class _Inverted(dist.TorchDistribution):
    """A scalar distribution that is sampled through its quantile function."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    has_rsample = True

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        level = torch.rand(tuple(sample_shape), dtype=torch.float64)
        return self.icdf(level.clamp(min=2.0**-54))


class Triangular(_Inverted):
    def __init__(self, low: float, mode: float, high: float) -> None:
        self.low, self.peak, self.high = low, mode, high
        super().__init__(validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.interval(_double(self.low), _double(self.high))

    def icdf(self, value: Tensor) -> Tensor:
        rise, fall, width = self.peak - self.low, self.high - self.peak, self.high - self.low
        below = self.low + (value * rise * width).sqrt()
        above = self.high - ((1 - value) * fall * width).sqrt()
        return torch.where(value * width < rise, below, above)

    def log_prob(self, value: Tensor) -> Tensor:
        rise, fall = self.peak - self.low, self.high - self.peak
        height = torch.ones_like(value)
        if rise > 0:
            height = torch.minimum(height, (value - self.low) / rise)
        if fall > 0:
            height = torch.minimum(height, (self.high - value) / fall)
        density = 2 * height / (self.high - self.low)
        return torch.where(self.support.check(value), density, 0.0).log()


class PositiveNormal(_Inverted):
    """A normal distribution cut off at zero. `loc` and `scale` are those before the cut."""

    support = constraints.positive

    def __init__(self, loc: float, scale: float) -> None:
        self.loc, self.scale = loc, scale
        self._cut = math.erfc(loc / scale / math.sqrt(2)) / 2
        super().__init__(validate_args=False)

    def icdf(self, value: Tensor) -> Tensor:
        kept = 1 - self._cut
        score = torch.where(
            value < 0.5,
            torch.special.ndtri(self._cut + value * kept),
            -torch.special.ndtri((1 - value) * kept),
        )
        return (self.loc + self.scale * score).clamp(min=self.scale * 2.0**-54)

    def log_prob(self, value: Tensor) -> Tensor:
        constant = math.log(self.scale * math.sqrt(2 * math.pi) * (1 - self._cut))
        inside = -(((value - self.loc) / self.scale) ** 2) / 2 - constant
        return torch.where(value > 0, inside, -math.inf)


class Exponentiated(_Inverted):
    """exp(X) for a bounded X. Unlike `TransformedDistribution`, it tells NUTS of its bounds."""

    def __init__(self, logarithm: Any) -> None:
        self.logarithm = logarithm
        super().__init__(validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        bounds = self.logarithm.support
        return constraints.interval(bounds.lower_bound.exp(), bounds.upper_bound.exp())

    def icdf(self, value: Tensor) -> Tensor:
        return self.logarithm.icdf(value).exp()

    def log_prob(self, value: Tensor) -> Tensor:
        return self.logarithm.log_prob(value.log()) - value.log()


class Resampled(_Inverted):
    """One of the given values (draws,) or rows (draws, quantities), each as likely as any other."""

    def __init__(self, values: Tensor) -> None:
        self.values = values.sort().values if values.ndim == 1 else values
        super().__init__(event_shape=values.shape[1:], validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(constraints.nonnegative, self.event_dim)

    def icdf(self, value: Tensor) -> Tensor:
        return self.values[(value * len(self.values)).long().clamp(max=len(self.values) - 1)]

    def log_prob(self, value: Tensor) -> Tensor:
        same = value.unsqueeze(-1 - self.event_dim) == self.values
        return (same.all(dim=-1) if self.event_dim else same).double().mean(dim=-1).log()


class Product(dist.TorchDistribution):
    """A vector of independent scalars: `counts[i]` of them follow `parts[i]`."""

    arg_constraints: ClassVar[dict[str, Any]] = {}

    def __init__(self, parts: Sequence[Any], counts: Sequence[int]) -> None:
        self.parts, self.counts = list(parts), list(counts)
        super().__init__(event_shape=torch.Size([sum(counts)]), validate_args=False)

    @property
    def support(self) -> constraints.Constraint:
        each = constraints.cat([part.support for part in self.parts], -1, self.counts)
        return constraints.independent(each, 1)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        pairs = zip(self.parts, self.counts, strict=True)
        return torch.cat([part.sample((*sample_shape, count)) for part, count in pairs], dim=-1)

    def log_prob(self, value: Tensor) -> Tensor:
        pairs = zip(self.parts, value.split(self.counts, dim=-1), strict=True)
        return torch.cat([part.log_prob(piece) for part, piece in pairs], dim=-1).sum(dim=-1)


def distribution_of(prior: Prior) -> Any:
    """The Pyro distribution of one draw of this section."""
    given = prior.model_dump(exclude_none=True)
    match prior.distribution:
        case "uniform":
            return _uniform(given["low"], given["high"])
        case "triangular":
            return Triangular(given["low"], given["mode"], given["high"])
        case "normal":
            return PositiveNormal(given["mean"], given["std"])
        case "lognormal":
            return dist.LogNormal(_double(given["median"]).log(), _double(given["sigma"]))
        case "gamma":
            shape, rate = _shape_and_rate(given)
            return dist.Gamma(_double(shape), _double(rate))
        case "beta":
            return dist.Beta(_double(given["alpha"]), _double(given["beta"]))
        case "log-uniform":
            return Exponentiated(_uniform(math.log(given["low"]), math.log(given["high"])))
        case "log-triangular":
            corners = (math.log(given[key]) for key in ("low", "mode", "high"))
            return Exponentiated(Triangular(*corners))
        case _:
            return Resampled(_double(given["samples"]))


def quantile(distribution: Any, level: Tensor) -> Tensor:
    """The inverse of the distribution function. Raises NotImplementedError if none is known."""
    if isinstance(distribution, torch.distributions.Gamma):
        law = stats.gamma(float(distribution.concentration), scale=1 / float(distribution.rate))
    elif isinstance(distribution, torch.distributions.Beta):
        law = stats.beta(float(distribution.concentration1), float(distribution.concentration0))
    else:
        return distribution.icdf(level).double()
    return _double(law.ppf(level.numpy()))


def _shape_and_rate(given: dict[str, float]) -> tuple[float, float]:
    if "mean" in given:
        return (given["mean"] / given["std"]) ** 2, given["mean"] / given["std"] ** 2
    return given["shape"], given["rate"] if "rate" in given else 1 / given["scale"]


def _uniform(low: float, high: float) -> Any:
    return dist.Uniform(_double(low), _double(high), validate_args=False)


def _double(value: Any) -> Tensor:
    return torch.as_tensor(value, dtype=torch.float64)
