"""The `[hazard]` section: a fuzzy system from wind and rain to a multiplier of failure rates."""

import tomllib
from functools import cache
from importlib import resources
from typing import ClassVar, Literal, Self

import torch
from pydantic import model_validator
from torch import Tensor, nn

from torchrel.base.errors import InputError, require_choice
from torchrel.base.tabular.problems import warn
from torchrel.grid.sections import Section, Table
from torchrel.hazards.fuzzy import SHAPES, FuzzySets, Mamdani, Premises, Sugeno
from torchrel.hazards.units import RAIN, WIND

Range = tuple[float, float]
_HIGHEST_LOG = 12
# Weather may leave a model's range by this share of the range before that is worth a warning.
_RANGE_SLACK = 0.05


class FuzzySet(Table):
    triangle: tuple[float, float, float] | None = None
    trapezoid: tuple[float, float, float, float] | None = None
    gaussian: tuple[float, float] | None = None
    two_sided_gaussian: tuple[float, float, float] | None = None

    @property
    def definition(self) -> tuple[str, tuple[float, ...]]:
        return next((shape, numbers) for shape, numbers in self if numbers is not None)

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if sum(numbers is not None for _, numbers in self) != 1:
            raise ValueError(f"a set needs exactly one of {', '.join(SHAPES)}")
        shape, numbers = self.definition
        if shape.endswith("gaussian"):
            if min(numbers[1:]) <= 0:
                raise ValueError("a standard deviation must be above 0")
        elif list(numbers) != sorted(numbers) or numbers[0] == numbers[-1]:
            raise ValueError(f"the corners of a {shape} must ascend, unlike {list(numbers)}")
        return self


class Variable(Table):
    range: Range
    unit: str | None = None
    sets: dict[str, FuzzySet] = {}  # noqa: RUF012 (pydantic copies defaults)

    @model_validator(mode="after")
    def _range_ascends(self) -> Self:
        if self.range[0] >= self.range[1]:
            raise ValueError(f"range must go from low to high, unlike {list(self.range)}")
        return self

    def module(self) -> FuzzySets:
        return FuzzySets([fuzzy_set.definition for fuzzy_set in self.sets.values()])

    def number(self, name: str) -> int:
        return list(self.sets).index(name)


class Rule(Table):
    """If wind and rain are in these sets, the multiplier is in a set or is a linear function."""

    wind: str | None = None
    rain: str | None = None
    multiplier: str | tuple[float, float, float]


class Hazard(Section):
    key: ClassVar[str] = "hazard"
    repeats: ClassVar[bool] = False
    is_compiled: ClassVar[bool] = False

    kind: Literal["mamdani", "sugeno"]
    scale: Literal["linear", "log10"] = "linear"
    note: str | None = None
    rules: tuple[Rule, ...]
    wind: Variable
    rain: Variable
    multiplier: Variable

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        for quantity, variable in ((WIND, self.wind), (RAIN, self.rain)):
            if variable.unit is not None:
                require_choice(f"{quantity.name} unit", variable.unit, quantity.units)
        if self.multiplier.unit is not None:
            raise ValueError("a multiplier has no unit")
        if self.scale == "log10" and self.multiplier.range[1] > _HIGHEST_LOG:
            raise ValueError("with scale log10, multiplier.range is a range of logarithms")
        if not self.rules:
            raise ValueError("rules is empty")
        for number, rule in enumerate(self.rules, start=1):
            if isinstance(rule.multiplier, str) != (self.kind == "mamdani"):
                wanted = "the name of a set" if self.kind == "mamdani" else "three coefficients"
                raise ValueError(f"rule {number}: a {self.kind} rule's multiplier is {wanted}")
            for variable_name, name in rule:
                if isinstance(name, str):
                    sets = getattr(self, variable_name).sets
                    require_choice(f"{variable_name} set in rule {number}:", name, sets)
        return self

    def inference(self) -> Mamdani | Sugeno:
        """The fuzzy system itself, in the units and on the scale of this section."""
        chosen = [
            [
                None if rule.wind is None else self.wind.number(rule.wind),
                None if rule.rain is None else self.rain.number(rule.rain),
            ]
            for rule in self.rules
        ]
        premises = Premises([self.wind.module(), self.rain.module()], chosen)
        conclusions = [rule.multiplier for rule in self.rules]
        if self.kind == "sugeno":
            return Sugeno(premises, [line for line in conclusions if not isinstance(line, str)])
        numbers = [self.multiplier.number(name) for name in conclusions if isinstance(name, str)]
        return Mamdani(premises, self.multiplier.module(), numbers, self.multiplier.range)

    def module(self) -> "FuzzyHazard":
        """A torch module from (..., 2), wind in m/s and rain in mm/h, to multipliers (...)."""
        sizes = []
        for quantity, variable in ((WIND, self.wind), (RAIN, self.rain)):
            if variable.unit is None:
                with self._blamed():
                    raise InputError(
                        f"{quantity.name} has no stated unit; under [hazard.{quantity.name}], "
                        f"set unit to one of {', '.join(map(repr, quantity.units))}"
                    )
            sizes.append(quantity.units[variable.unit].size)
        return FuzzyHazard(self, sizes)


class FuzzyHazard(nn.Module):
    """A section's fuzzy system, with inputs and output held within its ranges.

    `unit_sizes` are the section's units of wind and rain, in the units of the inputs.
    """

    unit_sizes: Tensor
    ranges: Tensor

    def __init__(self, section: Hazard, unit_sizes: list[float]) -> None:
        super().__init__()
        self.section, self.inference = section, section.inference()
        self.register_buffer("unit_sizes", torch.tensor(unit_sizes, dtype=torch.float64))
        ranges = torch.tensor([section.wind.range, section.rain.range], dtype=torch.float64)
        self.register_buffer("ranges", ranges)

    def forward(self, weather: Tensor) -> Tensor:
        inputs = (weather / self.unit_sizes).clamp(*self.ranges.T)
        output = self.inference(inputs)
        if output.isnan().any():
            wind, rain = inputs[output.isnan()][0].tolist()
            with self.section._blamed():
                raise InputError(f"no rule fires at wind {wind:.4g} and rain {rain:.4g}")
        output = output.clamp(*self.section.multiplier.range)
        return 10**output if self.section.scale == "log10" else output.clamp(min=0)

    def warn_if_beyond_range(self, weather: Tensor) -> None:
        values = (weather.detach() / self.unit_sizes).reshape(-1, 2).T
        for name, seen in zip(("wind", "rain"), values, strict=True):
            variable = getattr(self.section, name)
            low, high = variable.range
            slack = _RANGE_SLACK * (high - low)
            if seen.min() < low - slack or seen.max() > high + slack:
                warn(
                    f"{name} runs from {seen.min():.3g} to {seen.max():.3g} {variable.unit}, but "
                    f"the hazard model covers {low:.3g} to {high:.3g}; beyond that it is held at "
                    "the nearer end"
                )


@cache
def illustrative_hazard() -> Hazard:
    """The rule base that is used where none is given."""
    text = resources.files(__package__).joinpath("hurricane_rules.toml").read_text("utf-8")
    return Hazard(**tomllib.loads(text)["hazard"])
