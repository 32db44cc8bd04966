"""One value for each column."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._table import Units
from .._typing import Floats
from .base import Estimates, Learnt, Method, State, Summed


@dataclass(frozen=True, eq=False)
class ConstantState(State):
    values: Floats

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        return Estimates(self.values[table.gap_columns()])


@dataclass(frozen=True)
class Mean(Method):
    """Fill each gap with the mean of its column's observed values."""

    _units = Units.STANDARD
    _fills_empty_rows = True

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return Learnt(ConstantState(np.zeros(table.n_columns)))  # the mean of a centred column

    def _learn_by_sums(self, table: Summed, context: Context) -> Learnt:
        return Learnt(ConstantState(np.zeros(table.n_columns)))


@dataclass(frozen=True)
class Median(Method):
    """Fill each gap with the median of its column's observed values."""

    _units = Units.RAW
    _fills_empty_rows = True

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return Learnt(ConstantState(_native.column_medians(table, context)))
