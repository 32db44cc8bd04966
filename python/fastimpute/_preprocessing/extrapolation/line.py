"""A normal model of the numbers in their own units, whose lines lead past the observed ranges."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._methods.gaussian import GaussianState, fit_normal
from ..._storage import Saveable
from ..._table import Schema
from ..._typing import Floats, Indices, Mask
from ..step import are_among, have

_MOST_COLUMNS = 150  # the time of EM grows with their square, or faster
_MAX_ITER, _TOL = 30, 1e-3
_FEWEST_ROWS, _ROWS_FOR_A_COLUMN = 15, 2  # with fewer, any line looks tight
_TIGHT = 0.5  # of a column's deviation; following a line with a larger error did harm
_OUTER_SHARE = 0.4  # of the rows, on which a line that is fitted to the others is tested
_LEAST_SLOPE_KEPT = 0.8  # a line that already flattens there flattens more beyond
# The gaps themselves lie past an end if so many, and such a share, are three errors beyond it.
_FEWEST_PAST, _LEAST_PAST, _CLEARLY = 3, 0.1, 3


@dataclass(frozen=True, eq=False)
class Line(Saveable, tag="line", keys="columns centre scale normal errors reach is_passed"):
    columns: Indices
    centre: Floats
    scale: Floats
    normal: GaussianState
    errors: Floats  # by column of the table, in its deviations; 1 for one that is left out
    reach: Floats  # (low, high) × the same: the end from which the line is followed, or infinity
    is_passed: Mask  # whether the fitted gaps lie past that end

    @classmethod
    def fit(cls, sample: Floats, columns: Indices, ends: Floats, context: Context) -> "Line | None":
        """Fit, and test each line towards each end. An infinite end is not to be followed."""
        summary, d = _native.summarise_columns(sample, context), sample.shape[1]
        columns = columns[summary["deviation"][columns] > 0]
        if not 2 <= len(columns) <= _MOST_COLUMNS or len(sample) < _FEWEST_ROWS:
            return None
        centre, scale = summary["mean"][columns], summary["deviation"][columns]
        table = _native.Table(sample, columns, centre, scale, context)
        normal, z = fit_normal(table, _MAX_ITER, _TOL, context), table.to_numpy()
        is_gap, counts = np.isnan(z), summary["count"][columns]
        z[is_gap] = normal.fill(table, context).values
        slopes = normal.precision / normal.precision.diagonal()[:, None]
        residuals = _native.multiply_transposed(z - normal.mean, slopes, context) * ~is_gap
        errors, reach = np.ones(d), np.repeat([[-np.inf], [np.inf]], d, axis=1)
        errors[columns] = own = np.sqrt(np.square(residuals).sum(axis=0) / counts)

        is_passed = np.zeros((2, d), dtype=bool)
        has_rows = counts >= max(_FEWEST_ROWS, _ROWS_FOR_A_COLUMN * len(columns))
        tight = np.flatnonzero((own < _TIGHT) & has_rows)
        z, is_gap, estimates = z[:, tight], is_gap[:, tight], (z - residuals)[:, tight]
        for side, sign in enumerate((-1, 1)) if len(tight) else ():
            kept = _slopes_kept(np.where(is_gap, np.nan, sign * estimates), sign * z)
            end = np.where(kept > _LEAST_SLOPE_KEPT, ends[side, columns[tight]], sign * np.inf)
            overshoot = sign * (z - (end - centre[tight]) / scale[tight])
            n_past = (is_gap & (overshoot > _CLEARLY * own[tight])).sum(axis=0)
            enough = np.maximum(_LEAST_PAST * is_gap.sum(axis=0), _FEWEST_PAST)
            reach[side, columns[tight]], is_passed[side, columns[tight]] = end, n_past >= enough
        return cls(columns, centre, scale, normal, errors, reach, is_passed)

    def estimate(
        self, values: NDArray[Any], rows: Indices, columns: Indices, context: Context
    ) -> Floats:
        """Give the line's values for some gaps; NaN in a column that it leaves out."""
        distinct, places = np.unique(rows, return_inverse=True)
        table = _native.Table(values[distinct], self.columns, self.centre, self.scale, context)
        z = table.to_numpy()
        z[np.isnan(z)] = self.normal.fill(table, context).values
        k = self.columns.searchsorted(columns).clip(max=len(self.columns) - 1)
        estimates = z[places, k] * self.scale[k] + self.centre[k]
        return np.where((self.columns[k] == columns) & np.isfinite(estimates), estimates, np.nan)

    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        n, d = len(self.columns), len(schema.roles)
        return (
            are_among(self.columns, d)
            and bool(n and (np.diff(self.columns) > 0).all())
            and type(self.normal) is GaussianState
            and have("f8", (n,), self.centre, self.scale, self.normal.mean)
            and have("f8", (n, n), self.normal.precision)
            and have("f8", (d,), self.errors)
            and have("f8", (2, d), self.reach)
            and have("?", (2, d), self.is_passed)
        )


def _slopes_kept(estimates: Floats, truth: Floats) -> Floats:
    """Refit each line to the rows of lower estimates. Give the share of its rise that follows."""
    order = np.argsort(estimates, axis=0, kind="stable")
    x, y = (np.take_along_axis(one, order, 0) for one in (estimates, truth))
    counts, ranks = (x == x).sum(axis=0), np.arange(len(x))[:, None]
    n_inner, x = ((1 - _OUTER_SHARE) * counts).astype(np.intp), np.nan_to_num(x)
    is_inner, is_outer = ranks < n_inner, (ranks >= n_inner) & (ranks < counts)
    x, y = (one - (one * is_inner).sum(axis=0) / n_inner for one in (x, y))
    slopes = (x * y * is_inner).sum(axis=0) / ((x * x * is_inner).sum(axis=0) + 1e-12)
    edges = slopes * x[n_inner - 1, np.arange(len(counts))]
    rises = (slopes * x - edges) * is_outer
    return np.asarray((rises * (y - edges)).sum(axis=0) / ((rises**2).sum(axis=0) + 1e-12))
