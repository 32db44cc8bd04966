"""The rows of a long table that a method learns from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._context import Context
from .._typing import Indices, Mask
from .step import Rows, Summary

_ENOUGH_GAPS = 500  # of a column, to show how the rows that lack it differ
_SPARSE = 0.25  # as a share of observed cells
_ENOUGH_ALIKE = 30  # rows of one level, to show how it differs
_MOST_VALUES = 400  # whole numbers in a column's range, for each to count as a level
# Of the sample, for one column's rare levels. They inflate their shares, so less if it has gaps.
_ROOM_IF_COMPLETE, _ROOM_IF_GAPPY = 0.05, 0.002


def learning_sample(rows: Rows, summary: Summary, size: int) -> Indices:
    """Choose distinct rows at random, and some that hold what would be too rare among those.

    So a rare level or a column that is seldom observed keeps its evidence, and any column that has
    gaps gets a model.
    """
    table, context, n = rows.table, rows.context, len(rows.values)
    is_distinct = np.full(n, rows.distinct is None)
    is_distinct[slice(0) if rows.distinct is None else rows.distinct] = True
    pool, is_chosen = np.flatnonzero(is_distinct), np.zeros(n, dtype=bool)
    is_chosen[pool[context.sample(len(pool), size)]] = True

    others = [*map(table.covariate, table.schema.groupings), *(one.values for one in rows.derived)]
    columns = [*rows.values.T, *(one.ravel() for one in others)]
    counts = np.r_[summary["count"], [np.count_nonzero(one == one) for one in others]]
    is_sparse = (counts > 0) & (counts < _SPARSE * n)
    rare = np.flatnonzero(is_sparse | ((counts < n) & ((n - counts) * size < _ENOUGH_GAPS * n)))
    room = size // max(2 * len(rare), 1) + 1
    for k in rare.tolist():
        own = np.flatnonzero((np.isnan(columns[k]) != is_sparse[k]) & is_distinct)
        most = room if is_sparse[k] else min(room, _ENOUGH_GAPS)
        is_chosen[own[context.sample(len(own), most)]] = True

    spans = summary["maximum"] / 2 - summary["minimum"] / 2
    is_coded = (summary["fractional"] == 0) & (spans > 0) & (spans < _MOST_VALUES / 2)
    lowest = dict(zip(np.flatnonzero(is_coded).tolist(), summary["minimum"][is_coded], strict=True))
    lowest |= {
        k: 0 for k in range(len(spans), len(columns)) if np.fmax.reduce(columns[k]) < _MOST_VALUES
    }
    for k, low in lowest.items():
        share = (_ROOM_IF_COMPLETE if counts[k] == n else _ROOM_IF_GAPPY) * min(10 / len(lowest), 1)
        own = _of_rare_levels(columns[k] - low, is_distinct, size / len(pool), context)
        is_chosen[own[: int(share * size)]] = True
    return np.flatnonzero(is_chosen)


def _of_rare_levels(codes: NDArray[Any], is_used: Mask, share: float, context: Context) -> Indices:
    """List enough rows of each level that a share of the rows would lack, by turns."""
    levels = np.fmax(codes + 1, 0).astype(np.intp)  # a gap is 0
    is_rare = np.bincount(levels) * share < _ENOUGH_ALIKE
    is_rare[0] = False
    rows = context.rng("rare").permutation(np.flatnonzero(is_rare[levels] & is_used))
    rows = rows[np.argsort(levels[rows], kind="stable")]
    ranks = np.arange(len(rows)) - levels[rows].searchsorted(levels[rows])
    return rows[np.argsort(ranks, kind="stable")[: np.count_nonzero(ranks < _ENOUGH_ALIKE)]]
