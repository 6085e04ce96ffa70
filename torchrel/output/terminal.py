"""A result as tables in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table

from torchrel.base.result import Result

_UNLIMITED_WIDTH = 10_000


def print_result(result: Result) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    for title, frame in result._readable_tables().items():
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for position, column in enumerate(frame.columns):
            table.add_column(column, justify="right" if position else "left", no_wrap=True)
        for row in frame.itertuples(index=False):
            table.add_row(*map(_printable, row))
        console.print(_printable(title), style="bold")
        # A long line is better than a number cut short to fit the window.
        Console(markup=False, highlight=False, emoji=False, width=_UNLIMITED_WIDTH).print(table)
        console.print()
    for note in result.notes:
        console.print(_printable(note))


def _printable(text: str) -> str:
    """Control characters in a user's id must not reach the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
