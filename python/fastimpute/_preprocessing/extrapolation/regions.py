"""The regions of a table in which a column has gaps, and was never observed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._table import Schema
from ..._typing import Floats, Indices, Mask
from ..step import Rows, have
from .inputs import MOST_ROWS, Outside, gaps_to_estimate, read_input
from .links import measure_link

_LEAST_EVIDENCE = 7  # a chance region is found in one of e⁷ tables
_FEWEST_NEW = 5  # gaps; a region that adds fewer is the shadow of an earlier one
_MOST_TRIED, _MOST_KEPT = 8, 3  # for one column
_LEVELS = 2  # among the kernel's kinds of region, after below and above
_LEAST_IN_A_HOLE, _FEWEST_IN_A_HOLE = 0.8, 8  # of those gaps; of whole values, or they are groups
_LEAST_ON_A_SIDE = 0.05  # of the observed rows; a stray few show a method nothing
_PAIRS_AT_ONCE = 2**18
_LEAST_SCALE = 0.1  # of the whole input's deviation, as it may be constant where a column is seen


@dataclass(frozen=True, eq=False)
class EmptyRegion(
    Saveable,
    tag="empty-region",
    keys="column input levels edge end middle scale link correlation drift depth",
):
    """Some `levels` of an input; or else its values between `edge` and `end`."""

    column: int
    input: int
    levels: Floats
    edge: float = 0.0  # on the side that has most of the observed rows
    end: float = 0.0  # infinite, unless there are some on the other side too
    middle: float = 0.0  # from which those are the nearer evidence
    scale: float = 1.0  # the input's deviation where the column is observed
    link: float = 0.0  # these two as in `Outside`
    correlation: float = 0.0
    drift: float = 0.0  # the further error that a backtest found,
    depth: float = 0.0  # so many scales past its edge; 0 if it does not grow with those

    @property
    def sign(self) -> int:
        """1 if it lies above its edge, and −1 if below."""
        return 1 if self.end > self.edge else -1

    def holds(self, x: NDArray[Any]) -> Mask:
        """Find the values that lie in it."""
        if len(self.levels):
            places = self.levels.searchsorted(x).clip(max=len(self.levels) - 1)
            return np.asarray(self.levels[places] == x)
        return np.asarray((x > min(self.edge, self.end)) & (x < max(self.edge, self.end)))

    def observed_in(self, rows: Rows) -> Indices:
        """Find some rows in it that do observe the column, as a sample may lack those."""
        is_seen = ~np.isnan(read_input(rows, self.column))
        found = np.flatnonzero(is_seen & self.holds(read_input(rows, self.input)))
        return found[rows.context.sample(len(found), MOST_ROWS)]

    def locate(self, values: NDArray[Any], given: Rows, number: int) -> Outside:
        """Find the column's gaps in it."""
        rows = np.flatnonzero(
            gaps_to_estimate(given, self.column) & self.holds(values[:, self.input])
        )
        x, place = values[rows, self.input].astype(np.float64), (rows, self.column, self.input)
        if len(self.levels):
            return Outside.of(*place, region=number, group=self.levels.searchsorted(x) + 1)
        nearest = np.where(self.sign * (x - self.middle) > 0, self.end, self.edge)
        return Outside.of(*place, (x - nearest) / self.scale, self.link, self.correlation, number)

    def is_sound(self, schema: Schema) -> bool:
        """Say whether what was read from a file fits the table."""
        figures = self.edge, self.scale, self.link, self.correlation, self.drift, self.depth
        known = schema.levels_to_fill(self.input) or schema.groupings.get(self.input)
        return (
            all(type(k) is int and 0 <= k < len(schema.roles) for k in (self.column, self.input))
            and all(type(one) is float and np.isfinite(one) for one in figures)
            and type(self.end) is type(self.middle) is float
            and self.scale > 0 <= self.depth
            and have("f8", (len(self.levels),), self.levels)
            and (not known or bool(np.isin(self.levels, range(len(known))).all()))
        )


def find_regions(
    values: NDArray[Any], inputs: Indices, columns: Indices, is_coded: Mask, context: Context
) -> Iterator[EmptyRegion]:
    """Give the regions that chance does not explain: for each column, the largest first."""
    least = _LEAST_EVIDENCE + np.log(3 * max(len(inputs) * len(columns), 1))
    size = max(_PAIRS_AT_ONCE // max(len(inputs), 1), 1)
    for some in (columns[start : start + size] for start in range(0, len(columns), size)):
        overlap = _native.measure_overlap(values, inputs, some, context)
        counts, evidence = (one.reshape(len(inputs), len(some), -1) for one in overlap)
        counts[evidence < least] = counts[is_coded[inputs], :, :2] = 0  # codes have no order
        for t in np.flatnonzero(counts.any(axis=(0, 2))).tolist():
            sizes = counts[:, t].T.ravel()  # among equals, a range says more than its levels do
            best = np.argsort(-sizes, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(sizes))]
            tried = (
                _region(
                    values,
                    int(some[t]),
                    int(inputs[k]),
                    kind,
                    counts[k, t, kind],
                    is_coded,
                    context,
                )
                for kind, k in zip(*np.divmod(best, len(inputs)), strict=True)
            )
            yield from _distinct(filter(None, tried), values)[:_MOST_KEPT]


def _region(
    values: NDArray[Any],
    column: int,
    other: int,
    kind: int,
    size: float,
    is_coded: Mask,
    context: Context,
) -> EmptyRegion | None:
    """Find one that the kernel counted. A run of empty levels is a hole in the input's range."""
    pairs = values[:, [other, column]]
    pairs = pairs[~np.isnan(pairs[:, 0])].astype(np.float64)
    is_gap = np.isnan(pairs[:, 1])
    seen, x = pairs[~is_gap], pairs[is_gap, 0]
    edges = np.r_[-np.inf, np.sort(seen[:, 0]), np.inf]
    n_below = len(seen) * kind
    if kind == _LEVELS:
        after = edges.searchsorted(x)
        x, after = x[edges[after] > x], after[edges[after] > x]
        n_below = int(np.bincount(after, minlength=1).argmax()) - 1
        inside = x[after == n_below + 1]
        is_whole = is_coded[other] or (not (x % 1).any() and np.ptp(pairs[:, 0]) < len(values))
        is_hole = len(inside) >= _LEAST_IN_A_HOLE * size
        is_hole &= not is_whole or len(np.unique(inside)) >= _FEWEST_IN_A_HOLE
        if is_coded[other] or not is_hole:
            return EmptyRegion(column, other, np.unique(x)) if is_whole else None
    edge, end = edges[n_below : n_below + 2][:: 1 if 2 * n_below >= len(seen) else -1]
    is_bridged = min(n_below, len(seen) - n_below) >= _LEAST_ON_A_SIDE * len(seen)
    whole, own = (_native.summarise_columns(one, context)["deviation"][0] for one in (pairs, seen))
    figures = edge, end, edge / 2 + end / 2 if is_bridged else end, max(own, _LEAST_SCALE * whole)
    links = measure_link(seen[context.sample(len(seen), MOST_ROWS)], context)
    return EmptyRegion(column, other, np.empty(0), *map(float, (*figures, *links)))


def _distinct(regions: Iterator[EmptyRegion], values: NDArray[Any]) -> list[EmptyRegion]:
    kept, is_covered = [], np.zeros(len(values), dtype=bool)
    for region in regions:
        is_inside = region.holds(values[:, region.input])
        if np.sum(is_inside & ~is_covered) >= _FEWEST_NEW:
            kept.append(region)
            is_covered |= is_inside
    return kept
