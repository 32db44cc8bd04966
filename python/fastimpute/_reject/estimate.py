"""The entry point."""

from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._context import Context
from .._errors import (
    OptionError,
    check_choice,
    check_count,
    check_number,
    listing,
    one_warning,
    warn,
)
from .._fitting import Training, training
from .._imputers import External, LazyModel, as_method
from .._methods import DEFAULT
from .._methods.base import Needs, Units
from .._options import Keywords, Options
from .._preprocessing import Preprocessor
from .._preprocessing.censoring import Censoring
from .._preprocessing.domain import Domain
from .._preprocessing.duplicates import distinct_rows
from .._preprocessing.fallback import Fallback
from .._preprocessing.ordering import Ordering
from .._preprocessing.outliers import Outliers
from .._preprocessing.rules import Rules
from .._preprocessing.scaling import Scaling
from .._table import by_position, gathered, read
from .._table.times import NUMBER
from .._typing import Indices, Mask
from .estimator import GRID, ErrorEstimator, ErrorMatrix, distinct_patterns
from .plan import plan_fills
from .reference import has_enough, real_reference, simulated_reference
from .report import ErrorReport
from .rows import RejectModel, standardised
from .validation import Folds, Measure, Refitting, ValidationFills, WholeTableFills, principal_axes

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FEWEST_DISTINCT = 3  # reference rows


def estimate_error(
    X: Any,
    method: Any = DEFAULT,
    *,
    measure: Measure = "rmse",
    folds: Folds | None = None,
    gamma: float | None = None,
    delta: float | None = None,
    **options: "Unpack[Keywords]",
) -> ErrorReport:
    """Fill a table, and estimate how wrong each filled row is (Bak and Hansen 2016).

    Each of the table's gap patterns is tried on complete rows that the method has not seen. A
    row's estimate is the mean of those errors, weighted towards patterns and rows like its own.
    With few complete rows, some are simulated, with a warning.

    Parameters
    ----------
    X : table
        As for `impute`, with at least three rows.
    method : str, options instance, scikit-learn imputer or function, default "auto"
        A function maps a float array with NaN in its gaps to a filled one. Like a scikit-learn
        imputer, it gets categories as indicators.
    measure : {"rmse", "pca"} or callable, default "rmse"
        A row's error. "rmse" is over its filled cells, in column standard deviations; a wrong
        category counts as 1. "pca" is the paper's: the distance in the plane of the first two
        principal components, each score column having unit length. A callable maps true and filled
        rows, in the table's units and with categories as codes, to one error for each row.
    folds : int or "loo", optional
        How a method is refitted without the rows it is tried on. By default 5; for "auto" and
        "boosting" 2, or one refit if the table is large. "mean", "gaussian", "ppca" and "knn" need
        no folds: they leave each row out exactly.
    gamma, delta : float, optional
        How sharply the weights favour like patterns and like rows. By default the best from 0 to
        10, in steps of 0.5.
    **options
        As for `impute`.

    Returns
    -------
    ErrorReport

    References
    ----------
    .. [1] Bak, N. and Hansen, L. K. (2016). Data Driven Estimation of Imputation Error: A Strategy
       for Imputation with a Reject Option. PLoS ONE 11(10).

    Examples
    --------
    >>> import numpy as np, fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(300, 6)
    >>> X[:50, :2] = np.nan
    >>> report = fi.estimate_error(X)
    >>> trusted = report.filled[report.accept(0.5)]
    """
    method = as_method(method)
    checked = Options.parse(options, method)
    _check(measure, folds, gamma, delta)
    table = read(X := deepcopy(gathered(X)), checked)  # the report reads it again later
    method = replace(method, label=table.label) if isinstance(method, External) else method
    with one_warning():
        with training(table, method, checked) as trained:
            filled = trained.filled()
        return report_on(X, trained, filled, measure, folds, gamma, delta)


