"""Chained equations with predictive mean matching."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._errors import check_count, check_number
from .._table import Units
from .._typing import Floats
from .base import Estimates, Learnt, Method, State


@dataclass(frozen=True, eq=False)
class MICEState(State):
    centre: Floats
    scale: Floats
    model: "_native.Arrays"  # in the order of the kernel's MiceModel
    n_sweeps: int
    n_donors: int

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        standard = _standardised(table.to_numpy(), self.centre, self.scale, context)
        rule = self.n_sweeps, self.n_donors, context.kernel_seed("mice transform")
        return Estimates(_native.fill_mice(standard, self.model, *rule, context))

    def is_bounded(self, method: Method) -> bool:
        return isinstance(method, MICE) and self.n_sweeps == method.n_sweeps


@dataclass(frozen=True)
class MICE(Method):
    """One chain of predictive mean matching, as R's mice runs it.

    Every filled value is an observed value of its column, drawn at random. That keeps the spread
    of the data, at the price of a larger error than a conditional mean has.

    Parameters
    ----------
    n_sweeps : int, default 5
        The passes over the columns.
    n_donors : int, default 5
        Each gap draws from this many rows, those whose prediction is closest to its own.
    min_correlation : float, default 0.1
        A column predicts another if it correlates more than this with that column or its gaps.
    """

    n_sweeps: int = 5
    n_donors: int = 5
    min_correlation: float = 0.1

    _units = Units.RAW
    _most_columns = 500  # a sweep factorises one matrix for each column
    _fills_empty_rows = True

    def __post_init__(self) -> None:
        check_count("n_sweeps", self.n_sweeps)
        check_count("n_donors", self.n_donors)
        check_number("min_correlation", self.min_correlation, 0, 1)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        rows = table.to_numpy()
        summary = _native.summarise_columns(rows, context)
        units = summary["mean"], summary["deviation"]
        standard = _standardised(rows, *units, context)
        predictors = _native.choose_predictors(standard, self.min_correlation, context)
        rule = self.n_sweeps, self.n_donors
        seed = context.kernel_seed("mice")
        model, values = _native.fit_mice(standard, table, predictors, *rule, seed, context)
        return Learnt(MICEState(*units, model, *rule), estimates=Estimates(values))


def _standardised(rows: Floats, centre: Floats, scale: Floats, context: Context) -> _native.Table:
    return _native.Table(rows, np.arange(rows.shape[1]), centre, scale, context)
