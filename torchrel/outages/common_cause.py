"""Common causes: the section, and all of a study's causes as arrays."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, NamedTuple

import torch
from pydantic import Field
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import Section, flatten
from torchrel.grid.system import System, select_components


class CommonCause(Section):
    """`[[common_cause]]`: a two-state process that takes out several components at once.

    At its onset it takes out each member with that member's probability, until it ends.
    """

    key: ClassVar[str] = "common_cause"

    id: Annotated[str, Field(min_length=1)]
    failure_rate_per_year: Annotated[float, Field(ge=0, strict=True)]
    mttr_hours: Annotated[float, Field(gt=0, strict=True)]
    members: Annotated[
        dict[str, Annotated[float, Field(ge=0, le=1, strict=True)]], Field(min_length=1)
    ]


class Trigger(NamedTuple):
    """How other causes set a cause off, on top of its own onsets.

    Attributes:
        parents: the ids of those causes.
        probability: one axis of length 2 for each parent, inactive first.
    """

    parents: tuple[str, ...]
    probability: Tensor


class Cause(NamedTuple):
    """One cause, from a section or a network. `members` maps component positions to links."""

    id: str
    failure_rate: float
    repair_rate: float
    members: dict[int, float]
    trigger: Trigger | None = None


@dataclass(frozen=True, eq=False)
class Causes:
    """The causes of a study, resolved against a system.

    Attributes:
        failure_rate, repair_rate: (causes,), per year: the rates of onset and of ending.
        links: (causes, components), the probability that a cause takes a component out.
        members: for each cause, the positions of its members, even those with a link of 0.
        triggers: by position, for causes that depend on others. Only a network has these.
    """

    ids: tuple[str, ...]
    component_ids: tuple[str, ...]
    failure_rate: Tensor
    repair_rate: Tensor
    links: Tensor
    members: tuple[tuple[int, ...], ...]
    triggers: dict[int, Trigger] = field(default_factory=dict)

    @property
    def coupled(self) -> tuple[int, ...]:
        return tuple(sorted({member for members in self.members for member in members}))

    def _link_name(self, cause: int, member: int) -> str:
        return f"{self.ids[cause]}:link:{self.component_ids[member]}"

    def parameters(self) -> dict[str, Tensor]:
        values = {}
        for cause, name in enumerate(self.ids):
            values[f"{name}:failure_rate"] = self.failure_rate[cause].clone()
            values[f"{name}:repair_rate"] = self.repair_rate[cause].clone()
            for member in self.members[cause]:
                values[self._link_name(cause, member)] = self.links[cause, member].clone()
        return values

    def rates_at(self, parameters: Mapping[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The rates of onset and of ending, (..., causes), at these parameters."""
        onset, ending = (
            _stacked([parameters[f"{name}:{rate}"] for name in self.ids])
            for rate in ("failure_rate", "repair_rate")
        )
        return onset, ending

    def links_at(self, parameters: Mapping[str, Tensor], components: Iterable[int]) -> Tensor:
        """(..., causes, len(components)): the links at these parameters."""
        column = {component: place for place, component in enumerate(components)}
        values, place = [self.links.new_zeros(())], [[0] * len(column) for _ in self.ids]
        for cause, members in enumerate(self.members):
            for member in column.keys() & members:
                place[cause][column[member]] = len(values)
                values.append(parameters[self._link_name(cause, member)])
        return _stacked(values)[..., torch.tensor(place, dtype=torch.int64)]


def _stacked(values: list[Tensor]) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*values), dim=-1)


def causes_for(system: System, models: Iterable[Any]) -> Causes | None:
    """The causes in the `[[common_cause]]` sections and pgmpy networks among `models`."""
    found: dict[str, Cause] = {}
    for model in flatten(models):
        if isinstance(model, CommonCause):
            with model._blamed():
                _add(found, _from_section(system, model), system)
        elif is_network(model):
            from torchrel.outages.bayesian_network import causes_in

            for cause in causes_in(model, system):
                _add(found, cause, system)
    if not found:
        return None
    causes = list(found.values())
    links = torch.zeros(len(causes), len(system.component_ids), dtype=torch.float64)
    for row, cause in enumerate(causes):
        links[row, list(cause.members)] = links.new_tensor(list(cause.members.values()))
    return Causes(
        tuple(found),
        system.component_ids,
        links.new_tensor([cause.failure_rate for cause in causes]),
        links.new_tensor([cause.repair_rate for cause in causes]),
        links,
        tuple(tuple(sorted(cause.members)) for cause in causes),
        {row: cause.trigger for row, cause in enumerate(causes) if cause.trigger is not None},
    )


def is_network(model: Any) -> bool:
    # Whoever holds a network has imported pgmpy already, so nobody else pays for it.
    module = sys.modules.get("pgmpy.models")
    return module is not None and isinstance(model, module.DiscreteBayesianNetwork)


def _from_section(system: System, section: CommonCause) -> Cause:
    try:
        positions = select_components(system, list(section.members))
    except InputError as error:
        raise InputError(f"members of {section.id!r}: {error}") from None
    members = dict(zip(positions, section.members.values(), strict=True))
    return Cause(
        section.id, section.failure_rate_per_year, HOURS_PER_YEAR / section.mttr_hours, members
    )


def _add(found: dict[str, Cause], cause: Cause, system: System) -> None:
    if cause.id in found:
        raise InputError(f"the cause id {cause.id!r} is used more than once")
    if cause.id in system._component_position:
        raise InputError(f"the cause id {cause.id!r} is also the id of a component")
    found[cause.id] = cause
