"""A normal model of the numbers in their own units, whose lines lead past the observed ranges."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._methods.gaussian import GaussianState, fit_normal
from ..._storage import Saveable
from ..._table import Cells, Schema
from ..._typing import Floats, Indices, Mask
from ..step import are_among, have
from .inputs import tail_margins

_SIDES = np.array([[-1], [1]])
OPEN = _SIDES * np.inf
_MOST_COLUMNS = 150  # the time of EM grows with their square, or faster
# EM creeps where gaps lie apart from the observed rows, so it runs as long as it can afford.
_WORK, _ITERATIONS, _TOL = 1e8, (8, 100), 1e-4
_FEWEST_ROWS, _ROWS_FOR_A_COLUMN = 15, 2  # with fewer, any line looks tight
_LEAST_EVIDENCE = 16  # the square of a slope's t, as there are many
_TIGHT = 0.5  # of a column's deviation; following a line with a larger error did harm
_OUTER_SHARE = 0.4  # of the rows, on which a line that is fitted to the others is tested
_LEAST_SLOPE_KEPT = 0.8  # a line that already flattens there flattens more beyond
# A value is clearly past an end by so many errors, on top of the tail's margin. If enough of the
# gaps are, any that is past counts.
_CLEARLY, _FEWEST_PAST, _LEAST_PAST = 3, 3, 0.1


@dataclass(frozen=True, eq=False)
class Line(Saveable, tag="line", keys="columns centre scale normal errors reach margins"):
    columns: Indices
    centre: Floats
    scale: Floats
    normal: GaussianState
    errors: Floats  # by column of the table, in its deviations; 1 for one that is left out
    reach: Floats  # (low, high) × the same: the end from which the line is followed, or infinity
    margins: Floats  # past those ends, from which the line alone marks a gap as beyond the evidence

    @classmethod
    def fit(cls, sample: Floats, columns: Indices, ends: Floats, context: Context) -> "Line | None":
        """Fit, and test each line towards each end. An infinite end is not to be followed."""
        summary, d = _native.summarise_columns(sample, context), sample.shape[1]
        columns = columns[summary["deviation"][columns] > 0]
        if not 2 <= len(columns) <= _MOST_COLUMNS or len(sample) < _FEWEST_ROWS:
            return None
        centre, scale = summary["mean"][columns], summary["deviation"][columns]
        table = _native.Table(sample, columns, centre, scale, context)
        n_iter = int(np.clip(_WORK / _native.expectation_cost(table) / len(sample), *_ITERATIONS))
        normal, z = fit_normal(table, n_iter, _TOL, context), table.to_numpy()
        is_gap, counts = np.isnan(z), summary["count"][columns]
        z[is_gap] = normal.fill(table, context).values
        slopes = normal.precision / normal.precision.diagonal()[:, None]
        residuals = _native.multiply_transposed(z - normal.mean, slopes, context) * ~is_gap
        errors, reach = np.ones(d), np.repeat(OPEN, d, axis=1)
        errors[columns] = own = np.sqrt(np.square(residuals).sum(axis=0) / counts)

        margins = np.zeros((2, d))
        has_rows = counts >= max(_FEWEST_ROWS, _ROWS_FOR_A_COLUMN * len(columns))
        tight = np.flatnonzero((own < _TIGHT) & has_rows)
        z, is_gap, estimates = z[:, tight], is_gap[:, tight], (z - residuals)[:, tight]
        clear = _CLEARLY * own[tight] + tail_margins(np.where(is_gap, np.nan, z))
        for side, sign in enumerate((-1, 1)) if len(tight) else ():
            kept = _slopes_kept(np.where(is_gap, np.nan, sign * estimates), sign * z)
            end = np.where(kept > _LEAST_SLOPE_KEPT, ends[side, columns[tight]], sign * np.inf)
            overshoot = sign * (z - (end - centre[tight]) / scale[tight])
            n_past = (is_gap & (overshoot > clear[side])).sum(axis=0)
            enough = np.maximum(_LEAST_PAST * is_gap.sum(axis=0), _FEWEST_PAST)
            reach[side, columns[tight]] = end
            margins[side, columns[tight]] = clear[side] * scale[tight] * (n_past < enough)
        return cls(columns, centre, scale, normal, errors, reach, margins)

    def slopes(self, inputs: Indices, counts: Floats) -> Floats:
        """Give inputs × columns of the table, in deviations; 0 where chance could give one."""
        precision, slopes = self.normal.precision, np.zeros((len(inputs), len(self.errors)))
        diagonal, n_free = precision.diagonal(), counts[self.columns] - len(self.columns)
        is_real = precision**2 / diagonal / diagonal[:, None] * n_free > _LEAST_EVIDENCE
        _, given, own = np.intersect1d(inputs, self.columns, return_indices=True)
        slopes[np.ix_(given, self.columns)] = (-precision / diagonal * is_real)[own]
        return slopes

    def rows_to_solve(self, values: NDArray[Any], context: Context) -> Indices:
        """Find those that may lead past an end: one of their numbers is at least halfway there."""
        return _native.rows_outside(values, self._halfway[0], self._halfway[1], context)

    @cached_property
    def _halfway(self) -> Floats:
        ends = (self.reach + _SIDES * self.margins)[:, self.columns]
        bounds = np.repeat(OPEN, len(self.errors), axis=1)
        distance = np.abs((ends - self.centre) / self.scale).min() / 2
        bounds[:, self.columns] = self.centre + _SIDES * distance * self.scale
        return bounds

    def estimate(self, values: NDArray[Any], rows: Indices, context: Context) -> Cells:
        """Give the line's values for the gaps of some rows."""
        some = values if len(rows) == len(values) else values[rows]
        table = _native.Table(some, self.columns, self.centre, self.scale, context)
        k, z = table.gap_columns(), self.normal.fill(table, context).values
        return Cells(rows[table.gap_rows()], self.columns[k], z * self.scale[k] + self.centre[k])

    def are_past(self, cells: Cells) -> Mask:
        """Find those of them that clearly lie past an end."""
        low, high = self.reach[0] - self.margins[0], self.reach[1] + self.margins[1]
        return np.asarray(
            (cells.values < low[cells.columns]) | (cells.values > high[cells.columns])
        )

    def follow(self, cells: Cells, along: Floats, *, are_means: bool) -> Floats:
        """Move values that stopped at an end to the line. Draws and bounds keep their noise."""
        values, k = cells.values, cells.columns
        errors = (self.errors[self.columns] * self.scale).take(
            self.columns.searchsorted(k), mode="clip"
        )
        for sign, ends in zip((-1, 1), self.reach[:, k], strict=True):
            past, short = sign * (along - ends), sign * (along - values)
            share = (past / (_CLEARLY * errors + 1e-300)).clip(0, 1) * are_means
            values = values + sign * np.fmax(np.maximum(np.minimum(past, short), share * short), 0)
        return values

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
            and have("f8", (2, d), self.reach, self.margins)
        )


def _slopes_kept(estimates: Floats, truth: Floats) -> Floats:
    """Refit each line to the rows of lower estimates. Give the share of its rise that follows."""
    order = np.argsort(estimates, axis=0)
    x, y = (np.take_along_axis(one, order, 0) for one in (estimates, truth))
    counts, ranks = (x == x).sum(axis=0), np.arange(len(x))[:, None]
    n_inner, x = ((1 - _OUTER_SHARE) * counts).astype(np.intp), np.nan_to_num(x)
    is_inner, is_outer = ranks < n_inner, (ranks >= n_inner) & (ranks < counts)
    x, y = (one - (one * is_inner).sum(axis=0) / n_inner for one in (x, y))
    slopes = (x * y * is_inner).sum(axis=0) / ((x * x * is_inner).sum(axis=0) + 1e-12)
    edges = slopes * x[n_inner - 1, np.arange(len(counts))]
    rises = (slopes * x - edges) * is_outer
    return np.asarray((rises * (y - edges)).sum(axis=0) / ((rises**2).sum(axis=0) + 1e-12))
