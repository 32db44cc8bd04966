"""A normal model's estimates, corrected from rows that are alike in ways learnt for each column.

The formulas are in the kernel's header, attention.hpp.
"""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._typing import Floats, Indices
from .base import Estimates, State
from .gaussian import GaussianState

_N_KNOTS = 128
_N_STEPS, _MOST_BATCH_ROWS = 120, 16
_START_WEIGHT, _START_TIE_WEIGHT, _START_SLOPE = 10, 0.3, 0.5
_DECAY = 1.5  # over the square root of the number of donors


@dataclass(frozen=True, eq=False)
class AttentionState(State):
    gaussian: GaussianState
    knots: Floats  # columns × (values, places) × knots
    donors: "_native.Arrays"  # values, places and first estimates
    parameters: Floats

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        places = _native.Table(_place(table.to_numpy(), self.knots), context)
        bases = self.gaussian.fill(table, context).values
        return Estimates(
            _native.fill_attention(places, bases, self.donors, self.parameters, context)
        )


def fit_attention(
    table: _native.Table,
    gap_values: Floats,
    gaussian: GaussianState,
    sources: Indices,
    rng: np.random.Generator,
    context: Context,
) -> AttentionState:
    """Make a table's rows the donors. `gap_values` serve only to find which of them are near."""
    values = table.to_numpy()
    n_rows, n_columns = values.shape
    knots = np.array([_choose_knots(column) for column in values.T])
    completed = values.copy()
    completed[np.isnan(values)] = gap_values
    bases = _blind_estimates(table, gaussian, sources, context)
    donors = values, _place(completed, knots), bases

    weights = np.tile(np.log([_START_WEIGHT / n_columns, _START_TIE_WEIGHT]), n_columns)
    is_own = sources[:, None] == sources.repeat(2)
    start = np.c_[
        np.where(is_own, _native.LOG_OF_ZERO, weights),
        np.full(n_columns, np.log(n_rows) + 1),
        np.full(n_columns, _START_SLOPE),
    ]
    batches = rng.integers(n_rows, size=(_N_STEPS, min(_MOST_BATCH_ROWS, n_rows // 40 + 1)))
    parameters = _native.fit_attention(donors, start, batches, _DECAY / np.sqrt(n_rows), context)
    return AttentionState(gaussian, knots, donors, parameters)


def _choose_knots(column: Floats) -> Floats:
    """Place values halfway to their normal scores, which tames long tails but keeps their gaps."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 2:
        return np.zeros((2, _N_KNOTS))
    shares = (counts.cumsum() - (counts - 1) / 2) / (counts.sum() + 1)
    places = values + np.log(shares / (1 - shares)) / 1.7  # the logit is near 1.7 probits
    places -= np.average(places, weights=counts)
    places /= np.sqrt(np.average(places**2, weights=counts))
    kept = np.linspace(0, len(values) - 1, _N_KNOTS).round().astype(np.intp)
    return np.array([values[kept], places[kept]])


def _place(rows: Floats, knots: Floats) -> Floats:
    """Overwrite values with their places."""
    for column, (values, places) in zip(rows.T, knots, strict=True):
        column[:] = np.interp(column, values, places)
    return rows


def _blind_estimates(
    table: _native.Table, gaussian: GaussianState, sources: Indices, context: Context
) -> Floats:
    """Estimate each cell without itself, and without its category's other indicators."""
    estimates = _native.estimate_cells(table, gaussian.mean, gaussian.precision, context)
    for source in np.flatnonzero(np.bincount(sources) > 1):
        rows = np.where(sources == source, np.nan, table.to_numpy())
        rows[np.isnan(rows)] = gaussian.fill(_native.Table(rows, context), context).values
        estimates[:, sources == source] = rows[:, sources == source]
    return estimates
