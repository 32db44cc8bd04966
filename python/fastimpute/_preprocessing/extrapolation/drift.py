"""Drift: the error that a fill has beyond its usual one, as its row lies outside the evidence.

The factors were fitted to the interval score on 90 public tables; docs/extrapolation.md has the
formula. Those of draws are part of the model file.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from ..._context import Context
from ..._table import Cells
from ..._typing import Floats, Indices, Mask
from .inputs import Outside

_GROWTH = 0.5  # of the usual error, with the root of the log of the excess
_CONTINUED = 0.75  # the share of an input's straight effect that may go on beyond its range,
_FADING = 0.15  # which fades with the excess as far as the link is loose
# A tight curve's departure from its line goes on, either way: as a parabola's does, at first.
_CURVED, _CURVE_POWER, _CURVE_REACH = 3.5, 16, 3
_FOLLOWED = 0.05, 4, 0.6  # of the way that a line is followed: at least; by its error; at most
_BACKTESTED = 0.75  # past an edge, where the terms above cover some of it
UNKNOWN_DRIFT = 1.5  # in deviations, where the input has one value in all the observed rows
_PAST_A_CONSTANT = 1  # the same for a new row; most columns that never varied matter little
_LOST_LEVELS = 0.5  # the share of the levels that an input explains which may be lost, far out


class Setting(NamedTuple):
    """For each of an `Outside`, in its column's deviations."""

    is_level: Mask  # whether the column is a category
    error: Floats  # the method's, on ordinary gaps
    line_error: Floats
    followed: Floats  # how far past the column's range
    to_line: Floats  # from the fill
    backtested: Floats


def drift_of(outside: Outside, setting: Setting) -> Floats:
    """Give the drift downwards and upwards; for a category, the share of right levels lost."""
    _, columns, inputs, excess, link, correlation, regions, _ = outside
    is_level, error, line_error, followed, to_line, backtested = setting
    size, is_new = np.abs(excess), (excess == 0) & (regions < 0)
    pull = size / (1 + _FADING * size * (1 - link**2)) * np.where(regions < 0, link, 1)
    straight = _CONTINUED * correlation * np.sign(excess) * pull * (followed == 0)
    bend = np.sqrt((link**2 - correlation**2).clip(0)) * link**_CURVE_POWER
    curved = _CURVED * bend * (size > 0) * (0.5 + size.clip(max=_CURVE_REACH))
    # The line knows no levels, so its error is that of a row with a new one.
    without_level = np.minimum(np.sqrt((line_error**2 - error**2).clip(0)), link)
    without_level = np.where(link == 1, _PAST_A_CONSTANT, without_level) * is_new
    least, by_error, most = _FOLLOWED
    both_ways = np.hypot.reduce(
        [
            _GROWTH * error * np.sqrt(np.log1p(size)),
            np.minimum(least + by_error * line_error, most) * followed,
            backtested * np.where(excess, _BACKTESTED, 1),
            curved,
            without_level,
        ]
    )
    is_past = (excess != 0) | (inputs == columns)  # a range, as opposed to in a level
    to_line = to_line * np.minimum(error / (line_error + 1e-12), 1) * is_past
    one_way = [np.maximum(sign * straight, sign * to_line).clip(0) for sign in (-1, 1)]
    lost = _LOST_LEVELS * link**2 * np.where(is_new, 1, -np.expm1(-size))
    lost = np.maximum(lost, backtested).clip(0, 1)
    return np.where(is_level, lost, np.hypot(both_ways, one_way))


class Drift(NamedTuple):
    """Of distinct cells, in row-major order."""

    rows: Indices
    columns: Indices
    is_level: Mask
    spreads: Floats  # (down, up) × cells, in the columns' units
    limits: Floats  # (lowest, highest) × cells, for draws
    groups: Indices  # within a column, the cells of one drift together

    def widen(self, bounds: Floats, centres: Floats, level: float) -> None:
        """Move (lower, upper) × rows × columns apart, and lower the levels' probabilities."""
        old, centres = bounds[:, self.rows, self.columns], centres[self.rows, self.columns]
        signs, reach = np.array([[-1], [1]]), NormalDist().inv_cdf((1 + level) / 2) * self.spreads
        new = centres + signs * np.hypot((signs * (old - centres)).clip(0), reach)
        new[:, self.is_level] = old[:, self.is_level] * (1 - self.spreads[:, self.is_level])
        bounds[:, self.rows, self.columns] = new

    def perturb(
        self, cells: Cells, shares: dict[int, Floats], table: int, context: Context
    ) -> None:
        """Add one table's drift to its draws. An error of the model is the same in many rows."""
        places, mine = match(cells, self.rows, self.columns)
        for k in np.unique(self.columns[mine]).tolist():
            is_here = self.columns[mine] == k
            here, own, rng = places[is_here], mine[is_here], context.rng("drift", table, k)
            (down, up), groups, values = self.spreads[:, own], self.groups[own], cells.values[here]
            if not self.is_level[own[0]]:
                z = rng.normal(size=groups.max() + 1)[groups]
                lowest, highest = self.limits[:, own]
                moved = values + z * np.where(z < 0, down, up)
                cells.values[here] = moved.clip(np.fmin(lowest, values), np.fmax(highest, values))
            elif k in shares:
                risk, choice = rng.random((groups.max() + 1, 2))[groups].T
                levels = shares[k].cumsum()[:-1].searchsorted(choice)
                cells.values[here] = np.where(risk < up, levels, values)


def match(cells: Cells, rows: Indices, columns: Indices) -> tuple[Indices, Indices]:
    """Pair cells with some distinct ones in row-major order. Give the positions on each side."""
    width = max(cells.columns.max(initial=0), columns.max()) + 1
    keys, wanted = rows * width + columns, cells.rows * width + cells.columns
    nearest = keys.searchsorted(wanted).clip(max=len(keys) - 1)
    places = np.flatnonzero(keys[nearest] == wanted)
    return places, nearest[places]
