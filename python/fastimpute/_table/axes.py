"""What puts rows in order: a column or an index level, read as a clock or as labels."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np

from .._errors import unknown
from .container import Container, find_column
from .levels import Factor, as_number, key_of, label_key
from .libraries import Column
from .times import NUMBER, Times, kind_of_text, parse, times_of

Axis: TypeAlias = int | str  # a column's position, or the name of an index level


def find_axis(table: Container, label: Hashable, option: str) -> Axis:
    """Find what an option names. A column comes before a level."""
    names, level = table.names or range(table.values.shape[1]), str(label_key(label))
    if level in table.index_levels and label not in names:
        return level
    if isinstance(label, str) and table.index_levels and label not in map(label_key, names):
        raise unknown(f"column in {option}", label, [*map(str, names), *table.index_levels])
    return find_column(label, names, option)


def read_clock(table: Container, axis: Axis, kind: str | None = None) -> Times | None:
    """Give the times, if the axis is there and holds any, or any of a `kind`."""
    if isinstance(axis, int) and axis in table.schema.times:
        return Times(table.schema.times[axis], table.covariate(axis))
    cells = table.cells_of(axis)
    if cells is None:
        return None
    clock = _clock_of(cells, kind) if isinstance(cells, Column) else Times(NUMBER, cells)
    return clock if clock and (kind is None or (kind == NUMBER) == (clock.kind == NUMBER)) else None


def read_labels(table: Container, axis: Axis) -> Factor | None:
    """Give the distinct values, if the axis is there."""
    cells = table.cells_of(axis)
    if cells is None:
        return None
    return cells.factor if isinstance(cells, Column) else Factor.of_numbers(cells)


def _clock_of(column: Column, kind: str | None) -> Times | None:
    if column.kind == "number":
        return Times(NUMBER, column.numbers())
    if column.kind == "other":
        return column.times
    factor = column.factor
    numbers = [as_number(key_of(value)) for value in factor.values]
    if numbers and set(map(type, numbers)) <= {int, float} and kind in (None, NUMBER):
        return Times(NUMBER, factor.per_cell(numbers))
    if typed := times_of(np.fromiter(factor.values, object, len(factor.values))):
        return Times(typed.kind, factor.per_cell(typed.seconds.tolist()))
    texts = list(map(str, factor.values))
    if kind != NUMBER and texts and (kind := kind or kind_of_text(texts, loosely=True)):
        return Times(kind, factor.per_cell(parse(texts, kind).tolist()))
    if not column.is_ordered:
        return None
    ranks = {key_of(level): rank for rank, level in enumerate(column.declared_levels())}
    return Times(NUMBER, factor.per_cell([ranks[key_of(value)] for value in factor.values]))
