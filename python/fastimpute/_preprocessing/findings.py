"""Things about a table that change no fit, but that its owner should hear of."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._errors import Advice, Finding, listing, warn
from .._table import Container
from .._table.levels import Key
from .._table.marks import is_mark
from .._table.roles import FILLED_IF_DECLARED, NAMED, TICK_BOX
from .._typing import Mask
from .source import Source

_MOST_NAMED = 3
_FEWEST_BLOCKS = 5  # fewer would be numbered in order by chance


class TickBoxes(Finding):
    def statement(self) -> str:
        names = listing(list(self.columns), 5)
        return f"Left as tick boxes, being mostly blank with one value: {names}."

    def advice(self) -> Advice:
        return Advice("To fill one", "categorical", None)


class LoneMarks(Finding):
    """By column, its only value."""

    def statement(self) -> str:
        pairs = [f"{name!r} ({mark!r})" for name, mark in self.columns.items()]
        return f"Every gap gets its column's only value in {listing(pairs, 5, quote=False)}."

    def advice(self) -> Advice:
        return Advice("If a blank means no", "keep", list(self.columns))


class BlockHeadings(Finding):
    def statement(self) -> str:
        return (
            f"Given once for each block of rows, as by merged cells: {listing([*self.columns])}. "
            "If it names the block, its fills are invented: copy each value down first."
        )


class StrayWords(Finding):
    """By column, the words."""

    def statement(self) -> str:
        pairs = [f"{name!r} ({listing(words)})" for name, words in self.columns.items()]
        return f"Words make text of the numbers in {listing(pairs, 5, quote=False)}."

    def advice(self) -> Advice:
        markers = {name: list(words) for name, words in self.columns.items()}
        return Advice("If they mark gaps", "missing_values", markers)


class LimitMarks(StrayWords):
    def advice(self) -> Advice:
        return Advice("If they are limits of detection", "detection_limit", "marked")


class DifferingCase(Finding):
    """By column, two spellings."""

    def statement(self) -> str:
        pairs = [f"{a!r} and {b!r} in {name!r}" for name, (a, b) in self.columns.items()]
        return (
            "Levels that differ only in case are kept apart: "
            f"{listing(pairs, _MOST_NAMED, quote=False)}. Spell them alike if they are one."
        )


class EmptyColumns(Finding):
    is_routine = True

    def statement(self) -> str:
        names = f"column{'s' * (len(self.columns) > 1)} {listing(list(self.columns))}"
        return f"No observed value to learn from in {names}: gaps there are left."


class GapsLeft(Finding):
    """By column, why it is passed through."""

    is_routine = True

    def statement(self) -> str:
        reasons = listing([f"{name!r} ({why})" for name, why in self.columns.items()], quote=False)
        return f"Gaps are left in {reasons}: only numbers and categories are filled."

    def advice(self) -> Advice | None:
        names = [name for name, why in self.columns.items() if why in FILLED_IF_DECLARED]
        return Advice(f"To fill {listing(names)}", "categorical", None) if names else None


def gaps_left(table: Container, columns: list[int]) -> list[Finding]:
    """Say why some columns are not filled."""
    reasons = {table.label(k): table.passed.get(k) for k in columns}
    return _found(
        TickBoxes({name: why for name, why in reasons.items() if why == TICK_BOX}),
        EmptyColumns({name: why for name, why in reasons.items() if why is None}),
        GapsLeft({name: why for name, why in reasons.items() if why not in (None, TICK_BOX)}),
    )


def report_findings(source: Source, is_wanted: Mask) -> None:
    """Warn of columns that may not be what they are taken for."""
    table = source.rows.table
    boxes = [k for k, why in table.passed.items() if why == TICK_BOX and is_wanted[k]]
    is_gappy = is_wanted & (source.summary["count"] < source.n_rows)
    strays = {table.label(k): words for k, words in table.schema.strays.items()}
    for finding in _found(
        *gaps_left(table, boxes),
        StrayWords({name: words for name, words in strays.items() if not is_mark(words[0])}),
        LimitMarks({name: words for name, words in strays.items() if is_mark(words[0])}),
        LoneMarks(dict(_lone_marks(source, is_gappy))),
        BlockHeadings(dict(_block_headings(source, is_gappy))),
        DifferingCase(dict(_differing_in_case(table))),
    ):
        warn(finding)


def _lone_marks(source: Source, is_gappy: Mask) -> Iterator[tuple[Any, Key]]:
    table, summary = source.table, source.summary
    is_one = (summary["minimum"] == 1) & (summary["maximum"] == 1) & (table.names is not None)
    for k in np.flatnonzero(is_gappy & is_one & (table.n_levels == 0)).tolist():
        yield table.label(k), 1
    for k in np.flatnonzero(is_gappy & (table.n_levels == 1)).tolist():
        mark = table.schema.roles[k][0]  # type: ignore[index]
        if table.schema.reasons.get(k) != NAMED and (isinstance(mark, str) or mark is True):
            yield table.label(k), mark


def _block_headings(source: Source, is_gappy: Mask) -> Iterator[tuple[Any, None]]:
    """Find distinct values that count in even steps, or that head another column's runs."""
    values, summary = source.rows.values, source.summary
    is_sparse = (summary["count"] >= _FEWEST_BLOCKS) & (3 * summary["count"] <= 2 * len(values))
    is_sparse &= is_gappy & (summary["fractional"] == 0) & ~np.isnan(values[0])
    is_sparse &= summary["maximum"] >= summary["minimum"] + summary["count"] - 1
    for k in np.flatnonzero(is_sparse & (len(values) == source.n_rows)).tolist():
        starts = np.flatnonzero(~np.isnan(values[:, k]))
        if len(np.unique(headings := values[starts, k])) < len(starts):
            continue
        is_found = (
            not source.table.n_levels[k]
            and np.mean((steps := np.diff(headings)) == np.median(steps)) > 0.5
        )
        if not is_found:  # the first blocks are enough
            starts = starts[:50]
            some = values[: starts[-1] + 1]
            changes = (some[1:] < some[:-1]) | (some[1:] > some[:-1])
            at_starts = changes[starts[1:] - 1].sum(axis=0)
            is_steady = (at_starts == changes.sum(axis=0)) & (~np.isnan(some)).all(axis=0)
            is_found = (is_steady & (at_starts >= max(len(starts) / 3, _FEWEST_BLOCKS - 1))).any()
        if is_found:
            yield source.table.label(k), None


def _found(*findings: Finding) -> list[Finding]:
    return [one for one in findings if one.columns]


def _differing_in_case(table: Container) -> Iterator[tuple[Any, tuple[Key, str]]]:
    schema = table.schema
    for k, role in enumerate(() if schema.is_plain else schema.roles):
        levels = role if isinstance(role, tuple) else schema.groupings.get(k, ())
        spellings: dict[str, Key] = {}
        for level in (level for level in levels if isinstance(level, str)):
            if (first := spellings.setdefault(level.strip().casefold(), level)) != level:
                yield table.label(k), (first, level)
                break
