"""Filled rows, with their estimated errors and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from .._context import Context
from .._errors import check_number, silenced
from .._imputers import LazyModel
from .._options import Options
from .._preprocessing import Preprocessor
from .._preprocessing.censoring import CensoredCells, Censoring
from .._preprocessing.extrapolation import Extrapolation
from .._preprocessing.extrapolation.drift import Drift
from .._preprocessing.ordering import Ordering
from .._preprocessing.series import SeriesEstimates
from .._preprocessing.step import Rows, Step, forward_through
from .._table import Cells, Container, read
from .._typing import Floats, Indices, Mask
from .estimator import ErrorEstimator, Statistic
from .intervals import Interval, as_tables, by_model, by_validation

# A row's error from drift or from its series is taken as Rayleigh's: its deviation over its mean.
_RAYLEIGH_SPREAD = (4 / np.pi - 1) ** 0.5


@dataclass(frozen=True, eq=False)
class RejectModel:
    """What fills any rows and estimates their errors."""

    model: LazyModel
    judged: Preprocessor  # which standardises rows, with a category as one column of codes
    outer: tuple[Step, ...]  # the fit's steps that come before the next
    extrapolation: Extrapolation | None
    ordering: Ordering
    estimator: ErrorEstimator
    options: Options
    grid: Floats
    estimated: Floats
    true: Floats


def standardised(judged: Preprocessor, table: Container, context: Context) -> tuple[Floats, Floats]:
    """Give rows with NaN wherever they tell a method nothing; then only in gaps that count."""
    with silenced():  # the fill warns
        rows = judged.encode(table, context).table.to_numpy()
    modelled, is_unknown = judged.scaling.modelled, np.isnan(rows)
    is_gap = np.isnan(table.values[:, modelled])  # an outlier is none, and nor is an unseen level
    for k in np.flatnonzero(table.n_levels[modelled]):
        is_gap[:, k] = table.is_gap(modelled[k])
    is_gap &= (is_gap & judged.domain.is_wanted[modelled]).any(axis=1, keepdims=True)
    return rows, np.where(is_unknown & ~is_gap, 0, rows)


class ErrorEstimates:
    """Filled rows, and how wrong each is likely to be. `ErrorReport.transform` makes these.

    Attributes
    ----------
    filled : table
        As `impute` returns it.
    error : ndarray of shape (n_rows,)
        Each row's estimated error; 0 for a complete row.
    spread : ndarray of shape (n_rows,)
        The standard deviation of the errors that each estimate is the mean of.
    incomplete : ndarray of bool
        The rows that had a gap in a column that varies.
    extrapolated : table of bool
        Like `filled`, and True for each fill whose row lies beyond the rows that its column was
        learnt from: past their range, in a group that never had the column, or with a new level.
        With "auto" and "boosting", `error`, `spread` and `probability_above` allow for that. With
        other methods they are the paper's, which do not.

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> report = fi.estimate_error(X, "gaussian")
    >>> report.transform(X[58:62]).error > 0
    array([ True,  True, False, False])
    """

    def __init__(
        self,
        fitted: RejectModel,
        table: Any,
        filled: Any,
        standard: Floats,
        excluded: Indices,
        series: SeriesEstimates | None,
    ) -> None:
        self._fitted, self._table, self.filled, self._series = fitted, table, filled, series
        with fitted.options.context("estimate_error") as context:
            self._query = fitted.estimator.query(standard, excluded, context)
        self.incomplete: Mask = np.asarray(np.isnan(standard).any(axis=1))
        mean, square = self._expect([np.asarray, np.square]).T
        with silenced(), fitted.options.context("estimate_error") as context:
            given, filled = (read(one, schema=fitted.judged.schema) for one in (table, filled))
            self._censored = self._find_censored(given, context)
            self._score_cells(given, filled.values)
            self._find_drift(given, filled.values, context)
        self.error: Floats = np.hypot(mean * self._tried_share**0.5, self._cell_errors)
        spread = np.sqrt(np.maximum(square - mean**2, 0) * self._tried_share)
        self.spread: Floats = np.hypot(spread, _RAYLEIGH_SPREAD * self._cell_errors)

    def _find_censored(self, table: Container, context: Context) -> CensoredCells | None:
        if self._fitted.options.detection_limit is None:
            return None
        step = self._fitted.model.for_rows(table).preprocessor.find(Censoring)
        return step.cells(Rows.of(table, context)) if step else None

    @property
    def _modelled_apart(self) -> list[SeriesEstimates | CensoredCells]:
        return [one for one in (self._series, self._censored) if one is not None]

    def _score_cells(self, table: Container, filled: Floats) -> None:
        """Take the own errors of series and censored cells. The trials speak for the other gaps."""
        self._cell_errors, self._tried_share = np.zeros(len(filled)), np.ones(len(filled))
        self._is_apart = np.zeros(filled.shape, dtype=bool)
        if not self._modelled_apart:
            return
        fills, is_gap = self._fitted.estimator.matrix.fills, np.isnan(self._query.rows)
        misses = Cells.of(chain(*(one.errors() for one in self._modelled_apart)))
        misses = misses.only(np.isnan(table.values[misses.rows, misses.columns]))  # no outliers
        self._is_apart[misses.rows, misses.columns] = True
        is_level = table.n_levels[misses.columns] > 0
        self._cell_errors = fills.score_cells(misses, is_level, is_gap, filled)
        is_tried = is_gap & fills.is_scored & ~self._is_apart[:, fills.columns.modelled]
        self._tried_share = is_tried.sum(axis=1) / (is_gap & fills.is_scored).sum(axis=1).clip(1)

    def _find_drift(self, table: Container, filled: Floats, context: Context) -> None:
        model, step = self._fitted.model, self._fitted.extrapolation
        self._drift: Drift | None = None
        self._flags = np.zeros(table.values.shape, dtype=bool)
        rows = forward_through(self._fitted.outer, Rows.of(table, context))[-1] if step else None
        if rows and self._series is None:  # new rows that are filled one by one
            rows = rows._replace(series=None)
        if step and rows and step.locate(rows):
            fitted = model.for_rows(table)
            numbers = fitted.preprocessor.without_codes(filled)
            self._drift = drift = step.drift(rows, lambda: numbers, fitted.held_out_errors)
            assert drift is not None
            drift.spreads[:, self._is_apart[drift.rows, drift.columns]] = 0
            self._flags[drift.rows, drift.columns] = step.is_wanted[drift.columns]
            if fitted.method._needs.allows_for_shift:
                is_gap, fills = np.isnan(self._query.rows), self._fitted.estimator.matrix.fills
                misses = Cells(drift.rows, drift.columns, np.hypot(*drift.spreads) / 2**0.5)
                errors = fills.score_cells(misses, drift.is_level, is_gap, filled)
                self._cell_errors = np.hypot(self._cell_errors, errors)
        self.extrapolated = table.with_flags(self._flags.copy())

    def __repr__(self) -> str:
        counts = f"{self.incomplete.sum():,} of {len(self.error):,} rows filled"
        return f"<fastimpute.{type(self).__name__}: {counts}>"

    def accept(self, threshold: float) -> Mask:
        """Choose the rows to keep.

        Parameters
        ----------
        threshold : float
            The largest estimated error to accept. Complete rows are always accepted.

        Returns
        -------
        ndarray of bool, shape (n_rows,)
        """
        if threshold != np.inf:
            check_number("threshold", threshold)
        return self.error <= threshold

    def probability_above(self, value: float) -> Floats:
        """Estimate the probability that each row's true error exceeds a value.

        Parameters
        ----------
        value : float
            In the units of the error.

        Returns
        -------
        ndarray of shape (n_rows,)
            The weighted share of the errors behind each estimate that exceed `value`; more for an
            extrapolated row.
        """
        check_number("value", value)
        usual = self._expect([lambda errors: (errors > value).astype(np.float64)])[:, 0].clip(0, 1)
        with np.errstate(all="ignore"):
            by_cells = np.nan_to_num(np.exp(-np.pi / 4 * (value / self._cell_errors) ** 2))
        usual *= self._tried_share > 0
        return np.asarray(usual + (1 - usual) * by_cells)

    def interval(self, level: float = 0.9) -> Interval:
        """Bound each filled number, and give the probability that each filled level is right.

        With "auto" and "boosting" each cell has a width of its own, so a cell that its row all but
        determines gets a narrow interval. With other methods, and where "auto" takes a model of
        the whole table, the width follows the column and the row's pattern of gaps. With any
        method, an `extrapolated` fill gets a wider interval. In a series, the width grows towards
        the middle of a run of gaps.

        Parameters
        ----------
        level : float, default 0.9
            The share of true values that the intervals should hold.

        Returns
        -------
        Interval
            Two tables like `filled`. Observed cells and filled levels are their own bounds. The
            pair's attribute `chance`, an array of the table's shape, has the probability that each
            filled level is right; it is 1 for an observed level, and NaN for numbers. Only "auto"
            gives it for a label of over 100 levels.
        """
        check_number("level", level, 1e-9, 1 - 1e-9)
        fitted = self._fitted
        with silenced(), fitted.options.context("interval") as context:  # the fill has warned
            table, filled = (
                read(one, schema=fitted.judged.schema) for one in (self._table, self.filled)
            )
            bounds = by_model(fitted.model.for_rows(table), table, filled.values, level, context)
            if bounds is None:
                matrix, correction = fitted.estimator.matrix, fitted.estimator.correction
                rows = self._query.rows
                bounds = by_validation(matrix, correction, rows, filled.values, level, context)
            for bound, share in zip(bounds, ((1 - level) / 2, (1 + level) / 2), strict=True):
                at, columns, ends = Cells.of(
                    chain(*(one.bounds(share) for one in self._modelled_apart))
                )
                bound[at, columns] = ends
            if self._drift is not None:
                self._drift.widen(bounds, filled.values, level)
            return as_tables(table, filled, bounds, fitted.judged.domain.limits(table, True))

    def _expect(self, statistics: Sequence[Statistic]) -> Floats:
        with self._fitted.options.context("estimate_error") as context:
            return self._fitted.estimator.expect(statistics, self._query, context)
