"""Errors and warnings that name the rows they are about."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from torchrel.base.tabular.problems import Problems, listed, quoted, warn

Cause = str | Callable[[int], str]

_ROWS_SPELLED_OUT = 5


class Rows:
    """The rows of `origin`, under the numbers by which the user would look them up."""

    def __init__(self, origin: str, rows: NDArray[Any], problems: Problems) -> None:
        self.origin, self.rows, self.problems = origin, rows, problems

    def __len__(self) -> int:
        return len(self.rows)

    def place(self, row: int) -> str:
        return f"{self.origin}, row {self.rows[row]}"

    def flag(self, mask: ArrayLike, cause: Cause) -> None:
        """Note a problem in the rows of `mask`. A function `cause` is given a row's position."""
        for message in self._describe(mask, cause, _ROWS_SPELLED_OUT):
            self.problems.add(message)

    def warn(self, mask: ArrayLike, cause: Cause) -> None:
        """Give one `InputWarning` about the rows of `mask`, if there are any."""
        if messages := self._describe(mask, cause, 1):
            warn("; ".join(messages).replace(f"; {self.origin},", ";"))

    def flag_repeats(self, keys: ArrayLike, what: Cause, among: ArrayLike = True) -> None:
        codes = pd.factorize(np.asarray(keys), use_na_sentinel=False)[0]
        first = np.unique(codes, return_index=True)[1][codes]

        def cause(row: int) -> str:
            subject = what if isinstance(what, str) else what(row)
            return f"{subject} is repeated from row {self.rows[first[row]]}"

        self.flag((first != np.arange(len(self))) & np.asarray(among), cause)

    def check(self) -> None:
        self.problems.check()

    def _refuse(self, values: NDArray[np.float64], broken: NDArray[np.bool_], rule: str) -> None:
        self.flag(broken & ~np.isnan(values), lambda row: f"{rule}, not {values[row]:g}")
        values[broken] = np.nan

    def _flag_cells(self, mask: ArrayLike, label: str, cells: Any, cause: str) -> None:
        self.flag(mask, lambda row: f"{label} {quoted(cells[row])} {cause}")

    def _describe(self, mask: ArrayLike, cause: Cause, spelled_out: int) -> list[str]:
        found = np.flatnonzero(mask)
        if not len(found):
            return []
        if isinstance(cause, str):
            rows = f"row{'s' if len(found) > 1 else ''} {listed(self.rows[found].tolist())}"
            return [f"{self.origin}, {rows}: {cause}"]
        messages = [f"{self.place(row)}: {cause(row)}" for row in found[:spelled_out]]
        if len(found) > spelled_out:
            others = self.rows[found[spelled_out:]].tolist()
            messages[-1] += f" (likewise row{'s' if others[1:] else ''} {listed(others)})"
        return messages
