"""Taylor series of the indices: eqs. 8, 9 and 43 of Zhao et al. (2015), derivatives by autograd.

As in the paper, the variables are failure and repair rates, even where repair times are drawn.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.base.progress import report_progress
from torchrel.studies.uncertainty.moments import Moments

ORDERS = {"linear": 1, "quadratic": 2, "log-quadratic": 2}
_OUTPUTS_AT_ONCE = 32
_MOST_SECOND_DERIVATIVES = 10**8


@dataclass(frozen=True)
class Series:
    centre: Tensor  # (variables,)
    value: Tensor  # (outputs,)
    gradient: Tensor  # (outputs, variables)
    hessian: Tensor | None  # (outputs, variables, variables)

    def at(self, method: str, points: Tensor) -> Tensor:
        """(draws, variables) -> (draws, outputs)."""
        if method == "log-quadratic":
            return self._in_logarithms(points)
        step = points - self.centre
        linear = self.value + step @ self.gradient.T
        return linear if method == "linear" else linear + self._curvature(step) / 2

    def _in_logarithms(self, points: Tensor) -> Tensor:
        """The series of log(index) in log(rates), from the same derivatives by the chain rule."""
        if not (points > 0).all():
            raise InputError("log-quadratic takes logarithms, but this prior draws a value of 0")
        log_step = (points / self.centre).log()
        step = self.centre * log_step
        scale = torch.where(self.value == 0, 1.0, self.value)
        first = step @ self.gradient.T / scale
        second = (self._curvature(step) + (step * log_step) @ self.gradient.T) / scale - first**2
        return self.value * (first + second / 2).exp()

    def _curvature(self, step: Tensor) -> Tensor:
        assert self.hessian is not None
        curvature = step.new_zeros(len(step), len(self.value))
        for output in self.value.nonzero().flatten():
            curvature[:, output] = (step @ self.hessian[output] * step).sum(dim=1)
        return curvature

    def closed_forms(self, moments: Moments) -> dict[str, Tensor]:
        """Eq. 43 (`linear_std`) and eq. 9 (`quadratic_mean`).

        Both keep two terms that the paper drops: covariances, and the offset of the mean repair
        rate from the reciprocal of the mean repair time.
        """
        offset = moments.mean - self.centre
        linear_mean = self.value + self.gradient @ offset
        variance = (self.gradient @ moments.covariance * self.gradient).sum(dim=1)
        forms = {"linear_mean": linear_mean, "linear_std": variance.clamp(min=0).sqrt()}
        if self.hessian is not None:
            about_centre = moments.covariance + torch.outer(offset, offset)
            curvature = self.hessian.flatten(1) @ about_centre.flatten()
            forms["quadratic_mean"] = linear_mean + curvature / 2
        return forms


def expand(function: Callable[[Tensor], Tensor], centre: Tensor, order: int) -> Series:
    """The series of `function`, which maps (batch, variables) to (batch, outputs)."""
    with torch.no_grad():
        value = function(centre[None])[0]
    outputs, variables = len(value), len(centre)
    if order == 2 and outputs * variables**2 > _MOST_SECOND_DERIVATIVES:
        raise InputError(
            f"{variables} uncertain parameters have too many second derivatives at "
            f"{outputs} indices; use the method exact or linear"
        )
    gradient = centre.new_zeros(outputs, variables)
    hessian = centre.new_zeros(outputs, variables, variables) if order == 2 else None
    blocks = value.nonzero().flatten().split(_OUTPUTS_AT_ONCE)
    for number, block in enumerate(blocks):
        # Each output has its own copy of the rates, so one backward pass serves them all.
        with torch.enable_grad():
            copies = centre.repeat(len(block), 1).requires_grad_()
            total = function(copies).gather(1, block[:, None]).sum()
            slopes = _derivative(total, copies, create_graph=hessian is not None)
            gradient[block] = slopes.detach()
            if hessian is not None:
                for variable in range(variables):
                    hessian[block, variable] = _derivative(slopes[:, variable].sum(), copies)
                    done = (number + (variable + 1) / variables) / len(blocks)
                    report_progress("Second derivatives", done)
    return Series(centre, value, gradient, hessian)


def _derivative(total: Tensor, inputs: Tensor, create_graph: bool = False) -> Tensor:
    if not total.requires_grad:
        return torch.zeros_like(inputs)
    return torch.autograd.grad(
        total, inputs, retain_graph=True, create_graph=create_graph, materialize_grads=True
    )[0]
