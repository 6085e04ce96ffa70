"""The `[[prior]]` section of a model file. `prior_model` turns these into a Pyro model."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from torchrel.base.errors import require_choice
from torchrel.grid.sections import Section

COMPONENT_PARAMETERS = ("failure_rate", "repair_rate", "mttr")

# The sets of keys that can describe each distribution.
_KEYS: dict[str, list[tuple[str, ...]]] = {
    "uniform": [("low", "high")],
    "triangular": [("low", "mode", "high")],
    "normal": [("mean", "std")],
    "lognormal": [("median", "sigma")],
    "gamma": [("shape", "rate"), ("shape", "scale"), ("mean", "std")],
    "beta": [("alpha", "beta")],
    "log-uniform": [("low", "high")],
    "log-triangular": [("low", "mode", "high")],
    "empirical": [("samples",)],
}
_ALL_KEYS = tuple(dict.fromkeys(key for forms in _KEYS.values() for form in forms for key in form))


class Prior(Section):
    """What is believed about one parameter of some components, or of weather or a common cause.

    Attributes:
        components: "all", "generators", "branches", an id or several; None for the parameters of
            weather and common causes.
        relative: draws are multiples of the case's value. If False they are in its units.
        shared: True draws one factor for all these components, and "kind" one for each kind among
            them. The factor multiplies the draws of their own priors, if they have any.
    """

    key: ClassVar[str] = "prior"
    is_compiled: ClassVar[bool] = False

    components: str | tuple[str, ...] | None = None
    parameter: str
    distribution: str
    relative: bool = True
    shared: bool | Literal["kind"] = False

    low: float | None = None
    mode: float | None = None
    high: float | None = None
    mean: float | None = None
    std: float | None = None
    median: float | None = None
    sigma: float | None = None
    shape: float | None = None
    rate: float | None = None
    scale: float | None = None
    alpha: float | None = None
    beta: float | None = None
    samples: tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_target()
        self._check_keys()
        self._check_values()
        return self

    def _check_target(self) -> None:
        if self.components is not None:
            require_choice("parameter", self.parameter, COMPONENT_PARAMETERS)
            if not self.components:
                raise ValueError("components is empty")
        elif self.parameter in COMPONENT_PARAMETERS:
            raise ValueError('components is missing: "all", "generators", "branches" or some ids')
        elif self.shared:
            raise ValueError("shared goes with components")
        if self.shared and not self.relative:
            raise ValueError("a shared factor is a multiple, so relative cannot be false")

    def _check_keys(self) -> None:
        require_choice("distribution", self.distribution, _KEYS)
        given = [key for key in _ALL_KEYS if getattr(self, key) is not None]
        forms = _KEYS[self.distribution]
        if set(given) not in map(set, forms):
            wanted = "; or ".join(", ".join(form) for form in forms)
            found = ", ".join(given) or "none of them"
            raise ValueError(f"{self.distribution} takes {wanted}, but this prior has {found}")

    def _check_values(self) -> None:
        may_be_zero = () if self.distribution.startswith("log-") else ("low", "mode")
        for key in _ALL_KEYS:
            value = getattr(self, key)
            if isinstance(value, float) and (value < 0 or (value == 0 and key not in may_be_zero)):
                bound = "at least 0" if key in may_be_zero else "above 0"
                raise ValueError(f"{key} must be {bound}, not {value:g}")
        if self.low is not None and self.high is not None:
            if self.low >= self.high:
                raise ValueError(f"low ({self.low:g}) must be below high ({self.high:g})")
            if self.mode is not None and not self.low <= self.mode <= self.high:
                raise ValueError(
                    f"mode ({self.mode:g}) must lie between low ({self.low:g}) "
                    f"and high ({self.high:g})"
                )
        if self.samples is not None:
            if len(self.samples) < 2:
                raise ValueError("samples needs at least two values")
            for number, value in enumerate(self.samples, start=1):
                if value < 0 or (value == 0 and self.parameter in ("mttr", "repair_rate")):
                    raise ValueError(f"sample {number}: {self.parameter} cannot be {value:g}")
