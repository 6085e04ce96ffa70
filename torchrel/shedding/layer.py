"""Shedding as a differentiable torch operation."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from torchrel.base.arrays import Floats, Ints
from torchrel.base.executor import Executor
from torchrel.grid.profile import LOSS_THRESHOLD_MW
from torchrel.shedding.engine import Engine, Gradients, warn_of_unshifted


def as_array(values: Tensor) -> Floats:
    return values.detach().to("cpu", torch.float64).numpy()


class _Shedding(torch.autograd.Function):
    @staticmethod
    def forward(
        engine: Engine,
        threads: Executor,
        down: Tensor,
        scale: Tensor,
        capacity: Tensor,
        rating: Tensor,
        load: Tensor,
        strength: Tensor | None,
    ) -> Tensor:
        batch = engine.batch(down.cpu().numpy(), *map(as_array, (scale, capacity, rating, load)))
        weakened = None if strength is None else as_array(strength)
        shed = np.empty((len(down), engine.buses))

        def solve(part: slice) -> int:
            own = None if weakened is None else weakened[part]
            solution = engine.solve_batch(batch.rows(part), strength=own)
            shed[part] = solution.shed
            return solution.unshifted

        warn_of_unshifted(sum(threads.map(solve, engine.parts(len(down)))))
        return torch.from_numpy(shed).to(load)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], shed: Tensor) -> None:
        context.engine, context.threads = inputs[:2]
        context.save_for_backward(shed, *inputs[2:])

    @staticmethod
    @once_differentiable
    def backward(context: Any, cotangent: Tensor) -> tuple[Tensor | None, ...]:
        engine, threads = context.engine, context.threads
        shed, down, scale, capacity, rating, load, strength = context.saved_tensors
        batch = engine.batch(down.cpu().numpy(), *map(as_array, (scale, capacity, rating, load)))
        seeds = as_array(cotangent)
        weakened = None if strength is None else as_array(strength)
        matters = (as_array(shed) > LOSS_THRESHOLD_MW).any(axis=1) & seeds.any(axis=1)
        states = np.flatnonzero(matters)

        def pull_back(part: slice) -> tuple[Ints, Gradients]:
            rows = states[part]
            own = None if weakened is None else weakened[rows]
            return rows, engine.pull_back(batch.rows(rows), seeds[rows], own)

        inputs = (scale, capacity, rating, load, strength)
        totals = [None if given is None else np.zeros(given.shape) for given in inputs]
        for rows, gradients in threads.map(pull_back, engine.parts(len(states))):
            for total, gradient in zip(totals, gradients, strict=True):
                if total is not None and len(total) == len(down):
                    total[rows] = gradient
                elif total is not None:
                    total += gradient.sum(axis=0)
        found = (None if total is None else torch.from_numpy(total).to(load) for total in totals)
        return None, None, None, *found


def differentiable_shedding(
    engine: Engine,
    threads: Executor,
    down: Tensor,
    scale: Tensor,
    capacity: Tensor,
    rating: Tensor,
    load: Tensor,
    strength: Tensor | None = None,
) -> Tensor:
    """MW shed, (states, buses). `scale` is (states,); the limits have 1 row or one a state."""
    shed: Tensor = _Shedding.apply(engine, threads, down, scale, capacity, rating, load, strength)
    return shed
