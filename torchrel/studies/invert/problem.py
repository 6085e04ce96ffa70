"""The equations to solve: the model's indices, less the known ones, over their errors."""

from collections.abc import Callable
from math import log

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchrel.indices.collapsed import INDICES, ModelInUnknowns
from torchrel.studies.invert.known import POWERS, UNSTATED_ERROR, KnownIndices

Array = NDArray[np.float64]

# A residual is linear in the index up to this many errors from 0, and logarithmic above. Indices
# are nearly powers of the rates, so that keeps the equations nearly linear, yet allows a 0.
_LINEAR_WITHIN = 10.0
_POINTS_AT_ONCE = 16


class Problem:
    """Known indices against a model, as functions of a point: the unknowns' logarithms.

    Attributes:
        index_error: the error of each known index, stated or assumed.
        table_error: the model's own sampling error in each, as judged at the point `near`.
        error: both together, by which the residuals are weighted.
        fitted: which indices take part. The others restate these, and are only checked.
    """

    def __init__(
        self, function: ModelInUnknowns, known: KnownIndices, bound: float, near: Array
    ) -> None:
        self.function, self.known, self.bound = function, known, bound
        self.nominal = function.unknowns.log_nominal.numpy()
        self.lower, self.upper = self.nominal - log(bound), self.nominal + log(bound)

        per_year = function.model._hours.per_year
        scales = {"lole": per_year, "duration": per_year, "epns": 1 / per_year}
        self._scale = torch.tensor(np.array([scales.get(name, 1.0) for name in known.names]))
        self._row = torch.tensor([POWERS[name].index(1) for name in known.names])
        self._place = torch.tensor(known.place)
        self._is_duration = torch.tensor([name == "duration" for name in known.names])

        self.index_error = self._index_error()
        self.table_error = self._table_error(near)
        self.error = np.hypot(self.index_error, self.table_error)
        self.fitted = _independent(known, self.error)
        self._knee = _LINEAR_WITHIN * self.error
        self._weight = np.hypot(known.value, self._knee) / self.error

    def indices(self, points: Array) -> Array:
        """(..., unknowns) -> (..., known indices), as the model has them."""
        rows = torch.tensor(points).reshape(-1, points.shape[-1]).split(_POINTS_AT_ONCE)
        with torch.no_grad():
            values = torch.cat([self._known_of(self.function(block)) for block in rows])
        return values.numpy().reshape(*points.shape[:-1], -1)

    def residuals(self, points: Array) -> Array:
        """(..., fitted indices): about (model - known) / error, where those are close."""
        return self.residuals_of(self.indices(points))

    def residuals_of(self, indices: Array) -> Array:
        gap = np.arcsinh(indices / self._knee) - np.arcsinh(self.known.value / self._knee)
        return (self._weight * gap)[..., self.fitted]

    def jacobian(self, point: Array) -> Array:
        """(fitted indices, unknowns): the derivatives of `residuals`."""
        indices, slopes = value_and_jacobian(lambda at: self._known_of(self.function(at)), point)
        return ((self._weight / np.hypot(indices, self._knee))[:, None] * slopes)[self.fitted]

    def errors_away(self, point: Array) -> Array:
        """(known indices,): how many errors the model lies above each."""
        return (self.indices(point) - self.known.value) / self.error

    def table_noise(self, point: Array) -> Array:
        """(replicates, known indices), scaled so that noiseᵀ noise is the table's covariance."""
        noise = self._table_noise(point, self._known_of)
        return np.diag(noise[0]) if self.function.model._estimate.is_truncated else noise

    def table_error_of_all(self, point: Array) -> Array:
        """(3 × (1 + buses),): the sampling error of every index, known or not."""
        return np.linalg.norm(self._table_noise(point, lambda values: values.flatten(-2)), axis=0)

    def unseen(self, point: Array) -> NDArray[np.bool_]:
        """The known indices that are above 0 where a sampled table holds no loss at all."""
        model = self.function.model
        has_load = np.r_[True, model.system.peak_load.numpy() > 0][self.known.place]
        return (self.indices(point) == 0) & (self.known.value > 0) & has_load & (not model.exact)

    @torch.no_grad()
    def _table_noise(self, point: Array, pick: Callable[[Tensor], Tensor]) -> Array:
        at = torch.tensor(point)
        if self.function.model.exact:
            return np.zeros_like(pick(self.function(at[None])).numpy())
        if self.function.model._estimate.is_truncated:
            # What an enumeration leaves out is not random, so its bound stands in for the noise.
            values = self.function(at[None])
            return (pick(values + self.function.std_error(at[None])) - pick(values)).numpy()
        replicates = self.function.replicates(at)
        # Each replicate is left out in turn: one alone may hold no loss, and so no duration.
        count = len(replicates)
        others = pick((replicates.sum(dim=0) - replicates) / max(count - 1, 1)).numpy()
        return (others - others.mean(axis=0)) * np.sqrt((count - 1) / count)

    def _known_of(self, values: Tensor) -> Tensor:
        chosen = values[..., self._row, self._place] * self._scale
        if not self._is_duration.any():
            return chosen
        frequency = values[..., INDICES.index("lolf"), self._place]
        return chosen / torch.where(self._is_duration & (frequency > 0), frequency, 1.0)

    def _index_error(self) -> Array:
        # An exact 0 has no relative error, so it borrows the size of the system's index.
        with torch.no_grad():
            values = self.function(torch.tensor(self.nominal))
        of_system = self._known_of(values[:, :1].expand_as(values)).numpy()
        size = np.where(self.known.value > 0, self.known.value, np.abs(of_system))
        assumed = UNSTATED_ERROR * np.where(size > 0, size, 1.0)
        return np.where(self.known.stated_error > 0, self.known.stated_error, assumed)

    def _table_error(self, point: Array) -> Array:
        size = np.abs(self.indices(point))
        error = np.linalg.norm(self.table_noise(point), axis=0)
        # A table that saw too few losses understates both an index and its error.
        shortage = np.maximum(self.known.value / np.where(size > 0, size, np.inf), 1.0)
        return np.where(self.unseen(point), self.known.value, error * shortage)


def value_and_jacobian(function: Callable[[Tensor], Tensor], point: Array) -> tuple[Array, Array]:
    """By autograd, at the cost of one batch of len(point), however many outputs there are.

    A backward pass is linear in its seed, so its derivative by that seed is a column of the
    Jacobian.
    """
    with torch.enable_grad():
        copies = torch.tensor(point).repeat(len(point), 1).requires_grad_()
        values = function(copies)
        seed = torch.zeros_like(values, requires_grad=True)
        (pulled_back,) = torch.autograd.grad(values, copies, seed, create_graph=True)
        (columns,) = torch.autograd.grad(pulled_back.trace(), seed)
    return values[0].detach().numpy(), columns.numpy().T


def _independent(known: KnownIndices, error: Array) -> NDArray[np.bool_]:
    """The most precise indices of which none follows from the others, as LOLE does from LOLP."""
    fitted = np.zeros(len(known), dtype=bool)
    taken: dict[int, list[tuple[int, ...]]] = {}
    relative = np.round(np.log(error / np.hypot(known.value, error)), 6)
    preference = [list(POWERS).index(name) for name in known.names]
    for row in np.lexsort(np.array([preference, relative])):
        others = taken.setdefault(known.place[row], [])
        if np.linalg.matrix_rank([*others, POWERS[known.names[row]]]) > len(others):
            others.append(POWERS[known.names[row]])
            fitted[row] = True
    return fitted
