"""What a model holds, and the path of any rows through it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from . import _native, _storage
from ._context import Context
from ._errors import one_warning
from ._methods import Method
from ._methods.base import Estimates, State
from ._preprocessing import Decoding, Preprocessor, Rows
from ._preprocessing.series import Series, SeriesEstimates
from ._table import Cells, Container, Schema
from ._table.levels import Key
from ._typing import Floats, Indices

UNCOUNTED = -1  # fallbacks, of a method that put off filling its own table


@dataclass(frozen=True)
class Diagnostics(
    _storage.Saveable,
    tag="diagnostics",
    keys="converged n_iter n_fallbacks chosen history held_out_error findings rules",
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
        probabilities. Filling with the mean scores about 1. A column with no such cell is left
        out. One that was modelled as logarithms is scored in those.
    findings : tuple of str
        The lines of the fit's `DataWarning`: outliers, tick boxes, gaps that may mean "none".
    rules : tuple of str
        A line for each rule that the table's rows obey, and that fills and draws are held to, such
        as ``"'total' = 'a' + 'b'"``.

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
    rules: tuple[str, ...] = field(default=(), repr=False)


@dataclass(frozen=True, eq=False)
class FittedModel(
    _storage.Saveable,
    tag="model",
    keys="method seed preprocessor state diagnostics observed_counts n_rows n_gaps",
):
    """Everything that a model file holds."""

    method: Method
    seed: int
    preprocessor: Preprocessor
    state: State
    diagnostics: Diagnostics
    observed_counts: Floats | None = None  # of the method's columns, if it can draw
    n_rows: int = 0
    n_gaps: Indices | None = None  # of the table's columns; earlier formats lack them

    @property
    def schema(self) -> Schema:
        """The columns of the fitted table."""
        return self.preprocessor.schema

    @property
    def held_out_errors(self) -> Floats:
        """By column; NaN where there is none."""
        names, errors = self.schema.names, self.diagnostics.held_out_error
        return np.array([errors.get(k, np.nan) for k in names or self.schema.positions], float)

    def fill(self, table: Container, context: Context) -> Any:
        """Fill any rows."""
        return self.fill_with_series(table, context)[0]

    def fill_with_series(
        self, table: Container, context: Context
    ) -> tuple[Any, SeriesEstimates | None]:
        """Also give the estimates of their series, if they inform each other."""
        with one_warning():
            outer = self.preprocessor.outer(table, context)
            filled = fill_rows(self.preprocessor, self.method, self.state, outer)
        return filled, Series.kept_by(outer[0])

    def joining_rows(self) -> "FittedModel":
        """Give a copy in which the rows of one call inform each other."""
        return replace(self, preprocessor=self.preprocessor.joining_rows())


def fill_rows(preprocessor: Preprocessor, method: Method, state: State, outer: list[Rows]) -> Any:
    """Fill rows that have been through the outer steps."""
    table, context = outer[0].table, outer[0].context
    in_blocks = not (method._mixes_rows or method._fills_by_drawing)  # equal rows draw apart
    cells = preprocessor.estimate(
        outer, lambda rows: locate(state.fill(rows, context), rows, method), in_blocks
    )
    preprocessor.warn_of_gaps_left(table)
    return table.rebuild(cells)


def rebuild(
    preprocessor: Preprocessor, cells: Cells, inputs: list[Rows], decoding: Decoding
) -> Any:
    """Copy the caller's table, with values for the method's gaps put in their places."""
    preprocessor.warn_of_gaps_left(table := inputs[0].table)
    return table.rebuild(preprocessor.decode(cells, inputs, decoding))


def locate(estimates: Estimates, table: _native.Table, method: Method) -> Cells:
    """Give estimates their rows and columns. Withdraw those of rows with nothing to go on."""
    rows, values = table.gap_rows(), estimates.values
    if not method._fills_empty_rows:
        is_empty = np.bincount(rows) == table.n_columns
        if is_empty.any():
            values = np.where(is_empty[rows], np.nan, values)
    return Cells(rows, table.gap_columns(), values)


def count_fallbacks(
    cells: Cells, estimates: Estimates, preprocessor: Preprocessor, rows: Rows
) -> int:
    """Count the wanted gaps that get a lesser estimate. `rows` are the last step's input."""
    modelled = preprocessor.scaling.modelled
    is_lesser = ~np.isfinite(cells.values) | estimates.is_fallback
    lesser = cells.only(is_lesser & (cells.columns < len(modelled)))
    columns = rows.sources[modelled[lesser.columns]]
    is_gap = np.isnan(rows.table.values[lesser.rows, columns])
    return int(np.count_nonzero(is_gap & preprocessor.domain.is_wanted[columns]))
