"""The parts of a model file, as objects."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict, PrivateAttr, ValidationError

from torchrel.base.errors import InputError, unknown_name
from torchrel.grid.system import System


class Table(BaseModel):
    """A TOML table: immutable, with no unknown keys. Bad values raise `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            problems = (self._describe(problem) for problem in error.errors())
            raise InputError("; ".join(problems)) from None

    @classmethod
    def _describe(cls, problem: Any) -> str:
        # People count the entries of a list from 1.
        key = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            return unknown_name("key", key, cls.model_fields)
        if problem["type"] == "missing":
            return f"{key} is missing"
        if problem["type"] == "value_error":
            return f"{key}: {problem['ctx']['error']}" if key else str(problem["ctx"]["error"])
        return f"{key} = {problem['input']!r}: {problem['msg'].lower()}"


class Section(Table):
    """A top-level table of a model file. It holds plain values, so it is saved with a model."""

    key: ClassVar[str]
    repeats: ClassVar[bool] = True  # [[key]] rather than [key]
    is_compiled: ClassVar[bool] = True  # whether a compiled model's tables depend on it
    _origin: str = PrivateAttr(default="")

    @property
    def _subject(self) -> Hashable:
        """What it describes. It takes the place of a model's sections of its kind on the same."""
        return getattr(self, "id", None)

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Put this section's file and place in front of any `InputError`."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self._origin or self.key}: {error}") from None

    def _applied_to(self, system: System) -> System:
        """The system as this section changes it. Most sections leave it alone."""
        return system


@dataclass(frozen=True)
class ModelFile:
    """The sections of one model file, in order."""

    sections: tuple[Section, ...]


Kind = TypeVar("Kind")


def flatten(models: Iterable[Any]) -> tuple[Any, ...]:
    """The sections of model files, and any objects that were given beside them."""
    return tuple(
        part
        for model in models
        for part in (model.sections if isinstance(model, ModelFile) else (model,))
    )


def sections_of(models: Iterable[Any], kind: type[Kind]) -> list[Kind]:
    return [part for part in flatten(models) if isinstance(part, kind)]
