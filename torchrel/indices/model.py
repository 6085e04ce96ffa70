"""The compiled model: reliability indices as a differentiable function of the rates."""

import math
import os
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from torchrel.base.arrays import Bools
from torchrel.base.errors import AccuracyWarning, InputError, require_choice
from torchrel.base.executor import local_threads
from torchrel.grid.system import System
from torchrel.grid.validation import check_values, plain_values
from torchrel.indices.errors import probability_left_out, standard_errors
from torchrel.indices.estimate import Estimate
from torchrel.indices.point import Point
from torchrel.indices.relaxation import relaxed_estimate
from torchrel.indices.relaxed_costs import Limits
from torchrel.indices.sampler import Sampler
from torchrel.indices.state_source import StateSource
from torchrel.indices.support import LEAST_SUPPORT, Support
from torchrel.indices.values import Errors, Indices, stacked
from torchrel.outages.independent import FREE
from torchrel.shedding.shed_load import limit_or_own


class Model(nn.Module):
    """What `compile` returns. Calling it gives `Indices`.

    Its parameters are `log_failure_rate` and `log_repair_rate`, each of shape (components,).

    Attributes:
        system: the system that was compiled, after any scaling and model files.
        exact: whether the indices have no sampling or truncation error.
    """

    def __init__(
        self,
        base_system: System,
        estimate: Estimate,
        covered: Bools,
        sampler: Sampler | None = None,
        shortfall: str | None = None,
    ) -> None:
        super().__init__()
        problem = self._problem = estimate.problem
        self.system, self.exact = problem.system, estimate.is_exact
        self._settings, self._hours = problem.settings, problem.hours
        self._dependence, self._base_system = problem.dependence, base_system
        self._covered, self._sampler, self._shortfall = covered, sampler, shortfall
        self._estimate = estimate
        uncovered = problem.relevant & ~covered
        self._supports = Support(estimate, uncovered, sampler.mixture if sampler else None)
        self._can_stray = estimate.is_sampled or bool(uncovered.any())
        self.log_failure_rate = nn.Parameter(self.system.failure_rate.log())
        self.log_repair_rate = nn.Parameter(self.system.repair_rate.log())

    def __repr__(self) -> str:
        listed = self._estimate.listed
        kind = f"{listed.samples:,} samples" if listed and listed.samples else "enumerated"
        kind = "exact" if self.exact else kind
        return f"Model({self.system!r}, load={self._settings.load!r}, {kind})"

    def forward(
        self,
        failure_rate: Tensor | None = None,
        repair_rate: Tensor | None = None,
        *,
        capacity: Tensor | None = None,
        rating: Tensor | None = None,
        peak_load: Tensor | None = None,
        temperature: float = 0.0,
        parameters: Mapping[str, Tensor | float] | None = None,
    ) -> Indices:
        """The indices at the model's parameters, or at the values given in their place.

        Leading dimensions of the arguments broadcast, and become those of the indices.

        Args:
            failure_rate, repair_rate: (..., components), per year.
            capacity, rating, peak_load: (..., generators), (..., branches), (..., buses), in MW.
                One number stands for all. With any of these, or a temperature, the states are
                solved again.
            temperature: in MW. Above 0, LOLP and LOLF count a state by the sigmoid of its margin
                over this, and so have gradients in capacity, rating and load.
            parameters: of the weather and the common causes, by name, each (...,).
        """
        self._check_parameters()
        point = self._point(failure_rate, repair_rate, parameters)
        for field, given in (("failure_rate", failure_rate), ("repair_rate", repair_rate)):
            if given is not None:
                check_values(self.system, field, self._as_tensor(given))
        if parameters and self._dependence is not None:
            self._dependence.check(point.parameters)
        self._warn_if_unsupported(point)
        if temperature == 0 and capacity is None and rating is None and peak_load is None:
            return self._evaluated(self._estimate, point)
        given_limits = zip(Limits._fields, (capacity, rating, peak_load), strict=True)
        limits = Limits(*(limit_or_own(self.system, *item) for item in given_limits))
        return self._relaxed(point, limits, float(temperature))

    @property
    def probability_left_out(self) -> float:
        """The probability of the states that an enumeration to some order omits; otherwise 0."""
        with torch.no_grad():
            return float(probability_left_out(self._estimate, self._point()))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, with its present parameters, for `load_compiled`."""
        from torchrel.indices.archive import save_model

        self._check_parameters()
        save_model(self, path)

    def _check_parameters(self) -> None:
        for field in ("failure_rate", "repair_rate"):
            logs = getattr(self, f"log_{field}")
            plain = plain_values(logs)
            if plain is None or math.isfinite(plain.exp().sum()):
                continue
            try:
                check_values(self.system, field, logs.exp())
            except InputError as error:
                raise InputError(
                    f"the model's log_{field} is unusable: {error}. A failure rate of 0 has the "
                    "logarithm -inf, which an optimiser's weight decay turns into NaN; train with "
                    "no weight decay, or else with smaller steps"
                ) from None

    def _as_tensor(self, values: Any) -> Tensor:
        like = self.log_failure_rate
        if isinstance(values, Tensor):
            return values.to(like.device, like.dtype)
        return torch.tensor(np.array(values), dtype=like.dtype, device=like.device)

    def _point(
        self,
        failure_rate: Tensor | None = None,
        repair_rate: Tensor | None = None,
        parameters: Mapping[str, Tensor | float] | None = None,
        held: Tensor | None = None,
    ) -> Point:
        named: dict[str, Any] = dict(self._problem.nominal.parameters)
        for name in parameters or ():
            require_choice("parameter", name, named)
        named = {name: self._as_tensor(x) for name, x in {**named, **(parameters or {})}.items()}
        failure = (
            self.log_failure_rate.exp() if failure_rate is None else self._as_tensor(failure_rate)
        )
        repair = self.log_repair_rate.exp() if repair_rate is None else self._as_tensor(repair_rate)
        components = len(self.system.component_ids)
        for field, values in (("failure_rate", failure), ("repair_rate", repair)):
            if values.shape[-1:] != (components,):
                check_values(self.system, field, values)
        if held is not None and (held[..., torch.tensor(self._problem.coupled)] != FREE).any():
            raise InputError(
                "a component under weather or a common cause cannot be held up or down"
            )
        shapes = [x.shape[:-1] for x in (failure, repair, held) if x is not None]
        shape = broadcast([*shapes, *(x.shape for x in named.values())])
        return Point(failure, repair, named, held, self._dependence).expanded(shape)

    def _evaluated(self, estimate: Estimate, point: Point) -> Indices:
        totals = estimate.totals(point)
        # Errors are worked out on demand, by when the caller may have changed the rates in place.
        fixed = point.mapped(lambda values, _: values.detach().clone())
        errors = partial(standard_errors, estimate, fixed, totals.detach())
        return Indices(totals, self._hours.per_year, errors)

    def _indices(self, *arguments: Any, **keywords: Any) -> Indices:
        """The indices at `_point(...)`, with no checks."""
        return self._evaluated(self._estimate, self._point(*arguments, **keywords))

    def _replicates(self, *arguments: Any, **keywords: Any) -> Indices:
        """Independent estimates along a new first dimension, whose mean is `_indices(...)`."""
        totals = self._estimate.replicates(self._point(*arguments, **keywords))
        return Indices(totals, self._hours.per_year, _no_errors)

    def _support(self, *arguments: Any, **keywords: Any) -> Tensor:
        support: Tensor = self._supports(self._estimate, self._point(*arguments, **keywords))
        return support

    def _warn_if_unsupported(self, point: Point) -> None:
        support = plain_values(self._supports(self._estimate, point)) if self._can_stray else None
        if support is not None and (support < LEAST_SUPPORT).any():
            warnings.warn(
                "these rates are beyond what the compiled states support, so the indices and "
                "their errors may be far off; compile a system that has these rates",
                AccuracyWarning,
                stacklevel=5,
            )

    @cached_property
    def _states(self) -> StateSource:
        return StateSource.of(self._estimate, self._sampler, local_threads(self._settings.workers))

    def _relaxed(self, point: Point, limits: Limits, temperature: float) -> Indices:
        def at(part: Point, own: Limits) -> Indices:
            return self._evaluated(
                relaxed_estimate(lambda: self._states, part, own, temperature), part
            )

        if all(values.dim() == 1 for values in limits):
            return at(point, Limits(*(values[None] for values in limits)))
        shape = broadcast([values.shape[:-1] for values in (point.failure_rate, *limits)])
        point = point.expanded(shape)
        if not shape.numel():
            return self._evaluated(self._estimate, point)
        parts = [
            at(
                point.mapped(lambda values, _, place=place: values[place]),
                Limits(*(values.expand(*shape, -1)[place][None] for values in limits)),
            )
            for place in np.ndindex(*shape)
        ]
        return stacked(parts, shape)


def _no_errors() -> Errors:
    raise TypeError("a replicate has no error of its own; their scatter is the error")


def broadcast(shapes: list[torch.Size]) -> torch.Size:
    try:
        return torch.Size(np.broadcast_shapes(*shapes))
    except ValueError:
        sizes = ", ".join(str(tuple(shape)) for shape in shapes)
        raise InputError(f"the leading dimensions do not broadcast: {sizes}") from None
