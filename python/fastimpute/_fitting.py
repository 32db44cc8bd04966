"""The path from a caller's table through a method and back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import _native, _storage
from ._context import Context
from ._errors import ConvergenceWarning, one_warning, warn
from ._features import Features, Prepared, Rows, SumGroups, prepare, report_findings
from ._features.wild import warn_of_wild_cells
from ._methods import Method, name_of
from ._methods.base import ColumnLayout, Estimates, FitResult, RowState, State
from ._methods.baseline import ConstantState
from ._options import Options
from ._table import Cells, Columns, Container, Schema, as_numbers
from ._table.levels import Key, key_of
from ._typing import Floats

_UNCOUNTED = -1  # fallbacks, of a method that put off filling its own table


@dataclass(frozen=True)
class Diagnostics(
    _storage.Saveable,
    tag="diagnostics",
    keys="converged n_iter n_fallbacks chosen history held_out_error findings",
):
    """How a fit went.

    Attributes
    ----------
    converged : bool
        False if a method with a tolerance missed it or diverged, which also gives a warning. It is
        always true for "auto", "mixture", "mice" and "missforest", which run a set number of
        rounds by design, and it says nothing of the small fits inside the local methods.
    n_iter : int
        The iterations it ran; 0 for a method that does not iterate.
    n_fallbacks : int
        Gaps of the fitted table that got a lesser estimate, such as their column's mean, because
        the method had nothing to go on or failed there. For "auto", any part of the blend counts.
        For a fit to a sample of a large table, these are the sample's gaps.
    chosen : dict
        The values that the method chose for its options, such as ``{"ridge": 0.1}``.
    history : tuple of float
        The figure that the method watches to stop, once an iteration.
    held_out_error : dict
        For "auto", by column: the root mean square error on observed cells that it hid from
        itself, in standard deviations. For a category, the same measure of its levels' estimated
        chances. Filling with the mean scores about 1. A column with no such cell is left out.
        One that was modelled as logarithms is scored in those.
    findings : tuple of str
        The lines of the fit's `DataWarning`: wild cells, tick boxes, gaps that may mean "none".

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = X[30:60, 1] = float("nan")
    >>> fi.fit(X, "gaussian").diagnostics.converged
    True
    """

    converged: bool
    n_iter: int
    n_fallbacks: int
    chosen: dict[str, Any]
    history: tuple[float, ...] = field(repr=False)
    held_out_error: dict[Key, float] = field(default_factory=dict, repr=False)
    findings: tuple[str, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class FittedModel(
    _storage.Saveable, tag="model", keys="method seed columns state diagnostics schema features"
):
    """Everything that a model file holds."""

    method: Method
    seed: int
    columns: Columns
    state: State
    diagnostics: Diagnostics
    schema: Schema | None = None
    features: Features = field(default_factory=Features)


def train(
    container: Container,
    method: Method,
    options: Options,
    *,
    must_fill: bool,
    must_keep: bool = True,
    sum_groups: SumGroups | None = None,
) -> tuple[FittedModel, Any]:
    """Fit a method, and fill its table if it must. Without `must_keep`, discard the model."""
    view, filled, n_fallbacks = view_for(method, container), None, _UNCOUNTED
    with one_warning() as findings, options.context(name_of(method)) as context:
        prepared = prepare(view, method, options, context, sum_groups)
        features, columns, rows, _ = prepared
        refuse_if_too_wide(method, len(columns.modelled))
        report_findings(container, seeks_causes=seeks_causes(container, method))
        table = features.encode(rows, columns, context, were_fitted=True)
        result = _fit(method, prepared, table, context, must_keep)
        if features.logs is not None:
            features = replace(
                features, logs=features.logs.with_errors(_unexplained(result, columns))
            )
        if must_fill or features.n_derived or not isinstance(result.state, RowState):
            if features.groups and result.estimates is None:  # so as to fill as `transform` does
                table = features.encode(rows, columns, context)
            estimates = result.estimates or result.state.fill(table, context)
            filled, is_fallback = _locate(estimates, table, method), estimates.is_fallback
            del table, estimates  # to lower the peak of memory
            if (is_wanted := features.is_wanted(rows, columns, filled)) is not None:
                is_fallback = np.broadcast_to(is_fallback, is_wanted.shape)[is_wanted]
                filled = filled.only(is_wanted)
            filled, failed = features.decode(rows, columns, filled)
            n_fallbacks = int(np.count_nonzero(failed | is_fallback))
        output = _rebuild(features, columns, rows, filled) if filled and must_fill else None
        errors = _held_out_errors(result, view, columns)
        diagnostics = replace(
            diagnose(method, result, n_fallbacks, errors), findings=tuple(findings)
        )
    parts = columns, result.state, diagnostics, container.schema, features
    return FittedModel(method, options.seed, *parts), output


def _fit(
    method: Method, prepared: Prepared, table: _native.Table, context: Context, must_keep: bool
) -> FitResult:
    features, columns, rows, distinct = prepared
    if table.n_columns == 0:
        return FitResult(ConstantState(np.empty(0)))
    view, n_derived = rows.view, features.n_derived
    sources, n_levels = view.sources[columns.modelled], view.n_levels[columns.modelled]
    if n_derived:
        sources = np.append(sources, view.values.shape[1] + np.arange(n_derived))
        n_levels = np.append(n_levels, np.zeros(n_derived, dtype=np.intp))
    layout = ColumnLayout(sources, n_levels, n_derived, table.n_rows)
    if distinct is not None:
        table = _native.Table(table.to_numpy(distinct), context)
    return method._fit(table, layout, context, must_keep)


def fill(fitted: FittedModel, container: Container, context: Context) -> Any:
    """Fill any rows."""
    view, columns, features = view_for(fitted.method, container), fitted.columns, fitted.features
    view.check_width(len(columns.fallback))
    with one_warning():
        rows = Rows(view, features)
        if features.fences is not None and rows.wild is not None:
            warn_of_wild_cells(view, view.values, features.fences)
        table = features.encode(rows, columns, context)
        filled = _locate(fitted.state.fill(table, context), table, fitted.method)
        del table  # to lower the peak of memory
        if (is_wanted := features.is_wanted(rows, columns, filled)) is not None:
            filled = filled.only(is_wanted)
        return _rebuild(features, columns, rows, features.decode(rows, columns, filled)[0])


def _rebuild(features: Features, columns: Columns, rows: Rows, filled: Cells) -> Any:
    return rows.view.rebuild(features.with_labels(rows, columns.complete(rows.view, filled)))


def seeks_causes(container: Container, method: Method) -> bool:
    """Say whether to look for what decides the gaps. A chosen method on an array is left quick."""
    return container.names is not None or method._adapts_to_data


def _unexplained(result: FitResult, columns: Columns) -> Floats:
    """Give each column's mean square error on held-out cells, drawn towards the table's."""
    shares = np.ones(len(columns.fallback))
    if result.held_out is not None:
        squares, counts = (one[: len(columns.modelled)] for one in result.held_out)
        pooled = (squares.sum() + 1) / (counts.sum() + 1)
        shares[columns.modelled] = (squares + pooled) / (counts + 1)
    return shares


def diagnose(
    method: Method, result: FitResult, n_fallbacks: int, errors: dict[Key, float]
) -> Diagnostics:
    """Say how a fit went, and warn if it did not converge."""
    history, converged = result.trace
    if not converged:
        warn(
            f"{type(method).__name__} did not converge in {len(history)} iterations; this is its "
            f"best result so far. {result.advice}",
            ConvergenceWarning,
        )
    chosen = dict(result.chosen)
    return Diagnostics(converged, len(history), n_fallbacks, chosen, tuple(history), errors)


def count_fallbacks(fitted: FittedModel, options: Options) -> Diagnostics:
    """Finish the diagnostics of a method that put off filling its own table."""
    diagnostics, state = fitted.diagnostics, fitted.state
    if diagnostics.n_fallbacks != _UNCOUNTED or not isinstance(state, RowState):
        return diagnostics
    with options.context(name_of(fitted.method)) as context:
        table = _native.Table(state.reference, context)
        estimates = state.fill(table, context)
    failed = ~np.isfinite(_locate(estimates, table, fitted.method).values)
    return replace(diagnostics, n_fallbacks=int(np.sum(failed | estimates.is_fallback)))


def view_for(method: Method, container: Container) -> Container:
    """Give a table as a method takes it: with categories as codes, or as indicators."""
    return container if method._classifies else as_numbers(container)


def _held_out_errors(result: FitResult, container: Container, columns: Columns) -> dict[Key, float]:
    """Pool the errors of a category's indicators, over the variance that they have together."""
    if result.held_out is None:
        return {}
    squares, counts = (one[: len(columns.modelled)] for one in result.held_out)
    table = container.source_table
    sources = container.sources[columns.modelled]
    variances = np.ones(len(sources))
    of_levels = table.n_levels[sources] > 0
    shares = columns.centre[of_levels]
    variances[of_levels] = shares * (1 - shares) / columns.scale[of_levels] ** 2
    found, expected = np.bincount(sources, squares), np.bincount(sources, variances * counts)
    return {
        key_of(table.label(k)): float(np.sqrt(found[k] / expected[k]))
        for k in np.flatnonzero(expected).tolist()
    }


def refuse_if_too_wide(method: Method, n_columns: int) -> None:
    """Refuse a job that cannot fit, before any of it is done."""
    if method._most_columns is not None and n_columns > method._most_columns:
        raise ValueError(
            f"{type(method).__name__} works on a columns-by-columns matrix and takes at most "
            f"{method._most_columns:,} columns, but the table has {n_columns:,}. "
            "Use 'ppca', which has no such limit."
        )


def _locate(estimates: Estimates, table: _native.Table, method: Method) -> Cells:
    """Give estimates their rows and columns. Withdraw those of rows with nothing to go on."""
    rows, values = table.gap_rows(), estimates.values
    if not method._fills_empty_rows:
        is_empty = np.bincount(rows) == table.n_columns
        if is_empty.any():
            values = np.where(is_empty[rows], np.nan, values)
    return Cells(rows, table.gap_columns(), values)
