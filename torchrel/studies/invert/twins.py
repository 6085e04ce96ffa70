"""Components that no index can tell apart.

Exchanging their rates changes nothing, so indices can at best fix the pair and never say which is
which. The Jacobian shows this only where the two rates are exactly equal, and not at all on a
sampled table, whose noise breaks the symmetry.
"""

from collections.abc import Hashable

from torch import Tensor

from torchrel.indices.collapsed import ModelInUnknowns


def twin_groups(function: ModelInUnknowns) -> list[list[int]]:
    """The unknowns that are the same rate of components alike in all that is known."""
    unknowns = function.unknowns
    groups: dict[Hashable, list[int]] = {}
    for row, component in enumerate(unknowns.components):
        is_unknown = unknowns.powers[:, :, component].any(dim=0).tolist()
        rates = unknowns.system.failure_rate[component], unknowns.system.repair_rate[component]
        known = [
            None if free else float(rate) for free, rate in zip(is_unknown, rates, strict=True)
        ]
        key = (unknowns.parameters[row], *known, _hardware(function, component))
        groups.setdefault(key, []).append(row)
    return [group for group in groups.values() if len(group) > 1]


def _hardware(function: ModelInUnknowns, component: int) -> Hashable:
    model, system = function.model, function.unknowns.system
    # Under a joint law, or with a profile of its own, a component may differ in ways not seen here.
    if model._dependence is not None and component in model._dependence.coupled:
        return component
    branch = component - len(system.generator_ids)
    if branch < 0:
        if component in model._hours.profile.variable_generators:
            return component
        bus = int(system.generator_bus[component]) if model._settings.network else None
        return bus, float(system.capacity[component])
    ends = int(system.from_bus[branch]), int(system.to_bus[branch])
    shift = _at(system.shift_degrees, branch) * (1 if ends[0] < ends[1] else -1)
    return frozenset(ends), _at(system.reactance, branch), _at(system.rating, branch), shift


def _at(values: Tensor | None, position: int) -> float:
    return 0.0 if values is None else float(values[position])
