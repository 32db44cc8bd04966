"""A normal model's estimates, corrected from rows that are alike in ways learnt for each column.

The formulas are in the kernel's header, attention.hpp.
"""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._native.prepared import prepared
from .._typing import Floats, Indices
from .base import Estimates, State
from .gaussian import GaussianState

_N_KNOTS = 128  # of each column's warp, which is smooth enough for more to change nothing
_N_STEPS, _MOST_BATCH_ROWS = 120, 16  # a fixed budget, in which the weights mostly settle
# Training starts from equal weights that add up to the first, so that scores do not grow with the
# table's width; from a slight reward for ties; and from halfway trust in the baseline.
_START_WEIGHT, _START_TIE_WEIGHT, _START_SLOPE = 10, 0.3, 0.5
_DECAY = 1.5  # over the square root of the number of donors: more of them need less restraint


@dataclass(frozen=True, eq=False)
class AttentionState(
    State,
    tag="attention-state",
    keys="gaussian knots donor_values donor_warped donor_baselines parameters",
):
    gaussian: GaussianState
    knots: Floats  # columns × (values, warped values) × knots
    donor_values: Floats  # NaN in the gaps
    donor_warped: Floats  # with the gaps filled
    donor_baselines: Floats  # the normal model's estimate of each cell, made without it
    parameters: Floats

    @prepared
    def native(self, context: Context) -> _native.AttentionModel:
        return _native.AttentionModel(
            values=self.donor_values,
            warped=self.donor_warped,
            baselines=self.donor_baselines,
            parameters=self.parameters,
            knots=self.knots,
        )

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        baselines = self.gaussian.fill(table, context).values
        return Estimates(self.native(context).fill(table, baselines, context))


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
    baselines = _blind_estimates(table, gaussian, sources, context)
    warped = _warp(completed, knots)

    weights = np.tile(np.log([_START_WEIGHT / n_columns, _START_TIE_WEIGHT]), n_columns)
    is_own = sources[:, None] == sources.repeat(2)
    start = np.c_[
        np.where(is_own, _native.LOG_OF_ZERO, weights),
        np.full(n_columns, np.log(n_rows) + 1),
        np.full(n_columns, _START_SLOPE),
    ]
    batches = rng.integers(n_rows, size=(_N_STEPS, min(_MOST_BATCH_ROWS, n_rows // 40 + 1)))
    parameters = _native.fit_attention(
        values=values,
        warped=warped,
        baselines=baselines,
        start=start,
        batches=batches,
        decay=_DECAY / np.sqrt(n_rows),
        context=context,
    )
    return AttentionState(gaussian, knots, values, warped, baselines, parameters)


def _choose_knots(column: Floats) -> Floats:
    """Warp values halfway to their normal scores, which tames long tails but keeps their gaps."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 2:
        return np.zeros((2, _N_KNOTS))
    shares = (counts.cumsum() - (counts - 1) / 2) / (counts.sum() + 1)
    warped = values + np.log(shares / (1 - shares)) / 1.7  # the logit is near 1.7 probits
    warped -= np.average(warped, weights=counts)
    warped /= np.sqrt(np.average(warped**2, weights=counts))
    kept = np.linspace(0, len(values) - 1, _N_KNOTS).round().astype(np.intp)
    return np.array([values[kept], warped[kept]])


def _warp(rows: Floats, knots: Floats) -> Floats:
    """Overwrite values with their warped values."""
    for column, (values, warped) in zip(rows.T, knots, strict=True):
        column[:] = np.interp(column, values, warped)
    return rows


def _blind_estimates(
    table: _native.Table, gaussian: GaussianState, sources: Indices, context: Context
) -> Floats:
    """Estimate each cell without itself, and without its category's other indicators."""
    estimates = gaussian.native(context).estimate_cells(table, context)
    for source in np.flatnonzero(np.bincount(sources) > 1):
        rows = np.where(sources == source, np.nan, table.to_numpy())
        rows[np.isnan(rows)] = gaussian.fill(_native.Table(rows, context), context).values
        estimates[:, sources == source] = rows[:, sources == source]
    return estimates
