"""Gaps beyond the evidence: finding them, following a line to them, and their further error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._errors import warn
from ..._methods.base import Needs
from ..._options import Options
from ..._table import Cells, Container, Schema
from ..._typing import Floats, Indices, Mask
from ..domain import wanted_columns
from ..source import Source
from ..step import Decoding, Rows, Step, have
from ..support import natural_limits
from .backtest import backtested
from .drift import Drift, Setting, drift_of, match
from .finding import Causes, Extrapolated
from .inputs import Outside, Survey, are_coded, read_inputs
from .line import OPEN, Line
from .ranges import Ranges
from .regions import EmptyRegion, find_regions

_FEWEST_IN_A_COPY = 3  # observed cells
_MOST_GRADES = 10  # whole numbers that span no more are a scale, which has no values beyond


class Located(NamedTuple):
    """The gaps of some rows that lie beyond the evidence."""

    outside: Outside
    cells: Cells  # the distinct ones, in row-major order, with the line's values
    destinations: Floats  # the same values, as far as they are to be followed
    places: Indices  # of each of `outside` among those

    @classmethod
    def join(cls, blocks: list["Located"]) -> "Located | None":
        """Take those of blocks of rows, in order. Give None for none."""
        if len(blocks) <= 1:
            return next(iter(blocks), None)
        outsides, cells, destinations, places = zip(*blocks, strict=True)
        firsts = np.cumsum([0, *map(len, destinations)])
        outside = Outside._make(map(np.concatenate, zip(*outsides, strict=True)))
        shifted = np.concatenate([*map(np.add, places, firsts)])
        return cls(outside, Cells.of(cells), np.concatenate(destinations), shifted)


@dataclass(frozen=True, eq=False)
class Extrapolation(
    Step, tag="extrapolation", keys="regions line limits scales shares is_wanted ranges"
):
    regions: tuple[EmptyRegion, ...]
    line: Line | None
    limits: Floats  # (lowest, highest) × columns, which no line and no drift passes
    scales: Floats  # the columns' deviations
    shares: dict[int, Floats]  # of each category's levels
    is_wanted: Mask
    ranges: Ranges | None = None  # which only later rows need

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Extrapolation | None":
        table, schema, context = source.table, source.table.schema, source.context
        if not needs.allows_for_shift and table.names is None:
            return None  # a chosen method on an array is left quick
        rows, is_coded, survey = source.rows, are_coded(schema), Survey.of(source)
        values, inputs, ends, counts, scales, sample = survey
        if len(inputs) == 0:
            return None
        is_number = np.array([role is None for role in schema.roles])
        is_filled = (is_number | (schema.n_filled_levels > 0)) & (counts > 0)
        gappy = np.flatnonzero(is_filled & (counts < source.n_rows))
        is_graded = (source.summary["fractional"] == 0) & (ends[1] <= ends[0] + _MOST_GRADES)
        limits, line, shares = np.where(is_graded, ends, natural_limits(*ends)), None, {}
        with np.errstate(all="ignore"):  # a figure that overflows flags nothing
            seen = _without_copies(_with_codes_seen(values, rows, source.summary["mean"]), rows)
            regions = tuple(find_regions(seen, inputs, gappy, is_coded, context))
            if needs.allows_for_shift:
                some = values[sample].astype(np.float64)
                reach = np.where(is_number & needs.is_robust & (ends != limits), ends, OPEN)
                line = Line.fit(some, np.flatnonzero(~is_coded), reach, bool(regions), context)
                categories = np.flatnonzero(schema.n_levels).tolist()
                shares = {k: _shares(some[:, k], schema.n_levels[k]) for k in categories}
        return cls(regions, line, limits, scales, shares, wanted_columns(table, options))

    def with_ranges(self, source: Source) -> "Extrapolation":
        """Get ready for other rows, given the source that `fit` had."""
        with np.errstate(all="ignore"):
            return replace(self, ranges=Ranges.fit(source, self.line))

    def backtested(self, rows: Rows, refill: Callable[[Indices, Mask], Floats]) -> "Extrapolation":
        """Measure the drift in each empty region of the fitted rows, which a fill does not need."""
        if not self.regions:
            return self
        schema, kept = rows.table.schema, rows.distinct
        kept = np.arange(len(rows.values)) if kept is None else kept
        values = read_inputs(rows, range(len(schema.roles)))[kept].astype(np.float64)
        scales = np.where(self.scales > 0, self.scales, np.inf)
        arguments = self.regions, values, scales, are_coded(schema)
        with np.errstate(all="ignore"):
            regions = backtested(
                *arguments, lambda some, mask: refill(kept[some], mask), rows.context
            )
        return replace(self, regions=regions)

    def forward(self, rows: Rows) -> Rows:
        if not rows.is_fitted:
            self.warn_of(rows)
        return rows

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        """Follow the line, and draw the drift."""
        if self.line is not None and (located := self.locate(rows)):
            places, own = match(cells, located.cells.rows, located.cells.columns)
            some, along = Cells._make(one[places] for one in cells), located.destinations[own]
            cells.values[places] = self.line.follow(some, along, are_means=decoding.kind == "mean")
        if decoding.drift is not None:
            decoding.drift.perturb(cells, self.shares, decoding.table, rows.context)
        return cells

    def warn_of(self, rows: Rows) -> None:
        """Name the columns that have many such gaps."""
        if located := self.locate(rows):
            causes = Causes(rows.table, self.regions, self.ranges)
            if (finding := Extrapolated.of(located.outside, causes, self.is_wanted)).columns:
                warn(finding)

    def locate(self, rows: Rows) -> Located | None:
        """Find the gaps that lie beyond the evidence. The rows keep the answer."""
        if self not in rows.notes:
            with np.errstate(all="ignore"):
                rows.notes[self] = self._locate(rows)
        located: Located | None = rows.notes[self]
        return located

    def drift(self, rows: Rows, fills: Callable[[], Floats], errors: Floats) -> Drift | None:
        """Take the filled rows, if need be, and the method's held-out errors where it has any."""
        if (located := self.locate(rows)) is None:
            return None
        outside, (at_rows, at_columns, along), destinations, places = located
        k, along, goals = outside.columns, along[places], destinations[places]
        scales, is_level = self.scales[k], rows.table.schema.n_filled_levels > 0
        line_errors = self.line.errors[k] if self.line else np.ones(len(k))
        low, high = self.line.reach[:, k] if self.line else (-np.inf, np.inf)
        tested = np.array([*((one.drift, one.depth) for one in self.regions), (0, 0)])
        drifts, depths = tested[outside.regions].T
        with np.errstate(all="ignore"):
            distances = [goals - goals.clip(low, high), along - fills()[outside.rows, k]] / scales
            backtests = drifts * np.where(depths, np.abs(outside.excess / depths) ** 0.5, 1)
            usual = np.where(np.isnan(errors[k]), line_errors, errors[k])
            figures = usual, line_errors, *np.nan_to_num(distances, posinf=0, neginf=0), backtests
            each = drift_of(outside, Setting(is_level[k], *figures))
            each = np.nan_to_num(each * np.where(is_level[k], 1, scales))
        spreads, groups = np.zeros((2, len(at_rows))), np.zeros(len(at_rows), np.intp)
        np.maximum.at(spreads.T, places, each.T)
        np.maximum.at(groups, places, outside.groups)
        limits = self.limits[:, at_columns]
        return Drift(at_rows, at_columns, is_level[at_columns], spreads, limits, groups)

    def describe(self, schema: Schema) -> dict[int, str]:
        names = schema.names or schema.positions.tolist()
        return {
            one.column: f"extrapolated in {names[one.input]!r}"
            + f" (drift {one.drift:.2f})" * (one.drift >= 0.005)
            for one in self.regions[::-1]
        }

    def is_sound(self, schema: Schema) -> bool:
        d = len(schema.roles)
        return (
            all(EmptyRegion.is_sound(one, schema) for one in self.regions)
            and (self.ranges is None or Ranges.is_sound(self.ranges, schema))
            and (self.line is None or Line.is_sound(self.line, schema))
            and have("f8", (2, d), self.limits)
            and have("f8", (d,), self.scales)
            and have("?", (d,), self.is_wanted)
            and all(have("f8", (schema.n_levels[k],), one) for k, one in self.shares.items())
        )

    @cached_property
    def _inputs(self) -> set[int]:
        used = {one.input for one in self.regions}
        used.update(
            self.ranges.inputs if self.ranges else (), self.line.columns if self.line else ()
        )
        return set(map(int, used))

    def _locate(self, rows: Rows) -> Located | None:
        line = self.line
        if rows.is_fitted and not (self.regions or (line and np.isfinite(line.reach).any())):
            return None
        # A series' own neighbours are evidence.
        bridged = cache(partial(rows.series.bridged, rows)) if rows.series else None
        blocks = (self._locate_some(*one, bridged) for one in rows.gappy_blocks())
        return Located.join([one for one in blocks if one is not None])

    def _locate_some(
        self, positions: Indices, rows: Rows, bridged: Callable[[], Mask] | None
    ) -> Located | None:
        line = self.line
        values, along = read_inputs(rows, self._inputs), None
        parts = self.ranges.locate(values, rows) if self.ranges and not rows.is_fitted else []
        parts += (one.locate(values, rows, number) for number, one in enumerate(self.regions))
        if line is not None:
            beyond = np.concatenate([positions[:0], *(one.rows for one in parts)])
            along = line.estimate(values, beyond, rows.context)
            if along and (is_past := line.are_past(along)).any():
                parts.append(_past_the_range(along.only(is_past), rows.table))
        if bridged and any(len(one.rows) for one in parts):
            parts = [one.only(~bridged()[positions[one.rows], one.columns]) for one in parts]
        if (outside := Outside.join(parts)) is None:
            return None
        width = values.shape[1]
        keys, places = np.unique(outside.rows * width + outside.columns, return_inverse=True)
        cells = Cells(*np.divmod(keys, width), np.full(len(keys), np.nan))
        if along is not None:
            theirs, own = match(along := along.only(np.isfinite(along.values)), *cells[:2])
            cells.values[own] = along.values[theirs].clip(*self.limits[:, cells.columns[own]])
        destinations = line.destinations(values, cells, rows.context) if line else cells.values
        outside, cells = (
            outside._replace(rows=positions[outside.rows]),
            cells._replace(rows=positions[cells.rows]),
        )
        return Located(outside, cells, destinations, places)


def _with_codes_seen(values: NDArray[Any], rows: Rows, means: Floats) -> NDArray[Any]:
    """Put a number where a column holds a code, which is no lack of evidence."""
    values = values.copy() if rows.derived else values
    for k, states, *_ in rows.derived:
        values[np.isnan(values[:, k]) & ~np.isnan(states[:, 0]), k] = means[k]
    return values


def _without_copies(values: NDArray[Any], rows: Rows) -> NDArray[Any]:
    """Drop them, as no more evidence. Rows that are all but blank are alike but no copies."""
    if rows.distinct is None:
        return values
    is_kept = (values == values).sum(axis=1) < _FEWEST_IN_A_COPY
    is_kept[rows.distinct] = True
    return np.asarray(values[is_kept])


def _past_the_range(cells: Cells, table: Container) -> Outside:
    rows, columns, _ = cells.only(np.isnan(table.values[cells.rows, cells.columns]))  # no outliers
    return Outside.of(rows, columns, columns)


def _shares(codes: Floats, n_levels: int) -> Floats:
    counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=n_levels) + 1e-9
    return np.asarray(counts / counts.sum())
