"""One self-contained HTML page about a case, for a reader who will not run the tool."""

import os
import warnings
from pathlib import Path
from typing import Unpack

from torchrel.base.errors import InputError, TorchrelWarning
from torchrel.base.files import atomic_path
from torchrel.base.result import Result
from torchrel.grid.system import System
from torchrel.indices.model import Model
from torchrel.indices.settings import Options
from torchrel.output.report.findings import gather
from torchrel.output.report.sections import page


def report(
    case: System | Model,
    *,
    out: str | os.PathLike[str],
    order: int | None = None,
    **options: Unpack[Options],
) -> Result:
    """Run the main studies on one compiled model, and write them up as an HTML page.

    Args:
        case: a system or a compiled model. Priors and common causes in `models` add a section each.
        out: the file to write.
        order: of the cut sets, 2 by default. It is lowered where the search would take too long.

    Returns the tables and pictures behind the page.
    """
    if order is not None and (
        isinstance(order, bool) or not hasattr(order, "__index__") or order < 1
    ):
        raise InputError(f"order must be a whole number of at least 1, not {order!r}")
    # Opened first, so that a bad path is refused before the work and not after it.
    with atomic_path(out) as scratch:
        scratch.touch()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", TorchrelWarning)
            findings = gather(case, order, dict(options))
        distinct = {str(item.message): item.category for item in caught}
        ours = [text for text, kind in distinct.items() if issubclass(kind, TorchrelWarning)]
        scratch.write_text(page(findings, ours), encoding="utf-8", errors="replace")
    for text, kind in distinct.items():
        warnings.warn(text, kind, stacklevel=2)
    return findings.as_result(f"Wrote {Path(out)}")
