"""The verb that writes a case folder."""

from pathlib import Path
from typing import Annotated

import typer

from torchrel.base.result import Result
from torchrel.cli import options as shared
from torchrel.cli.registry import verb


# The argument is not called `case`, which would open it first and so insist on outage data.
@verb("convert")
def convert(
    source: shared.CASE,
    out: Annotated[Path, typer.Option(help="The case folder to write.", metavar="DIR")],
    outages: Annotated[
        Path | None, typer.Option(help="Outage data to merge in.", metavar="FILE")
    ] = None,
) -> Result:
    """Write any readable case as a case folder, with a template for missing outage data."""
    import torchrel as tr
    from torchrel.io.saved_model import is_saved_model

    name = str(source)
    case = tr.load_compiled(name) if is_saved_model(Path(name)) else name
    return tr.convert(case, out=out, outages=outages)
