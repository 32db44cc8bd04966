"""The first passes over a table in blocks: what its columns hold, and how much of it."""

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .. import _native
from .._context import Context
from .._fitting import view_for
from .._methods import Method
from .._options import Options
from .._table import Container, Schema, is_frame, read
from .._table.columns import Summary
from .._table.numbers import Extent
from .._table.roles import Finding, Tally, merge_findings
from .._typing import Indices, Mask
from .sources import Blocks


@dataclass(frozen=True, eq=False)
class Reader:
    """How any worker turns a block into what the method sees."""

    method: Method
    schema: Schema | None
    n_threads: int | None

    def view(self, block: Any) -> Container:
        return view_for(self.method, read(block, schema=self.schema))

    def context(self) -> Context:
        return Context(n_threads=self.n_threads)


@dataclass(frozen=True, eq=False)
class Survey:
    """What one pass learns of the columns that the method sees."""

    lengths: list[int]  # of the blocks
    summary: Summary
    has_gaps: Mask

    @classmethod
    def of_block(cls, reader: Reader, block: Any, number: int) -> "Survey":
        view = reader.view(block)
        has_gaps = [view.is_gap(k).any() for k in range(view.values.shape[1])]
        summary = _native.summarise_columns(view.values, reader.context())
        return cls([len(view.values)], summary, np.array(has_gaps, dtype=bool))

    def merge(self, other: "Survey") -> "Survey":
        summary = _merge_summaries(self.summary, other.summary)
        return Survey(self.lengths + other.lengths, summary, self.has_gaps | other.has_gaps)

    def sample(self, blocks: Blocks, most_rows: int, context: Context) -> Any:
        """Gather the rows that `sample_rows` would take from the whole table."""
        starts = np.cumsum([0, *self.lengths])
        rows = context.sample(int(starts[-1]), most_rows)
        by_block = np.split(rows, np.searchsorted(rows, starts[1:-1]))
        take = partial(_take, [some - start for some, start in zip(by_block, starts, strict=False)])
        return blocks.join(blocks.reduce(take, operator.add, context))


def find_schema(blocks: Blocks, options: Options, context: Context) -> Schema | None:
    """Give the columns the roles that they would have in the whole table."""
    template = read(blocks.empty, options)
    if template.schema is None:
        return None
    findings = template.findings
    types = list(blocks.empty.dtypes) if is_frame(blocks.empty) else []
    # Only a pass can tell levels, what a column of objects holds, or whether the gaps of a column
    # lie among numbers too long for float64. NumPy's own integers have no gaps.
    has_long_gaps = any(
        isinstance(finding, Extent) and not isinstance(kind, np.dtype) and kind.itemsize >= 8
        for finding, kind in zip(findings, types, strict=False)
    )
    has_objects = any(kind == "object" for kind in types)
    if has_objects or has_long_gaps or any(isinstance(finding, Tally) for finding in findings):
        findings = blocks.reduce(partial(_find, options), merge_findings, context)
    return Schema.of(template.schema.names, findings, template.schema.markers)


def _find(options: Options, block: Any, number: int) -> list[Finding]:
    return read(block, options).findings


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
