"""Columns of 0 and 1 of which exactly one is 1 in each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._storage import Saveable
from .._table import Cells, Container
from .._table.columns import Summary
from .._typing import Floats, Indices, Mask

_FEWEST_ROWS = 8  # complete ones; two coins disagree so often once in 256 times
# With fewer, the columns' shares of ones must nearly add up to 1.
_FEWEST_ONES, _LEAST_TOTAL = 30, 0.9


@dataclass(frozen=True, eq=False)
class Partition(Saveable, tag="partition", keys="columns is_flipped shares"):
    """Such columns, among those that a method sees."""

    columns: Indices
    is_flipped: Mask  # a category whose code 1 stands for 0, or False
    shares: Floats

    def enforce(
        self, values: NDArray[Any], filled: Cells, rng: np.random.Generator | None = None
    ) -> None:
        """Set a row's likeliest gap to 1 unless an observed cell is, and its other gaps to 0.

        With `rng` the values are draws, and those that tie are chosen among by chance.
        """
        cells = np.flatnonzero(np.isin(filled.columns, self.columns))
        rows, places = np.unique(filled.rows[cells], return_inverse=True)
        members = np.searchsorted(self.columns, filled.columns[cells])
        is_flipped, estimates = self.is_flipped[members], filled.values[cells]
        chances = np.where(values[np.ix_(rows, self.columns)] == ~self.is_flipped, np.inf, -np.inf)
        ties = 1e-9 * self.shares[members]
        if rng:  # between several 1s evenly, and between 0s by the columns' shares
            estimates = estimates.round()
            is_one = (estimates >= 1) != is_flipped
            ties = 1e-3 * rng.gumbel(np.log(np.where(is_one, 1, self.shares[members] + 1e-9)))
        chances[places, members] = np.where(is_flipped, 1 - estimates, estimates) + ties
        filled.values[cells] = (chances.argmax(axis=1)[places] == members) != is_flipped


def binary_columns(view: Container, summary: Summary) -> tuple[Indices, Mask]:
    """Find the columns of 0 and 1, or of booleans, and which of them are flipped."""
    is_binary = (summary["minimum"] == 0) & (summary["maximum"] == 1) & (summary["fractional"] == 0)
    is_flipped, schema = np.zeros(len(is_binary), dtype=bool), view.source_table.schema
    for k in np.flatnonzero(is_binary).tolist() if schema else ():
        if schema and isinstance(levels := schema.roles[view.sources[k]], tuple):
            is_binary[k], is_flipped[k] = set(levels) == {0, 1}, levels[0] == 1
    return np.flatnonzero(is_binary), is_flipped[is_binary]


def find_partitions(
    values: NDArray[Any], columns: Indices, is_flipped: Mask
) -> Iterator[Partition]:
    """Look among runs of binary columns, as encoders write them. Other columns may lie between."""
    cells = values[:, columns].T
    is_gap, is_one = np.isnan(cells), cells == ~is_flipped[:, None]
    shares, end = is_one.sum(axis=1) / np.maximum((~is_gap).sum(axis=1), 1), 0
    for start in np.flatnonzero(~(is_one[:-1] & is_one[1:]).any(axis=1)).tolist():
        if start < end:
            continue
        has_one, has_gap = is_one[start].copy(), is_gap[start].copy()
        for k in range(start + 1, len(columns)):
            if (has_one & is_one[k]).any():
                break
            has_one |= is_one[k]
            has_gap |= is_gap[k]
            adds_up = has_one.sum() >= _FEWEST_ONES and shares[start : k + 1].sum() >= _LEAST_TOTAL
            if (has_one | has_gap).all() and (adds_up or np.sum(~has_gap) >= _FEWEST_ROWS):
                end = k + 1
        if start < end:
            yield Partition(columns[start:end], is_flipped[start:end], shares[start:end])
