"""Rows that are copies of others, and so are no more evidence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._table import Container
from .._typing import Indices, Mask

_LEAST_SHARE = 0.02  # fewer copies do no harm
_MOST_PROBABILITY = 0.05  # that some other row equals a row by coincidence
_FEWEST_NUMBERED, _FIRST_ROWS = 40, 1000  # rows; those show that most columns are no row numbers
_LEAST_TWINNED = 0.1  # of a column's gaps; in a table stacked on itself, none is
_LOOKUP_COUNT = 3
_RAREST = 3  # values of a row that are taken as independent


def distinct_rows(table: Container, context: Context) -> Indices | None:
    """Choose the rows to learn from, unless all are.

    Rows of a few common values recur by chance, and their numbers are evidence. Those stay.
    Copies may differ in a row number, and in their times.
    """
    is_compared, width = ~_are_row_numbers(table.values), table.values.shape[1]
    is_compared[list(table.schema.times)] = False
    hashes = _native.hash_rows(table.values, np.flatnonzero(is_compared), 0, context)
    for k in table.schema.groupings:
        hashes += _native.hash_rows(table.covariate(k)[:, None], np.arange(1), width + k, context)
    if np.count_nonzero(np.diff(np.sort(hashes))) + 1 >= (1 - _LEAST_SHARE) * len(hashes):
        return None
    values = table.bare_values()
    if not is_compared.all():
        values = values[:, is_compared]
        if np.sum(np.fmin.reduce(values) < np.fmax.reduce(values)) < _RAREST:
            return None  # so few columns recur in any table
    _, firsts, groups, counts = np.unique(
        hashes, return_index=True, return_inverse=True, return_counts=True
    )
    # Rows that mostly recur, and unevenly, are a few kinds of thing: a country with its capital.
    is_lookup = np.median(counts) >= _LOOKUP_COUNT and np.gcd.reduce(counts) == 1
    if is_lookup or _gaps_have_twins(values, context):
        return None
    surprisals = np.sort(np.column_stack([_surprisals(column) for column in values[firsts].T]))
    # Columns are correlated, so only some of a row's surprisal counts.
    total = np.maximum(surprisals[:, -_RAREST:].sum(axis=1), surprisals.sum(axis=1) / 2)
    is_copy = total > np.log(len(firsts) / _MOST_PROBABILITY)
    # Counts with a common factor show a table that was stacked on itself.
    n_kept = np.where(is_copy, 1, counts // np.gcd.reduce(counts))
    if len(firsts) < 10:  # so few have one by chance
        n_kept = np.where(is_copy, 1, counts)
    order = np.argsort(groups, kind="stable")
    ranks = np.arange(len(values)) - (counts.cumsum() - counts)[groups[order]]
    rows = np.sort(order[ranks < n_kept[groups[order]]])
    return rows if len(rows) < len(values) else None


def _are_row_numbers(values: NDArray[Any]) -> Mask:
    """Find the columns of distinct whole numbers that are in order, or leave few numbers out."""
    first = np.sort(values[:_FIRST_ROWS], axis=0)
    found = (first == np.rint(first)).all(axis=0) & (len(first) >= _FEWEST_NUMBERED)
    found &= (first[1:] > first[:-1]).all(axis=0)
    cells = np.sort(values[:, found].astype(np.float64), axis=0)
    is_plain = (cells == values[:, found]).all(axis=0) | (cells[-1] / 2 - cells[0] / 2 < len(cells))
    found[found] = is_plain & (cells[1:] > cells[:-1]).all(axis=0)
    return np.asarray(found)


def _gaps_have_twins(values: NDArray[Any], context: Context) -> bool:
    """Say whether copies hold what gaps lack, as a patient's other visits hold their height."""
    column = np.isnan(values).sum(axis=0).argmax()
    others = np.delete(np.arange(values.shape[1]), column)
    is_gap, hashes = np.isnan(values[:, column]), _native.hash_rows(values, others, 0, context)
    return bool(is_gap.any() and np.isin(hashes[is_gap], hashes[~is_gap]).mean() > _LEAST_TWINNED)


def _surprisals(column: NDArray[Any]) -> NDArray[Any]:
    """Give −log of the share of each cell's value."""
    _, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    return np.asarray(np.log(len(column) / counts)[codes])
