"""Arithmetic on the weights of events.

A flow is the rate of change of a probability under failures alone, so it follows the rules of a
derivative: it adds over exclusive events, and obeys the product rule over independent ones.
Nothing here divides or takes a logarithm, so probabilities of exactly 0 and 1 need no care.

A table holds every pattern of some components on its last axis, with component j as bit j.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchrel.outages.independent import joint, unavailability
from torchrel.outages.law import Weights

both = joint  # two independent events together


def each(change: Callable[[Tensor], Tensor], weights: Weights) -> Weights:
    """Apply a linear map, such as a sum or a reshaping, to the probability and to the flow."""
    return Weights(change(weights.probability), change(weights.flow))


def pick(weights: Weights, *index: object) -> Weights:
    """Index the last axes."""
    return each(lambda values: values[(..., *index)], weights)  # type: ignore[index]


def two_state(failure_rate: Tensor, repair_rate: Tensor) -> Weights:
    """The weights of being down, for processes in their steady state."""
    down = unavailability(failure_rate, repair_rate)
    return Weights(down, down * repair_rate)


def opposite(event: Weights) -> Weights:
    return Weights(1 - event.probability, -event.flow)


def either(first: Weights, second: Weights) -> Weights:
    """One of two exclusive events."""
    return Weights(first.probability + second.probability, first.flow + second.flow)


def or_by_chance(event: Weights, chance: Tensor) -> Weights:
    """The event, or else a draw that succeeds with a fixed chance."""
    return Weights(event.probability + (1 - event.probability) * chance, event.flow * (1 - chance))


def where(condition: Tensor, event: Weights, otherwise: Weights | None = None) -> Weights:
    """`event` where the condition holds; elsewhere `otherwise`, or else certainty."""
    probability, flow = (1.0, 0.0) if otherwise is None else otherwise
    return Weights(
        torch.where(condition, event.probability, probability),
        torch.where(condition, event.flow, flow),
    )


def joined(parts: Sequence[Weights]) -> Weights:
    """Side by side on the last axis, with the other axes broadcast."""
    batch = torch.broadcast_shapes(*(values.shape[:-1] for part in parts for values in part))
    probability, flow = (
        torch.cat([values.expand(*batch, -1) for values in kind], dim=-1)
        for kind in zip(*parts, strict=True)
    )
    return Weights(probability, flow)


def all_of(events: Weights) -> Weights:
    """The independent events of the last axis together."""
    if events.probability.shape[-1] == 0:
        return Weights(events.probability.prod(-1), events.flow.sum(-1))
    while (count := events.probability.shape[-1]) > 1:
        half = count // 2
        pairs = both(pick(events, slice(half)), pick(events, slice(half, 2 * half)))
        events = joined([pairs, pick(events, slice(-1, None))]) if count % 2 else pairs
    return pick(events, 0)


def independent_table(down: Weights) -> Weights:
    """(..., k) weights of being down -> the (..., 2^k) table of independent components."""
    table = pick(all_of(pick(down, slice(0))), None)
    for component in range(down.probability.shape[-1]):
        own = pick(down, slice(component, component + 1))
        table = joined([both(table, opposite(own)), both(table, own)])
    return table


def moved(table: Tensor, bit: int, move: Callable[[Tensor, Tensor], Sequence[Tensor]]) -> Tensor:
    """Replace the halves of a table in which one component is up and down by `move(up, down)`."""
    halves = table.unflatten(-1, (table.shape[-1] >> bit + 1, 2, 1 << bit)).unbind(-2)
    return torch.stack(torch.broadcast_tensors(*move(*halves)), dim=-2).flatten(-3)


def table_position(down: Tensor) -> Tensor:
    """bool (patterns, k) -> where each pattern stands in a table."""
    position = torch.zeros(len(down), dtype=torch.int64)
    for bit, column in enumerate(down.unbind(-1)):
        position.add_(column, alpha=1 << bit)
    return position


def in_given_order(parts: Sequence[Weights], rows: Sequence[Tensor]) -> Weights:
    """Put together the weights of patterns that were taken in groups, `rows` of them at a time."""
    return pick(joined(parts), torch.cat(list(rows)).argsort())
