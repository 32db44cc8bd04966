"""Columns of 0 and 1 of which exactly one is 1 in each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._methods.base import Needs
from .._options import Options
from .._storage import Saveable
from .._table import Cells, Schema
from .._typing import Floats, Indices, Mask
from .source import Source
from .step import Decoding, Rows, Step, are_among, have

_FEWEST_ROWS = 8  # that observe each pair; two coins disagree so often once in 256 times
# Unless so many observe them all, the columns' shares of ones must nearly add up to 1.
_FEWEST_ONES, _LEAST_TOTAL = 30, 0.9


@dataclass(frozen=True, eq=False)
class OneHotGroup(Saveable, tag="partition", keys="columns is_flipped shares"):
    columns: Indices
    is_flipped: Mask  # a category whose code 1 stands for 0, or False
    shares: Floats

    def enforce(
        self, values: NDArray[Any], filled: Cells, rng: np.random.Generator | None = None
    ) -> None:
        """Set a row's likeliest gap to 1 unless an observed cell is, and its other gaps to 0.

        With `rng` the values are draws, and those that tie are chosen among at random.
        """
        cells = np.flatnonzero(np.isin(filled.columns, self.columns))
        rows, places = np.unique(filled.rows[cells], return_inverse=True)
        members = np.searchsorted(self.columns, filled.columns[cells])
        is_flipped, estimates = self.is_flipped[members], filled.values[cells]
        odds = np.where(values[np.ix_(rows, self.columns)] == ~self.is_flipped, np.inf, -np.inf)
        ties = 1e-9 * self.shares[members]
        if rng:  # between several 1s evenly, and between 0s by the columns' shares
            estimates = estimates.round()
            is_one = (estimates >= 1) != is_flipped
            ties = 1e-3 * rng.gumbel(np.log(np.where(is_one, 1, self.shares[members] + 1e-9)))
        odds[places, members] = np.where(is_flipped, 1 - estimates, estimates) + ties
        filled.values[cells] = (odds.argmax(axis=1)[places] == members) != is_flipped


@dataclass(frozen=True, eq=False)
class OneHotGroups(Step, tag="one-hot-groups", keys="groups"):
    groups: tuple[OneHotGroup, ...]

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "OneHotGroups | None":
        summary, table = source.summary, source.table
        is_binary = (summary["minimum"] == 0) & (summary["maximum"] == 1)
        is_binary &= summary["fractional"] == 0
        if np.count_nonzero(is_binary) < 2:
            return None
        is_flipped = np.zeros_like(is_binary)
        for k in np.flatnonzero(is_binary).tolist():
            if isinstance(levels := table.schema.roles[k], tuple):
                is_binary[k], is_flipped[k] = set(levels) == {0, 1}, levels[0] == 1
        if is_binary.sum() < 2:
            return None
        groups = _find(source.rows.values, np.flatnonzero(is_binary), is_flipped[is_binary])
        if not needs.takes_covariates:  # means sum to 1 as they are, unless they are rounded
            limits = table.limits(summary["minimum"], summary["maximum"])
            is_rounded = limits.whole | (table.n_levels > 0) | options.round_integers
            groups = (one for one in groups if is_rounded[one.columns].any())
        return cls(found) if (found := tuple(groups)) else None

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        for group in self.groups if decoding.kind != "bound" else ():
            group.enforce(rows.values, cells, decoding.rng)
        return cells

    def describe(self, schema: Schema) -> dict[int, str]:
        groups = enumerate((one.columns.tolist() for one in self.groups), 1)
        return {k: f"one-hot group {number}" for number, columns in groups for k in columns}

    def is_sound(self, schema: Schema) -> bool:
        return all(
            are_among(one.columns, len(schema.roles))
            and (np.diff(one.columns) > 0).all()
            and have("?", one.columns.shape, one.is_flipped)
            and have("f8", one.columns.shape, one.shares)
            for one in self.groups
        )


def _find(values: NDArray[Any], columns: Indices, is_flipped: Mask) -> Iterator[OneHotGroup]:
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
            is_seen_whole = np.sum(~has_gap) >= _FEWEST_ROWS
            together = () if is_seen_whole else (~(is_gap[start:k] | is_gap[k])).sum(axis=1)
            if min(together, default=_FEWEST_ROWS) < _FEWEST_ROWS:
                break  # columns that are never seen together cannot clash
            adds_up = has_one.sum() >= _FEWEST_ONES and shares[start : k + 1].sum() >= _LEAST_TOTAL
            if (has_one | has_gap).all() and (adds_up or is_seen_whole):
                end = k + 1
        if start < end:
            yield OneHotGroup(columns[start:end], is_flipped[start:end], shares[start:end])
