"""`torchrel sensitivity`, `elcc` and `reinforce`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from torchrel.base.result import Result
from torchrel.cli.registry import verb


def _many(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{text} Repeatable.")


@verb("sensitivity")
def sensitivity(
    case: Any,
    options: dict[str, Any],
    parameter: Annotated[
        list[str] | None,
        _many("NAME", "failure_rate, repair_rate, mttr, capacity, rating or peak_load."),
    ] = None,
    component: Annotated[list[str] | None, _many("ID", "Only this component.")] = None,
    bus: Annotated[list[str] | None, _many("ID", "Only this bus, beside the system.")] = None,
    temperature: Annotated[
        float | None,
        typer.Option(metavar="MW", help="Relaxes LOLP and LOLF (default 0.5% of the peak)."),
    ] = None,
) -> Result:
    """Derivatives and elasticities of the indices, ranked."""
    from torchrel.studies.sensitivity import sensitivity

    return sensitivity(
        case, parameter=parameter, component=component, bus=bus, temperature=temperature, **options
    )


@verb("elcc")
def elcc(
    case: Any,
    options: dict[str, Any],
    unit: Annotated[list[str] | None, _many("ID", "A generator to credit (default: all).")] = None,
    index: Annotated[str, typer.Option(metavar="eens|lole", help="The risk held level.")] = "eens",
) -> Result:
    """The load that each unit lets the system carry at unchanged risk."""
    from torchrel.studies.elcc import elcc

    return elcc(case, unit=unit, index=index, **options)


@verb("reinforce")
def reinforce(
    case: Any,
    options: dict[str, Any],
    budget: Annotated[float, typer.Option(metavar="AMOUNT", help="In the unit of the costs.")],
    costs: Annotated[
        Path, typer.Option(metavar="FILE", help="Measures: component, parameter, limit, cost.")
    ],
    index: Annotated[
        str, typer.Option(metavar="eens|lole|lolp|lolf", help="The index to minimise.")
    ] = "eens",
) -> Result:
    """Spend a budget on lower failure rates, faster repairs, capacity and ratings."""
    from torchrel.io.tables import read_frame
    from torchrel.studies.reinforce import reinforce
    from torchrel.studies.reinforce.measures import COLUMNS

    return reinforce(case, budget=budget, costs=read_frame(costs, COLUMNS), index=index, **options)
