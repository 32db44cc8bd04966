"""What `estimate_error` returns."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._context import Context
from .._errors import OptionError, check_count, check_number, counted, listing, silenced
from .._imputers import LazyModel
from .._methods import name_of
from .._options import Options
from .._preprocessing import Preprocessor
from .._preprocessing.censoring import CensoredCells, Censoring
from .._preprocessing.extrapolation import Extrapolation
from .._preprocessing.extrapolation.drift import Drift
from .._preprocessing.ordering import Ordering
from .._preprocessing.series import SeriesEstimates
from .._preprocessing.step import Rows, Step, forward_through
from .._table import Cells, Container, read
from .._table.reading import gathered
from .._typing import Floats, Indices, Mask
from .estimator import GRID, ErrorEstimator, ErrorMatrix, Statistic
from .intervals import Interval, as_tables, by_model, by_validation

# A learning curve repeats the validation hundreds of times, so it takes only a sample.
_LEARNING_PATTERNS, _MOST_LEARNING_ROWS = 30, 1000
# A row's error from drift or from its series is taken as Rayleigh's: its deviation over its mean.
_RAYLEIGH_SPREAD = (4 / np.pi - 1) ** 0.5


class GridSearch(NamedTuple):
    """The root mean square miss of the estimate (gammas × deltas) on rows with a known error."""

    gammas: Floats
    deltas: Floats
    misses: Floats


class Validation(NamedTuple):
    """The estimated and true errors of reference rows under the table's patterns."""

    estimated: Floats
    true: Floats


class ThresholdCurve(NamedTuple):
    """At each threshold: the table's incomplete rows accepted, and the RMSE to expect."""

    thresholds: Floats
    n_accepted: Indices
    accepted_rmse: Floats  # NaN where no reference row falls on that side
    rejected_rmse: Floats


class LearningCurve(NamedTuple):
    """For each number of reference rows: the RMSE of the true and of the estimated errors."""

    sizes: Indices
    true_rmse: Floats
    estimated_rmse: Floats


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


