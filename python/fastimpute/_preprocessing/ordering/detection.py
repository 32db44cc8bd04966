"""Finding a table's time, and the labels that separate its series."""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._table import Container
from ..._table.axes import Axis, read_clock, read_labels
from ..._table.libraries.base import UNNAMED
from ..._table.times import NUMBER, Times
from ..._typing import Floats, Indices
from ..source import Source
from .persistence import Persistence
from .timeline import Timeline, known_sample, scrambled

_MOST_CLOCKS, _MOST_LABELS, _MOST_PAIRED, _MOST_COLUMNS = 3, 8, 4, 8  # that are tried
_MOST_ROWS = 3000
_MOST_TIES = 0.1  # of the rows, for labels to count as separating the series
_LEAST_GAIN = 0.1  # in the log of the ratios, that each label must bring


class Trial(NamedTuple):
    """An order of the rows, and how alike it makes neighbours."""

    is_shown: bool
    is_separated: bool
    gain: float
    time: Axis | None
    groups: tuple[Axis, ...]


def find_clocks(table: Container) -> dict[Axis | None, Times]:
    """List what may be the time: dates in the index, named levels of numbers, columns of time."""
    clocks: dict[Axis | None, Times] = {}
    axes: list[Axis] = [*table.index_levels, *table.schema.times]
    for axis in axes:
        clock = read_clock(table, axis) if len(clocks) < _MOST_CLOCKS else None
        if clock and not (clock.kind == NUMBER and str(axis).startswith(UNNAMED)):
            clocks[axis] = clock
    return clocks


def best_order(
    table: Container,
    source: Source,
    clocks: dict[Axis | None, Times],
    groups: tuple[Axis, ...] | None,
    *,
    is_expected: bool,
) -> Trial:
    """Try each clock with the groups given, or with none, each label, and some sets of labels."""
    summary, n = source.summary, len(table.values)
    is_varied = summary["minimum"] < summary["maximum"]
    is_gappy = is_varied & (summary["count"] < source.n_rows)
    columns = np.flatnonzero(is_gappy if is_gappy.any() else is_varied)
    codes = dict(_labels(table, source, groups))

    def tried(time: Axis | None, labels: tuple[Axis, ...]) -> Trial:
        series = (
            reduce(np.multiply, (codes[one] for one in labels)) if labels else np.ones(n, np.intp)
        )
        some = columns[~np.isin(columns, [one for one in (time, *labels) if isinstance(one, int)])]
        some = some[:: len(some) // _MOST_COLUMNS + 1]
        is_dated = isinstance(time, str) and clocks[time].kind != NUMBER
        figures = _measure(
            table, some, clocks[time].seconds, series, labels, is_expected or is_dated
        )
        return Trial(*figures, time, labels)

    trials = []
    for time in clocks:
        if groups is not None:
            trials.append(tried(time, groups))
            continue
        others = [one for one in codes if one != time]
        levels = tuple(one for one in others if isinstance(one, str))
        own = [tried(time, one) for one in {(): 0, levels: 0} | {(one,): 0 for one in others}]
        if not any(one.is_shown and one.is_separated for one in own) and not own[0].is_separated:
            sets = (one for size in (2, 3) for one in combinations(others[:_MOST_PAIRED], size))
            own += (tried(time, one) for one in sets)
        trials += own
    # With nothing to show for any labels, the plainest order stands.
    return max(trials, key=lambda one: one[:3] if one.is_shown else (False,))


def _labels(
    table: Container, source: Source, given: tuple[Axis, ...] | None
) -> Iterator[tuple[Axis, Indices]]:
    """Find index levels, labels and complete columns of whole numbers that repeat.

    Each value gets an odd hash, and a gap 0, so that products of those name the series.
    """
    schema, summary, n = table.schema, source.summary, len(table.values)
    is_whole = (summary["fractional"] == 0) & (summary["minimum"] < summary["maximum"])
    is_whole &= (summary["count"] == source.n_rows) & (schema.n_levels == 0)
    categories = np.flatnonzero(schema.n_levels > 1)
    categories = categories[np.argsort(-schema.n_levels[categories], kind="stable")].tolist()
    axes = [*table.index_levels, *schema.groupings, *categories, *np.flatnonzero(is_whole).tolist()]
    for place, axis in enumerate(axes[:_MOST_LABELS] if given is None else given):
        if given is None and getattr(table.cells_of(axis), "kind", None) == "other":
            continue  # dates
        factor = read_labels(table, axis)
        assert factor is not None
        is_label = 1 < len(factor.values) <= n / 2 and np.mean(factor.codes < 0) <= _MOST_TIES
        if is_label or given is not None:
            hashes = scrambled(np.arange(len(factor.values)) + (place << 40)).view(np.intp) | 1
            yield axis, np.append(hashes, 0)[factor.codes]


def _measure(
    table: Container,
    columns: Indices,
    times: Floats,
    series: Indices,
    labels: tuple[Axis, ...],
    is_expected: bool,
) -> tuple[bool, bool, float]:
    rows = known_sample(times, series, _MOST_ROWS)
    rows = rows[np.argsort(scrambled(rows))]  # or ties would make the same pairs at every time
    if len(timeline := Timeline.of(times, series, rows)) < 2 or len(columns) == 0:
        return False, False, 0
    # The method itself allows for the levels of a label's groups, unless that is in the index.
    within = not any(isinstance(one, str) for one in labels)
    found = [
        Persistence.of(table.values[timeline.rows, k], table.n_levels[k] > 0, timeline, within)
        for k in columns
    ]
    is_shown = any(one.is_shown(is_expected=is_expected and not labels) for one in found)
    logs = [-np.log(one.ratio) * one.is_shown(is_expected=not labels) for one in found]
    gain = float(np.mean(logs)) - _LEAST_GAIN * len(labels)
    return is_shown, bool(np.mean(timeline.steps == 0) <= _MOST_TIES), gain
