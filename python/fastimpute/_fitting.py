"""The path from a caller's table through a method and back."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from . import _native, _storage
from ._context import Context
from ._errors import ConvergenceWarning, one_warning, warn
from ._features import Features, Prepared, Rows, SumGroups, prepare, report_findings
from ._features.learning import learn_support
from ._features.wild import warn_of_wild_cells
from ._methods import Method, name_of
from ._methods.base import Estimates, FitResult, RowState, State
from ._methods.baseline import ConstantState
from ._methods.deferred import DeferredState
from ._options import Options
from ._table import Cells, Columns, Container, Schema, as_numbers
from ._table.levels import Key, key_of
from ._typing import Floats, Mask

# Whether the model will be used again. One that is only kept in memory may put off some of its fit.
Keeping: TypeAlias = bool | Literal["in memory"]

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
        always true for "auto", "boosting", "mixture", "mice" and "missforest", which stop by rules
        of their own, and it says nothing of the small fits inside the local methods.
    n_iter : int
        The iterations it ran; 0 for a method that does not iterate.
    n_fallbacks : int
        Gaps of the fitted table that got a lesser estimate, such as their column's mean, because
        the method had nothing to go on or failed there.
        For a fit to a sample of a large table, these are the sample's gaps.
    chosen : dict
        The values that the method chose for its options, such as ``{"ridge": 0.1}``.
    history : tuple of float
        The figure that the method watches to stop, once an iteration.
    held_out_error : dict
        For "auto" and "boosting", by column: the root mean square error on observed cells that it
        hid from itself, in standard deviations. For a category, the same measure of its levels'
        estimated chances. Filling with the mean scores about 1. A column with no such cell is left
        out. One that was modelled as logarithms is scored in those.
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

    @property
    def _classifies(self) -> bool:
        return self.method._classifies and not self.state.needs_indicators


def train(
    container: Container,
    method: Method,
    options: Options,
    *,
    must_fill: bool,
    must_keep: Keeping = True,
    sum_groups: SumGroups | None = None,
) -> tuple[FittedModel, Any]:
    """Fit a method, and fill its table if it must. Without `must_keep`, discard the model."""
    view, filled, output, n_fallbacks = view_for(method, container), None, None, _UNCOUNTED
    with one_warning() as findings, options.context(name_of(method)) as context:
        if method._fits_cascades:
            context.plan(0, 0)
        prepared = prepare(view, method, options, context, sum_groups)
        features, columns, rows, _ = prepared
        refuse_if_too_wide(method, len(columns.modelled))
        report_findings(container, seeks_causes=seeks_causes(container, method))
        table = features.encode(rows, columns, context, were_fitted=True)
        result = _fit(method, prepared, table, context, must_fill, must_keep)
        has_labels = container.schema is not None and container.schema.filled_labels
        rng = context.rng("labels") if method._fills_by_drawing else None
        will_draw = method._draws and (must_keep is True or not (must_keep or must_fill))
        if will_draw or (rng and has_labels):
            features = replace(features, support=learn_support(rows, table, context))
        if features.logs is not None:
            features = replace(
                features, logs=features.logs.with_errors(_unexplained(result, columns))
            )
        if must_fill or features.n_derived or not isinstance(result.state, RowState):
            estimates = result.estimates
            if method._fits_cascades and not must_fill:
                estimates = Estimates(np.zeros(table.n_gaps))
            if features.groups and estimates is None:  # so as to fill as `transform` does
                table = features.encode(rows, columns, context)
            estimates = estimates or result.state.fill(table, context)
            gaps, is_fallback = _locate(estimates, table, method), estimates.is_fallback
            del table, estimates  # to lower the peak of memory
            filled, derived, n_fallbacks = decode(features, columns, rows, gaps, is_fallback, rng)
            del gaps
        if filled and must_fill:
            output = _rebuild(features, columns, rows, filled, derived, rng)
        errors = _held_out_errors(result, view, columns)
        diagnostics = replace(
            diagnose(method, result, n_fallbacks, errors), findings=tuple(findings)
        )
    parts = columns, result.state, diagnostics, container.schema, features
    return FittedModel(method, options.seed, *parts), output


def _fit(
    method: Method,
    prepared: Prepared,
    table: _native.Table,
    context: Context,
    must_fill: bool,
    must_keep: Keeping,
) -> FitResult:
    features, columns, rows, distinct = prepared
    if table.n_columns == 0:
        return FitResult(ConstantState(np.empty(0)))
    layout = features.layout(rows.view, columns)._replace(n_rows_to_fill=table.n_rows * must_fill)
    if distinct is not None:
        table = table.take(distinct, context)
    if must_keep == "in memory" and method._fits_cascades:
        result = method._fit(table, layout, context, must_keep=False)
        return replace(result, state=DeferredState.of(method, table, layout, result.state))
    return method._fit(table, layout, context, bool(must_keep))


def fill(fitted: FittedModel, container: Container, context: Context) -> Any:
    """Fill any rows."""
    columns, features = fitted.columns, fitted.features
    with one_warning():
        rows, table = encode(fitted, container, context)
        gaps = _locate(fitted.state.fill(table, context), table, fitted.method)
        del table  # to lower the peak of memory
        return _rebuild(features, columns, rows, *decode(features, columns, rows, gaps)[:2])


def encode(
    fitted: FittedModel, container: Container, context: Context
) -> tuple[Rows, _native.Table]:
    """Give any rows as a model's features have them, and as its method sees them."""
    view, features = view_for(fitted, container), fitted.features
    view.check_width(len(fitted.columns.fallback))
    rows = Rows(view, features)
    if features.fences is not None and rows.wild is not None:
        warn_of_wild_cells(view, view.values, features.fences)
    return rows, features.encode(rows, fitted.columns, context)


