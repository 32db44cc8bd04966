"""The values that each column could hold, so that draws are among them."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._storage import Saveable
from .._table import Cells
from .._typing import Floats, Indices, Mask
from .source import Source
from .step import Rows, have

_MOST_DECIMALS, _MOST_ATOMS = 6, 30
_MOST_CELLS, _FEWEST_CELLS = 2000, 100  # of a column; a few may all end in 0 by chance
_ATOM_REACH = 1e-6  # of a column's range; kernels keep values in float32


@dataclass(frozen=True, eq=False)
class Support(Saveable, tag="support", keys="decimals atoms"):
    """What the fitted table showed of its columns."""

    decimals: Indices  # that all of a column's values have at most; −1 if there is no such number
    atoms: Floats  # columns × ascending values: the least, those that repeat, and the greatest

    @classmethod
    def fit(cls, source: Source) -> "Support":
        """Take the range and the whole numbers from every row, and the rest from some cells."""
        summary, sample = source.summary, source.rows.values[source.sample()]
        sample = sample[:: -(-len(sample) // _MOST_CELLS)].astype(np.float64)
        decimals, n_seen = np.where(summary["fractional"] == 0, 0, -1), np.isfinite(sample).sum(0)
        is_sparse = (decimals < 0) & (n_seen < np.minimum(summary["count"], _FEWEST_CELLS))
        if is_sparse.any():
            cells = source.reduce(partial(_observed, is_sparse, len(sample)), _first_observed)
            sample[:, is_sparse] = cells
        with np.errstate(over="ignore", invalid="ignore"):
            for n in range(1, _MOST_DECIMALS + 1):
                cells = sample[:, decimals < 0]
                rounded = cells.round(n)
                fits = (rounded == cells) | (rounded.astype(np.float32) == cells) | np.isnan(cells)
                decimals[np.flatnonzero(decimals < 0)[fits.all(axis=0)]] = n
        ends = np.nan_to_num([summary["minimum"], summary["maximum"]])
        atoms = ends.T.repeat([1, _MOST_ATOMS + 1], axis=1)
        undecided = np.flatnonzero(decimals < 0)
        repeats = (np.diff(np.sort(sample[:, undecided], axis=0), axis=0) == 0).any(axis=0)
        for k in undecided[repeats].tolist():
            values, n_times = np.unique(sample[~np.isnan(sample[:, k]), k], return_counts=True)
            order = np.argsort(-n_times, kind="stable")[:_MOST_ATOMS]
            commonest = values[order[n_times[order] > 1]]
            atoms[k, 1 : len(commonest) + 1] = commonest
        return cls(decimals, np.sort(atoms if repeats.any() else ends.T))

    @property
    def is_flag(self) -> Mask:
        """The columns of 0 and 1."""
        return np.asarray((self.decimals == 0) & (self.atoms[:, [0, -1]] == [0, 1]).all(axis=1))

    def snap(self, cells: Cells) -> Cells:
        """Give values their column's decimals and limits, and make near misses of atoms exact."""
        _, columns, values = cells
        values = values.clip(*self.natural_limits[:, columns])
        keys = self._key(columns, values)
        nearest = self._atom_keys.searchsorted(keys - _ATOM_REACH).clip(max=self.atoms.size - 1)
        is_atom = np.abs(self._atom_keys[nearest] - keys) <= _ATOM_REACH
        is_atom &= self.atoms.flat[nearest] >= self.atoms[columns, 1]  # the least need not repeat
        values[is_atom] = self.atoms.flat[nearest[is_atom]]
        is_rounded = (self.decimals[columns] >= 0) & (np.abs(values) < 1e15)
        powers = 10.0 ** self.decimals[columns[is_rounded]]
        values[is_rounded] = np.rint(values[is_rounded] * powers) / powers + 0.0  # never −0
        return cells._replace(values=values)

    @cached_property
    def natural_limits(self) -> Floats:
        """(Lowest, highest) × columns."""
        return natural_limits(self.atoms[:, 0], self.atoms[:, -1])

    def is_sound(self, n_columns: int) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        has_atoms = have("f8", (n_columns, max(self.atoms.shape[-1], 2)), self.atoms)
        has_decimals = have("i8", (n_columns,), self.decimals) and abs(self.decimals).max() < 100
        return has_atoms and has_decimals

    @cached_property
    def _atom_keys(self) -> Floats:
        return self._key(np.arange(len(self.atoms))[:, None], self.atoms).ravel()

    def _key(self, columns: Indices, values: Floats) -> Floats:
        """Put every column's values on one line, each column in a stretch of its own."""
        lowest, highest = self.atoms[columns, 0] / 2, self.atoms[columns, -1] / 2
        shares = (values / 2 - lowest) / np.where(highest > lowest, highest - lowest, 1)
        return np.asarray(4 * columns + shares.clip(-1, 2))


def natural_limits(lowest: Floats, highest: Floats) -> Floats:
    """Give 0 for a column that is never negative; then 1 or 100, for a share that reaches it."""
    is_share = (lowest >= 0) & ((highest == 1) | (highest == 100))
    return np.array([np.where(lowest >= 0, 0, -np.inf), np.where(is_share, highest, np.inf)])


def _observed(which: Mask, size: int, rows: Rows) -> Floats:
    cells = rows.values[:, which]
    return _first_observed(np.full((size, cells.shape[1]), np.nan), cells)


def _first_observed(a: Floats, b: Floats) -> Floats:
    """Give as many rows as `a` has, with each column's observed cells first."""
    cells = np.vstack([a, b])
    order = np.argsort(np.isnan(cells), axis=0, kind="stable")
    return np.take_along_axis(cells, order[: len(a)], 0)
