"""The columns in which a row can lie beyond the evidence, and the gaps whose rows do."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._table import Container, Schema
from ..._table.roles import TICK_BOX
from ..._typing import Floats, Indices, Mask
from ..source import Source
from ..step import Rows

NEW_LEVEL = -1  # the code of one that the fit never saw
_MOST_INPUTS, _MOST_PAIRS = 300, 10**5  # categories come first
MOST_ROWS = 1000  # enough for a link or a line
_TAIL = 8  # outermost values, whose mean excess is a tail's scale
_ROWS_FOR_A_FALSE_FLAG = 100  # the margins of a small table grow until that is rarer still


class Outside(NamedTuple):
    """Gaps, each with one way in which its row lies beyond the evidence. It may have several."""

    rows: Indices
    columns: Indices
    inputs: Indices  # in which it does; the column itself, if a line leads past its range
    excess: Floats  # in the input's standard deviations, negative below; 0 for a level
    link: Floats  # the correlation ratio of column and input, which is 1 if nothing shows it;
    correlation: Floats  # and its straight part
    regions: Indices  # the empty one that it lies in, or −1
    groups: Indices  # which of that region's levels it has, counted from 1

    @classmethod
    def of(
        cls,
        rows: Indices,
        column: Any,
        other: Any,
        excess: Any = 0.0,
        link: Any = 0.0,
        correlation: Any = 0.0,
        region: int = -1,
        group: Any = 0,
    ) -> "Outside":
        """Repeat whatever is the same for all the rows."""
        others = column, other, excess, link, correlation, region, group
        return cls(rows, *(np.broadcast_to(one, rows.shape) for one in others))

    def only(self, which: Mask) -> "Outside":
        """Keep some."""
        parts: Any = (one[which] for one in self)
        return Outside._make(parts)

    @classmethod
    def join(cls, parts: list["Outside"]) -> "Outside | None":
        """Give None for no gaps."""
        parts = [one for one in parts if len(one.rows)]
        return cls._make(map(np.concatenate, zip(*parts, strict=True))) if parts else None


class Survey(NamedTuple):
    """A source's columns, as `read_inputs` gives them."""

    values: NDArray[Any]
    inputs: Indices  # those that vary, or some of them
    ends: Floats  # (lowest, highest) × columns
    counts: Floats
    scales: Floats
    sample: Indices  # of the rows

    @classmethod
    def of(cls, source: Source) -> "Survey":
        """Take the numbers' ends from every row, and the covariates' from those at hand."""
        rows, schema, summary = source.rows, source.table.schema, source.summary
        if (values := read_inputs(rows, range(len(schema.roles)))) is not rows.values:
            own = list(schema.passed)
            passed = _native.summarise_columns(values[:, own], rows.context)
            summary = {name: one.copy() for name, one in summary.items()}
            for name, one in summary.items():
                one[own] = passed[name]
        ends = np.array([summary["minimum"], summary["maximum"]])
        inputs, sample = np.flatnonzero(ends[0] < ends[1]), source.sample()
        most = min(_MOST_INPUTS, max(_MOST_PAIRS // len(schema.roles), 1))
        inputs = np.sort(inputs[np.argsort(~are_coded(schema)[inputs], kind="stable")[:most]])
        scales = np.where(summary["deviation"] > 0, summary["deviation"], 0)
        sample = sample[rows.context.sample(len(sample), MOST_ROWS)]
        return cls(values, inputs, ends, summary["count"], scales, sample)


def are_coded(schema: Schema) -> Mask:
    """Find the columns whose values stand for levels."""
    is_coded = schema.n_levels > 0
    is_coded[[*schema.groupings, *_tick_boxes(schema)]] = True
    return np.asarray(is_coded)


def read_input(rows: Rows, column: int) -> NDArray[Any]:
    """Give a column's values, codes, seconds or ticks."""
    table = rows.table
    if table.passed.get(column) == TICK_BOX:
        return table.is_gap(column) * 1.0
    return table.covariate(column) if column in table.covariates else rows.values[:, column]


def read_inputs(rows: Rows, columns: Collection[int]) -> NDArray[Any]:
    """Give the values, in which these columns also hold groupings, times, ticks and new levels."""
    table, schema, values = rows.table, rows.table.schema, rows.values
    if schema.is_plain:
        return values
    read = {
        k: read_input(rows, k) for k in (*_tick_boxes(schema), *table.covariates) if k in columns
    }
    if not rows.is_fitted:
        unread = (np.isnan(values).any(axis=0) & (schema.n_levels > 0)).nonzero()[0].tolist()
        for k in (k for k in (*unread, *schema.groupings) if k in columns):
            codes = read.get(k, values[:, k])
            if (is_new := np.isnan(codes) & ~table.is_gap(k)).any():
                read[k] = np.where(is_new, NEW_LEVEL, codes)
    values = values.astype(np.float64) if read else values
    for k, cells in read.items():
        values[:, k] = cells
    return values


def tail_margins(x: Floats) -> Floats:
    """Give (below, above) × columns: how far past its ends another of a sample's rows seldom lies.

    The tails are taken as exponential.
    """
    ordered, counts = np.sort(x, axis=0), (x == x).sum(axis=0).clip(1)
    ranks = np.arange(_TAIL + 1)[:, None].clip(max=counts - 1)
    tails = np.array([np.take_along_axis(ordered, k, 0) for k in (ranks, counts - 1 - ranks)])
    scales = (np.abs(tails[:, :-1] - tails[:, -1:]) / _TAIL).sum(axis=1)
    return np.asarray(scales * (1 + np.log1p(_ROWS_FOR_A_FALSE_FLAG * x.shape[1] / counts)))


def gaps_of(table: Container, column: int) -> Mask:
    """Find the cells that are filled: an outlier is none, and nor is a new level."""
    is_number = table.schema.roles[column] is None
    return np.asarray(np.isnan(table.values[:, column])) if is_number else table.is_gap(column)


def gaps_to_estimate(rows: Rows, column: int) -> Mask:
    """Leave out those that a rule has fixed."""
    is_gap = gaps_of(rows.table, column).copy()
    if rows.deduced is not None:
        is_gap[rows.deduced.rows[rows.deduced.columns == column]] = False
    return is_gap


def _tick_boxes(schema: Schema) -> list[int]:
    return [k for k, why in schema.passed.items() if why == TICK_BOX]
