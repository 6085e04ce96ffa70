"""The parameters that an inverse study looks for, named as `ID:PARAMETER`."""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchrel.base.errors import InputError, require_choice
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.system import System, select_components

PARAMETER_UNITS = {"failure_rate": "per year", "repair_rate": "per year", "mttr": "hours"}
# The powers of a parameter to which the failure rate and the repair rate are proportional.
_POWERS = {"failure_rate": (1.0, 0.0), "repair_rate": (0.0, 1.0), "mttr": (0.0, -1.0)}


@dataclass(frozen=True, eq=False)
class Unknowns:
    """Some parameters of a system's components. All other rates keep the system's values.

    Attributes:
        components: the position of each unknown's component. One may have two unknowns.
        parameters: which of its parameters each unknown is.
        log_nominal: (unknowns,) logarithms of the system's values, in `PARAMETER_UNITS`.
        powers: (unknowns, 2, components) d log rate / d log value; failure rates, then repair.
    """

    system: System
    components: tuple[int, ...]
    parameters: tuple[str, ...]
    log_nominal: Tensor
    powers: Tensor

    def __len__(self) -> int:
        return len(self.components)

    @property
    def component_ids(self) -> tuple[str, ...]:
        return tuple(self.system.component_ids[position] for position in self.components)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(":".join, zip(self.component_ids, self.parameters, strict=True)))

    def rates(self, log_values: Tensor) -> tuple[Tensor, Tensor]:
        """(..., unknowns) -> every failure rate and every repair rate, each (..., components)."""
        factor = torch.tensordot(log_values - self.log_nominal, self.powers, dims=1).exp()
        return (
            self.system.failure_rate * factor[..., 0, :],
            self.system.repair_rate * factor[..., 1, :],
        )


def parse_unknowns(system: System, names: str | Iterable[str]) -> Unknowns:
    """Read `ID:PARAMETER` names. ID may also be "all", "generators" or "branches"."""
    pairs = [
        pair
        for name in ([names] if isinstance(names, str) else names)
        for pair in _named_pairs(system, name)
    ]
    if not pairs:
        example = f"{system.component_ids[0]}:failure_rate"
        raise InputError(f"name at least one unknown as ID:PARAMETER, such as {example}")
    _require_distinct(system, pairs)

    nominal = {
        "failure_rate": system.failure_rate,
        "repair_rate": system.repair_rate,
        "mttr": HOURS_PER_YEAR / system.repair_rate,
    }
    powers = torch.zeros(len(pairs), 2, len(system.component_ids), dtype=torch.float64)
    for row, (position, parameter) in enumerate(pairs):
        powers[row, :, position] = torch.tensor(_POWERS[parameter])
    log_nominal = torch.stack([nominal[parameter][at] for at, parameter in pairs]).log()
    components, parameters = zip(*pairs, strict=True)
    return Unknowns(system, components, parameters, log_nominal, powers)


def _named_pairs(system: System, name: str) -> list[tuple[int, str]]:
    # An id may hold colons itself, so the parameter is what follows the last one.
    selection, colon, parameter = str(name).rpartition(":")
    if not colon:
        raise InputError(f"write an unknown as ID:PARAMETER, such as {name}:failure_rate")
    require_choice("parameter", parameter, PARAMETER_UNITS)
    is_id = selection in system.component_ids
    positions = select_components(system, [selection] if is_id else selection)
    can_fail = [position for position in positions if system.failure_rate[position] > 0]
    if not can_fail:
        raise InputError(
            f"{name} cannot be an unknown, since the case has no failure rate above 0 for "
            f"{selection}. Give it a rough one to start from"
        )
    return [(position, parameter) for position in can_fail]


def _require_distinct(system: System, pairs: list[tuple[int, str]]) -> None:
    seen: dict[tuple[int, bool], str] = {}
    for position, parameter in pairs:
        rate = (position, parameter == "failure_rate")
        name = f"{system.component_ids[position]}:{parameter}"
        if seen.get(rate) == name:
            raise InputError(f"the unknown {name} is named twice")
        if rate in seen:
            raise InputError(f"{seen[rate]} and {name} are the same unknown; name one of them")
        seen[rate] = name
