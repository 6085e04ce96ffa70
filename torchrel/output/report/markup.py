"""Pieces of HTML. Every text that reaches the page passes through `tag`, which escapes it."""

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from torchrel.base.readable import readable

# Not allowed in XML, or able to reverse the digits that follow a name.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")
_NUMERIC = re.compile(r"[-–<(]|\d")
_ROWS_IN_VIEW = 15


class Html(str):
    """Markup that is safe as it stands."""


def joined(parts: Iterable[str]) -> Html:
    return Html(
        "".join(
            part if isinstance(part, Html) else html.escape(_CONTROLS.sub("\ufffd", part))
            for part in parts
        )
    )


def tag(name: str, *content: str, **attributes: str) -> Html:
    """A trailing underscore is dropped from an attribute's name, as in `class_`."""
    pairs = "".join(f' {key.rstrip("_")}="{joined([value])}"' for key, value in attributes.items())
    return Html(f"<{name}{pairs}>" + ("" if name == "img" else f"{joined(content)}</{name}>"))


def notes(texts: Iterable[str], kind: str = "note") -> Html:
    return joined(tag("p", text, class_=kind) for text in texts)


def table(frame: pd.DataFrame) -> Html:
    """Rounded as in the terminal. Rows beyond the first few are folded away."""
    if frame.empty:
        return Html()
    starts = range(0, len(frame), _ROWS_IN_VIEW)
    cells = pd.concat(readable(frame.iloc[start : start + _ROWS_IN_VIEW]) for start in starts)
    if len(cells) <= _ROWS_IN_VIEW:
        return _grid(cells)
    summary = tag("summary", f"{len(cells) - _ROWS_IN_VIEW:,} more rows")
    rest = tag("details", summary, _grid(cells.iloc[_ROWS_IN_VIEW:]))
    return joined([_grid(cells.iloc[:_ROWS_IN_VIEW]), rest])


def _grid(cells: pd.DataFrame) -> Html:
    is_number = [
        position > 0
        and name not in ("buses", "description")
        and all(map(_NUMERIC.match, cells[name]))
        for position, name in enumerate(cells.columns)
    ]

    def row(kind: str, texts: Iterable[str]) -> Html:
        pairs = zip(texts, is_number, strict=True)
        return tag(
            "tr", *(tag(kind, x, class_="n") if number else tag(kind, x) for x, number in pairs)
        )

    head = tag("thead", row("th", (name.replace("_", " ") for name in cells.columns)))
    body = tag("tbody", *(row("td", texts) for texts in cells.itertuples(index=False)))
    return tag("div", tag("table", head, body), class_="scroll")


def picture(painter: Callable[[Any], None], description: str, caption: str = "") -> Html:
    """An SVG inside an `img`, where it can neither run nor fetch anything."""
    import matplotlib

    from torchrel.base.figures import draw

    drawing = io.StringIO()
    # Text stays text, so the browser's fonts supply the letters that matplotlib's lack.
    style: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "torchrel"}
    with matplotlib.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s)Glyph .* missing from|Matplotlib currently does not")
        draw(painter).savefig(drawing, format="svg", dpi=200, metadata={"Date": None})
    svg = _CONTROLS.sub("\ufffd", drawing.getvalue()).encode(errors="replace")
    image = tag(
        "img", src=f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}", alt=description
    )
    return tag("figure", image, tag("figcaption", caption) if caption else "")
