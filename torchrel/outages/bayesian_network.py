"""Common causes to and from a pgmpy network of noisy-OR nodes."""

from __future__ import annotations

import math
import warnings
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import NDArray

from torchrel.base.errors import InputError, InputWarning, unknown_name
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.system import System
from torchrel.outages.common_cause import Cause, Causes, Trigger
from torchrel.outages.independent import unavailability

if TYPE_CHECKING:
    from pgmpy.models import DiscreteBayesianNetwork

Chances = NDArray[np.float64]  # one axis of length 2 for each parent, inactive first

_COMPONENT_STATES, _CAUSE_STATES = ["up", "down"], ["inactive", "active"]
_ON = ("down", "active", "true", "1", "yes")
_MOST_PARENTS = 20
_TYPED_DIGITS = 1e-6  # how far a table that was typed in may be from a noisy-OR
_LEAK_MISMATCH = 1e-3


def _leaks(system: System) -> list[float]:
    return unavailability(system.failure_rate, system.repair_rate).tolist()


def _spared(links: list[float]) -> Chances:
    return reduce(np.multiply.outer, ([1.0, 1 - link] for link in links), np.ones(()))


def network_of(system: System, causes: Causes) -> DiscreteBayesianNetwork:
    """A node for each cause, with the attribute `mttr_hours`, and one for each component."""
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.models import DiscreteBayesianNetwork

    network = DiscreteBayesianNetwork()
    tables = []

    def add(name: str, states: list[str], parents: list[str], chance: Chances) -> None:
        network.add_node(name)
        network.add_edges_from([(parent, name) for parent in parents])
        names = {name: states} | dict.fromkeys(parents, _CAUSE_STATES)
        values = [1 - chance.ravel(), chance.ravel()]
        tables.append(TabularCPD(name, 2, values, parents, [2] * len(parents), names))

    for cause, name in enumerate(causes.ids):
        onset, ending = float(causes.failure_rate[cause]), float(causes.repair_rate[cause])
        own = onset / (onset + ending)
        parents, set_off = causes.triggers.get(cause, ((), torch.zeros((), dtype=torch.float64)))
        add(name, _CAUSE_STATES, list(parents), np.asarray(own + (1 - own) * set_off.numpy()))
        network.nodes[name]["mttr_hours"] = HOURS_PER_YEAR / ending
    for component, leak in enumerate(_leaks(system)):
        name = system.component_ids[component]
        rows = [cause for cause, members in enumerate(causes.members) if component in members]
        if len(rows) > _MOST_PARENTS:
            raise InputError(
                f"{name} has {len(rows)} causes, and pgmpy would hold a table of 2^{len(rows)} "
                f"columns for it; at most {_MOST_PARENTS} fit. The studies need no such table"
            )
        struck = 1 - _spared(causes.links[rows, component].tolist())
        parents_ids = [causes.ids[row] for row in rows]
        add(name, _COMPONENT_STATES, parents_ids, np.asarray(leak + (1 - leak) * struck))
    network.add_cpds(*tables)
    return network


def causes_in(network: DiscreteBayesianNetwork, system: System) -> list[Cause]:
    """Read a network. Nodes named as components are components, and all others are causes."""
    try:
        return _read(network, system)
    except InputError as error:
        raise InputError(f"the Bayesian network: {error}") from None


def _read(network: DiscreteBayesianNetwork, system: System) -> list[Cause]:
    try:
        network.check_model()
    except ValueError as error:
        raise InputError(str(error)) from None
    position, leaks = system._component_position, _leaks(system)
    members: dict[Any, dict[int, float]] = {
        node: {} for node in network.nodes if str(node) not in position
    }
    other_leaks = []
    for node in network.nodes:
        children = list(network.successors(node))
        if node in members:
            if not children:
                component = unknown_name("component", node, system.component_ids)
                raise InputError(f"{node!r} has no child, so it is no cause; {component}")
            continue
        if children:
            raise InputError(
                f"the component {node!r} is a parent of {children[0]!r}; only causes can be parents"
            )
        component_position = position[str(node)]
        parents, chance = _chance_on(network.get_cpds(node))
        for parent, link in zip(parents, _links(node, chance), strict=True):
            members.setdefault(parent, {})[component_position] = link
        if not math.isclose(chance.flat[0], leaks[component_position], rel_tol=_LEAK_MISMATCH):
            other_leaks.append(str(node))
    if not members:
        raise InputError("every node is a component, so it has no cause")
    causes = [_cause(network, node, links) for node, links in members.items()]
    if other_leaks:
        warnings.warn(
            f"The Bayesian network's leaks are not the case's unavailabilities for "
            f"{', '.join(other_leaks)}. The case's are used, with the network's links.",
            InputWarning,
            stacklevel=2,
        )
    return causes


def _chance_on(table: Any) -> tuple[list[Any], Chances]:
    """A node's parents, and the probability that it is down or active given them."""
    values = np.asarray(table.values, dtype=np.float64)
    for axis, node in enumerate(table.variables):
        states = table.state_names[node]
        on = [str(state).casefold() in _ON for state in states]
        if sorted(on) != [False, True]:
            raise InputError(
                f"{node!r} has the states {states}; it needs two, of which one is named "
                f"{', '.join(_ON[:-1])} or {_ON[-1]}"
            )
        values = np.flip(values, axis) if on[0] else values
    if values.min() < 0 or np.abs(values.sum(0) - 1).max() > _TYPED_DIGITS:
        raise InputError(f"the probabilities of {table.variable!r} must be at least 0 and sum to 1")
    return list(table.variables[1:]), np.array(values[1])


def _links(node: Any, chance: Chances) -> list[float]:
    leak = chance.flat[0]
    if leak >= 1:
        raise InputError(f"the component {node!r} is down even when no cause is active")
    alone = [chance[tuple(row)] for row in np.eye(chance.ndim, dtype=int)]
    links = [max(float((down - leak) / (1 - leak)), 0.0) for down in alone]
    gap = np.abs(1 - (1 - leak) * _spared(links) - chance).max()
    if gap > _TYPED_DIGITS:
        raise InputError(
            f"the table of the component {node!r} is not a noisy-OR: it is off by {gap:.2g} from "
            "1 - (1 - leak) × the product of (1 - link) over the active causes"
        )
    return links


def _cause(network: DiscreteBayesianNetwork, node: Any, members: dict[int, float]) -> Cause:
    """The least of a cause's probabilities is its own doing; its parents bring about the rest."""
    parents, chance = _chance_on(network.get_cpds(node))
    own = float(chance.min())
    if own >= 1:
        raise InputError(f"the cause {node!r} is always active; leave its members out of the case")
    # A cause that never starts by itself lasts as long as its parents do.
    hours = network.nodes[node].get("mttr_hours", 1.0 if own == 0 else None)
    if not (isinstance(hours, int | float | np.number) and 0 < float(hours) < math.inf):
        raise InputError(
            f"the cause {node!r} needs a mean duration above 0, for the frequency of loss: "
            f'set network.nodes[{node!r}]["mttr_hours"]'
        )
    ending = HOURS_PER_YEAR / float(hours)
    set_off = torch.tensor((chance - own) / (1 - own), dtype=torch.float64)
    trigger = Trigger(tuple(map(str, parents)), set_off) if parents else None
    return Cause(str(node), ending * own / (1 - own), ending, members, trigger)
