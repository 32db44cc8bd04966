"""One interface for whatever fills tables: our methods, scikit-learn imputers and functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ._context import Context
from ._features import Features, Rows
from ._fitting import Keeping, train
from ._methods import Method, name_of, resolve
from ._methods.base import LeaveOneOut
from ._model import Model, fit_and_fill
from ._options import Options
from ._table import Cells, Columns, Container, Schema, Units, as_numbers, read
from ._typing import Floats


class AnyImputer(ABC):
    """Something to fit, which gives an object with ``transform``."""

    name: str
    options: Options
    # Whether rows given to one call of ``transform`` could inform each other.
    mixes_rows = False
    sees_raw_units = True  # and not standardised columns
    ignores_wild_cells = False
    is_costly_to_fit = False  # beside filling, so that trials must make do with a few fits

    @abstractmethod
    def fit(self, container: Container) -> Any:
        """Fit to a table."""

    @abstractmethod
    def fit_and_fill(self, container: Container) -> tuple[Any, Any]:
        """Fit to a table, and fill it."""

    def leaves_out_exactly(self, n_columns: int) -> bool:
        """Say whether `leave_out` can take the place of refitting on folds."""
        return False

    def leave_out(self, problem: LeaveOneOut, context: Context) -> Floats:
        """Give filled − true, for each row tried and each gap of each pattern."""
        raise NotImplementedError

    def trial_cost(self, n_rows: int) -> float:
        """Give the work of filling one row after a fit to so many, where a regression's is 1."""
        return 1

    def fit_rows(self, rows: Floats) -> Any:
        """Fit to bare values, in which the options' `categorical` columns are codes."""
        return self.fit(read(rows, self.options))


def is_external(method: Any) -> bool:
    """Say whether this is a scikit-learn imputer or a function."""
    return not isinstance(method, type) and (callable(method) or hasattr(method, "fit_transform"))


def as_imputer(method: Any, options: Options, must_keep: Keeping = "in memory") -> AnyImputer:
    """Check a method of any kind."""
    return (
        ExternalImputer(method, options)
        if is_external(method)
        else BuiltInImputer(resolve(method), options, must_keep)
    )


class BuiltInImputer(AnyImputer):
    """A fastimpute method."""

    def __init__(self, method: Method, options: Options, must_keep: Keeping) -> None:
        self.method, self.options, self.name = method, options, name_of(method)
        self._must_keep, self.is_costly_to_fit = must_keep, method._fits_cascades
        self.sees_raw_units = not options.standardize and method._units is not Units.STANDARD
        self.ignores_wild_cells = method._adapts_to_data

    def fit(self, container: Container) -> Model:
        """Fit to a table."""
        fitted, _ = train(
            container, self.method, self.options, must_fill=False, must_keep="in memory"
        )
        return Model(fitted, self.options)

    def fit_and_fill(self, container: Container) -> tuple[Model, Any]:
        """Fit to a table, and fill it."""
        return fit_and_fill(container, self.method, self.options, must_keep=self._must_keep)

    def leaves_out_exactly(self, n_columns: int) -> bool:
        """Say whether the method can, and no option changes its values afterwards."""
        options = self.options
        is_plain = options.bounds is None and not (options.round_integers or options.categorical)
        has_covariates = bool(getattr(options, "labels", ()) or getattr(options, "times", ()))
        is_plain &= not (has_covariates and self.method._uses_other_columns)
        return is_plain and self.method._leaves_out_exactly(n_columns)

    def leave_out(self, problem: LeaveOneOut, context: Context) -> Floats:
        """Give filled − true, for each row tried and each gap of each pattern."""
        return self.method._leave_out(problem, context)

    def trial_cost(self, n_rows: int) -> float:
        """Give the work of filling one row after a fit to so many, where a regression's is 1."""
        return self.method._trial_cost(n_rows)


class ExternalImputer(AnyImputer):
    """A scikit-learn imputer or a function. It sees float64 numbers, less the empty columns."""

    def __init__(self, method: Any, options: Options) -> None:
        self._method, self.options = method, options
        self.mixes_rows = not hasattr(method, "fit_transform")
        self.name = getattr(method, "__name__", type(method).__name__)

    def fit(self, container: Container) -> "_ExternalModel":
        """Fit to a table."""
        columns = self._columns(container)
        table = _non_empty(as_numbers(container), columns)
        fill = (
            _FillBesideTable(self._method, table)
            if self.mixes_rows
            else self._clone().fit(table).transform
        )
        return _ExternalModel(self.name, container.schema, columns, fill)

    def fit_and_fill(self, container: Container) -> tuple["_ExternalModel", Any]:
        """Fit to a table, and fill it."""
        if self.mixes_rows:
            model, fill = self.fit(container), self._method
        else:
            imputer = self._clone()
            columns = self._columns(container)
            model = _ExternalModel(self.name, container.schema, columns, imputer.transform)
            fill = imputer.fit_transform
        return model, model.fill_by(fill, container)

    def _columns(self, container: Container) -> Columns:
        with self.options.context(self.name) as context:
            return Columns.learn(as_numbers(container), Units.RAW, False, self.options, context)

    def _clone(self) -> Any:
        from sklearn.base import clone

        return clone(self._method, safe=False)


@dataclass(frozen=True, eq=False)
class _FillBesideTable:
    """A function cannot be fitted, so new rows are filled as part of the fitted table."""

    function: Callable[[Floats], Any]
    table: Floats

    def __call__(self, rows: Floats) -> Any:
        return np.asarray(self.function(np.vstack([self.table, rows])))[len(self.table) :]


@dataclass(frozen=True, eq=False)
class _ExternalModel:
    name: str
    schema: Schema | None
    columns: Columns
    fill: Callable[[Floats], Any]

    def transform(self, X: Any) -> Any:
        return self.fill_by(self.fill, read(X, schema=self.schema))

    def fill_by(self, fill: Callable[[Floats], Any], container: Container) -> Any:
        container = as_numbers(container)
        container.check_width(len(self.columns.fallback))
        table = _non_empty(container, self.columns)
        rows, positions = np.isnan(table).nonzero()
        result = np.asarray(fill(table), dtype=np.float64) if len(table) else table
        if result.shape != table.shape:
            raise ValueError(
                f"{self.name} turned a table of shape {table.shape} into one of {result.shape}. "
                "It must keep the shape: turn off options such as add_indicator."
            )
        kept = np.flatnonzero(~np.isnan(self.columns.fallback))
        filled = Cells(rows, kept[positions], result[rows, positions])
        for column in filled.columns[~np.isfinite(filled.values)][:1]:
            raise ValueError(
                f"{self.name} left NaN or infinity in column {container.label(column)!r}. "
                "It must fill every gap."
            )
        nothing, filled = Features(), self.columns.complete(container, filled)
        return container.rebuild(nothing.with_labels(Rows(container, nothing), filled))


def _non_empty(container: Container, columns: Columns) -> Floats:
    return np.array(container.values[:, ~np.isnan(columns.fallback)], dtype=np.float64, order="C")
