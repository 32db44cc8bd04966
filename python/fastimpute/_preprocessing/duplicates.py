"""Rows that are copies of others, and so are no more evidence."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._table import Container
from .._typing import Floats, Indices, Mask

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
    is_compared, n = ~_are_row_numbers(table.values), len(table.values)
    is_compared[list(table.schema.times)] = False
    columns = {k: table.values[:, k] for k in np.flatnonzero(is_compared).tolist()}
    hashes = _native.hash_rows(table.values, np.flatnonzero(is_compared), 0, context)
    for k in table.schema.groupings:
        hashes -= _hashes(columns[k], k, context)
        columns[k] = table.covariate(k)
        hashes += _hashes(columns[k], k, context)
    if not columns or np.count_nonzero(np.diff(np.sort(hashes))) + 1 >= (1 - _LEAST_SHARE) * n:
        return None
    is_varied = (np.fmin.reduce(one) < np.fmax.reduce(one) for one in columns.values())
    if not is_compared.all() and sum(is_varied) < _RAREST:
        return None  # so few columns recur in any table

    # With its row in its last bits, a hash is sorted ten times as fast as by `argsort`.
    last = np.uint64(2 ** n.bit_length() - 1)
    order = (np.sort(hashes & ~last | np.arange(n, dtype=np.uint64)) & last).astype(np.intp)
    groups = np.r_[0, np.diff(hashes[order]) != 0].cumsum()
    counts = np.bincount(groups)
    starts = counts.cumsum() - counts
    # Rows that mostly recur, and unevenly, are a few kinds of thing: a country with its capital.
    is_lookup = np.median(counts) >= _LOOKUP_COUNT and np.gcd.reduce(counts) == 1
    if is_lookup or _gaps_have_twins(columns, hashes, context):
        return None
    surprisals = _surprisals([*columns.values()], order[starts], context)
    is_copy = surprisals > np.log(len(counts) / _MOST_PROBABILITY)
    # Counts with a common factor show a table that was stacked on itself; a few have one by chance.
    n_kept = np.where(is_copy, 1, counts // (np.gcd.reduce(counts) if len(counts) >= 10 else 1))
    rows = np.sort(order[np.arange(n) < (starts + n_kept)[groups]])
    return rows if len(rows) < n else None


def _are_row_numbers(values: NDArray[Any]) -> Mask:
    """Find the columns of distinct whole numbers that are in order, or leave few numbers out."""
    first = np.sort(values[:_FIRST_ROWS], axis=0)
    found = (first == np.rint(first)).all(axis=0) & (len(first) >= _FEWEST_NUMBERED)
    found &= (first[1:] > first[:-1]).all(axis=0)
    cells = np.sort(values[:, found].astype(np.float64), axis=0)
    is_plain = (cells == values[:, found]).all(axis=0) | (cells[-1] / 2 - cells[0] / 2 < len(cells))
    found[found] = is_plain & (cells[1:] > cells[:-1]).all(axis=0)
    return np.asarray(found)


def _gaps_have_twins(
    columns: dict[int, NDArray[Any]], hashes: NDArray[np.uint64], context: Context
) -> bool:
    """Say whether copies hold what gaps lack, as a patient's other visits hold their height."""
    k = max(columns, key=lambda k: np.count_nonzero(np.isnan(columns[k])))
    is_gap, others = np.isnan(columns[k]), hashes - _hashes(columns[k], k, context)
    if is_gap.all() or not is_gap.any():
        return False
    seen, gappy = np.sort(others[~is_gap]), np.sort(others[is_gap])
    return bool(np.mean(seen.take(seen.searchsorted(gappy), mode="clip") == gappy) > _LEAST_TWINNED)


def _hashes(cells: NDArray[Any], column: int, context: Context) -> NDArray[np.uint64]:
    return _native.hash_rows(cells[:, None], np.arange(1), column, context)


def _surprisals(columns: list[NDArray[Any]], rows: Indices, context: Context) -> Floats:
    """Add up −log of the share of each of some rows' values; in part, as columns correlate."""
    total, rarest = np.zeros(len(rows)), np.zeros((_RAREST, len(rows)))
    for column in columns:
        context.report(0, 0)
        _, codes, counts = np.unique(column[rows], return_inverse=True, return_counts=True)
        total += (own := np.log(len(rows) / counts)[codes])
        for kept in rarest:
            kept[:], own = np.maximum(kept, own), np.minimum(kept, own)
    return np.asarray(np.maximum(rarest.sum(axis=0), total / 2))
