"""Reading each draw's estimates and variances, with their labels, from whatever holds them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import OptionError
from .._table import is_frame
from .._table.libraries import Column, open_frame
from .._typing import Floats


class Figures(NamedTuple):
    """Estimates, variances or covariances, with the labels of their axes if they have any."""

    values: Floats
    rows: list[Any] | None = None
    columns: list[Any] | None = None

    @property
    def terms(self) -> list[Hashable] | None:
        """One for each value, a column after another."""
        if self.columns is None or self.rows is None:
            return self.rows if self.values.ndim == 1 else None
        return [f"{row} [{column}]" for column in self.columns for row in self.rows]


def each_draw(given: Any) -> list[Any]:
    """List the entries of a list, or the rows of a table."""
    if isinstance(given, Mapping):
        raise OptionError("Pass a list with an entry for each draw, such as list(given.values()).")
    if not is_frame(given):
        return list(given) if np.iterable(given) else [given]
    columns = _columns_of(given)
    return [Figures(row, _labels(columns)) for row in _numbers(columns)]


def read_figures(estimates: list[Any], variances: list[Any]) -> list[list[Figures]]:
    """Read the entries of both."""
    both = estimates, variances
    tables = [[_columns_of(one) for one in some if _lacks_index(one)] for some in both]
    keys = _key_columns(*tables) if tables[0] else []
    levels = getattr(getattr(estimates[0], "index", None), "names", [])
    return [[_figures_of(one, keys, levels) for one in some] for some in both]


def _figures_of(given: Any, keys: Sequence[Hashable], levels: Sequence[Hashable]) -> Figures:
    if isinstance(given, Figures):
        return given
    index = getattr(given, "axes", [None])[0]
    if index is not None and len(set(levels)) > 1 and set(index.names) == set(levels):
        index = index.reorder_levels(levels)
    rows = None if index is None else list(index)
    if not is_frame(given):
        return Figures(np.asarray(given, dtype=np.float64), rows)
    columns = _columns_of(given)
    if labels := [_cells(columns.pop(name)) for name in keys if name in columns]:
        rows = labels[0] if len(labels) == 1 else list(zip(*labels, strict=True))
    if rows is None and len(given) == 1:  # as polars gives the means of a frame
        return Figures(_numbers(columns)[0], _labels(columns))
    return Figures(_numbers(columns), rows, _labels(columns))


def _key_columns(
    estimates: list[dict[Hashable, Column]], variances: list[dict[Hashable, Column]]
) -> list[Hashable]:
    """Find the columns that name groups: any of text, and first ones that every table shares."""
    keys = [name for name, column in estimates[0].items() if column.kind != "number"]
    for name, column in list(estimates[0].items())[:-1]:
        if name in keys:
            continue
        ours = [_cells(one[name]) for one in estimates if name in one]
        theirs = [_cells(one[name]) for one in variances if name in one]
        groups, is_float = set(ours[0]), getattr(column.number_type, "kind", "") == "f"
        if any(set(one) != groups for one in ours) or (len(column) == 1 and is_float):
            break
        if theirs and all(set(one) == groups for one in theirs):
            keys.append(name)
            continue
        is_squared = bool(theirs) and set(theirs[0]) == {one and one**2 for one in groups}
        if is_squared or (not keys and any(one != ours[0] for one in ours)):
            raise ValueError(
                f"Column {name!r} seems to name the groups, but the variances do not have the same "
                "values in it. Square only the standard errors, or make it the index."
            )
        break
    return [name for name in estimates[0] if name in keys]


def _lacks_index(given: Any) -> bool:
    if not is_frame(given) or isinstance(given, Figures):
        return False
    index = getattr(given, "axes", [None])[0]
    return index is None or (index.dtype.kind == "i" and index.name is None)


def _columns_of(frame: Any) -> dict[Hashable, Column]:
    opened = open_frame(frame)
    if len(set(opened.names)) < len(opened.names):
        raise ValueError("Several columns of estimates or variances share a name. Rename them.")
    return dict(zip(opened.names, opened.columns, strict=True))


def _labels(columns: Mapping[Hashable, Column]) -> list[Hashable] | None:
    """Give None for the names that polars makes up."""
    return None if list(columns) == [f"column_{k}" for k in range(len(columns))] else list(columns)


def _cells(column: Column) -> list[Any]:
    values = [*column.factor.values, None]
    return [values[code] for code in column.factor.codes]


def _numbers(columns: Mapping[Hashable, Column]) -> Floats:
    for name, column in columns.items():
        if column.kind != "number":
            raise ValueError(f"Column {name!r} holds no estimates or variances. Drop it.")
    return np.column_stack([column.numbers() for column in columns.values()])
