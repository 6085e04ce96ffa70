"""Two-state weather, as in chapter III of Liu (2010): the section, and the rates it implies."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple

import torch
from pydantic import Field, field_validator
from torch import Tensor

from torchrel.base.errors import InputError
from torchrel.grid.profile import HOURS_PER_YEAR
from torchrel.grid.sections import Section, sections_of
from torchrel.grid.system import System, select_components

_PARAMETERS = ("normal_hours", "adverse_hours", "failure_fraction")


class WeatherRates(NamedTuple):
    """Rates per year in each weather, normal first.

    Attributes:
        ending: (..., 2), the rate at which each weather gives way to the other.
        failure, repair: (..., 2, components).
    """

    ending: Tensor
    failure: Tensor
    repair: Tensor

    @property
    def share(self) -> Tensor:
        """(..., 2): the fraction of the time spent in each weather."""
        return self.ending.flip(-1) / self.ending.sum(-1, keepdim=True)


class Weather(Section):
    """`[weather]`: spells of normal and adverse weather, whose lengths are exponential.

    The case's failure rates stay the averages over both kinds of weather.
    """

    key: ClassVar[str] = "weather"
    repeats: ClassVar[bool] = False

    normal_hours: Annotated[float, Field(gt=0, strict=True)]
    adverse_hours: Annotated[float, Field(gt=0, strict=True)]
    failure_fraction: Annotated[float, Field(ge=0, le=1, strict=True)]
    components: str | tuple[str, ...] = "branches"
    repair_in_adverse: bool = True

    @field_validator("components", mode="before")
    @classmethod
    def _names_components(cls, value: Any) -> Any:
        ids = value if isinstance(value, list | tuple) else [value]
        if not ids or not all(isinstance(name, str) for name in ids):
            raise ValueError(
                f'must be "all", "generators", "branches" or a list of quoted ids, not {value!r}'
            )
        return value

    def exposed(self, system: System) -> tuple[int, ...]:
        """The positions of the components that feel the weather, ascending."""
        with self._blamed():
            return tuple(sorted(set(select_components(system, self.components))))

    def parameters(self) -> dict[str, Tensor]:
        return {
            f"weather:{name}": torch.tensor(getattr(self, name), dtype=torch.float64)
            for name in _PARAMETERS
        }

    def rates(
        self,
        failure_rate: Tensor,
        repair_rate: Tensor,
        parameters: Mapping[str, Tensor],
        exposed: Tensor | bool = True,
    ) -> WeatherRates:
        """The rates in each weather, from average rates of shape (..., components).

        Components that are not `exposed` keep their average rates in both.
        """
        normal, adverse, fraction = torch.broadcast_tensors(
            *(parameters[f"weather:{name}"] for name in _PARAMETERS)
        )
        hours = torch.stack([normal, adverse], dim=-1)
        multiple = torch.stack([1 - fraction, fraction], dim=-1) * hours.sum(-1, True) / hours
        exposed = torch.as_tensor(exposed)
        crews = hours.new_tensor([1.0, float(self.repair_in_adverse)])
        return WeatherRates(
            HOURS_PER_YEAR / hours,
            torch.where(exposed, multiple[..., None], 1.0) * failure_rate[..., None, :],
            torch.where(exposed, crews[:, None], 1.0) * repair_rate[..., None, :],
        )

    def system_rates(self, system: System) -> WeatherRates:
        """The rates of every component of a system."""
        exposed = torch.zeros(len(system.component_ids), dtype=torch.bool)
        exposed[list(self.exposed(system))] = True
        return self.rates(system.failure_rate, system.repair_rate, self.parameters(), exposed)


def weather_for(models: Iterable[Any]) -> Weather | None:
    """The one weather section among `models`, if there is one."""
    found = sections_of(models, Weather)
    if len(found) > 1:
        with found[1]._blamed():
            raise InputError("a study takes one [weather] section, and this is the second")
    return found[0] if found else None
