"""A table in blocks, as something for steps to learn from."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._context import Context
from .._methods.base import Needs
from .._options import Options
from .._preprocessing import Rows, Source
from .._preprocessing.ordering.timeline import windows
from .._preprocessing.source import summarise
from .._preprocessing.step import Step, Summary, forward_through
from .._table import Container, Schema, is_frame, read
from .._table.numbers import Extent
from .._table.roles import Scan, ValueCounts, merge_scans
from .._typing import Indices
from .row_blocks import RowBlocks

_Result = TypeVar("_Result")


class BlockSource(Source):
    """Each pass reads the blocks afresh, and takes them through the steps so far.

    A sample of `n_held` rows is at hand, and is gathered on first use. `sampled_for` has the needs
    of a method that is to be fitted on that sample.
    """

    def __init__(
        self,
        blocks: RowBlocks,
        schema: Schema,
        n_held: int,
        sampled_for: Needs | None,
        n_threads: int | None,
        context: Context,
    ) -> None:
        drops_copies = sampled_for is not None and sampled_for.is_robust
        super().__init__(read(blocks.empty, schema=schema), context, drops_copies=drops_copies)
        self._blocks, self._n_threads = blocks, n_threads
        self._n_held, self._is_sampled = n_held, sampled_for is not None
        self._stretches: list[Container] = []  # shared with the later steps' sources
        self._survey = self.reduce(_Survey.of, _Survey.merge)
        self.n_rows, self.summary = sum(self._survey.lengths), self._survey.summary

    def reduce(
        self, function: Callable[[Rows], _Result], merge: Callable[[_Result, _Result], _Result]
    ) -> _Result:
        task = partial(_on_block, self.table.schema, self.steps, self._n_threads, function)
        result: _Result = self._blocks.reduce(task, merge, self.context)
        return result

    def learnt(self) -> tuple[int, Summary]:
        return (self._n_held, summarise(self.rows)) if self._is_sampled else super().learnt()

    def sampled(self, size: int, also: Indices | None = None) -> Source:
        return self

    def count_gaps(self) -> Indices:
        return self._survey.n_gaps

    def gather(self, most_rows: int | None = None) -> Container:
        """Take the rows that `Context.sample` would take from the whole table."""
        return self._gather(self.context.sample(self.n_rows, most_rows or self._n_held))

    def in_order(self) -> Rows:
        if not self._stretches:
            self._stretches.append(self._gather(windows(self.n_rows, self._n_held)))
        return forward_through(
            self.steps, Rows.of(self._stretches[0], self.context, is_fitted=True)
        )[-1]

    def _gather(self, rows: Indices) -> Container:
        starts = np.cumsum([0, *self._survey.lengths])
        by_block = np.split(rows, np.searchsorted(rows, starts[1:-1]))
        take = partial(_take, [some - start for some, start in zip(by_block, starts, strict=False)])
        parts = self._blocks.reduce(take, operator.add, self.context) or [self._blocks.empty]
        table = read(self._blocks.join(parts), schema=self.table.schema)
        table.positions = rows
        return table

    def _summarise(self) -> Summary:
        return self.reduce(summarise, _merge_summaries)


class _Survey(NamedTuple):
    lengths: list[int]  # of the blocks
    summary: Summary
    n_gaps: Indices

    @classmethod
    def of(cls, rows: Rows) -> "_Survey":
        block = Source(rows.table, rows.context)
        return cls([block.n_rows], block.summary, block.count_gaps())

    def merge(self, other: "_Survey") -> "_Survey":
        summary = _merge_summaries(self.summary, other.summary)
        return _Survey(self.lengths + other.lengths, summary, self.n_gaps + other.n_gaps)


def _on_block(
    schema: Schema,
    steps: tuple[Step, ...],
    n_threads: int | None,
    function: Any,
    block: Any,
    number: int,
) -> Any:
    rows = Rows.of(read(block, schema=schema), Context(n_threads=n_threads), is_fitted=True)
    return function(forward_through(steps, rows)[-1])


def find_schema(blocks: RowBlocks, options: Options, context: Context) -> Schema:
    """Give the columns the roles that they would have in the whole table."""
    template = read(blocks.empty, options)
    if not template.scans:
        return template.schema
    scans = list(template.scans)
    types = list(blocks.empty.dtypes) if is_frame(blocks.empty) else []
    # Only a pass can tell levels, what a column of objects holds, or whether the gaps of a column
    # lie among numbers too long for float64. NumPy's own integers have no gaps.
    has_long_gaps = any(
        isinstance(scan, Extent) and not isinstance(kind, np.dtype) and kind.itemsize >= 8
        for scan, kind in zip(scans, types, strict=False)
    )
    has_objects = any(kind == "object" for kind in types)
    if has_objects or has_long_gaps or any(isinstance(scan, ValueCounts) for scan in scans):
        scans = blocks.reduce(partial(_find, options), merge_scans, context)
    return Schema.of(
        template.schema.names, scans, template.schema.markers, template.schema.reads_marks
    )


def _find(options: Options, block: Any, number: int) -> list[Scan]:
    return list(read(block, options).scans)


def _take(rows: list[Indices], block: Any, number: int) -> list[Any]:
    return [block.take(rows[number], axis=0)] if len(rows[number]) else []


def _merge_summaries(a: Summary, b: Summary) -> Summary:
    """Pool means and deviations (Chan, Golub and LeVeque), with no square that could overflow."""
    count = a["count"] + b["count"]
    weights = [part["count"] / np.maximum(count, 1) for part in (a, b)]
    means, deviations = (
        [np.nan_to_num(part[key]) for part in (a, b)] for key in ("mean", "deviation")
    )
    half_step = means[1] / 2 - means[0] / 2
    within = np.hypot(*np.sqrt(weights) * deviations)
    return {
        "count": count,
        "minimum": np.minimum(a["minimum"], b["minimum"]),
        "maximum": np.maximum(a["maximum"], b["maximum"]),
        "mean": np.where(count > 0, weights[0] * means[0] + weights[1] * means[1], np.nan),
        "deviation": np.hypot(within, 2 * np.sqrt(weights[0] * weights[1]) * half_step),
        "fractional": a["fractional"] + b["fractional"],
    }
