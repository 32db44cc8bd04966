"""The fitted model, and the path from a caller's table through a method and back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import _native, _storage
from ._errors import ConvergenceWarning, warn
from ._methods import Method, name_of
from ._methods.base import Estimates, Layout, Learnt, RowState, State
from ._methods.baseline import ConstantState
from ._options import Options
from ._table import Cells, Columns, Container, Schema, as_numbers, read
from ._table.schema import Key, key_of
from ._typing import Floats

_UNCOUNTED = -1


@dataclass(frozen=True)
class Diagnostics(_storage.Saveable):
    """How a fit went.

    Attributes
    ----------
    converged : bool
        False if the method stopped at its iteration limit or diverged.
    n_iter : int
        The iterations it ran; 0 for a method that does not iterate.
    n_fallbacks : int
        Gaps of the fitted table that got a lesser estimate, such as their column's mean, because
        the method had nothing to go on or failed there.
    chosen : dict
        The values that the method chose for its options, such as ``{"ridge": 0.1}``.
    history : tuple of float
        The figure that the method watches to stop, once an iteration.
    held_out_error : dict
        For "auto", by column: the root mean square error on observed cells that it hid from
        itself, in standard deviations. For a category, the same measure of its levels' estimated
        chances. Filling with the mean scores about 1. A column with no such cell is left out.
    """

    converged: bool
    n_iter: int
    n_fallbacks: int
    chosen: dict[str, Any]
    history: tuple[float, ...] = field(repr=False)
    held_out_error: dict[Key, float] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class Fitted(_storage.Saveable):
    """Everything that a model file holds."""

    method: Method
    seed: int
    columns: Columns
    state: State
    diagnostics: Diagnostics
    schema: Schema | None = None


class Model:
    """A method fitted to a table. `fit` and `load` make one.

    Attributes
    ----------
    method : options instance
        The method and its options.
    diagnostics : Diagnostics
        How the fit went. A neighbour method fills the fitted table when this is first read, to
        count its fallbacks.
    """

    def __init__(self, fitted: Fitted, options: Options | None = None) -> None:
        self._fitted = fitted
        self._options = options or Options(seed=fitted.seed)

    def __repr__(self) -> str:
        schema = self._fitted.schema
        n_columns = len(schema.roles if schema else self._fitted.columns.fallback)
        return f"<fastimpute.Model: {self.method!r} fitted on {n_columns} columns>"

    @property
    def method(self) -> Method:
        """The method and its options."""
        return self._fitted.method

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """How the fit went."""
        diagnostics, state = self._fitted.diagnostics, self._fitted.state
        if diagnostics.n_fallbacks != _UNCOUNTED or not isinstance(state, RowState):
            return diagnostics
        with self._options.context(name_of(self.method)) as context:
            table = _native.Table(state.reference, context)
            estimates = state.fill(table, context)
        failed = ~np.isfinite(_locate(estimates, table, self.method).values)
        return replace(diagnostics, n_fallbacks=int(np.sum(failed | estimates.is_fallback)))

    @property
    def loadings(self) -> Floats:
        """The factors of a fitted `ILS`, `IMLS` or `PPCA`, as columns × factors.

        They are in the method's units: standard deviations, unless ``standardize=False``. Constant
        and empty columns load 0. A category has a row for each level but its commonest.
        """
        modelled: Floats | None = getattr(self._fitted.state, "loadings", None)
        if modelled is None:
            raise AttributeError("Only fitted ILS, IMLS and PPCA models have loadings.")
        columns = self._fitted.columns
        loadings = np.zeros((len(columns.fallback), modelled.shape[1]))
        loadings[columns.modelled] = modelled
        return loadings

    def transform(
        self, X: Any, *, n_threads: int | None = None, progress: bool | None = None
    ) -> Any:
        """Fill the gaps of any rows, without refitting.

        Parameters
        ----------
        X : table
            Rows with the columns of the fitted table. It is not changed.
        n_threads, progress : optional
            As for `impute`. By default, those given to `fit`.

        Returns
        -------
        table
            A filled copy of `X`.
        """
        options = Options(
            seed=self._fitted.seed,
            n_threads=self._options.n_threads if n_threads is None else n_threads,
            progress=self._options.progress if progress is None else progress,
        )
        container = _view(read(X, schema=self._fitted.schema), self.method)
        columns = self._fitted.columns
        with options.context(name_of(self.method)) as context:
            table = columns.encode(container, context)
            estimates = self._fitted.state.fill(table, context)
        filled = _locate(estimates, table, self.method)
        del table, estimates  # to lower the peak of memory
        filled, _ = columns.decode(filled)
        return container.rebuild(columns.complete(container, filled))

    def save(self, path: _storage.PathLike) -> None:
        """Write the model to a file that `load` reads.

        Parameters
        ----------
        path : str or path
            The exact name to write, by convention ending in ``.npz``. An existing file is
            replaced only once the new one is whole.
        """
        _storage.save(self._fitted, path)


def train(
    container: Container,
    method: Method,
    options: Options,
    *,
    must_fill: bool,
    must_keep: bool = True,
) -> tuple[Fitted, Any]:
    """Fit a method, and fill its table if it must."""
    filled, n_fallbacks = None, _UNCOUNTED
    container = _view(container, method)
    with options.context(name_of(method)) as context:
        columns = Columns.learn(container, method._units, method._compares_rows, options, context)
        _refuse_if_too_wide(method, len(columns.modelled))
        table = columns.encode(container, context)
        layout = Layout(container.sources[columns.modelled], container.n_levels[columns.modelled])
        learnt = Learnt(ConstantState(np.empty(0)))
        if table.n_columns > 0:
            learnt = method._fit(table, layout, context, must_keep)
        if must_fill or not isinstance(learnt.state, RowState):
            estimates = learnt.estimates or learnt.state.fill(table, context)
            filled = _locate(estimates, table, method)
            del table  # to lower the peak of memory
            filled, failed = columns.decode(filled)
            n_fallbacks = int(np.count_nonzero(failed | estimates.is_fallback))
    history, converged = learnt.trace
    if not converged:
        warn(
            f"{type(method).__name__} did not converge in {len(history)} iterations; this is its "
            f"best result so far. {learnt.advice}",
            ConvergenceWarning,
        )
    errors = _held_out_errors(learnt, container, columns)
    diagnostics = Diagnostics(
        converged, len(history), n_fallbacks, dict(learnt.chosen), tuple(history), errors
    )
    schema = container.source_table.schema
    fitted = Fitted(method, options.seed, columns, learnt.state, diagnostics, schema)
    if filled is None or not must_fill:
        return fitted, None
    return fitted, container.rebuild(columns.complete(container, filled))


def fit_and_fill(
    container: Container, method: Method, options: Options, *, must_keep: bool = True
) -> tuple[Model, Any]:
    """Fit a method, and fill its table. Without `must_keep`, the model is only good to discard."""
    fitted, filled = train(container, method, options, must_fill=True, must_keep=must_keep)
    return Model(fitted, options), filled


def _view(container: Container, method: Method) -> Container:
    return container if method._classifies else as_numbers(container)


def _held_out_errors(learnt: Learnt, container: Container, columns: Columns) -> dict[Key, float]:
    """Pool the errors of a category's indicators, over the variance that they have together."""
    if learnt.held_out is None:
        return {}
    (squares, counts), table = learnt.held_out, container.source_table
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


def _refuse_if_too_wide(method: Method, n_columns: int) -> None:
    if method._most_columns is not None and n_columns > method._most_columns:
        raise ValueError(
            f"{type(method).__name__} works on a columns-by-columns matrix and takes at most "
            f"{method._most_columns:,} columns, but the table has {n_columns:,}. "
            "Use 'ppca', which has no such limit."
        )


def _locate(estimates: Estimates, table: _native.Table, method: Method) -> Cells:
    """Give estimates their places, and withdraw those of rows that had nothing to go on."""
    rows, values = table.gap_rows(), estimates.values
    if not method._fills_empty_rows:
        is_empty = np.bincount(rows) == table.n_columns
        if is_empty.any():
            values = np.where(is_empty[rows], np.nan, values)
    return Cells(rows, table.gap_columns(), values)
