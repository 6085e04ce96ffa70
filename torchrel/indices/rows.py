"""A list of states with their costs, held sparse while it is gathered."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from torchrel.base.arrays import Bools, Floats, Ints

Places = NDArray[np.int32]


class Rows(NamedTuple):
    """A state counts with its probability over exp(`log_density`), the chance of drawing it."""

    log_density: Floats
    hour: Ints  # 0 unless hours are sampled
    number: Ints  # in the order of drawing
    down_count: Ints
    down_component: Places  # row after row
    cost_count: Ints
    cost_column: Places  # row after row
    cost: Floats  # (entries, 3)

    @classmethod
    def of(
        cls, down: Bools, costs: Floats, log_density: Floats, hour: Ints, number: Ints
    ) -> "Rows":
        present = costs.any(axis=1)
        row, column = np.nonzero(present)
        return cls(
            log_density,
            hour,
            number,
            np.count_nonzero(down, axis=1),
            np.nonzero(down)[1].astype(np.int32),
            np.count_nonzero(present, axis=1),
            column.astype(np.int32),
            costs[row, :, column],
        )

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def where(self, chosen: Bools) -> "Rows":
        of_down, of_cost = chosen.repeat(self.down_count), chosen.repeat(self.cost_count)
        masks = (chosen, chosen, chosen, chosen, of_down, chosen, of_cost, of_cost)
        return Rows._make(np.asarray(field)[mask] for field, mask in zip(self, masks, strict=True))

    @property
    def entries(self) -> int:
        return len(self.cost) + len(self.down_component) // 4

    def down(self, components: int) -> sparse.csr_array:
        ones = np.ones(len(self.down_component))
        return _by_row(ones, self.down_component, self.down_count, components)

    def costs(self, measure: int, columns: int) -> sparse.csr_array:
        return _by_row(self.cost[:, measure].copy(), self.cost_column, self.cost_count, columns)


def _by_row(values: Floats, column: Places, count: Ints, width: int) -> sparse.csr_array:
    starts = np.concatenate([[0], np.cumsum(count)])
    return sparse.csr_array((values, column, starts), shape=(len(count), width))
