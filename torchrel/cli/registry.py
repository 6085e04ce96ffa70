"""Turns a function that returns a `Result` into a verb, with the shared options and output."""

import inspect
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import typer

from torchrel.base.errors import InputError
from torchrel.base.result import Result
from torchrel.base.tabular.conventions import reading
from torchrel.cli import options as shared
from torchrel.cli.session import command_session

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

Verb = Callable[..., Result]


def verb(name: str, *, without: Collection[str] = ()) -> Callable[[Verb], Verb]:
    """Register a verb. Its parameters are typer's, except for two that are filled in here.

    `case` receives the system or saved model that CASE names, and `options` the shared options
    that were given, as a study's keywords. `without` names the shared options that do not apply.
    A verb that declares its own `out` writes its own files.
    """

    def register(function: Verb) -> Verb:
        own = inspect.signature(function).parameters
        offered = [key for key in shared.SHARED if "options" in own and key not in without]
        parameters = [own[key] for key in own if key not in ("case", "options")]
        if "case" in own:
            parameters.insert(0, _parameter("case", shared.CASE, own["case"].default))
        parameters += [_parameter(key, shared.SHARED[key]) for key in offered]
        parameters += [_parameter(*item) for item in shared.READING.items()]
        if "out" not in own:
            parameters.append(_parameter("out", shared.OUT))
        parameters.append(_parameter("as_json", shared.JSON))

        def command(**given: Any) -> None:
            as_json = given.pop("as_json")
            folder = None if "out" in own else given.pop("out")
            conventions = {key: given.pop(key) for key in shared.READING}
            with command_session(), reading(**conventions):
                chosen = {key: given.pop(key) for key in offered}
                if "case" in own:
                    given["case"] = _open_case(given["case"], chosen.pop("outages", None))
                if "options" in own:
                    given["options"] = _study_options(chosen)
                result = function(**given)
                _write_folder(result, folder)
            _show(name, result, as_json)

        keywords = [item.replace(kind=item.KEYWORD_ONLY) for item in parameters]
        command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
        app.command(name, help=inspect.getdoc(function))(command)
        return function

    return register


def _parameter(name: str, annotation: Any, default: Any = None) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default
    )


def _open_case(case: str | None, outages: Path | None) -> Any:
    if case is None:
        if outages is not None:
            raise InputError("--outages gives the outage data of a CASE, and there is none")
        return None
    from torchrel.io.open_case import open_case

    return open_case(case, outages)


def _study_options(chosen: dict[str, Any]) -> dict[str, Any]:
    options = {key: value for key, value in chosen.items() if value is not None}
    if options.pop("no_network", False):
        options["network"] = False
    if paths := options.pop("model", None):
        from torchrel.io.model_files import read_model_file

        options["models"] = [read_model_file(path) for path in paths]
    return options


def _write_folder(result: Result, folder: Path | None) -> None:
    if folder is not None:
        from torchrel.output.folder import write_folder

        write_folder(result, folder)


def _show(name: str, result: Result, as_json: bool) -> None:
    from torchrel.output.as_json import to_json
    from torchrel.output.terminal import print_result

    if as_json:
        typer.echo(to_json(name, result))
    else:
        print_result(result)
    if result.shortfall is not None:
        typer.echo(f"Fell short: {result.shortfall}", err=True)
        raise typer.Exit(1)
