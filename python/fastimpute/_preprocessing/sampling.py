"""The rows of a long table that a method learns from."""

import numpy as np

from .._typing import Floats, Indices
from .step import Rows

_ENOUGH_GAPS = 500  # of a column, to show how the rows that lack it differ
_SPARSE = 0.25  # as a share of observed cells


def learning_sample(rows: Rows, counts: Floats, size: int) -> Indices:
    """Choose distinct rows at random, and up to half as many that have a rare cell or a rare gap.

    So a column that is seldom observed keeps its evidence, and any that has gaps gets a model.
    `counts` are those of the columns' observed cells.
    """
    table, context, n = rows.table, rows.context, len(rows.values)
    pool = np.arange(n) if rows.distinct is None else rows.distinct
    others = [*map(table.covariate, table.schema.groupings), *(one.values for one in rows.derived)]
    columns = [*rows.values.T, *(one.ravel() for one in others)]
    counts = np.r_[counts, [np.count_nonzero(one == one) for one in others]]
    is_sparse = (counts > 0) & (counts < _SPARSE * n)
    rare = np.flatnonzero(is_sparse | ((counts < n) & ((n - counts) * size < _ENOUGH_GAPS * n)))
    is_chosen, room = np.zeros(n, dtype=bool), size // max(2 * len(rare), 1) + 1
    is_chosen[pool[context.sample(len(pool), size)]] = True
    for k in rare.tolist():
        own = pool[np.isnan(columns[k][pool]) != is_sparse[k]]
        most = room if is_sparse[k] else min(room, _ENOUGH_GAPS)
        is_chosen[own[context.sample(len(own), most)]] = True
    return np.flatnonzero(is_chosen)
