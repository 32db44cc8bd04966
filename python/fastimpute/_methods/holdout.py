"""Hiding observed cells, to measure how well a method recovers them."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._typing import Floats, Indices

_PARTS = 10


@dataclass(frozen=True, eq=False)
class Fold:
    """Rows of a table with a tenth of their observed cells hidden."""

    table: _native.Table
    positions: Indices  # of the hidden cells among the table's gaps
    truth: Floats


def make_folds(
    table: _native.Table, context: Context, *, most_rows: int, n_folds: int
) -> list[Fold]:
    """Hide a different tenth of the cells of a sample of rows in each fold.

    A column's first observed cell is never hidden, so that no column is left empty.
    """
    rng = context.rng("folds")
    rows = None
    if table.n_rows > most_rows:
        rows = np.sort(rng.choice(table.n_rows, most_rows, replace=False))
    values = table.to_numpy(rows)
    is_gap = np.isnan(values)
    part = np.where(is_gap, -1, rng.integers(_PARTS, size=values.shape, dtype=np.int8))
    part[is_gap.argmin(axis=0), np.arange(table.n_columns)] = -1

    folds = []
    for index in range(n_folds):
        hidden = part == index
        if hidden.any():
            positions = np.flatnonzero(hidden[hidden | is_gap])
            masked = _native.Table(np.where(hidden, np.nan, values), context)
            folds.append(Fold(masked, positions, values[hidden]))
    return folds
