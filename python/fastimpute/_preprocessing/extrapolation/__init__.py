"""Gaps beyond the evidence: finding them, following a line to them, and their further error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._errors import warn
from ..._methods.base import Needs
from ..._options import Options
from ..._table import Cells, Schema
from ..._typing import Floats, Indices, Mask
from ..domain import wanted_columns
from ..source import Source
from ..step import Decoding, Rows, Step, have
from ..support import natural_limits
from .backtest import backtested
from .drift import Drift, Setting, drift_of, match
from .finding import Extrapolated
from .inputs import Outside, are_coded, gaps_of, read_inputs
from .line import Line
from .ranges import Ranges
from .regions import EmptyRegion, find_regions

_MOST_INPUTS, _MOST_PAIRS = 300, 10**6  # categories come first
_MOST_ROWS = 1000  # enough for a link or a line
_MOST_GRADES = 10  # whole numbers that span no more are a scale, which has no values beyond


class Located(NamedTuple):
    """The gaps of some rows that lie beyond the evidence."""

    outside: Outside
    cells: Cells  # the distinct ones, in row-major order, with the line's values
    places: Indices  # of each of `outside` among those


@dataclass(frozen=True, eq=False)
class Extrapolation(
    Step, tag="extrapolation", keys="regions ranges line limits scales shares is_wanted"
):
    regions: tuple[EmptyRegion, ...]
    ranges: Ranges
    line: Line | None
    limits: Floats  # (lowest, highest) × columns, which no line and no drift passes
    scales: Floats  # the columns' deviations
    shares: dict[int, Floats]  # of each category's levels
    is_wanted: Mask

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Extrapolation | None":
        table, summary, schema = source.table, source.summary, source.table.schema
        if not needs.allows_for_shift and table.names is None:
            return None  # a chosen method on an array is left quick
        rows, is_coded, context = source.rows, are_coded(schema), source.context
        values = read_inputs(rows, schema.positions)
        own = summary if values is rows.values else _native.summarise_columns(values, context)
        ends = np.array([own["minimum"], own["maximum"]])
        is_number = np.array([role is None for role in schema.roles])
        ends[:, is_number] = summary["minimum"][is_number], summary["maximum"][is_number]
        inputs = np.flatnonzero(ends[0] < ends[1])
        if len(inputs) == 0:
            return None
        most = min(_MOST_INPUTS, max(_MOST_PAIRS // len(is_coded), 1))
        inputs = np.sort(inputs[np.argsort(~is_coded[inputs], kind="stable")[:most]])
        is_filled = (is_number | (schema.n_filled_levels > 0)) & (own["count"] > 0)
        gappy = np.flatnonzero(is_filled & (own["count"] < source.n_rows))
        distinct = values if rows.distinct is None else values[rows.distinct]

        sample = source.sample()
        sample = sample[context.sample(len(sample), _MOST_ROWS)]
        some, limits = values[sample].astype(np.float64), natural_limits(*ends)
        is_graded = (summary["fractional"] == 0) & (ends[1] <= ends[0] + _MOST_GRADES)
        limits[:, is_graded] = ends[:, is_graded]
        with np.errstate(all="ignore"):  # a figure that overflows flags nothing
            regions = tuple(find_regions(distinct, inputs, gappy, is_coded, context))
            ranges, line = Ranges.fit(rows, sample, some, inputs, ends, is_coded), None
            if needs.allows_for_shift:
                reach = np.where(is_number & needs.is_robust, ends, [[-np.inf], [np.inf]])
                line = Line.fit(some, np.flatnonzero(~is_coded), reach, context)
        categories = np.flatnonzero(schema.n_levels * needs.allows_for_shift).tolist()
        shares = {k: _shares(some[:, k], schema.n_levels[k]) for k in categories}
        scales = np.where(own["deviation"] > 0, own["deviation"], 0)
        step = cls(regions, ranges, line, limits, scales, shares, wanted_columns(table, options))
        step._warn(rows)
        return step

    def backtested(self, rows: Rows, refill: Callable[[Indices, Mask], Floats]) -> "Extrapolation":
        """Measure the drift in each empty region of the fitted rows, which a fill does not need."""
        if not self.regions:
            return self
        schema, kept = rows.table.schema, rows.distinct
        kept = np.arange(len(rows.values)) if kept is None else kept
        values = read_inputs(rows, schema.positions)[kept].astype(np.float64)
        scales = np.where(self.scales > 0, self.scales, np.inf)
        arguments = self.regions, values, scales, are_coded(schema)
        with np.errstate(all="ignore"):
            regions = backtested(
                *arguments, lambda some, mask: refill(kept[some], mask), rows.context
            )
        return replace(self, regions=regions)

    def forward(self, rows: Rows) -> Rows:
        if not rows.is_fitted:
            self._warn(rows)
        return rows

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        """Add to a value that stopped at an end the rest of the way along the line."""
        if self.line is None or (located := self.locate(rows)) is None:
            return cells
        places, own = match(cells, located.cells.rows, located.cells.columns)
        values, along = cells.values[places], located.cells.values[own]
        low, high = self.line.reach[:, cells.columns[places]]
        with np.errstate(invalid="ignore"):
            rise, fall = along - np.maximum(values, high), np.minimum(values, low) - along
        cells.values[places] += np.fmax(rise, 0) - np.fmax(fall, 0)
        if decoding.drift is not None:
            decoding.drift.perturb(cells, self.shares, decoding.table, rows.context)
        return cells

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
        outside, (at_rows, at_columns, along), places = located
        k, along = outside.columns, along[places]
        scales, is_level = self.scales[k], rows.table.schema.n_filled_levels > 0
        line_errors = self.line.errors[k] if self.line else np.ones(len(k))
        low, high = self.line.reach[:, k] if self.line else (-np.inf, np.inf)
        tested = np.array([*((one.drift, one.depth) for one in self.regions), (0, 1)])
        drifts, depths = tested[outside.regions].T
        with np.errstate(all="ignore"):
            distances = [along - along.clip(low, high), along - fills()[outside.rows, k]] / scales
            backtests = drifts * np.where(outside.groups, 1, np.abs(outside.excess / depths) ** 0.5)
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
        return {one.column: f"extrapolated in {names[one.input]!r}" for one in self.regions[::-1]}

    def is_sound(self, schema: Schema) -> bool:
        d = len(schema.roles)
        return (
            all(EmptyRegion.is_sound(one, schema) for one in self.regions)
            and Ranges.is_sound(self.ranges, schema)
            and (self.line is None or Line.is_sound(self.line, schema))
            and have("f8", (2, d), self.limits)
            and have("f8", (d,), self.scales)
            and have("?", (d,), self.is_wanted)
            and all(have("f8", (schema.n_levels[k],), one) for k, one in self.shares.items())
        )

    @cached_property
    def _inputs(self) -> Indices:
        return np.union1d(self.ranges.inputs, [one.input for one in self.regions]).astype(np.intp)

    @cached_property
    def _passed(self) -> list[int]:
        return np.flatnonzero(self.line.is_passed.any(axis=0)).tolist() if self.line else []

    def _locate(self, rows: Rows) -> Located | None:
        if rows.is_fitted and not (self.regions or self._passed):
            return None
        table, line, values = rows.table, self.line, read_inputs(rows, self._inputs)
        parts = self.ranges.locate(values, rows) + [
            one.locate(values, gaps_of(table, one.column), number)
            for number, one in enumerate(self.regions)
        ]
        if line and (self._passed or any(len(one.rows) for one in parts)):
            values = read_inputs(rows, line.columns) if table.schema.times else values
        if line and self._passed:
            gaps, which = np.isnan(table.values[:, self._passed]).nonzero()
            k = np.array(self._passed)[which]
            along = line.estimate(values, gaps, k, rows.context)
            low, high = np.where(line.is_passed[:, k], line.reach[:, k], np.nan)
            is_past = (along < low) | (along > high)
            parts.append(Outside.of(gaps[is_past], k[is_past], k[is_past], 0.0, 0.0, 0.0, -1, 0))
        if (outside := Outside.join(parts)) is None:
            return None
        width = values.shape[1]
        keys, places = np.unique(outside.rows * width + outside.columns, return_inverse=True)
        at = np.divmod(keys, width)
        along = line.estimate(values, *at, rows.context) if line else np.full(len(keys), np.nan)
        return Located(outside, Cells(*at, along.clip(*self.limits[:, at[1]])), places)

    def _warn(self, rows: Rows) -> None:
        if located := self.locate(rows):
            finding = Extrapolated.of(located.outside, self.regions, rows.table, self.is_wanted)
            if finding.columns:
                warn(finding)


def _shares(codes: Floats, n_levels: int) -> Floats:
    counts = np.bincount(codes[codes >= 0].astype(np.intp), minlength=n_levels) + 1e-9
    return np.asarray(counts / counts.sum())
