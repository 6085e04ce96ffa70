"""Programs rely on these names, so the list in public-names.txt may grow and never shrink."""

import dataclasses
import inspect
from pathlib import Path

import typer

import torchrel as tr
from tests.systems import make_system
from torchrel.cli.app import app
from torchrel.indices.settings import Options

PINNED = Path(__file__).with_name("public-names.txt")


def signature(name, function):
    """A line for each argument, with its position if it has one, and its default."""
    yield name
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind is argument.VAR_KEYWORD:
            yield f"{name}(**options)"
        elif not argument.name.startswith("_"):
            position = "" if argument.kind is argument.KEYWORD_ONLY else f"{place}: "
            default = "" if argument.default is argument.empty else f"={argument.default!r}"
            yield f"{name}({position}{argument.name}{default})"


def attributes(name, value, inherited=()):
    return (
        f"{name}.{key}" for key in dir(value) if not key.startswith("_") and key not in inherited
    )


def offered():
    import torch

    lines = [f"option {name}" for name in Options.__annotations__]
    for name in tr.__all__:
        value = getattr(tr, name)
        lines += signature(name, value) if inspect.isfunction(value) else [name]
    system = make_system([1], [(0, 2)])
    model = tr.compile(system)
    lines += attributes("System", system)
    lines += attributes("model", model, dir(torch.nn.Module()))
    lines += attributes("indices", model())
    lines += attributes("Result", tr.Result({}))
    lines += [f"System({field.name})" for field in dataclasses.fields(system)]
    lines += [*signature("model", model.forward), *signature("System.scaled", system.scaled)]
    for verb, command in typer.main.get_command(app).commands.items():
        lines += [f"torchrel {verb} {flag}" for option in command.params for flag in option.opts]
    return set(lines)


def test_the_public_names_are_exactly_those_pinned():
    pinned, present = set(PINNED.read_text().splitlines()), offered()
    assert not pinned - present, "these were promised, and must keep working"
    assert not present - pinned, "add these to the list if they are to be kept for good"


def test_the_manual_lists_every_name():
    page = (PINNED.parents[1] / "docs" / "api.md").read_text()
    assert not [name for name in tr.__all__ if f"`{name}" not in page]
