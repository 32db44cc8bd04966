"""The order of a table's rows in time, and the runs of gaps that are too long to fill."""

from dataclasses import dataclass, replace

import numpy as np

from ..._durations import seconds_of
from ..._errors import Finding, OptionError, counted, listing, warn
from ..._methods.base import Needs
from ..._options import Options
from ..._table import Cells, Container, Schema
from ..._table.axes import Axis, find_axis, read_clock, read_labels
from ..._table.libraries.base import UNNAMED
from ..._table.part import Part
from ..._table.times import CLOCK, DATE_ORDERS, DURATION, NUMBER, Times
from ..._typing import Floats, Indices, Mask
from ..source import Source
from ..step import Decoding, Rows, Step
from .detection import best_order, find_clocks
from .timeline import Timeline, name_series

_GRAIN = 2.0**-14  # of a step; on it, steps that differ only by rounding are equal
_SLACK = 0.1  # of a step, for jitter, a day of 25 hours or a long month


@dataclass(frozen=True)
class Ordering(
    Step, tag="ordering", keys="time kind groups is_named is_telling origin step most_rows longest"
):
    time: Axis | None  # None if the rows are in order
    kind: str
    groups: tuple[Axis, ...]
    is_named: bool  # by the caller, or by the rows' order, so that new rows may inform each other
    is_telling: bool  # whether any column is worth modelling in this order
    origin: float = 0.0
    step: float = 1.0  # the typical one
    most_rows: int | None = None  # `max_gap`, as rows
    longest: float | None = None  # or as seconds

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Ordering | None":
        table, is_named, max_gap = source.table, options.names_time, options.max_gap
        is_asked = is_named or options.groups is not None or max_gap is not None
        if max_gap is None and not needs.follows_time:
            if is_asked:
                raise OptionError(
                    "Only 'auto' models rows in time order. Use it, or leave out time and group."
                )
            return None
        may_be_ordered = table.schema.times or table.index_levels or table.is_lone_column
        if not is_asked and (options.ignores_time or not may_be_ordered):
            return None

        table, groups = source.in_order().table, None
        if options.groups is not None:
            groups = tuple(find_axis(table, one, "group") for one in options.groups)
        if not (clocks := _clocks(table, options, groups or (), is_asked)):
            return None
        if options.ignores_time or not needs.follows_time:
            groups = groups if groups is not None or None not in clocks else ()
        is_expected = is_asked or table.is_lone_column
        best = best_order(table, source, clocks, groups, is_expected=is_expected)
        kind, is_telling = clocks[best.time].kind, best.is_shown or is_named or bool(groups)
        is_telling &= needs.follows_time and not options.ignores_time
        step = cls(
            best.time, kind, best.groups, is_named or best.time is None, is_telling
        )._with_limit(max_gap)
        return step._measured(table) if is_asked or is_telling or step.is_index_of_dates else None

    @property
    def is_index_of_dates(self) -> bool:
        """Whether it has dates that no column shows."""
        return isinstance(self.time, str) and self.kind != NUMBER

    def clock(self, table: Container) -> Floats:
        """Give each row's time as the table has it, in seconds for dates; NaN if there is none."""
        if isinstance(table, Part):
            return self.clock(table.whole)[table.rows]
        if (key := ("clock", self.time, self.kind)) not in table.notes:
            found = (
                _in_order(table) if self.time is None else read_clock(table, self.time, self.kind)
            )
            table.notes[key] = (
                np.full(len(table.values), np.nan) if found is None else found.seconds
            )
        seconds: Floats = table.notes[key]
        return seconds

    def timeline(self, table: Container, most_rows: int | None = None) -> Timeline:
        """Sort a table's rows, or about so many of them. The table keeps the answer."""
        key = self, most_rows if most_rows and most_rows < len(table.values) else None
        if key not in table.notes:
            times = np.rint((self.clock(table) - self.origin) / self.step / _GRAIN) * _GRAIN
            line = Timeline.sampled(times, self.series(table), most_rows or len(times))
            if self.time is None and self.groups:  # the rows of a series are one step apart
                line = Timeline(line.rows, np.arange(len(line), dtype=np.float64), line.series)
            table.notes[key] = line
        timeline: Timeline = table.notes[key]
        return timeline

    def forward(self, rows: Rows) -> Rows:
        if self.is_named and (n_lost := len(rows.values) - len(self.timeline(rows.table))):
            axes = [self._name(one, rows.table.schema) for one in (self.time, *self.groups)]
            warn(
                f"{counted(n_lost, 'row')} cannot be put in order, for lack of "
                f"{' or '.join(axes[self.time is None :])}. They are filled without it."
            )
        return rows._replace(ordering=self)

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        if not self.limits_runs:
            return cells
        is_left = np.zeros(rows.values.shape, dtype=bool)
        for k in np.flatnonzero(np.bincount(cells.columns)).tolist():
            is_left[:, k], n_runs = self._in_long_runs(rows, k)
            if n_runs:
                warn(LongRuns({rows.table.label(k): (n_runs, int(is_left[:, k].sum()))}))
        return cells.only(~is_left[cells.rows, cells.columns])

    @property
    def limits_runs(self) -> bool:
        """Whether there is a `max_gap`."""
        return self.most_rows is not None or self.longest is not None

    def line(self, schema: Schema) -> str:
        """Say what the order is."""
        text = "Time: " + self._name(self.time, schema)
        if self.groups:
            text += ", in a series for each " + " and ".join(
                self._name(one, schema) for one in self.groups
            )
        return text

    def is_sound(self, schema: Schema) -> bool:
        axes = [*self.groups, *[self.time] * (self.time is not None)]
        limits = [one for one in (self.most_rows, self.longest) if one is not None]
        return (
            all(
                type(one) is str or (type(one) is int and 0 <= one < len(schema.roles))
                for one in axes
            )
            and self.kind in (*DATE_ORDERS, DURATION, CLOCK, NUMBER)
            and bool(np.isfinite([self.origin, self.step, *limits]).all())
            and self.step > 0
        )

    @staticmethod
    def _name(axis: Axis | None, schema: Schema) -> str:
        if isinstance(axis, str):
            return axis if axis.startswith(UNNAMED) else f"{axis!r} of the index"
        if axis is None:
            return "the order of the rows"
        return repr(schema.names[axis]) if schema.names else f"column {axis}"

    def series(self, table: Container) -> Indices:
        """Name each row's series."""
        if (key := ("series", self.groups)) not in table.notes:
            labels = [read_labels(table, one) for one in self.groups]
            known = [one for one in labels if one is not None]
            table.notes[key] = name_series(known, len(table.values)) * (len(known) == len(labels))
        names: Indices = table.notes[key]
        return names

    def _measured(self, table: Container) -> "Ordering":
        if self.time is None:
            return self
        steps = (timeline := Timeline.sampled(self.clock(table), self.series(table), 20_000)).steps
        if len(steps := steps[(steps > 0) & np.isfinite(steps)]) == 0:
            return replace(self, is_telling=False)
        origin, step = (
            np.quantile(timeline.times, 0.5, method="lower"),
            np.quantile(steps, 0.5, method="lower"),
        )
        return replace(self, origin=float(origin), step=float(step))

    def _with_limit(self, max_gap: object) -> "Ordering":
        if max_gap is None or (
            isinstance(max_gap, int | np.integer) and not isinstance(max_gap, np.timedelta64)
        ):
            return replace(self, most_rows=None if max_gap is None else int(max_gap))
        if self.kind == NUMBER:
            raise OptionError(
                f"max_gap={max_gap!r} is a duration, but the rows have no dates or times. "
                "Name them in time, or give a number of rows."
            )
        return replace(self, longest=seconds_of(max_gap))

    def _in_long_runs(self, rows: Rows, column: int) -> tuple[Mask, int]:
        """Find and count them. A run lasts the time between its neighbours, less one step."""
        timeline, is_long = self.timeline(rows.table), np.zeros(len(rows.values), dtype=bool)
        is_gap = rows.table.is_gap(column)[timeline.rows]
        is_last = np.roll(timeline.is_first, -1)
        firsts = np.flatnonzero(is_gap & (timeline.is_first | ~np.roll(is_gap, 1)))
        lasts = np.flatnonzero(is_gap & (is_last | ~np.roll(is_gap, -1)))
        sizes, times = lasts + 1 - firsts, timeline.times
        if self.longest is None:
            is_over = sizes > (self.most_rows or 0)
        else:
            starts = np.where(timeline.is_first[firsts], times[firsts] - 1, times[firsts - 1])
            ends = np.where(is_last[lasts], times[lasts] + 1, times[(lasts + 1) % len(times)])
            is_over = ends - starts - 1 > self.longest / self.step + _SLACK
        is_long[timeline.rows[is_gap]] = is_over.repeat(sizes)
        return is_long, int(is_over.sum())


