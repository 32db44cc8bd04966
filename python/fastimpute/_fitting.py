"""The path from a caller's table through a method and back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import _native, _storage
from ._context import Context
from ._errors import ConvergenceWarning, warn
from ._methods import Method, name_of
from ._methods.base import ColumnLayout, Estimates, FitResult, RowState, State
from ._methods.baseline import ConstantState
from ._options import Options
from ._table import Cells, Columns, Container, Schema, as_numbers
from ._table.levels import Key, key_of

_UNCOUNTED = -1  # fallbacks, of a method that put off filling its own table


@dataclass(frozen=True)
class Diagnostics(
    _storage.Saveable,
    tag="diagnostics",
    keys="converged n_iter n_fallbacks chosen history held_out_error",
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


@dataclass(frozen=True, eq=False)
class FittedModel(
    _storage.Saveable, tag="model", keys="method seed columns state diagnostics schema"
):
    """Everything that a model file holds."""

    method: Method
    seed: int
    columns: Columns
    state: State
    diagnostics: Diagnostics
    schema: Schema | None = None


def train(
    container: Container,
    method: Method,
    options: Options,
    *,
    must_fill: bool,
    must_keep: bool = True,
) -> tuple[FittedModel, Any]:
    """Fit a method, and fill its table if it must. Without `must_keep`, discard the model."""
    filled, n_fallbacks = None, _UNCOUNTED
    container = view_for(method, container)
    with options.context(name_of(method)) as context:
        columns = Columns.learn(container, method._units, method._compares_rows, options, context)
        refuse_if_too_wide(method, len(columns.modelled))
        table = columns.encode(container, context)
        layout = ColumnLayout(
            container.sources[columns.modelled], container.n_levels[columns.modelled]
        )
        result = FitResult(ConstantState(np.empty(0)))
        if table.n_columns > 0:
            result = method._fit(table, layout, context, must_keep)
        if must_fill or not isinstance(result.state, RowState):
            estimates = result.estimates or result.state.fill(table, context)
            filled = _locate(estimates, table, method)
            del table  # to lower the peak of memory
            filled, failed = columns.decode(filled)
            n_fallbacks = int(np.count_nonzero(failed | estimates.is_fallback))
    diagnostics = diagnose(
        method, result, n_fallbacks, _held_out_errors(result, container, columns)
    )
    schema = container.source_table.schema
    fitted = FittedModel(method, options.seed, columns, result.state, diagnostics, schema)
    if filled is None or not must_fill:
        return fitted, None
    return fitted, container.rebuild(columns.complete(container, filled))


def fill(fitted: FittedModel, container: Container, context: Context) -> Any:
    """Fill any rows."""
    container, columns = view_for(fitted.method, container), fitted.columns
    table = columns.encode(container, context)
    filled = _locate(fitted.state.fill(table, context), table, fitted.method)
    del table  # to lower the peak of memory
    filled, _ = columns.decode(filled)
    return container.rebuild(columns.complete(container, filled))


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
    (squares, counts), table = result.held_out, container.source_table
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
