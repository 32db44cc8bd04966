"""What `estimate_error` returns: the estimates for a table, and the evidence for them."""

from copy import deepcopy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import OptionError, check_count, counted, listing
from .._methods import name_of
from .._preprocessing.series import SeriesEstimates
from .._table import read
from .._table.reading import gathered
from .._typing import Floats, Indices
from .estimator import GRID, ErrorMatrix
from .rows import ErrorEstimates, RejectModel, standardised

# A learning curve repeats the validation hundreds of times, so it takes only a sample.
_LEARNING_PATTERNS, _MOST_LEARNING_ROWS = 30, 1000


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
