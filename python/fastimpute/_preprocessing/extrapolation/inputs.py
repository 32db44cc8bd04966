"""The columns in which a row can lie beyond the evidence, and the gaps whose rows do."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._table import Container, Schema
from ..._table.roles import TICK_BOX
from ..._typing import Floats, Indices, Mask
from ..step import Rows

NEW_LEVEL = -1  # the code of one that the fit never saw


class Outside(NamedTuple):
    """Gaps, each with one way in which its row lies beyond the evidence. It may have several."""

    rows: Indices
    columns: Indices
    inputs: Indices  # in which it does; the column itself, if a line leads past its range
    excess: Floats  # in the input's standard deviations, negative below; 0 for a level
    link: Floats  # the correlation ratio of column and input,
    correlation: Floats  # and its straight part
    regions: Indices  # the empty one that it lies in, or −1
    groups: Indices  # which of that region's levels it has, counted from 1

    @classmethod
    def of(cls, rows: Indices, *others: Any) -> "Outside":
        """Repeat whatever is the same for all the rows."""
        return cls(rows, *(np.broadcast_to(one, rows.shape) for one in others))

    @classmethod
    def join(cls, parts: list["Outside"]) -> "Outside | None":
        """Give None for no gaps."""
        parts = [one for one in parts if len(one.rows)]
        return cls._make(map(np.concatenate, zip(*parts, strict=True))) if parts else None


def are_coded(schema: Schema) -> Mask:
    """Find the columns whose values stand for levels."""
    is_coded = schema.n_levels > 0
    is_coded[[*schema.groupings, *_tick_boxes(schema)]] = True
    return np.asarray(is_coded)


def read_inputs(rows: Rows, columns: Indices) -> NDArray[Any]:
    """Give the values, in which these columns also hold groupings, times, ticks and new levels."""
    table, schema, values = rows.table, rows.table.schema, rows.values
    boxes, read = _tick_boxes(schema), {}
    for k in columns.tolist() if not schema.is_plain else ():
        if k in boxes:
            read[k] = table.is_gap(k) * 1.0
        elif k in schema.times or k in schema.groupings:
            read[k] = table.covariate(k)
        if not rows.is_fitted and (schema.n_levels[k] or k in schema.groupings):
            is_unknown = np.isnan(codes := read.get(k, values[:, k]))
            if is_unknown.any() and (is_new := is_unknown & ~table.is_gap(k)).any():
                read[k] = np.where(is_new, NEW_LEVEL, codes)
    values = values.astype(np.float64) if read else values
    for k, cells in read.items():
        values[:, k] = cells
    return values


def gaps_of(table: Container, column: int) -> Mask:
    """Find the cells that are filled: an outlier is none, and nor is a new level."""
    is_number = table.schema.roles[column] is None
    return np.asarray(np.isnan(table.values[:, column])) if is_number else table.is_gap(column)


def _tick_boxes(schema: Schema) -> list[int]:
    return [k for k, why in schema.passed.items() if why == TICK_BOX]
