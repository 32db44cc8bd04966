"""Wide stretches of a column's range that hold no value, and that no fill may lie in."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import counted
from .._methods.base import Needs
from .._options import Options
from .._table import Cells, Schema
from .._table.roles import MOST_LEVELS
from .._typing import Floats, Indices, Mask
from .extrapolation import Extrapolation
from .extrapolation.drift import match
from .source import Source
from .step import Decoding, Rows, Step, have

_LEAST_WIDTH = 1 / 6  # of the range; a fill in a narrower one is near a real value anyway
_FEWEST_STEPS = 10  # of the column's finest; the mean of neighbouring grades is of use
# So many cells on each side, which lie so much closer: at their spacing, 20 would lie within it.
_SHORE, _LEAST_CONTRAST = 10, 2
_MOST_STRAYS = 0.005  # of the cells, that may lie within it
_MOST_LONE = 0.01  # of the cells; that is about the chance of a new value (Good 1953)
_LONG_GAP = 5  # typical steps of a series, in which it may have moved any distance
_SCREENED_ROWS, _MOST_ORDERED_ROWS = 1000, 50_000


@dataclass(frozen=True, eq=False)
class Stretches(Step, tag="stretches", keys="clusters"):
    clusters: dict[int, Floats]  # by column, (lowest, highest, mean) × the runs of values between

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Stretches | None":
        if not needs.obeys_rules or source.n_rows < 2 * _SHORE:
            return None
        values, summary = source.rows.values, source.summary
        ends, is_whole = (summary["minimum"], summary["maximum"]), summary["fractional"] == 0
        with np.errstate(all="ignore"):
            some = np.sort(values[source.context.sample(len(values), _SCREENED_ROWS)], axis=0)
            k = _SHORE - 1 if len(some) == len(values) else 2  # or thin tails would pass
            widths = np.where(np.isnan(some[2 * k + 1 :]), 0, np.diff(some[k:], axis=0)[:-k])
            widest = np.fmax.reduce(widths, initial=0)
            is_wide = widest >= _LEAST_WIDTH / 2 * (ends[1] - ends[0])  # a stray may halve it
            is_wide |= is_whole & ((widths > 0).sum(axis=0) < min(MOST_LEVELS, len(some) / 4))
            is_wide &= (widest > (_FEWEST_STEPS - 1) * is_whole) & (source.table.n_levels == 0)
            is_wide &= (summary["count"] < source.n_rows) | needs.for_later_rows
            found = {k: _clusters(values[:, k], is_whole[k]) for k in is_wide.nonzero()[0].tolist()}
        clusters = {
            k: one
            for k, one in found.items()
            if one is not None and not _is_unseen(source.rows, k, one)
        }
        return cls(clusters) if clusters else None

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        if decoding.kind == "bound":
            return cells
        # A stretch may be empty because its values are the ones that are missing.
        is_beyond, step = np.zeros(len(cells.rows), bool), decoding.steps.find(Extrapolation)
        if located := step and step.locate(rows):
            is_beyond[match(cells, located.cells.rows, located.cells.columns)[0]] = True
        for k, clusters in self.clusters.items():
            own = cells.columns == k
            if located:
                is_outside = (cells.values < clusters[0, 0]) | (cells.values > clusters[1, -1])
                own &= ~(is_beyond & (is_outside | (clusters[0] < clusters[1]).any()))
            if own.any():
                cells.values[own] = _ashore(cells.values[own], *clusters)
        return cells

    def describe(self, schema: Schema) -> dict[int, str]:
        return {
            k: "one of " + counted(len(lows), "value" if (lows == highs).all() else "range")
            for k, (lows, highs, _) in self.clusters.items()
        }

    def is_sound(self, schema: Schema) -> bool:
        return all(
            type(k) is int
            and 0 <= k < len(schema.roles)
            and have("f8", (3, max(one.shape[-1], 2)), one)
            and bool(np.isfinite(one).all())
            for k, one in self.clusters.items()
        )


def _clusters(column: NDArray[Any], is_whole: bool) -> Floats | None:
    cells = np.sort(column[~np.isnan(column)]).astype(np.float64)
    if len(cells) < 2 * _SHORE or not (widths := np.diff(cells)).any():
        return None
    step, counts = 1 if is_whole else widths[widths > 0].min(), _run_lengths(widths > 0)
    are_few = len(counts) <= MOST_LEVELS and np.sum(counts == 1) <= _MOST_LONE * len(cells)
    if not (are_few and is_whole and np.median(widths[widths > 0]) >= _FEWEST_STEPS):
        least = max(_LEAST_WIDTH * np.ptp(cells), _FEWEST_STEPS * step)
        sizes = _run_lengths(widths >= least / 2)
        is_stray = sizes <= _MOST_STRAYS * len(cells) * (not are_few)
        is_stray[[0, -1]] = False
        widths = np.diff(cells := cells[~is_stray.repeat(sizes)])
        ends = np.flatnonzero(widths >= least)
        ends = ends[(ends >= _SHORE - 1) & (ends < len(cells) - _SHORE)]
        spans = cells[ends + _SHORE] - cells[ends + 1 - _SHORE] - widths[ends]
        if len(ends := ends[widths[ends] >= _LEAST_CONTRAST * spans / 2]) == 0:
            return None
    if are_few:  # codes, with nothing between any two
        ends = np.flatnonzero(widths)
    starts, ends = np.r_[0, ends + 1], np.r_[ends, len(cells) - 1]
    means = np.add.reduceat(cells / len(cells), starts) / (ends + 1 - starts) * len(cells)
    return np.array([cells[starts], cells[ends], means.clip(cells[starts], cells[ends])])


def _is_unseen(rows: Rows, column: int, clusters: Floats) -> bool:
    """Say whether series cross the empty stretches in long gaps or never, and not by jumps."""
    if not (rows.ordering and rows.ordering.is_telling) or (clusters[0] == clusters[1]).all():
        return False
    timeline = rows.ordering.timeline(rows.table, _MOST_ORDERED_ROWS)
    values = rows.values[timeline.rows, column]
    sides = clusters[0, 1:].searchsorted(values, "right")
    places = np.flatnonzero(values <= clusters[1, sides])  # neither gaps nor strays
    sides, steps = sides[places], (timeline := timeline.take(places)).steps
    crossings = steps[(np.diff(sides, prepend=0) != 0) & ~timeline.is_first]
    return len(crossings) == 0 or crossings.mean() > _LONG_GAP * np.median(
        steps[~timeline.is_first]
    )


def _run_lengths(is_break: Mask) -> Indices:
    return np.diff(np.flatnonzero(np.r_[True, is_break, True]))


def _ashore(x: Floats, lows: Floats, highs: Floats, means: Floats) -> Floats:
    """Take estimates that lie between two clusters to one of them.

    Such an estimate mostly mixes their means, so the nearer mean is the likelier. It is reflected
    in that cluster's end, as far as the mean: a near miss stays near, and a toss-up is typical.
    """
    k = (lows.searchsorted(x, "right") - 1).clip(0, len(lows) - 2)
    low, high = highs[k], lows[k + 1]
    margin = (high - low) / 10
    goes_up = x > (means[k] / 2 + means[k + 1] / 2).clip(low + margin, high - margin)
    moved = np.where(
        goes_up, np.minimum(2 * high - x, means[k + 1]), np.maximum(2 * low - x, means[k])
    )
    x = np.where((x > low) & (x < high), moved, x)
    return x.clip(*np.where(lows[[0, -1]] == highs[[0, -1]], means[[0, -1]], [-np.inf, np.inf]))