def decode(
    features: Features,
    columns: Columns,
    rows: Rows,
    gaps: Cells,
    is_fallback: Mask | bool = False,
    rng: np.random.Generator | None = None,
) -> tuple[Cells, Cells | None, int]:
    """Give estimates as the caller's cells; those of derived columns; and how many fell back."""
    derived = None
    if features.coded_labels:
        derived = gaps.only(gaps.columns >= len(columns.modelled))
        derived = derived._replace(columns=derived.columns - len(columns.modelled))
    if (is_wanted := features.is_wanted(rows, columns, gaps)) is not None:
        is_fallback = np.broadcast_to(is_fallback, is_wanted.shape)[is_wanted]
        gaps = gaps.only(is_wanted)
    filled, failed = features.decode(rows, columns, gaps, rng)
    return filled, derived, int(np.count_nonzero(failed | is_fallback))


def _rebuild(
    features: Features,
    columns: Columns,
    rows: Rows,
    filled: Cells,
    derived: Cells | None,
    rng: np.random.Generator | None = None,
) -> Any:
    filled = features.with_labels(rows, columns.complete(rows.view, filled), derived, rng)
    return rows.view.rebuild(filled)


def seeks_causes(container: Container, method: Method) -> bool:
    """Say whether to look for what decides the gaps. A chosen method on an array is left quick."""
    return container.names is not None or method._adapts_to_data


def _unexplained(result: FitResult, columns: Columns) -> Floats:
    """Give each column's mean square error on held-out cells, or else the table's."""
    shares = np.ones(len(columns.fallback))
    if result.held_out is not None:
        squares, counts = (one[: len(columns.modelled)] for one in result.held_out)
        pooled = (squares.sum() + 1) / (counts.sum() + 1)
        shares[columns.modelled] = np.where(counts > 0, squares / counts.clip(1), pooled)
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


def view_for(method: Method | FittedModel, container: Container) -> Container:
    """Give a table as a method takes it: with categories as codes, or as indicators."""
    return container if method._classifies else as_numbers(container)


def _held_out_errors(result: FitResult, container: Container, columns: Columns) -> dict[Key, float]:
    if result.held_out is None:
        return {}
    pairs = zip(columns.modelled.tolist(), *result.held_out, strict=False)  # none that is derived
    return {key_of(container.label(k)): float(np.sqrt(total / n)) for k, total, n in pairs if n}


def refuse_if_too_wide(method: Method, n_columns: int) -> None:
    """Refuse a job that cannot fit, before any of it is done."""
    if method._most_columns is not None and n_columns > method._most_columns:
        raise ValueError(
            f"{type(method).__name__} takes at most {method._most_columns:,} columns, "
            f"but the table has {n_columns:,}. Use 'ppca', which has no such limit."
        )


def _locate(estimates: Estimates, table: _native.Table, method: Method) -> Cells:
    """Give estimates their rows and columns. Withdraw those of rows with nothing to go on."""
    rows, values = table.gap_rows(), estimates.values
    if not method._fills_empty_rows:
        is_empty = np.bincount(rows) == table.n_columns
        if is_empty.any():
            values = np.where(is_empty[rows], np.nan, values)
    return Cells(rows, table.gap_columns(), values)
