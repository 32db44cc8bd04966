"""Chained random forests."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .. import _native
from .._context import Context
from .._errors import check_choice, check_count
from .._table import Units
from .._typing import Indices
from .base import Estimates, Learnt, Method, State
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

    def __post_init__(self) -> None:
        check_count("n_trees", self.n_trees)
        check_count("n_candidates", self.n_candidates, auto=True)
        check_choice("trees", self.trees, ["bootstrap", "extra"])
        check_count("max_sweeps", self.max_sweeps)

    def _learn_for_this_table(self, table: _native.Table, context: Context) -> Learnt:
        settings, means = self._settings(table, context), np.zeros(table.n_gaps)
        values, trace = _native.fit_missforest(table, means, settings, self.max_sweeps, context)
        chosen = {"n_candidates": settings[1]}
        return Learnt(ConstantState(np.zeros(table.n_columns)), trace, chosen, Estimates(values))

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        learnt, settings = (
            self._learn_for_this_table(table, context),
            self._settings(table, context),
        )
        assert learnt.estimates is not None
        forests = _native.grow_forests(table, learnt.estimates.values, settings, context)
        order = np.argsort(-table.observed_counts(), kind="stable")
        return replace(learnt, state=ForestState(forests, settings[3], order, _TRANSFORM_SWEEPS))

    def _settings(self, table: _native.Table, context: Context) -> "_native.ForestSettings":
        wanted = math.isqrt(table.n_columns) if self.n_candidates == "auto" else self.n_candidates
        n_classes = np.zeros(table.n_columns, dtype=np.intp)
        seed = context.kernel_seed("missforest")
        return (
            self.n_trees,
            min(wanted, table.n_columns - 1),
            self.trees == "extra",
            n_classes,
            seed,
        )
