"""The entry point."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .._context import Context
from .._errors import (
    OptionError,
    check_choice,
    check_count,
    check_number,
    listing,
    one_warning,
    silenced,
    warn,
)
from .._features import Features, tame
from .._features.repeats import distinct_rows
from .._fitting import Keeping
from .._imputers import as_imputer, is_external
from .._methods import DEFAULT, resolve
from .._options import Keywords, Options
from .._table import Columns, Container, Units, by_position, read
from .._table.bounds import resolve_bounds
from .._typing import Floats, Indices, Mask
from .estimator import GRID, ErrorEstimator, ErrorMatrix, distinct_patterns
from .plan import plan_trials
from .reference import has_enough, real_reference, simulated_reference
from .report import ErrorReport, RejectModel
from .trials import Folds, Measure, Trials, principal_axes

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
    method = method if is_external(method) else resolve(method)
    return fit_and_estimate(
        X, method, Options.parse(options, method), measure, folds, gamma, delta
    )[1]


def fit_and_estimate(
    X: Any,
    method: Any,
    checked: Options,
    measure: Measure = "rmse",
    folds: Folds | None = None,
    gamma: float | None = None,
    delta: float | None = None,
    must_keep: Keeping = "in memory",
) -> tuple[Any, ErrorReport]:
    """Give the model that filled the table, and the report of `estimate_error`."""
    _check(measure, folds, gamma, delta)
    container = read(X, checked)
    imputer = as_imputer(method, by_position(checked, container), must_keep)
    with one_warning(), checked.context("estimate_error") as context:
        # Here a category is one column of codes, so that a pattern hides it whole.
        with silenced():  # the fit will tell of wild cells
            features, values = (
                tame(container, checked)
                if imputer.ignores_wild_cells
                else (Features(), container.values)
            )
        columns = Columns.learn(read(values), Units.STANDARD, False, Options(), context)
        _refuse_if_too_small(container, columns)
        model, filled = imputer.fit_and_fill(container)
        _warn_of_labels(container)
        standard = columns.encode(read(values), context).to_numpy()
        complete = np.flatnonzero(~np.isnan(standard).any(axis=1))
        bare = container.bare_values()
        simulated = not has_enough(len(complete), *standard.shape)
        if simulated:
            warn(
                f"Only {len(complete):,} of {len(standard):,} rows are complete, so errors are "
                "estimated on simulated rows: the fullest, completed from a normal model."
            )
            reference = simulated_reference(container, bare, standard, columns, context)
        else:
            reference = real_reference(container, bare, standard, columns, complete, context)

        if features.fences is not None:  # a wild cell is no gap, and says nothing of its row
            standard[np.isnan(standard) & ~np.isnan(container.values[:, columns.modelled])] = 0
        is_incomplete = np.isnan(standard).any(axis=1)
        patterns, _, counts = distinct_patterns(np.isnan(standard[is_incomplete]))
        plan = plan_trials(imputer, reference, np.isnan(standard), patterns, folds)
        known, counts = _choose_patterns(patterns, counts, plan.most_known, context)
        tried = context.rng("tried").permutation(len(reference.rows))
        is_learnt = _rows_to_learn_from(container, bare) if plan.on_table else None
        if is_learnt is not None and is_learnt[reference.sources].sum() >= _FEWEST_DISTINCT:
            tried = tried[is_learnt[reference.sources[tried]]][: max(is_learnt.sum() // 2, 2)]
        tried = np.sort(tried[: plan.n_tried])
        axes, table = principal_axes(reference.standard), bare.copy() if plan.on_table else None
        trials = Trials(
            imputer, columns, reference, tried, plan.folds, measure, axes, table, is_learnt
        )
        matrix = ErrorMatrix.of(trials, known, context)
        cases = matrix.sample_cases(context)
        grid = matrix.search_grid(cases, context)
        correction = matrix.correction(bare, counts, context)
        most_new = max(plan.n_trials // len(tried) - len(known), 0)
        estimator = ErrorEstimator(matrix, *_best_scales(grid, gamma, delta), correction, most_new)
        fitted = RejectModel(
            model,
            container.schema,
            estimator,
            checked,
            grid,
            *estimator.validate(cases, context),
            features.fences,
            _limits(container, values, checked),
        )

    # A simulated row must not vouch for the row that it was made from.
    excluded = np.full(len(standard), len(tried))
    excluded[reference.sources[tried]] = np.arange(len(tried))
    return model, ErrorReport(fitted, X, filled, standard, excluded, simulated)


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


def _rows_to_learn_from(container: Container, bare: Floats) -> Mask | None:
    """Leave out copies, each of which would give a tried row away; None if there are none."""
    distinct = distinct_rows(bare, container.schema.times if container.schema else ())
    return None if distinct is None else np.isin(range(len(bare)), distinct)


def _limits(container: Container, values: NDArray[Any], options: Options) -> tuple[Floats, Floats]:
    """Give the caller's bounds, with none below 0 in a column that is never negative."""
    minimum, maximum = np.fmin.reduce(values), np.fmax.reduce(values)
    lower, upper = resolve_bounds(options.bounds, container, minimum, maximum)
    return np.where((minimum >= 0) & np.isinf(lower) & (container.origins == 0), 0, lower), upper


def _warn_of_labels(container: Container) -> None:
    labels = container.schema.filled_labels if container.schema else []
    if names := [container.label(k) for k in labels if container.is_gap(k).any()]:
        warn(f"The estimated errors leave out the labels that were filled in {listing(names)}.")


def _refuse_if_too_small(container: Container, columns: Columns) -> None:
    if len(container.values) < 3 or len(columns.modelled) == 0:
        raise OptionError(
            "Estimating errors takes three rows and a column that varies, but the table has shape "
            f"{container.values.shape} and {len(columns.modelled)} such columns. Use fi.impute."
        )


def _choose_patterns(
    patterns: Mask, counts: Indices, most: int, context: Context
) -> tuple[Mask, Indices]:
    """Choose the patterns that inform every estimate: all, or a sample favouring common ones."""
    rng, n_columns = context.rng("patterns"), patterns.shape[1]
    if len(patterns) == 0:  # new rows may still come to be judged
        patterns = np.sort(rng.permutation(n_columns)[:most])[:, None] == np.arange(n_columns)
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
