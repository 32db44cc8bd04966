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
_WORK, _ITERATIONS = 1e8, (8, 1000)  # of EM, in processor cycles
_TOL, _SHIFTED_TOL = 1e-4, 1e-6  # it creeps where gaps lie apart from the observed rows
_FEWEST_ROWS, _ROWS_FOR_A_COLUMN = 15, 2  # with fewer, any line looks tight
_LEAST_EVIDENCE = 16  # the square of a slope's t, as there are many
_TIGHT = 0.5  # of a column's deviation; following a line with a larger error did harm
_OUTER_SHARE = 0.4  # of the rows, on which a line that is fitted to the others is tested
_LEAST_SLOPE_KEPT = 0.8  # a line that already flattens there flattens more beyond
# A value is clearly past an end by so many errors, on top of the tail's margin. If enough of the
# gaps are, any that is past counts.
_CLEARLY, _FEWEST_PAST, _LEAST_PAST = 3, 3, 0.1
_N_RELATIVES = 4  # of which a row nearly always has one
_CLOSE = 0.85  # a relative of a lower correlation, such as one part of a total, sets no bound


@dataclass(frozen=True, eq=False)
class Line(
    Saveable, tag="line", keys="columns centre scale normal offset gain errors reach margins"
):
    columns: Indices
    centre: Floats
    scale: Floats
    normal: GaussianState
    offset: Floats  # these two rescale that model's estimates
    gain: Floats
    errors: Floats  # by column of the table, in its deviations; 1 for one that is left out
    reach: Floats  # (low, high) × the same: the end from which the line is followed, or infinity
    margins: Floats  # past those ends, from which the line alone marks a gap as beyond the evidence

    @classmethod
    def fit(
        cls, sample: Floats, columns: Indices, ends: Floats, is_shifted: bool, context: Context
    ) -> "Line | None":
        """Fit, and test each line towards each end. An infinite end is not to be followed."""
        summary, d = _native.summarise_columns(sample, context), sample.shape[1]
        columns = columns[summary["deviation"][columns] > 0]
        if not 2 <= len(columns) <= _MOST_COLUMNS or len(sample) < _FEWEST_ROWS:
            return None
        centre, scale = summary["mean"][columns], summary["deviation"][columns]
        table = _native.Table(sample, columns, centre, scale, context)
        n_iter = int(np.clip(_WORK / _native.expectation_cost(table) / len(sample), *_ITERATIONS))
        normal = fit_normal(table, n_iter, _SHIFTED_TOL if is_shifted else _TOL, context)
        z = table.to_numpy()
        is_gap, counts = np.isnan(z), summary["count"][columns]
        z[is_gap] = normal.fill(table, context).values
        slopes = normal.precision / normal.precision.diagonal()[:, None]
        x = z.T - _native.multiply_transposed(slopes, z - normal.mean, context)
        z, is_seen = z.T.copy(), ~is_gap.T.copy()

        def errors_of(estimates: Floats) -> Floats:
            return np.asarray(np.sqrt(np.square((estimates - z) * is_seen).sum(axis=1) / counts))

        # Shrinkage and slow convergence flatten a line, which would tell far out. A tight one is
        # therefore rescaled to its observed cells.
        offset, gain = _regress(x, z, is_seen)
        own = errors_of(offset + gain * x)
        # A few far rows can make a line look tight by squares alone.
        sizes = [(np.abs(one) * is_seen).sum(axis=1) for one in (offset + gain * x - z, z)]
        is_tight = (own < _TIGHT) & (sizes[0] < _TIGHT * sizes[1])
        is_tight &= counts >= max(_FEWEST_ROWS, _ROWS_FOR_A_COLUMN * len(columns))
        offset, gain = offset[:, 0] * is_tight, np.where(is_tight, gain[:, 0], 1)
        errors, reach, margins = np.ones(d), np.repeat(OPEN, d, axis=1), np.zeros((2, d))
        errors[columns] = np.where(is_tight, own, errors_of(x))

        k = np.flatnonzero(is_tight)
        x, z, is_seen = x[k], z[k], is_seen[k]
        clear = _CLEARLY * own[k] + tail_margins(np.where(is_seen, z, np.nan).T)
        enough = np.maximum(_LEAST_PAST * (~is_seen).sum(axis=1), _FEWEST_PAST)
        for side, sign in enumerate((-1, 1)) if len(k) else ():
            is_kept = _slopes_kept(sign * x, sign * z, is_seen) > _LEAST_SLOPE_KEPT
            is_kept &= ~_pile_up(np.where(is_seen, sign * z, -np.inf))
            end = np.where(is_kept, ends[side, columns[k]], sign * np.inf)
            overshoot = sign * (offset[k] + gain[k] * x.T - (end - centre[k]) / scale[k])
            is_passed = (~is_seen.T & (overshoot > clear[side])).sum(axis=0) >= enough
            reach[side, columns[k]] = end
            margins[side, columns[k]] = clear[side] * scale[k] * ~is_passed
        return cls(columns, centre, scale, normal, offset, gain, errors, reach, margins)

    def estimate(self, values: NDArray[Any], beyond: Indices, context: Context) -> Cells | None:
        """Give the line's values for the gaps of some rows, and for any that may lie past an end.

        Those need a number in their row that is at least halfway there.
        """
        rows = _native.rows_outside(values, self._halfway[0], self._halfway[1], context)
        if len(rows := np.union1d(rows, beyond) if len(beyond) else rows) == 0:
            return None
        table = _native.Table(
            _native.take_rows(values, rows, context).T,
            self.columns,
            self.centre,
            self.scale,
            context,
        )
        at, k, x = table.gap_rows(), table.gap_columns(), self.normal.fill(table, context).values
        is_kept = np.isin(rows, beyond)[at]
        is_kept |= (np.isfinite(self.reach[0]) | np.isfinite(self.reach[1]))[self.columns][k]
        at, k, x = at[is_kept], k[is_kept], x[is_kept]
        x = x.clip(*self._by_relatives(values, rows[at], k))
        along = (self.offset[k] + self.gain[k] * x) * self.scale[k] + self.centre[k]
        return Cells(rows[at], self.columns[k], along)

    def destinations(self, values: NDArray[Any], cells: Cells, context: Context) -> Floats:
        """Stop those values at the ends, in rows that lack too much for the line to be tight."""
        within = cells.values.clip(*self.reach[:, cells.columns])
        if len(past := np.flatnonzero(np.abs(cells.values - within) > 0)):
            is_gap = np.isnan(values[np.ix_(cells.rows[past], self.columns)])
            errors = self._errors_given(
                is_gap, self.columns.searchsorted(cells.columns[past]), context
            )
            within[past] = np.where(errors < _TIGHT, cells.values[past], within[past])
        return within

    def are_past(self, cells: Cells) -> Mask:
        """Find those of them that clearly lie past an end."""
        low, high = self.reach + _SIDES * self.margins
        return np.asarray(
            (cells.values < low[cells.columns]) | (cells.values > high[cells.columns])
        )

    def follow(self, cells: Cells, along: Floats, *, are_means: bool) -> Floats:
        """Move values that stopped at an end to the line. Draws and bounds keep their noise."""
        values, k = cells.values, cells.columns
        errors = self.errors[k] * self.scale.take(self.columns.searchsorted(k), mode="clip")
        with np.errstate(all="ignore"):
            for sign, ends in zip((-1, 1), self.reach[:, k], strict=True):
                past, short = sign * (along - ends), sign * (along - values)
                share = (past / (_CLEARLY * errors + 1e-300)).clip(0, 1) * are_means
                values = values + sign * np.fmax(
                    np.maximum(np.minimum(past, short), share * short), 0
                )
        return values

    def slopes(self, inputs: Indices, counts: Floats) -> Floats:
        """Give inputs × columns of the table, in deviations; 0 where chance could give one."""
        precision, slopes = self.normal.precision, np.zeros((len(inputs), len(self.errors)))
        diagonal, n_free = precision.diagonal(), counts[self.columns] - len(self.columns)
        is_real = precision**2 / diagonal / diagonal[:, None] * n_free > _LEAST_EVIDENCE
        _, given, own = np.intersect1d(inputs, self.columns, return_indices=True)
        slopes[np.ix_(given, self.columns)] = (-precision / diagonal * is_real)[own]
        return slopes

    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        n, d = len(self.columns), len(schema.roles)
        return (
            are_among(self.columns, d)
            and bool(n > 1 and (np.diff(self.columns) > 0).all())
            and type(self.normal) is GaussianState
            and have("f8", (n,), self.centre, self.scale, self.normal.mean, self.offset, self.gain)
            and have("f8", (n, n), self.normal.precision, self._covariance)
            and have("f8", (d,), self.errors)
            and have("f8", (2, d), self.reach, self.margins)
        )

    @cached_property
    def _halfway(self) -> Floats:
        ends = (self.reach + _SIDES * self.margins)[:, self.columns]
        bounds = np.repeat(OPEN, len(self.errors), axis=1)
        distance = np.abs((ends - self.centre) / self.scale).min() / 2
        bounds[:, self.columns] = self.centre + _SIDES * distance * self.scale
        return bounds

    def _errors_given(self, is_gap: Mask, k: Indices, context: Context) -> Floats:
        """Give each gap's error in deviations, from var = Σ_kk − E[z_k | z_o = Σ_ok]."""
        covariance, mean, each = self._covariance, self.normal.mean, np.arange(len(k))
        rows = np.where(is_gap, np.nan, mean + covariance[k])
        rows[is_gap] = self.normal.fill(_native.Table(rows, context), context).values
        return np.asarray(np.sqrt((1 - (rows[each, k] - mean[k]) / covariance[k, k]).clip(0)))

    @cached_property
    def _covariance(self) -> Floats:
        return self.normal.covariance(Context(n_threads=1))

    @cached_property
    def _relatives(self) -> tuple[Indices, Floats, Floats]:
        """Give each column's closest others, their correlations with it, and the deviations."""
        covariance = self._covariance
        deviations = np.sqrt(covariance.diagonal())
        correlations = covariance / deviations / deviations[:, None] * (1 - np.eye(len(deviations)))
        closest = np.argsort(-np.abs(correlations).round(9), kind="stable")[:, :_N_RELATIVES]
        return closest, np.take_along_axis(correlations, closest, 1), deviations

    def _by_relatives(self, values: NDArray[Any], rows: Indices, k: Indices) -> Floats:
        """Give the bounds that each gap's closest observed relative allows by itself.

        A line of several inputs can run wild where they part company, as x and log x do.
        """
        closest, correlations, deviations = self._relatives
        cells = values[rows[:, None], self.columns[closest[k]]]
        first, mean = (cells == cells).argmax(axis=1), self.normal.mean
        other, r = closest[k, first], correlations[k, first]
        x = (cells[np.arange(len(k)), first] - self.centre[other]) / self.scale[other]
        x = (x - mean[other]) / deviations[other]
        room = np.sqrt((1 - r**2).clip(0)) * (_CLEARLY + np.abs(x))
        return np.where(
            (x == x) & (abs(r) > _CLOSE), mean[k] + deviations[k] * (r * x + _SIDES * room), OPEN
        )


