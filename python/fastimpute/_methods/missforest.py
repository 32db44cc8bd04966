"""Chained random forests."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import _native
from .._context import Context
from .._errors import check_choice, check_count
from .._table import Units
from .._typing import Indices
from .base import Estimates, Layout, Learnt, Method, State
from .baseline import ConstantState

_TRANSFORM_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class ForestState(State):
    forests: "_native.Arrays"  # bin edges, nodes of 8 bytes each, and roots
    n_classes: Indices
    order: Indices
    n_sweeps: int

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        rule = self.forests, self.n_classes, self.order, self.n_sweeps
        return Estimates(_native.fill_missforest(table, np.zeros(table.n_gaps), *rule, context))

    def is_bounded(self, method: Method) -> bool:
        return self.n_sweeps <= _TRANSFORM_SWEEPS


@dataclass(frozen=True)
class MissForest(Method):
    """Predict each column from the rest with a random forest, in turn (missForest).

    From Stekhoven and Bühlmann (2012). Trees are grown in full, on up to 4,096 bins a column. It
    stops at the first sweep that changes the table no less than the last did. `impute` keeps no
    forest; `fit` keeps one for each column, at about 1 kB for each cell of the table.

    Parameters
    ----------
    n_trees : int, default 100
        In each forest.
    n_candidates : int or "auto", default "auto"
        The columns tried at each split. "auto" is the square root of their number.
    trees : {"bootstrap", "extra"}, default "bootstrap"
        The best cuts on a bootstrap sample, or extremely randomised trees: random cuts on all rows.
    max_sweeps : int, default 10
        The most passes over the columns. Reaching it is normal, and gives no warning.
    """

    n_trees: int = 100
    n_candidates: int | Literal["auto"] = "auto"
    trees: Literal["bootstrap", "extra"] = "bootstrap"
    max_sweeps: int = 10

    _units = Units.STANDARD
    _classifies = True

    def __post_init__(self) -> None:
        check_count("n_trees", self.n_trees)
        check_count("n_candidates", self.n_candidates, auto=True)
        check_choice("trees", self.trees, ["bootstrap", "extra"])
        check_count("max_sweeps", self.max_sweeps)

    @property
    def _bytes_kept_per_cell(self) -> int:
        return 16 * self.n_trees  # a leaf and a split in each tree

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return self._fit(table, Layout.numeric(table.n_columns), context, must_keep=True)

    def _fit(
        self, table: _native.Table, layout: Layout, context: Context, must_keep: bool
    ) -> Learnt:
        settings = self._settings(table, layout.n_levels, context)
        start = np.zeros(table.n_gaps)  # the mean, or the commonest level
        values, trace = _native.fit_missforest(table, start, settings, self.max_sweeps, context)
        state: State = ConstantState(np.zeros(table.n_columns))
        if must_keep:
            forests = _native.grow_forests(table, values, settings, context)
            order = np.argsort(-table.observed_counts(), kind="stable")
            state = ForestState(forests, layout.n_levels, order, _TRANSFORM_SWEEPS)
        return Learnt(state, trace, {"n_candidates": settings[1]}, Estimates(values))

    def _settings(
        self, table: _native.Table, n_classes: Indices, context: Context
    ) -> "_native.ForestSettings":
        wanted = math.isqrt(table.n_columns) if self.n_candidates == "auto" else self.n_candidates
        seed = context.kernel_seed("missforest")
        return (
            self.n_trees,
            min(wanted, table.n_columns - 1),
            self.trees == "extra",
            n_classes,
            seed,
        )
