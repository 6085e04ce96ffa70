"""Figures in one style, made without pyplot and its global state."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "legend.frameon": False,
}


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def draw(painter: Callable[[Figure], None]) -> Figure:
    """A new figure, drawn by `painter`, which may resize it."""
    figure = _NotebookFigure(figsize=(8, 4.5), dpi=120, layout="constrained")
    with matplotlib.rc_context(_STYLE):
        painter(figure)
    return figure


def literal(text: object) -> str:
    """A user's id as a label: dollar signs would otherwise be read as a formula."""
    return str(text).replace("$", r"\$")
