"""The options that settle what a file leaves ambiguous."""

import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from torchrel.base.errors import InputError, require_choice


@dataclass(frozen=True)
class Conventions:
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None


_in_force: ContextVar[Conventions | None] = ContextVar("conventions", default=None)


def conventions() -> Conventions:
    return _in_force.get() or Conventions()


@contextmanager
def reading(
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
) -> Iterator[None]:
    """Within this block, read tables by these conventions. None leaves it to the file.

    Args:
        encoding: of files that are not Unicode, such as "cp1250".
        decimal: "point" or "comma", for numbers such as 1,234 that could be read either way.
        date_order: "day-first" or "month-first", for dates such as 01/02/2024.
        timezone: of times that state none, such as "Europe/Paris". Every time is then
            converted to that zone's standard time.
    """
    if encoding is not None:
        try:
            b"text".decode(encoding, errors="replace")
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {encoding!r}; write it like cp1250") from None
    if decimal is not None:
        decimal = {".": "point", ",": "comma"}.get(decimal, decimal)
        require_choice("decimal mark", decimal, ("point", "comma"))
    if date_order is not None:
        require_choice("date order", date_order, ("day-first", "month-first"))
    if timezone is not None:
        require_choice("time zone", timezone, zoneinfo.available_timezones())
    given = vars(Conventions(encoding, decimal, date_order, timezone))
    chosen = {key: value for key, value in given.items() if value is not None}
    token = _in_force.set(replace(conventions(), **chosen))
    try:
        yield
    finally:
        _in_force.reset(token)
