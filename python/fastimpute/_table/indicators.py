"""Categories as columns of 0 and 1, for the methods that know only numbers."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from .._typing import Floats, Indices, Mask
from .container import Cells, Container
from .numbers import Limits
from .schema import Schema


class Indicators(Container):
    """A view of a table in which a category has a column for each level but its commonest.

    That level is left out because a full set sums to 1, and regressions would learn only that.
    """

    def __init__(self, table: Container, schema: Schema) -> None:
        self._table, (self._sources, self._firsts, self._codes) = table, schema.indicators
        self.values = values = table.values[:, self._sources]
        np.equal(values, self._codes, out=values, where=(values == values) & (self._codes > 0))

    @property
    def number_types(self) -> Hashable:
        return self._table.number_types

    @property
    def sources(self) -> Indices:
        return self._sources

    @property
    def source_table(self) -> Container:
        return self._table

    def label(self, column: int) -> Any:
        return self._table.label(int(self._sources[column]))

    def is_gap(self, column: int) -> Mask:
        return self._table.is_gap(int(self._sources[column]))

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        low, high, whole = self._table.limits(lower[self._firsts], upper[self._firsts])
        return Limits(low[self._sources], high[self._sources], whole[self._sources])

    def rebuild(self, filled: Cells) -> Any:
        return self._table.rebuild(self._likeliest(filled))

    def _likeliest(self, filled: Cells) -> Cells:
        """Turn the estimates of a category's indicators into one code."""
        is_level = self._codes[filled.columns] > 0
        rows, columns, chances = filled.only(is_level)
        numbers = filled.only(~is_level)
        numbers = numbers._replace(columns=self._sources[numbers.columns])
        if len(rows) == 0:
            return numbers
        order = np.argsort(rows * len(self._sources) + columns, kind="stable")
        codes, chances = self._codes[columns[order]], chances[order]
        chances[np.isnan(chances)] = 0
        starts = np.flatnonzero(codes == 1)
        highest = np.maximum.reduceat(chances, starts)
        is_best = chances == highest[(codes == 1).cumsum() - 1]
        best = np.minimum.reduceat(np.where(is_best, codes, np.inf), starts)
        best[highest <= 1 - np.add.reduceat(chances, starts)] = 0  # the level without an indicator
        first = order[starts]
        return numbers.joined(Cells(rows[first], self._sources[columns[first]], best))


def as_numbers(table: Container) -> Container:
    """Give a table itself, unless it has categories."""
    return Indicators(table, table.schema) if table.schema and table.n_levels.any() else table
