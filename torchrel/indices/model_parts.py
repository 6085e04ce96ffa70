"""The parts of `models=`: checking them, joining them to a model's own, and comparing them."""

from collections.abc import Hashable
from typing import Any

from torchrel.base.errors import InputError
from torchrel.grid.sections import Section, flatten
from torchrel.outages.common_cause import CommonCause, is_network

Parts = tuple[Any, ...]  # sections and pgmpy networks


def checked_parts(models: Any) -> Parts:
    parts = flatten(models if isinstance(models, list | tuple) else [models])
    for part in parts:
        if not (isinstance(part, Section) or is_network(part)):
            raise InputError(
                f"models takes what read_model_file returns, or a pgmpy network, not {part!r}"
            )
    return parts


def joined_parts(own: Parts, given: Parts) -> Parts:
    """A model's parts with those given beside it. To give none is to clear them.

    A given part takes the place of those on the same subject. It takes their position too, since
    the order of the parts is that of the wind farms among the generators.
    """
    if not given:
        return ()
    covered = set().union(*map(_subjects, given))
    parts, waiting = [], list(given)
    for part in own:
        subjects = _subjects(part)
        if subjects <= covered:
            parts += [new for new in waiting if _subjects(new) & subjects]
            waiting = [new for new in waiting if not _subjects(new) & subjects]
        else:
            parts.append(part)
    return (*parts, *waiting)


def _subjects(part: Any) -> set[tuple[str, Hashable]]:
    if isinstance(part, Section):
        return {(part.key, part._subject)}
    return {(CommonCause.key, parent) for parent, _ in part.edges}


def compile_alike(first: Parts, second: Parts) -> bool:
    """Whether the two give the same tables, whichever files they were read from."""

    def contents(parts: Parts) -> list[Any]:
        return [
            (part.key, part.model_dump()) if isinstance(part, Section) else id(part)
            for part in parts
            if not isinstance(part, Section) or part.is_compiled
        ]

    return first is second or contents(first) == contents(second)
