"""VIM's nearest-neighbour medians."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._errors import check_count
from .._table import Units
from .._typing import Floats, Indices
from .base import Estimates, Learnt, Method, State


@dataclass(frozen=True, eq=False)
class GowerState(State):
    reference: Floats  # NaN in the gaps
    reference_values: Floats
    n_neighbors: int

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        donors = _native.Table(self.reference, context), self.reference_values
        counts = np.array([self.n_neighbors])
        medians = _native.gower_medians(*donors, *_ranges(self.reference), table, counts, context)
        return Estimates(medians[:, 0])


@dataclass(frozen=True)
class GowerKNN(Method):
    """Fill each gap with the median of the nearest rows, as ``kNN`` of R's VIM does.

    Columns are completed from left to right, and filled values count in later distances. The
    distance sums |a − b| / range over the other columns; a gap still open stands in as the
    column's maximum plus its range. Ties go to the lower row.

    Parameters
    ----------
    n_neighbors : int, default 5
        The donors for each gap.
    """

    n_neighbors: int = 5

    _units = Units.RAW
    _compares_rows = True

    def __post_init__(self) -> None:
        check_count("n_neighbors", self.n_neighbors)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        values = own_medians(table, np.array([self.n_neighbors]), context)[:, 0]
        state = GowerState(table.to_numpy(), values, self.n_neighbors)
        return Learnt(state, estimates=Estimates(values))


def own_medians(table: _native.Table, counts: Indices, context: Context) -> Floats:
    """Fill a table from itself, as gaps × counts. Later distances see the first count's values."""
    return _native.gower_medians(table, None, *_ranges(table.to_numpy()), table, counts, context)


def _ranges(rows: Floats) -> tuple[Floats, Floats]:
    return np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