class LongRuns(Finding):
    """By column, their number and their cells."""

    def statement(self) -> str:
        found = [
            f"{name!r} ({counted(n_runs, 'run')}, {counted(n_cells, 'cell')})"
            for name, (n_runs, n_cells) in self.columns.items()
        ]
        return f"Runs of gaps longer than max_gap are left in {listing(found, quote=False)}."


def _in_order(table: Container) -> Times:
    positions = np.arange(len(table.values)) if table.positions is None else table.positions
    return Times(NUMBER, positions.astype(np.float64))


def _clocks(
    table: Container, options: Options, groups: tuple[Axis, ...], is_asked: bool
) -> dict[Axis | None, Times]:
    """Give the time that is named, or else all that might be it."""
    if isinstance(options.time, bool | np.bool_):
        return {None: _in_order(table)}
    if options.time is None:
        found = {axis: one for axis, one in find_clocks(table).items() if axis not in groups}
        return found or ({None: _in_order(table)} if is_asked or table.is_lone_column else {})
    if (axis := find_axis(table, options.time, "time")) in groups:
        raise OptionError(f"{options.time!r} is both the time and a group. Choose one.")
    clock = read_clock(table, axis)
    if clock is None or (len(table.values) and np.isnan(clock.seconds).all()):
        raise OptionError(
            f"time names {options.time!r}, which holds no numbers, dates, times or ordered levels. "
            "Convert it, or pass time=True if the rows are in order."
        )
    return {axis: clock}