class ErrorReport(ErrorEstimates):
    """A filled table, an error estimate for each row, and the evidence. Print it for a summary.

    Attributes
    ----------
    filled, error, spread, incomplete, extrapolated
        As for `ErrorEstimates`.
    matrix : ndarray of shape (n_reference_rows, n_patterns)
        The true error of each reference row under each pattern.
    patterns : ndarray of bool, shape (n_patterns, n_columns)
        True at the gaps, fewest first: the table's patterns, or a sample if there are many.
    reference_rows : ndarray of int
        The positions in the table of the matrix's rows.
    simulated : bool
        Whether those rows were completed by simulation.
    gamma, delta : float
        How sharply the weights favour like patterns and like rows.
    grid : (gammas, deltas, misses)
        The search that chose them.
    correction : float
        Multiplies the matrix in every estimate. It is 1 unless the method, fitted on the whole
        table, proves clearly worse or better than when fitted on complete rows.
    validation : (estimated, true)
        The errors of cells of `matrix`, each row being left out of its own estimate.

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
    >>> int(report.incomplete.sum())
    60
    >>> trusted = report.filled[report.accept(0.5)]
    """

    def __init__(
        self,
        fitted: RejectModel,
        table: Any,
        filled: Any,
        standard: Floats,
        excluded: Indices,
        series: SeriesEstimates | None,
        simulated: bool,
    ) -> None:
        super().__init__(fitted, table, filled, standard, excluded, series)
        matrix = fitted.estimator.matrix
        self._fills = fills = matrix.fills
        self.matrix = matrix.errors.T.copy()
        self.patterns = np.zeros((len(matrix.patterns), len(fitted.judged.means)), dtype=bool)
        self.patterns[:, fills.columns.modelled] = matrix.patterns
        self.reference_rows = fills.reference.sources[fills.tried]
        self.simulated = simulated
        self.gamma, self.delta = fitted.estimator.gamma, fitted.estimator.delta
        self.correction = fitted.estimator.correction
        self.grid = GridSearch(GRID.copy(), GRID.copy(), fitted.grid)
        self.validation = Validation(fitted.estimated, fitted.true)

    def __str__(self) -> str:
        errors = self.error[self.incomplete]
        quantiles = np.quantile(errors, [0.25, 0.5, 0.75, 0.9]) if len(errors) else errors
        return self.summary(np.unique([float(f"{value:.2g}") for value in quantiles]))

    def summary(self, thresholds: ArrayLike) -> str:
        """Write what the paper asks its users to report.

        Parameters
        ----------
        thresholds : float or array-like
            The one chosen, or several to choose from.

        Returns
        -------
        str
        """
        n_filled, (n_tried, n_patterns) = int(self.incomplete.sum()), self.matrix.shape
        lines = [
            "Imputation with a reject option (Bak and Hansen 2016)",
            f"Method      {name_of(self._fills.imputer.method)}",
            f"Error       {self._measure_name}",
            f"Rows        {len(self.error):,}, of which {n_filled:,} were filled",
            f"Evidence    {n_patterns:,} patterns on {n_tried:,} "
            + ("SIMULATED rows (too few are complete)" if self.simulated else "complete rows"),
            *self._extrapolation_lines(),
            *self._apart_lines(),
            f"Similarity  exp(-{self.gamma:g} * distance) between patterns, "
            f"exp(-{self.delta:g} * distance) between rows",
            f"Correction  {self.correction:.3g}, for fitting on incomplete rows too",
            "",
            "Threshold  Accepted  Rejected  RMSE accepted  RMSE rejected",
        ]
        for threshold, count, *rmses in zip(*self.threshold_curve(thresholds), strict=True):
            texts = "".join(f"{'-' if np.isnan(rmse) else f'{rmse:.3g}':>15}" for rmse in rmses)
            lines.append(f"{threshold:>9g}{count:>10,}{n_filled - count:>10,}{texts}")
        return "\n".join(lines)

    def transform(self, X: Any) -> ErrorEstimates:
        """Fill new rows and estimate their errors, whatever their patterns.

        Parameters
        ----------
        X : table
            Rows with the columns of the fitted table.

        Returns
        -------
        ErrorEstimates
        """
        X = deepcopy(gathered(X))
        standard = self._standardise(X)
        excluded = np.full(len(standard), len(self.matrix))
        filled, series = self._fitted.model.transform_with_series(X)
        return ErrorEstimates(self._fitted, X, filled, standard, excluded, series)

    def threshold_curve(self, thresholds: ArrayLike | None = None) -> ThresholdCurve:
        """Measure what each threshold would do, on reference rows whose true error is known.

        Parameters
        ----------
        thresholds : float or array-like, optional
            By default, 100 quantiles of the estimates.

        Returns
        -------
        (thresholds, n_accepted, accepted_rmse, rejected_rmse)
            `n_accepted` counts the table's own incomplete rows. An RMSE is NaN where no reference
            row falls on its side.
        """
        estimated, true = self.validation
        if thresholds is None:
            thresholds = np.unique(np.quantile(estimated, np.linspace(0.005, 0.995, 100)))
        levels = np.asarray(thresholds, dtype=np.float64).ravel()
        order = np.argsort(estimated)
        n_below = np.searchsorted(estimated[order], levels, side="right")
        sums = np.r_[0, np.square(true[order]).cumsum()]
        with np.errstate(invalid="ignore"):
            accepted = np.sqrt(sums[n_below] / n_below)
            rejected = np.sqrt((sums[-1] - sums[n_below]) / (len(true) - n_below))
        n_accepted = np.searchsorted(np.sort(self.error[self.incomplete]), levels, side="right")
        return ThresholdCurve(levels, n_accepted, accepted, rejected)

    def learning_curve(self, sizes: ArrayLike | None = None, n_repeats: int = 20) -> LearningCurve:
        """Validate again on fewer reference rows. If both curves flatten, there were enough.

        Parameters
        ----------
        sizes : array-like of int, optional
            The numbers of rows. By default ten, up to all of them or 1,000.
        n_repeats : int, default 20
            The random subsets of each size. The paper takes 100.

        Returns
        -------
        (sizes, true_rmse, estimated_rmse)
            Over a sample of up to 30 patterns.
        """
        check_count("n_repeats", n_repeats)
        estimator, reference = self._fitted.estimator, self._fills.reference
        n_rows = len(reference.rows)
        if sizes is None:
            most = min(n_rows, _MOST_LEARNING_ROWS)
            sizes = np.unique(np.linspace(max(most / 10, 3), most, 10).astype(np.intp))
        counts = np.ravel(sizes)
        if counts.dtype.kind not in "iu" or not ((counts >= 3) & (counts <= n_rows)).all():
            raise OptionError(f"sizes must be whole numbers from 3 to {n_rows}, not {sizes!r}.")

        squares = np.zeros((len(counts), 2))
        with self._fitted.options.context("learning curve") as context:
            rng = context.rng("learning curve")
            patterns = rng.permutation(estimator.matrix.patterns)[:_LEARNING_PATTERNS]
            for k in context.steps(list(range(len(counts))) * n_repeats):
                subset = reference.subset(rng.permutation(n_rows)[: counts[k]])
                fills = self._fills.on_reference(subset, np.arange(counts[k]))
                matrix = ErrorMatrix.of(fills, patterns, context)
                cases = matrix.sample_cases(context)
                estimated, _ = replace(estimator, matrix=matrix, correction=1).validate(
                    cases, context
                )
                squares[k] += np.square(matrix.errors).mean(), np.square(estimated).mean()
        return LearningCurve(counts, *np.sqrt(squares / n_repeats).T)

    def principal_scores(self) -> Floats:
        """Place the filled rows in the principal plane of the reference rows.

        Returns
        -------
        ndarray of shape (n_rows, 2)
        """
        fills, rows = self._fills, self._standardise(self.filled)
        scores: Floats = (rows - fills.reference.standard.mean(axis=0)) @ fills.axes
        return scores

    def _extrapolation_lines(self) -> list[str]:
        if not self._flags.any():
            return []
        table = read(self._table, schema=self._fitted.judged.schema)
        shares = [
            f"{table.label(k)!r} ({self._flags[:, k].sum() / table.is_gap(k).sum():.0%})"
            for k in np.flatnonzero(self._flags.any(axis=0)).tolist()
        ]
        remedy = "allow" if self._fills.imputer.method._needs.allows_for_shift else "do not allow"
        count = counted(int(self._flags.sum()), "extrapolated fill")
        return [
            f"Beyond it   {count}, in {listing(shares, quote=False)}",
            f"            The rows' errors {remedy} for that; the RMSEs below do not",
        ]

    def _apart_lines(self) -> list[str]:
        n_censored = len(self._censored.rows) if self._censored else 0
        n_series = max(int(self._is_apart.sum()) - n_censored, 0)
        lines = [f"Series      {counted(n_series, 'fill')}, judged by held-out runs"] * bool(
            n_series
        )
        if n_censored:
            lines += [
                f"Limits      {counted(n_censored, 'fill')}, judged by a censored normal model"
            ]
        remedy = "            The rows' errors allow for that; the RMSEs below do not"
        return lines + [remedy] * bool(lines)

    def _standardise(self, table: Any) -> Floats:
        judged = self._fitted.judged
        with self._fitted.options.context("estimate_error") as context:
            return standardised(judged, read(table, schema=judged.schema), context)[1]

    @property
    def _measure_name(self) -> str:
        measure = self._fills.measure
        if callable(measure):
            return getattr(measure, "__name__", "a function")
        if measure == "pca":
            return "distance in the principal plane"
        return "RMSE of a row's filled cells, in standard deviations"