def report_on(
    X: Any,
    trained: Training,
    filled: Any,
    measure: Measure = "rmse",
    folds: Folds | None = None,
    gamma: float | None = None,
    delta: float | None = None,
) -> ErrorReport:
    """Estimate the errors of a table that was just filled."""
    container, checked, judged = trained.source.table, trained.options, _judged(trained)
    columns, is_scored = judged.scaling, judged.domain.is_wanted[judged.scaling.modelled]
    if len(container.values) < 3 or not is_scored.any():
        raise OptionError(
            "Estimating errors takes three rows and a column that varies, but the table has shape "
            f"{container.values.shape} and {is_scored.sum()} such columns"
            f"{' of numbers or categories in only' * (checked.only is not None)}. Use fi.impute."
        )
    groupings = [k for k in container.schema.filled_groupings if judged.domain.is_wanted[k]]
    if names := [container.label(k) for k in groupings if container.is_gap(k).any()]:
        warn(f"The estimated errors leave out the labels that were filled in {listing(names)}.")
    imputer = _refitting(trained, len(columns.modelled))
    with checked.context("estimate_error") as context:
        known_cells, standard = standardised(judged, container, context)
        complete = np.flatnonzero(~np.isnan(known_cells).any(axis=1))
        bare = container.bare_values()
        simulated = not has_enough(len(complete), *standard.shape)
        if simulated:
            warn(
                f"Only {len(complete):,} of {len(standard):,} rows are complete, so errors are "
                "estimated on simulated rows: the fullest, completed from a normal model."
            )
            reference = simulated_reference(judged, bare, known_cells, context)
        else:
            reference = real_reference(judged, bare, known_cells, complete, context)

        is_incomplete = np.isnan(standard).any(axis=1)
        patterns, _, counts = distinct_patterns(np.isnan(standard[is_incomplete]))
        plan = plan_fills(imputer, reference, np.isnan(standard), patterns, folds)
        known, counts = _choose_patterns(patterns, counts, is_scored, plan.most_known, context)
        tried = context.rng("tried").permutation(len(reference.rows))
        copies = _copied_rows(trained) if plan.on_table else tried[:0]
        is_distinct = ~np.isin(reference.sources[tried], copies)
        if len(copies) and is_distinct.sum() >= _FEWEST_DISTINCT:
            tried = tried[is_distinct][: max((len(bare) - len(copies)) // 2, 2)]
        tried, axes = np.sort(tried[: plan.n_tried]), principal_axes(reference.standard)
        parts = imputer, columns, is_scored, reference, tried, plan.folds, measure, axes
        fills = ValidationFills(*parts)
        if plan.on_table:
            fills = WholeTableFills(*parts, bare.copy(), copies)
        matrix = ErrorMatrix.of(fills, known, context)
        cases = matrix.sample_cases(context)
        grid = matrix.search_grid(cases, context)
        correction = matrix.correction(bare, counts, context)
        most_new = max(plan.n_fills // len(tried) - len(known), 0)
        estimator = ErrorEstimator(matrix, *_best_scales(grid, gamma, delta), correction, most_new)
        validation = estimator.validate(cases, context)
        outer = trained.source.before(Fallback).steps
        ordering = trained.preprocessor.find(Ordering) or Ordering(None, NUMBER, (), True, False)
        models = LazyModel(trained), judged, outer, trained.extrapolation, ordering, estimator
        fitted = RejectModel(*models, checked, grid, *validation)

    # A simulated row must not vouch for the row that it was made from.
    excluded = np.full(len(standard), len(tried))
    excluded[reference.sources[tried]] = np.arange(len(tried))
    return ErrorReport(fitted, X, filled, standard, excluded, trained.series_estimates(), simulated)


def _check(measure: object, folds: object, gamma: object, delta: object) -> None:
    if not callable(measure):
        check_choice("measure", measure, ["rmse", "pca"])
    if isinstance(folds, str):
        check_choice("folds", folds, ["loo"])
    elif folds is not None:
        check_count("folds", folds, 2)
    for name, scale in [("gamma", gamma), ("delta", delta)]:
        if scale is not None:
            check_number(name, scale)


def _judged(trained: Training) -> Preprocessor:
    """Take the fit's outer steps, and standardise. A pattern must hide a category whole."""
    own, source = trained.preprocessor, trained.source.before(Domain)
    source = source.before(Censoring).before(Outliers)  # a censored cell is a gap like any other
    if outliers := own.find(Outliers):
        source = source.through(outliers.with_codes_as_numbers())  # a wrong code is an error too
    scaling = Scaling.fit(source, Needs(Units.STANDARD, takes_codes=True), Options())
    steps = own.domain.with_support(source), Fallback(own.means), scaling
    return Preprocessor(own.schema, (*source.steps, *steps))


def _refitting(trained: Training, n_columns: int) -> Refitting:
    """Let the method leave rows out exactly, unless some step would change its values."""
    method, own, options = trained.fitted.method, trained.preprocessor, trained.options
    is_plain = options.bounds is None and not (options.round_integers or own.schema.n_levels.any())
    is_plain &= not (own.find(Rules) or trained.source.before(Scaling).rows.derived)
    bare = by_position(options, trained.source.table)
    return Refitting(method, bare, is_plain and method._leaves_out_exactly(n_columns))


def _copied_rows(trained: Training) -> Indices:
    """Find the rows that repeat others."""
    source, table = trained.source.before(Domain), trained.source.table
    distinct = source.rows.distinct
    if not source.drops_copies:
        distinct = distinct_rows(table, source.context)
    return np.delete(np.arange(source.n_rows), slice(None) if distinct is None else distinct)


def _choose_patterns(
    patterns: Mask, counts: Indices, is_scored: Mask, most: int, context: Context
) -> tuple[Mask, Indices]:
    """Choose the patterns that inform every estimate: all, or a sample favouring common ones."""
    rng, n_columns = context.rng("patterns"), patterns.shape[1]
    if len(patterns) == 0:  # new rows may still come to be judged
        lone_gaps = np.sort(rng.permutation(np.flatnonzero(is_scored))[:most])
        patterns = lone_gaps[:, None] == np.arange(n_columns)
        counts = np.ones(len(patterns), dtype=np.intp)
    kept = np.arange(len(patterns))
    if len(kept) > most:
        kept = rng.choice(kept, most, replace=False, p=counts / counts.sum())
    kept = kept[np.argsort(patterns[kept].sum(axis=1), kind="stable")]
    return patterns[kept], counts[kept]


def _best_scales(grid: Any, gamma: float | None, delta: float | None) -> tuple[float, float]:
    """Take the grid's best point, among those nearest to any scale that was given."""
    rows, columns = (
        np.arange(len(GRID)) if given is None else np.array([np.abs(GRID - given).argmin()])
        for given in (gamma, delta)
    )
    row, column = np.unravel_index(grid[np.ix_(rows, columns)].argmin(), (len(rows), len(columns)))
    return (
        float(GRID[row] if gamma is None else gamma),
        float(GRID[column] if delta is None else delta),
    )
