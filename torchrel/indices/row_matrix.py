"""Products with a matrix of one row for each state, dense or sparse as its size demands.

Only plain tensor operations are used, so every `torch.func` transform goes through.
"""

import numpy as np
import torch
from torch import Tensor, nn

from torchrel.base.arrays import Floats, Ints
from torchrel.indices.rows import Places

_MOST_DENSE_CELLS = 8_000_000


class RowMatrix(nn.Module):
    """`values` is (layers, rows, width), or (layers, entries) if sparse."""

    values: Tensor
    row: Tensor | None
    column: Tensor | None

    def __init__(
        self, values: Tensor, width: int, row: Tensor | None = None, column: Tensor | None = None
    ) -> None:
        super().__init__()
        self.width = width
        for name, tensor in (("values", values), ("row", row), ("column", column)):
            self.register_buffer(name, tensor, persistent=False)

    @classmethod
    def of(cls, count: Ints, column: Places, values: Floats, width: int) -> "RowMatrix":
        """From `values` (entries, layers), given row after row with `count` in each."""
        row = np.repeat(np.arange(len(count)), count)
        if len(count) * width > max(_MOST_DENSE_CELLS, 4 * len(row)):
            places = (torch.from_numpy(row), torch.from_numpy(column.astype(np.int64)))
            return cls(torch.from_numpy(np.ascontiguousarray(values.T)), width, *places)
        dense = np.zeros((values.shape[1], len(count), width))
        dense[:, row, column] = values.T
        return cls(torch.from_numpy(dense), width)

    @property
    def footprint(self) -> int:
        return 0 if self.row is None else len(self.row)

    def row_sums(self, by_column: Tensor, rows: int) -> Tensor:
        """(..., rows): the first layer times `by_column` (..., width)."""
        if self.row is None or self.column is None:
            return by_column @ self.values[0].T
        terms = by_column[..., self.column] * self.values[0]
        return terms.new_zeros(*terms.shape[:-1], rows).index_add(-1, self.row, terms)

    def column_sums(
        self, by_row: Tensor, layer: Tensor, group: Tensor | None = None, groups: int = 1
    ) -> Tensor:
        """(..., groups, width): `by_row` (..., rows) times a layer, for each group of rows."""
        if self.row is not None and self.column is not None:
            place = self.column if group is None else self.column + self.width * group[self.row]
            terms = by_row[..., self.row] * layer
            sums = terms.new_zeros(*terms.shape[:-1], groups * self.width)
            return sums.index_add(-1, place, terms).unflatten(-1, (groups, self.width))
        if group is None:
            return (by_row @ layer)[..., None, :]
        order, sizes = group.argsort(stable=True), group.bincount(minlength=groups).tolist()
        pairs = zip(by_row[..., order].split(sizes, -1), layer[order].split(sizes), strict=True)
        return torch.stack([weights @ rows for weights, rows in pairs], dim=-2)