def _slopes_kept(x: Floats, y: Floats, is_seen: Mask) -> Floats:
    """Refit each line without the rows of highest x. Give the share of its rise that they show."""
    ordered, each = np.sort(np.where(is_seen, x, np.inf)), np.arange(len(x))
    edges = ordered[each, ((1 - _OUTER_SHARE) * is_seen.sum(axis=1)).astype(np.intp), None]
    is_outer = is_seen & (x > edges)
    offset, gain = _regress(x, y, is_seen & ~is_outer)
    rises, actual = gain * (x - edges) * is_outer, y - (offset + gain * edges)
    return np.asarray((rises * actual).sum(axis=1) / ((rises**2).sum(axis=1) + 1e-12))


def _pile_up(y: Floats) -> Mask:
    """Find the columns × rows whose highest value is far commoner than the next: a ceiling."""
    is_top = y == y.max(axis=1, keepdims=True)
    rest = np.where(is_top, -np.inf, y)
    n_top, n_next = is_top.sum(axis=1), (rest == rest.max(axis=1, keepdims=True)).sum(axis=1)
    return np.asarray(n_top - n_next > _CLEARLY * np.sqrt(n_top + n_next))


def _regress(x: Floats, y: Floats, is_used: Mask) -> tuple[Floats, Floats]:
    """Give the intercepts and the slopes of columns × rows, as columns × 1."""

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("ki,ki->k", values, weights)[:, None])

    weights = is_used / is_used.sum(axis=1, keepdims=True)
    centred = x - mean(x)
    slope = mean(centred * y) / (mean(centred**2) + 1e-12)
    return mean(y) - slope * mean(x), slope
