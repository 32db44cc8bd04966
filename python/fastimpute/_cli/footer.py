"""Rows below a table that are not data: totals, other summaries, and notes."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from .notation import looks_numeric

_ASIDE = r"\W*(\(.*\))?\W*"  # as in "Total (n = 40):"
_TOTAL = re.compile(
    r"\W*((grand|sub|column|overall)\W?)?(totals?|sums?|means?|averages?|avg|gesamt|summe|insgesamt"
    r"|totale?s|totale|totaal|totalt|somme|suma|soma|summa|итого|всего|合计|总计|合計|總計|합계)"
    + _ASIDE
)
# These may be people's names too, so they count only below a total.
_STATISTIC = re.compile(r"(median|min|max|m..imum|sd|se|std|stdev|count|n|\d+%)" + _ASIDE)
_MOST_ROWS = 12
_FEWEST_ADDENDS = 3  # with fewer, sums arise by chance


def is_total(cell: object) -> bool:
    """Say whether a cell labels a row of totals or means."""
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell.strip().lower()))


def count_footer(cells: pl.DataFrame, *, with_notes: bool = True) -> int:
    """Count the last rows that begin with a labelled total, or that are notes set apart."""
    count, is_notes = 0, with_notes
    tail = cells.tail(min(_MOST_ROWS, max(len(cells) - 1, 0))).rows()
    for n_rows, row in enumerate(reversed(tail), 1):
        used = [k for k, cell in enumerate(row) if cell is not None and str(cell).strip()]
        if not used:
            count = n_rows if is_notes and cells.width > 1 else count
        elif _has_total(cells, row, used, n_rows):
            count, is_notes = n_rows, False
        elif not isinstance(label := row[used[0]], str):
            break
        elif _STATISTIC.fullmatch(label.strip().lower()):
            is_notes = False
        elif len(used) > 1 or looks_numeric(label) or len(label.split()) < 2:
            break
    return count


def _has_total(cells: pl.DataFrame, row: Sequence[object], used: list[int], n_rows: int) -> bool:
    """Look for a label in the first two cells, unless it is one of its column's ordinary values."""
    return any(
        is_total(row[k]) and not (cells.to_series(k)[:-n_rows].cast(str) == row[k]).any()
        for k in used[:2]
    )


def ends_with_sums(frame: pl.DataFrame) -> bool:
    """Say whether most of the last row's numbers, and two at least, are their columns' sums."""
    columns = [one for one in frame.get_columns() if one.dtype.is_numeric()]
    if len(columns) < 2 or len(frame) <= _FEWEST_ADDENDS:
        return False
    numbers = pl.DataFrame(columns)
    last = np.array(numbers.row(-1), dtype=np.float64)
    sums = np.array(numbers[:-1].sum().row(0), dtype=np.float64)
    is_sum = np.isclose(last, sums, rtol=1e-4, atol=0) & (last != 0)
    if 2 * is_sum.sum() < max(np.count_nonzero(~np.isnan(last)), 4):
        return False
    n_addends = [
        np.count_nonzero(columns[k].drop_nulls().to_numpy()) - 1 for k in is_sum.nonzero()[0]
    ]
    return bool(np.count_nonzero(np.array(n_addends) >= _FEWEST_ADDENDS) >= 2)
