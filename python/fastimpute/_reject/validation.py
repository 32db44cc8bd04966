"""Trying gap patterns on reference rows that the method has not seen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .. import _native
from .._context import Context
from .._errors import silenced
from .._imputers import LazyModel
from .._methods import Method
from .._methods.base import LeaveOneOut, Units
from .._options import Options
from .._preprocessing.scaling import Scaling
from .._table import Cells
from .._typing import Floats, Indices, Mask
from .reference import Reference

Measure: TypeAlias = Literal["rmse", "pca"] | Callable[[Floats, Floats], Any]
Folds: TypeAlias = int | Literal["loo"]

_CELLS_AT_ONCE = 5_000_000  # 40 MB of rows to fill
_MOST_KEPT_MODELS = 10  # a model can be as large as its table, so further folds are refitted


def as_table(patterns: Mask, context: Context) -> _native.Table:
    """Give patterns to the kernels."""
    return _native.Table(np.where(patterns, np.nan, 0.0), context)


def principal_axes(standard: Floats) -> Floats:
    """Map rows to their first two principal scores, each score column having unit length."""
    deviations = standard.std(axis=0)
    weights = np.divide(1, deviations, out=np.zeros_like(deviations), where=deviations > 1e-12)
    scaled = (standard - standard.mean(axis=0)) * weights
    _, lengths, axes = np.linalg.svd(scaled, full_matrices=False)
    plane = np.zeros((standard.shape[1], 2))
    for k in np.flatnonzero(lengths[:2] > 1e-9 * lengths[0]):
        plane[:, k] = weights * axes[k] / lengths[k]
    return plane


class Refitting(NamedTuple):
    """A method, as it is fitted to bare values."""

    method: Method
    options: Options
    leaves_out_exactly: bool  # so that no refit is needed

    def fit(self, rows: Floats) -> LazyModel:
        """Fit to some rows."""
        return LazyModel.of_rows(rows, self.method, self.options)


@dataclass(frozen=True, eq=False)
class ValidationFills:
    """An imputer, the rows to try it on, and how to score it."""

    imputer: Refitting
    columns: Scaling
    is_scored: Mask  # among those columns
    reference: Reference
    tried: Indices  # among the reference rows
    folds: Folds
    measure: Measure
    axes: Floats  # of the principal plane
    _models: dict[int, Any] = field(default_factory=dict, init=False)

    @cached_property
    def standard(self) -> Floats:
        """The rows that are tried, standardised."""
        return self.reference.standard[self.tried]

    def errors(self, patterns: Mask, context: Context) -> Floats:
        """Give the error of each pattern on each row tried, as patterns × rows."""
        return np.vstack([self.score(*one, context) for one in self.run(patterns, context)])

    def run(self, patterns: Mask, context: Context) -> Iterator[tuple[Floats, Mask]]:
        """Try patterns, some at a time. Give filled − true, as rows × gaps, with those patterns."""
        native = self.imputer.leaves_out_exactly
        find = self._left_out if native else self._by_folds
        width = patterns.sum(axis=1).max() if native else self.reference.rows.shape[1]
        for part in self.batches(patterns, int(width)):
            yield find(part, context), part

    def batches(self, patterns: Mask, width: int) -> Iterator[Mask]:
        """Cut up patterns, each of which takes so many cells for each row tried."""
        size = max(_CELLS_AT_ONCE // (len(self.tried) * max(width, 1)), 1)
        return (patterns[start : start + size] for start in range(0, len(patterns), size))

    def _left_out(self, patterns: Mask, context: Context) -> Floats:
        """Give filled − true, in standard deviations, for each row tried and each gap."""
        standardize, rows = self.imputer.options.standardize, self.reference.standard
        is_raw = not standardize and self.imputer.method._needs.units is not Units.STANDARD
        units = self.columns.scale if is_raw else np.ones(rows.shape[1])
        centre = np.where(np.ptp(rows, axis=0) == 0, rows[0], rows.mean(axis=0))
        table, gaps = _native.Table((rows - centre) * units, context), as_table(patterns, context)
        problem = LeaveOneOut(table, self.tried, gaps, standardize, lambda: self._chosen)
        differences = self.imputer.method._leave_out(problem, context)
        if (units != 1).any():
            differences /= units[gaps.gap_columns()]
        return differences

    @cached_property
    def _chosen(self) -> dict[str, Any]:
        """Options left to the method are chosen once, on all the reference rows."""
        return dict(self.imputer.fit(self.reference.rows).diagnostics.chosen)

    def errors_of(self, model: Any, patterns: Mask, context: Context) -> Floats:
        """Give the same errors for a model fitted without any of the rows tried."""
        return self.score(self._differences(model, self.tried, patterns), patterns, context)

    def _by_folds(self, patterns: Mask, context: Context) -> Floats:
        differences = np.empty((len(self.tried), np.count_nonzero(patterns)))
        for fold, held in enumerate(context.steps(self._folds)):
            differences[held] = self._differences(self._model(fold), self.tried[held], patterns)
        return differences

    def _differences(self, model: Any, held: Indices, patterns: Mask) -> Floats:
        rows = self.reference.rows[held, None]
        hidden = np.zeros((len(patterns), rows.shape[2]), dtype=bool)
        hidden[:, self.columns.modelled] = patterns
        gappy = np.where(hidden, np.nan, rows)
        with silenced():
            if self.imputer.method._mixes_rows:  # two copies of a row would give each other away
                filled = np.stack([model.transform(one) for one in gappy.swapaxes(0, 1)], axis=1)
            else:
                filled = model.transform(gappy.reshape(-1, rows.shape[2])).reshape(gappy.shape)
        differences: Floats = (filled - rows)[:, hidden] / self.columns.scale[patterns.nonzero()[1]]
        return differences

    @cached_property
    def _folds(self) -> list[Indices]:
        n_tried = len(self.tried)
        n_folds = n_tried if self.folds == "loo" else min(self.folds, n_tried)
        return [np.arange(first, n_tried, n_folds) for first in range(n_folds)]

    def _model(self, fold: int) -> Any:
        if fold in self._models:
            return self._models[fold]
        model = self.imputer.fit(self._rows_without(self.tried[self._folds[fold]]))
        if fold < _MOST_KEPT_MODELS:
            self._models[fold] = model
        return model

    def _rows_without(self, held: Indices) -> Floats:
        return np.delete(self.reference.rows, held, axis=0)

    def on_reference(self, reference: Reference, tried: Indices) -> "ValidationFills":
        """Try other reference rows, with refits to those alone."""
        scoring = 2 if self.folds == 1 else self.folds, self.measure, self.axes
        return ValidationFills(
            self.imputer, self.columns, self.is_scored, reference, tried, *scoring
        )

    def score(self, differences: Floats, patterns: Mask, context: Context) -> Floats:
        """Turn filled − true into errors, as patterns × rows."""
        if not self.is_scored.all():
            differences = differences[:, self.is_scored[patterns.nonzero()[1]]]
            patterns = patterns & self.is_scored
        if callable(self.measure):
            parts = np.split(differences, patterns.sum(axis=1).cumsum()[:-1], axis=1)
            return np.array(
                [self._call_measure(*pair) for pair in zip(patterns, parts, strict=True)]
            )
        if categories := self.imputer.options.categorical:
            is_category = np.isin(self.columns.modelled, np.array(categories))
            is_level = is_category[patterns.nonzero()[1]]
            differences = np.where(is_level, differences != 0, differences)
        axes = self.axes if self.measure == "pca" else self.axes[:, :0]
        return _native.measure_errors(differences, as_table(patterns, context), axes, context)

    def score_cells(self, misses: Cells, is_level: Mask, is_gap: Mask, filled: Floats) -> Floats:
        """Give each row the error that some cells would make. A level's miss is its chance."""
        rows, places = np.unique(misses.rows, return_inverse=True)
        errors, shifts = np.zeros(len(filled)), np.zeros((len(rows), filled.shape[1]))
        shifts[places, misses.columns] = np.where(is_level, misses.values**0.5, misses.values)
        own = shifts[:, self.columns.modelled] * self.is_scored
        if callable(self.measure):
            truth = np.nan_to_num(filled[rows])
            shifts[places, misses.columns] = misses.values * ~is_level
            errors[rows] = self._measured(truth, truth + shifts)
            return errors
        n_gaps = (is_gap[rows] & self.is_scored).sum(axis=1).clip(1)
        weights = np.square(self.axes).sum(axis=1) if self.measure == "pca" else 1 / n_gaps[:, None]
        errors[rows] = np.hypot.reduce(own / self.columns.scale * weights**0.5, axis=1)
        return errors

    def _call_measure(self, pattern: Mask, differences: Floats) -> Floats:
        truth = np.nan_to_num(self.reference.rows[self.tried])  # empty columns are 0
        filled = truth.copy()
        filled[:, self.columns.modelled[pattern]] += differences * self.columns.scale[pattern]
        return self._measured(truth, filled)

    def _measured(self, truth: Floats, filled: Floats) -> Floats:
        assert callable(self.measure)
        errors = np.asarray(self.measure(truth, filled), dtype=np.float64)
        if errors.shape != (len(truth),) or not (np.isfinite(errors) & (errors >= 0)).all():
            raise ValueError(
                f"measure(truth, filled) must give one finite error of at least 0 for each row: "
                f"for {len(truth)} rows it gave {errors!r}."
            )
        return errors


@dataclass(frozen=True, eq=False)
class WholeTableFills(ValidationFills):
    """The same, with refits to the incomplete rows too."""

    table: Floats  # the bare values
    copies: Indices  # of other rows, each of which would give a tried row away

    def _rows_without(self, held: Indices) -> Floats:
        return np.delete(self.table, np.r_[self.reference.sources[held], self.copies], axis=0)

    def _by_folds(self, patterns: Mask, context: Context) -> Floats:
        """Give a made-up cell the miss of another row, in which that cell is real.

        A method that beats the normal model would seem to miss that model's draws by too much.
        """
        rows, columns = self.table[self.reference.sources[self.tried]], patterns.nonzero()[1]
        is_real = ~np.isnan(rows[:, self.columns.modelled])
        own, n_real = np.arange(len(is_real))[:, None], is_real.sum(axis=0)
        real_first = np.argsort(~is_real, axis=0, kind="stable")
        others = np.take_along_axis(real_first, own % n_real.clip(1), axis=0)
        lenders = np.where(is_real | (n_real == 0), own, others)[:, columns]
        return np.take_along_axis(super()._by_folds(patterns, context), lenders, axis=0)
