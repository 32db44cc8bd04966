"""Categories as columns of 0 and 1, for the methods that know only numbers."""

from typing import Any

import numpy as np

from .._typing import Floats, Indices, Mask
from .container import Cells, Container
from .numbers import Limits


class Indicators(Container):
    """A view of a table in which a category has a column for each level but its commonest.

    That level is left out because a full set sums to 1, and regressions would learn only that.
    """

    def __init__(self, table: Container) -> None:
        self._table, self._n_levels = table, table.n_levels
        widths = np.maximum(self._n_levels - 1, 1)
        self._sources = np.repeat(np.arange(len(widths)), widths)
        self._firsts = widths.cumsum() - widths
        self.values = table.values[:, self._sources]
        for source in np.flatnonzero(self._n_levels):
            codes, first = table.values[:, [source]], self._firsts[source]
            indicators = codes == np.arange(1, widths[source] + 1)
            self.values[:, first : first + widths[source]] = np.where(
                np.isnan(codes), np.nan, indicators
            )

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
        order = np.argsort(filled.rows * len(self._sources) + filled.columns, kind="stable")
        columns, values = filled.columns[order], filled.values[order]
        sources = self._sources[columns]
        is_first = columns == self._firsts[sources]
        starts, cell = np.flatnonzero(is_first), is_first.cumsum() - 1
        if len(starts) == 0:
            return filled
        chances = np.nan_to_num(values)
        highest = np.maximum.reduceat(chances, starts)
        codes = np.where(chances == highest[cell], columns - self._firsts[sources] + 1, np.inf)
        codes = np.minimum.reduceat(codes, starts)
        codes[highest <= 1 - np.add.reduceat(chances, starts)] = 0
        is_category = self._n_levels[sources[starts]] > 0
        return Cells(
            filled.rows[order[starts]],
            sources[starts],
            np.where(is_category, codes, values[starts]),
        )


def as_numbers(table: Container) -> Container:
    """Give a table itself, unless it has categories."""
    return Indicators(table) if table.n_levels.any() else table
