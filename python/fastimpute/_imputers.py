"""One interface for whatever fills tables: our methods, scikit-learn imputers and functions."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from . import _native
from ._context import Context
from ._errors import silenced
from ._fitted import FittedModel
from ._fitting import Training, training
from ._methods import Method, name_of, resolve
from ._methods.base import ColumnLayout, Estimates, FitResult, Needs, State, Units
from ._options import Options
from ._preprocessing.series import SeriesEstimates
from ._table import Container, read
from ._typing import Floats


def is_external(method: Any) -> bool:
    """Say whether this is a scikit-learn imputer or a function."""
    return not isinstance(method, type) and (callable(method) or hasattr(method, "fit_transform"))


def as_method(method: Any) -> Method:
    """Check a method of any kind."""
    return External(method) if is_external(method) else resolve(method)


class LazyModel:
    """A fit to the columns that have gaps, which fits the others if later rows need them."""

    def __init__(self, trained: Training) -> None:
        self._fitted, self._options, source = trained.fitted, trained.options, trained.source
        self._table, self.diagnostics = source.table, self._fitted.diagnostics
        self._is_modelled = source.count_gaps() > 0 if self._fitted.method._fits_by_column else None
        if self._is_modelled is not None:
            self._is_modelled[[*trained.unaided, *self._table.marks]] = False

    @classmethod
    def of_rows(cls, rows: Floats, method: Method, options: Options) -> "LazyModel":
        """Fit to bare values, in which the options' `categorical` columns are codes."""
        method = replace(method, fills_its_table=False) if isinstance(method, External) else method
        with silenced(), training(read(rows, options), method, options) as trained:
            return cls(trained)

    def for_rows(self, table: Container) -> FittedModel:
        """Give a model that can fill some rows."""
        fitted = self._fitted
        if self._is_modelled is None:
            return fitted
        has_gaps = np.isnan(table.values).any(axis=0)
        for k in fitted.schema.filled_groupings:
            has_gaps[k] = table.is_gap(k).any()
        if (has_gaps & ~self._is_modelled & fitted.preprocessor.domain.is_wanted).any():
            refit = training(self._table, fitted.method, self._options, "keep")
            with silenced(), refit as whole:
                self._fitted, self._is_modelled = whole.fitted, None
        return self._fitted

    def transform(self, X: Any) -> Any:
        """Fill any rows."""
        return self.transform_with_series(X)[0]

    def transform_with_series(self, X: Any) -> tuple[Any, SeriesEstimates | None]:
        """Also give the estimates of their series, if they inform each other."""
        table = read(X, schema=self._fitted.schema)
        table.check_width(len(self._fitted.schema.roles))
        with self._options.context(name_of(self._fitted.method)) as context:
            return self.for_rows(table).fill_with_series(table, context)


@dataclass(frozen=True, eq=False)
class External(Method):
    """A scikit-learn imputer or a function. It sees float64 numbers, less the empty columns."""

    imputer: Any
    fills_its_table: bool = True
    label: Callable[[int], object] = int  # of a column, for a message

    _needs = Needs(Units.RAW, constants="all", takes_covariates=False)
    _fills_empty_rows = True

    @property
    def _mixes_rows(self) -> bool:
        return not hasattr(self.imputer, "fit_transform")

    def __repr__(self) -> str:
        return str(getattr(self.imputer, "__name__", type(self.imputer).__name__))

    def _fit(self, table: _native.Table, layout: ColumnLayout, context: Context) -> FitResult:
        rows, labels = table.to_numpy(), [self.label(k) for k in layout.sources.tolist()]
        if self._mixes_rows:
            fill_own, fill_others = self.imputer, partial(_fill_beside, self.imputer, rows)
        else:
            from sklearn.base import clone

            imputer = clone(self.imputer, safe=False)
            imputer = imputer if self.fills_its_table else imputer.fit(rows)
            fill_own, fill_others = imputer.fit_transform, imputer.transform
        own = _ExternalState(repr(self), labels, fill_own)
        return FitResult(
            replace(own, function=fill_others),
            estimates=own.fill(table, context) if self.fills_its_table else None,
        )


def _fill_beside(function: Callable[[Floats], Any], table: Floats, rows: Floats) -> Any:
    """Fill new rows as part of the fitted table, since a function cannot be fitted."""
    return np.asarray(function(np.vstack([table, rows])))[len(table) :]


@dataclass(frozen=True, eq=False)
class _ExternalState(State):
    name: str
    labels: list[object]
    function: Callable[[Floats], Any]

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        is_gap = np.isnan(rows := table.to_numpy())
        result = np.asarray(self.function(rows), dtype=np.float64) if len(rows) else rows
        if result.shape != is_gap.shape:
            raise ValueError(
                f"{self.name} turned a table of shape {is_gap.shape} into one of {result.shape}. "
                "It must keep the shape: turn off options such as add_indicator."
            )
        for column in table.gap_columns()[~np.isfinite(result[is_gap])][:1]:
            raise ValueError(
                f"{self.name} left NaN or infinity in column {self.labels[column]!r}. "
                "It must fill every gap."
            )
        return Estimates(result[is_gap])
