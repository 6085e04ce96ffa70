"""The noisy-OR law of components under independent causes.

A component is up only if it has not failed by itself (the leak) and every active cause has spared
it: P(up | causes) = (1 - leak) × product over the active causes of (1 - link).

Causes are summed out one at a time, so there is no table of 2^causes. Every term is a product of
probabilities: inclusion-exclusion would be shorter, but loses all digits on rare patterns.
"""

from collections.abc import Iterable
from functools import partial, reduce
from typing import NamedTuple

import torch
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.outages import events
from torchrel.outages.events import both, each, opposite, pick
from torchrel.outages.law import Weights

_TABLE_BITS = 8  # so many components are always cheap to tabulate
_MOST_ENTRIES = 1 << 25


class Cluster(NamedTuple):
    """Positions of causes and components that share no link with any other."""

    causes: list[int]
    components: list[int]


def clusters_of(member: list[list[bool]], components: int) -> list[Cluster]:
    """The smallest clusters. A component with no cause is one by itself."""
    if not member:
        return [Cluster([], [component]) for component in range(components)]
    graph = csr_array(member)
    count, labels = connected_components(block_array([[None, graph], [graph.T, None]]))
    clusters = [Cluster([], []) for _ in range(count)]
    for cause, label in enumerate(labels[: len(member)]):
        clusters[label].causes.append(cause)
    for component, label in enumerate(labels[len(member) :]):
        clusters[label].components.append(component)
    return [cluster for cluster in clusters if cluster.components]


class NoisyOr:
    """The law for one layout of links. `member` is bool (causes, components)."""

    def __init__(self, member: Tensor) -> None:
        self._member = member
        self._clusters = [Cluster([], [])]
        found = clusters_of(member.tolist(), member.shape[1])
        # Small clusters share a table, since each table costs a pass over the patterns.
        for cluster in sorted(found, key=lambda cluster: len(cluster.components)):
            last = self._clusters[-1]
            if last.components and len(last.components + cluster.components) > _TABLE_BITS:
                self._clusters.append(cluster)
            else:
                last.causes.extend(cluster.causes)
                last.components.extend(cluster.components)

    def weigh(self, down: Tensor, leak: Weights, active: Weights, links: Tensor) -> Weights:
        """The weights (..., patterns) of patterns. Leading dimensions broadcast.

        Args:
            down: bool (patterns, components).
            leak: (..., components), of each component being down by itself.
            active: (..., causes), of each cause being active.
            links: (..., causes, components), 0 for those that are not members.
        """
        parts = (
            _weigh_cluster(
                self._member[causes][:, components],
                down[:, components],
                pick(leak, components),
                pick(active, causes),
                links[..., causes, :][..., components],
            )
            for causes, components in self._clusters
        )
        return reduce(both, parts)


def with_causes(table: Weights, member: Tensor, active: Weights, links: Tensor) -> Weights:
    """A table of components' own failures -> the table once the causes have struck too."""
    for cause, row in enumerate(member):
        own = pick(active, slice(cause, cause + 1))
        table = _strike(table, opposite(own), own, links[..., cause, :], row.nonzero().flatten())
    return table


def _strike(
    table: Weights, idle: Weights, active: Weights, links: Tensor, bits: Iterable[int]
) -> Weights:
    struck = table
    for bit in map(int, bits):
        move = partial(_take_out, links[..., bit, None, None])
        struck = each(partial(events.moved, bit=bit, move=move), struck)
    return events.either(both(idle, table), both(active, struck))


def _take_out(link: Tensor, up: Tensor, down: Tensor) -> tuple[Tensor, Tensor]:
    return up * (1 - link), down + up * link


def _weigh_cluster(
    member: Tensor, down: Tensor, leak: Weights, active: Weights, links: Tensor
) -> Weights:
    size = member.shape[1]
    if size <= _TABLE_BITS or 1 << size <= 4 * len(down):
        table = with_causes(events.independent_table(leak), member, active, links)
        return pick(table, events.table_position(down))
    if not len(down):
        return pick(leak, slice(0))
    count = down.sum(-1)
    if 0 < (member.sum(-1) > _TABLE_BITS).sum() <= count.max():
        return _given_widest_cause(member, down, leak, active, links)
    rows = [(count == number).nonzero().flatten() for number in count.unique()]
    parts = [_over_those_down(member, down[part], leak, active, links) for part in rows]
    return events.in_given_order(parts, rows)


def _given_widest_cause(
    member: Tensor, down: Tensor, leak: Weights, active: Weights, links: Tensor
) -> Weights:
    """Split into two cases, in each of which the cause with most members is part of the leak."""
    widest = int(member.sum(-1).argmax())
    others = [cause for cause in range(len(member)) if cause != widest]
    chance = links.new_tensor([[0.0], [1.0]]) * links[..., widest, None, :]
    given = NoisyOr(member[others]).weigh(
        down,
        events.or_by_chance(pick(leak, None, slice(None)), chance),
        pick(active, None, others),
        links[..., None, others, :],
    )
    cases = events.independent_table(pick(active, [widest]))
    return each(lambda values: values.sum(-2), both(pick(cases, None), given))


def _over_those_down(
    member: Tensor, down: Tensor, leak: Weights, active: Weights, links: Tensor
) -> Weights:
    """Patterns with equally many components down: tabulate only those, pattern by pattern."""
    count = int(down[0].sum())
    if len(down) << count > _MOST_ENTRIES:
        raise InputError(
            f"the common causes overlap too much: {count} of the {member.shape[1]} components that "
            "they tie together are down at once. Merge some causes, or use simulate"
        )
    slots = down.nonzero()[:, 1].reshape(len(down), count)
    # A cause may be active only if it spares all of its members that are up.
    own = _first(member)
    spared = 1 - links[..., torch.arange(len(member))[:, None], own]
    spares = torch.where(down[:, own], 1.0, spared[..., None, :, :]).prod(-1)
    idle = pick(opposite(active), None, slice(None))
    allowed = each(lambda values: values[..., None, :] * spares, active)

    near = _first(member.T[slots].any(dim=1))
    table = events.independent_table(pick(leak, slots))
    pattern = torch.arange(len(down))[:, None]
    for cause in near.T[:, :, None]:
        table = _strike(
            table,
            pick(opposite(active), cause),
            pick(allowed, pattern, cause),
            links[..., cause, slots],
            range(count),
        )
    far = torch.ones(len(down), len(member), dtype=torch.bool).scatter(1, near, False)
    others = events.all_of(events.where(far, events.either(idle, allowed)))
    rest_up = events.all_of(events.where(~down, pick(opposite(leak), None, slice(None))))
    return both(pick(table, -1), both(others, rest_up))


def _first(chosen: Tensor) -> Tensor:
    """The columns that are True in each row, filled up with others to the longest row."""
    order = chosen.to(torch.int8).argsort(dim=-1, descending=True, stable=True)
    return order[:, : int(chosen.sum(-1).max())]
