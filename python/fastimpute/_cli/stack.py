"""Many columns as one long series.

A call into polars costs as much as a few thousand cells do, so a wide table is worked on in
batches of columns, laid end to end.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._typing import Indices, Mask

_Item = TypeVar("_Item")

_BATCH_CELLS = 250_000  # enough to dwarf the cost of a call


def batches(columns: Sequence[_Item], n_rows: int) -> Iterator[Sequence[_Item]]:
    """Group columns. Those of a long table go singly, and so are never copied."""
    size = max(_BATCH_CELLS // max(n_rows, 1), 1)
    return (columns[start : start + size] for start in range(0, len(columns), size))


@dataclass(frozen=True, eq=False)
class Stack:
    """The cells of `width` equally long columns, one column after another."""

    cells: pl.Series
    width: int

    @classmethod
    def of(cls, columns: Sequence[pl.Series]) -> "Stack":
        """Join columns."""
        joined = columns[0] if len(columns) == 1 else pl.concat(columns, rechunk=True)
        return cls(joined, len(columns))

    @property
    def n_rows(self) -> int:
        return len(self.cells) // self.width

    def like(self, cells: pl.Series) -> "Stack":
        """Give other cells this shape."""
        return Stack(cells, self.width)

    def where(self, condition: pl.Series) -> Mask:
        """Give a condition on each cell as columns × rows; false where it is null."""
        return np.asarray(condition.fill_null(False).to_numpy()).reshape(self.width, self.n_rows)

    def matrix(self) -> NDArray[Any]:
        """Give numbers as columns × rows, with NaN for null."""
        return np.asarray(self.cells.to_numpy()).reshape(self.width, self.n_rows)

    def column(self, position: int) -> pl.Series:
        return self.cells.slice(position * self.n_rows, self.n_rows)

    def take(self, positions: Indices, most_rows: int | None = None) -> "Stack":
        """Keep some columns, in ascending order, and perhaps only their first rows."""
        n_rows = min(most_rows or self.n_rows, self.n_rows)
        if (len(positions), n_rows) == (self.width, self.n_rows):
            return self
        cells = (positions[:, None] * self.n_rows + np.arange(n_rows)).ravel()
        return Stack(self.cells.gather(cells), len(positions))

    def head(self, most_rows: int | None) -> "Stack":
        return self.take(np.arange(self.width), most_rows)

    def spread(self, per_column: Mask) -> pl.Series:
        """Give each cell its column's entry."""
        return pl.Series(per_column.repeat(self.n_rows))
