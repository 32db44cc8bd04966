"""The regions of a table in which a column has gaps, and was never observed."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._table import Container, Schema
from ..._typing import Floats, Indices, Mask
from ..step import have
from .inputs import MOST_ROWS, Outside, gaps_of
from .links import measure_link

_LEAST_EVIDENCE = 7  # a chance region is found in one of e⁷ tables
# A region that adds fewer gaps, or a lesser share of its own, is the shadow of an earlier one.
_FEWEST_NEW, _LEAST_NEW = 5, 0.5
_MOST_TRIED, _MOST_KEPT = 8, 3  # for one column
_PAIRS_AT_ONCE = 2**18
_LEAST_SCALE = 0.1  # of the whole input's deviation, as it may be constant where a column is seen


@dataclass(frozen=True, eq=False)
class EmptyRegion(
    Saveable, tag="empty-region", keys="column input levels edge scale link correlation drift depth"
):
    """Some `levels` of an input; or else the values for which (x − edge) / scale is positive."""

    column: int
    input: int
    levels: Floats
    edge: float = 0.0
    scale: float = 1.0  # the input's deviation where the column is observed; negative for below
    link: float = 0.0  # these two as in `Outside`
    correlation: float = 0.0
    drift: float = 0.0  # the further error that a backtest found,
    depth: float = 1.0  # so many scales beyond its edge

    def holds(self, x: NDArray[Any]) -> Mask:
        """Find the values that lie in it."""
        if len(self.levels):
            places = self.levels.searchsorted(x).clip(max=len(self.levels) - 1)
            return np.asarray(self.levels[places] == x)
        return np.asarray(x > self.edge if self.scale > 0 else x < self.edge)

    def locate(self, values: NDArray[Any], table: Container, number: int) -> Outside:
        """Find the column's gaps in it."""
        rows = np.flatnonzero(gaps_of(table, self.column) & self.holds(values[:, self.input]))
        x, has_levels = values[rows, self.input].astype(np.float64), len(self.levels) > 0
        excess = 0.0 if has_levels else (x - self.edge) / abs(self.scale)
        groups = self.levels.searchsorted(x) + has_levels
        links = self.link, self.correlation
        return Outside.of(rows, self.column, self.input, excess, *links, number, groups)

    def is_sound(self, schema: Schema) -> bool:
        """Say whether what was read from a file fits the table."""
        figures = self.edge, self.scale, self.link, self.correlation, self.drift, self.depth
        known = schema.levels_to_fill(self.input) or schema.groupings.get(self.input)
        return (
            all(type(k) is int and 0 <= k < len(schema.roles) for k in (self.column, self.input))
            and all(type(one) is float and np.isfinite(one) for one in figures)
            and self.scale != 0 < self.depth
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
        edges, counts, evidence = (one.reshape(len(inputs), len(some), -1) for one in overlap)
        counts[evidence < least] = counts[is_coded[inputs], :, :2] = 0  # codes have no order
        for t in np.flatnonzero(counts.any(axis=(0, 2))).tolist():
            sizes = counts[:, t].T.ravel()  # among equals, a range says more than its levels do
            best = np.argsort(-sizes, kind="stable")[: min(_MOST_TRIED, np.count_nonzero(sizes))]
            tried = (
                _region(values, int(some[t]), int(inputs[k]), kind, edges[k, t], context)
                for kind, k in zip(*np.divmod(best, len(inputs)), strict=True)
            )
            yield from _distinct(tried, values)[:_MOST_KEPT]


def _region(
    values: NDArray[Any], column: int, other: int, kind: int, edges: Floats, context: Context
) -> EmptyRegion:
    pairs = values[:, [other, column]]
    pairs = pairs[~np.isnan(pairs[:, 0])].astype(np.float64)
    seen = pairs[~np.isnan(pairs[:, 1])]
    if kind == 2:
        return EmptyRegion(column, other, np.setdiff1d(pairs[:, 0], seen[:, 0]))
    whole, own = (_native.summarise_columns(one, context) for one in (pairs, seen))
    scale = max(own["deviation"][0], _LEAST_SCALE * whole["deviation"][0]) * (1 if kind else -1)
    figures = edges[kind], scale, *measure_link(seen[context.sample(len(seen), MOST_ROWS)], context)
    return EmptyRegion(column, other, np.empty(0), *map(float, figures))


def _distinct(regions: Iterator[EmptyRegion], values: NDArray[Any]) -> list[EmptyRegion]:
    kept, is_covered = [], np.zeros(len(values), dtype=bool)
    for region in regions:
        is_inside = region.holds(values[:, region.input])
        if np.sum(is_inside & ~is_covered) >= max(_FEWEST_NEW, _LEAST_NEW * is_inside.sum()):
            kept.append(region)
            is_covered |= is_inside
    return kept
