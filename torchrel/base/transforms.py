"""Running NumPy code on tensors from within `torch.func.grad` and `torch.func.jacrev`."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

Pullback = Callable[[Tensor], tuple[Tensor, ...]]


def with_plain_tensors(compute: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
    """`compute(*inputs)`, differentiable once, run where tensors have their `.numpy()`."""
    wanted = [torch.is_grad_enabled() and values.requires_grad for values in inputs]
    graph: list[Any] = []

    def run(*plain: Tensor) -> Tensor:
        leaves = [
            x.detach().requires_grad_(needed) for x, needed in zip(plain, wanted, strict=True)
        ]
        with torch.enable_grad():
            graph[:] = compute(*leaves), leaves
        output: Tensor = graph[0].detach()
        return output

    def pull_back(cotangent: Tensor) -> tuple[Tensor, ...]:
        output, leaves = graph
        sources = [leaf for leaf in leaves if leaf.requires_grad]
        found = iter(
            torch.autograd.grad(
                output, sources, cotangent, retain_graph=True, materialize_grads=True
            )
            if output.requires_grad
            else map(torch.zeros_like, sources)
        )
        return tuple(next(found) if x.requires_grad else torch.zeros_like(x) for x in leaves)

    result: Tensor = _Forward.apply(run, pull_back, *inputs)
    return result


class _Forward(torch.autograd.Function):
    @staticmethod
    def forward(run: Callable[..., Tensor], pull_back: Pullback, *inputs: Tensor) -> Tensor:
        return run(*inputs)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        context.pull_back = inputs[1]
        context.save_for_backward(*inputs[2:])

    @staticmethod
    def backward(context: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *_Backward.apply(context.pull_back, cotangent, *context.saved_tensors)


class _Backward(torch.autograd.Function):
    """It takes the inputs too, so that a second derivative is refused rather than read as 0."""

    @staticmethod
    def forward(pull_back: Pullback, cotangent: Tensor, *inputs: Tensor) -> tuple[Tensor, ...]:
        return pull_back(cotangent)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, *cotangents: Tensor) -> None:
        raise RuntimeError("shedding has first derivatives only in capacity, rating and load")

    @staticmethod
    def vmap(
        info: Any,
        dimensions: tuple[Any, ...],
        pull_back: Pullback,
        cotangents: Tensor,
        *inputs: Tensor,
    ) -> tuple[tuple[Tensor, ...], tuple[int, ...]]:
        rows = [
            _Backward.apply(pull_back, one, *inputs) for one in cotangents.unbind(dimensions[1])
        ]
        return tuple(map(torch.stack, zip(*rows, strict=True))), (0,) * len(inputs)
