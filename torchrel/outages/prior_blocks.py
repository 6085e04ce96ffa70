"""Priors resolved against a system: which random factor multiplies which quantity."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from pyro.distributions.torch_distribution import TorchDistributionMixin
from torch import Tensor

from torchrel.base.errors import InputError, require_choice, unknown_name
from torchrel.base.tabular.table import Table
from torchrel.grid.system import System, select_components
from torchrel.outages.prior_distributions import Resampled, distribution_of
from torchrel.outages.priors import COMPONENT_PARAMETERS, Prior

_BOOKKEEPING_COLUMNS = ("chain", "draw", "")
_IDS_IN_A_NAME = 3


class Factor(NamedTuple):
    """One random number, and the positions in `Quantities` that it sets or multiplies."""

    component: str  # or a cause, "weather", or a description of those that share the factor
    parameter: str
    targets: tuple[int, ...]
    role: str  # "value" (in natural units), "multiple" or "shared"

    @property
    def quantity(self) -> str:
        return f"{self.component}:{self.parameter}"

    @property
    def is_probability(self) -> bool:
        return self.parameter == "failure_fraction" or self.parameter.startswith("link:")

    @property
    def may_be_zero(self) -> bool:
        return self.is_probability or self.parameter == "failure_rate"

    @property
    def name(self) -> str:
        return self.quantity if self.role == "value" else f"{self.quantity}:{self.role}"


@dataclass(frozen=True)
class Block:
    """Factors that each follow a scalar distribution, or together follow a vector one."""

    distribution: Any
    factors: tuple[Factor, ...]
    origin: str

    @property
    def joint(self) -> bool:
        return bool(self.distribution.event_shape)


class Quantities:
    """Failure rates, repair rates, then the parameters of weather and common causes, in a row."""

    def __init__(self, system: System, parameters: Mapping[str, Tensor]) -> None:
        self.system, self.parameters = system, tuple(parameters)
        self.components = len(system.component_ids)
        own = [value.detach().reshape(1) for value in parameters.values()]
        self.nominal = torch.cat([system.failure_rate, system.repair_rate, *own]).detach()
        self._of_the_law: dict[str, Factor] = {}
        for position in range(2 * self.components, len(self.nominal)):
            owner, parameter = self.label(position)
            for spelling in (parameter, "mttr") if parameter == "repair_rate" else (parameter,):
                factor = Factor(owner, spelling, (position,), "value")
                self._of_the_law[factor.quantity] = factor

    def position(self, component: int, parameter: str) -> int:
        return component if parameter == "failure_rate" else self.components + component

    def label(self, position: int) -> tuple[str, str]:
        """(component, parameter)."""
        side, component = divmod(position, self.components)
        if side > 1:
            name = self.parameters[position - 2 * self.components]
            cause, link, member = name.partition(":link:")
            return (cause, f"link:{member}") if link else name.rpartition(":")[::2]
        return self.system.component_ids[component], COMPONENT_PARAMETERS[side]

    def factors(self, selection: Any, parameter: str, role: str) -> list[Factor]:
        """One factor for each selected component, or for the named parameter if there is none."""
        if selection is None:
            if parameter not in self._of_the_law:
                kind = "parameter of weather or common causes"
                raise InputError(unknown_name(kind, parameter, self._of_the_law))
            return [self._of_the_law[parameter]._replace(role=role)]
        require_choice("parameter", parameter, COMPONENT_PARAMETERS)
        ids = self.system.component_ids
        return [
            Factor(ids[component], parameter, (self.position(component, parameter),), role)
            for component in select_components(self.system, selection)
        ]

    def named(self, name: str) -> list[Factor]:
        """The factors, in natural units, of "G1:mttr", "branches:mttr" or a parameter's name."""
        selection, _, parameter = (part.strip() for part in name.rpartition(":"))
        if not selection:
            raise InputError(f"write {name!r} as ID:PARAMETER, such as G1:failure_rate")
        if name in self._of_the_law or selection == "weather" or ":link:" in name:
            return self.factors(None, name, "value")
        parameter = parameter.lower().replace(" ", "_")  # as a spreadsheet's user might type it
        is_id = selection in self.system.component_ids
        return self.factors([selection] if is_id else selection, parameter, "value")

    def as_arguments(self, values: Tensor) -> dict[str, Any]:
        """(..., quantities) as the keywords of a compiled model."""
        count = self.components
        return {
            "failure_rate": values[..., :count],
            "repair_rate": values[..., count : 2 * count],
            "parameters": {
                name: values[..., 2 * count + offset] for offset, name in enumerate(self.parameters)
            },
        }


