"""A blend of several estimates, weighted by how well each recovers cells of the table itself."""

from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._table import Units
from ..._typing import Floats
from ..base import ColumnLayout, Estimates, FitResult, Method, State
from ..gaussian import GaussianState
from ..holdout import make_folds
from .candidates import PRIOR_WEIGHTS, Plan
from .weights import HeldOutErrors

# The candidates are tried on a sample of this size, which ranks them as the whole table would.
_TRIAL_CELLS, _LEAST_TRIAL_ROWS = 64_000, 1000
_CELLS_TO_DROP = 2000  # held-out ones, enough to show that a candidate is not worth its time
# A table with fewer observed cells is tried again on other cells, to steady the weights.
_ENOUGH_CELLS, _MOST_FOLDS = 9000, 3
_VALUES_FOR_A_RANGE = 10  # the range of fewer says little of the next
# A column that the others fix this well follows a law, which should hold beyond its range too.
_NEAR_EXACT = 0.02


@dataclass(frozen=True, eq=False)
class BlendState(State, tag="blend-state", keys="members weights limits"):
    members: tuple[State, ...]
    weights: Floats  # members × columns
    limits: Floats  # (lowest, highest) × columns

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        columns, values = table.gap_columns(), np.zeros(table.n_gaps)
        limits, is_fallback = self.limits[:, columns], np.zeros(table.n_gaps, dtype=bool)
        for member, weights in zip(self.members, self.weights, strict=True):
            estimates = _estimate(member, table, limits, context)
            values += weights[columns] * estimates.values
            is_fallback |= estimates.is_fallback & (weights > 0)[columns]
        return Estimates(values, is_fallback)


@dataclass(frozen=True)
class Auto(Method, tag="auto"):
    """Blend several estimates, with weights for each column chosen on held-out cells.

    The candidates are a normal model, mixtures of normals, and a regression on similar rows that
    learns what "similar" means for each column. Wide tables use probabilistic PCA and nearest
    neighbours instead. Each learns from as many rows as a fixed budget allows. Filled values stay
    in their column's observed range, unless the other columns all but determine it.

    It neither learns nor predicts from wild cells, such as 99999 among ages. It models positive,
    heavy-tailed columns as logarithms, and counts copied rows once.

    ``diagnostics.chosen["weights"]`` gives the blend, and ``diagnostics.held_out_error`` how well
    it recovered each column.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = [[k, 2 * k, 30 - k] for k in range(20)] + [[5.2, None, 24.8]]
    >>> fi.impute(X, fi.Auto())[-1].round()
    array([ 5., 10., 25.])
    """

    _units = Units.STANDARD
    _adapts_to_data = True

    def _trial_cost(self, n_rows: int) -> float:
        return 5  # each row weighs many donors

    def _learn(self, table: _native.Table, context: Context) -> FitResult:
        return self._fit(table, ColumnLayout.numeric(table.n_columns), context, must_keep=True)

    def _fit(
        self, table: _native.Table, layout: ColumnLayout, context: Context, must_keep: bool
    ) -> FitResult:
        plan = Plan.for_table(table, layout)
        names = list(plan.most_rows)
        held_out = _try_candidates(table, plan, layout.n_derived, context)
        prior = np.array([PRIOR_WEIGHTS[name] for name in names])
        if held_out.counts.sum() >= _CELLS_TO_DROP:
            kept = held_out.worthwhile(prior)
            names, prior, held_out = [names[k] for k in kept], prior[kept], held_out.only(kept)
        weights = held_out.weights(prior)
        states = plan.fit(table, names, context)
        members = tuple(states[name] for name in names)
        return FitResult(
            BlendState(members, weights.T.copy(), _plausible_range(table, states)),
            chosen={"weights": dict(zip(names, weights.mean(axis=0).tolist(), strict=True))},
            held_out=(held_out.squared_errors(weights), held_out.counts),
        )


def _try_candidates(
    table: _native.Table, plan: Plan, n_derived: int, context: Context
) -> HeldOutErrors:
    """Measure every candidate's errors on cells hidden from it."""
    n_observed = table.n_rows * table.n_columns - table.n_gaps
    n_folds = min(-(-_ENOUGH_CELLS // n_observed), _MOST_FOLDS)
    most_rows = max(_TRIAL_CELLS // table.n_columns, _LEAST_TRIAL_ROWS)
    most_rows = min(most_rows, max(plan.most_rows.values()))
    columns, errors = [np.empty(0, np.intp)], [np.empty((len(plan.most_rows), 0))]
    for fold in make_folds(table, context, most_rows, n_folds, plan.sources, n_derived):
        states, gap_columns = (
            plan.fit(fold.table, plan.most_rows, context),
            fold.table.gap_columns(),
        )
        limits = _plausible_range(fold.table, states)[:, gap_columns]
        values = [
            _estimate(states[name], fold.table, limits, context).values for name in plan.most_rows
        ]
        errors.append(np.array(values)[:, fold.positions] - fold.truth)
        columns.append(gap_columns[fold.positions])
    return HeldOutErrors.of(np.hstack(errors), np.concatenate(columns), table.n_columns)


def _plausible_range(table: _native.Table, states: dict[str, State]) -> Floats:
    """Give the observed range, less a lone far outlier: no trial shows the harm of copying it."""
    is_limited = table.observed_counts() >= _VALUES_FOR_A_RANGE
    if isinstance(gaussian := states.get("gaussian"), GaussianState):
        is_limited &= gaussian.precision.diagonal() < _NEAR_EXACT**-2
    lowest, low, high, highest = table.extremes()[:, is_limited]
    margin = (high - low) / 2
    limits = np.tile([[-np.inf], [np.inf]], table.n_columns)
    limits[:, is_limited] = np.maximum(lowest, low - margin), np.minimum(highest, high + margin)
    return limits


def _estimate(member: State, table: _native.Table, limits: Floats, context: Context) -> Estimates:
    """Give a member's values within the limits; the column's mean where it has none."""
    values, is_fallback = member.fill(table, context)
    failed = ~np.isfinite(values)
    values = np.minimum(np.maximum(np.where(failed, 0, values), limits[0]), limits[1])
    return Estimates(values, failed | is_fallback)