def section_block(prior: Prior, quantities: Quantities) -> Block:
    with prior._blamed():
        role = "multiple" if prior.relative else "value"
        factors = quantities.factors(prior.components, prior.parameter, role)
    if prior.shared:
        factors = _shared_factors(prior, factors, quantities)
    return Block(distribution_of(prior), tuple(factors), prior._origin or "a prior")


def distribution_block(name: str, distribution: Any, quantities: Quantities) -> Block:
    """A user's Pyro distribution, in natural units."""
    origin = f"the prior on {name}"
    if not isinstance(distribution, TorchDistributionMixin):
        raise InputError(f"{origin} must be a Pyro distribution, not {type(distribution).__name__}")
    factors = quantities.named(name)
    shape = tuple(distribution.shape())
    if shape not in ((), (len(factors),)):
        raise InputError(
            f"{origin} draws values of shape {shape}, where one or {len(factors)} are needed"
        )
    return Block(distribution.to_event(len(distribution.batch_shape)), tuple(factors), origin)


def draws_block(draws: pd.DataFrame, quantities: Quantities) -> Block:
    """Joint draws, one a row, with columns named ID:PARAMETER in natural units."""
    table = Table(draws, "the prior's draws")
    factors, columns = [], []
    for position, header in enumerate(table.headers):
        if header.lower() in _BOOKKEEPING_COLUMNS:
            continue
        try:
            named = quantities.named(header)
        except InputError as error:
            table.problems.add(f"{table.origin}, column {position + 1}: {error}")
            continue
        values = table.numbers(
            position,
            at_least=0 if named[0].may_be_zero else None,
            above=None if named[0].may_be_zero else 0,
            at_most=1 if named[0].is_probability else None,
        )
        factors += named
        columns += [values] * len(named)
    table.check()
    if len(table) < 2 or not factors:
        raise InputError(f"{table.origin}: needs two rows or more, and columns named ID:PARAMETER")
    rows = torch.from_numpy(np.column_stack(columns))
    return Block(Resampled(rows), tuple(factors), table.origin)


def restricted(blocks: Iterable[Block], positions: Collection[int]) -> list[Block]:
    """What is left of these scalar blocks when only `positions` vary."""
    kept = []
    for block in blocks:
        factors = tuple(
            factor._replace(targets=targets)
            for factor in block.factors
            if (targets := tuple(target for target in factor.targets if target in positions))
        )
        if factors:
            kept.append(replace(block, factors=factors))
    return kept


def require_one_prior_each(blocks: Iterable[Block], quantities: Quantities) -> None:
    """A quantity may have one prior of its own and one shared factor."""
    seen: dict[tuple[int, bool], tuple[str, str]] = {}
    for block in blocks:
        for factor in block.factors:
            for target in factor.targets:
                slot = (target, factor.role == "shared")
                if slot in seen:
                    origin, parameter = seen[slot]
                    what = f"{factor.parameter} of {quantities.label(target)[0]}"
                    alike = parameter == factor.parameter
                    raise InputError(
                        f"two {'shared factors' if slot[1] else 'priors'} on the {what}: "
                        f"{origin} and {block.origin}"
                        + ("" if alike else " (mttr and repair_rate are one quantity)")
                    )
                seen[slot] = (block.origin, factor.parameter)


def _shared_factors(prior: Prior, members: list[Factor], quantities: Quantities) -> list[Factor]:
    groups: dict[Any, list[Factor]] = {}
    for member in members:
        component = member.targets[0] % quantities.components
        kind = _kind(quantities.system, component) if prior.shared == "kind" else None
        groups.setdefault(kind, []).append(member)
    factors = []
    for group in groups.values():
        ids = [member.component for member in group]
        if len(groups) == 1 and isinstance(prior.components, str):
            label = prior.components
        elif len(ids) <= _IDS_IN_A_NAME:
            label = "+".join(ids)
        else:
            label = f"{ids[0]}+{len(ids) - 1} more"
        targets = tuple(member.targets[0] for member in group)
        factors.append(Factor(label, prior.parameter, targets, "shared"))
    return factors


def _kind(system: System, component: int) -> tuple[str, ...]:
    """Units are alike in size and outage data. A line's failure rate grows with its length, so
    branches need only be alike in repair time, which tells lines, cables and transformers apart."""
    traits = [system.repair_rate[component]]
    if component < len(system.generator_ids):
        traits += [system.failure_rate[component], system.capacity[component]]
    return tuple(f"{float(trait):.6g}" for trait in traits)
