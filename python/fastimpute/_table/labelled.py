"""A table as plain numbers with column names, for studying it rather than filling it."""

import sys
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._errors import OptionError, unknown
from .._typing import Floats, Mask
from .arrays import read

# One column or several, each by name or position.
Selection: TypeAlias = Hashable | Iterable[Hashable]


@dataclass(frozen=True, eq=False)
class Labelled:
    """Float64 cells with NaN in the gaps. An array's columns are named by position."""

    values: Floats
    names: tuple[Hashable, ...]

    @classmethod
    def of(cls, table: Any) -> "Labelled":
        """Copy an array, or a frame of numeric columns."""
        if isinstance(table, Labelled):
            return table
        names = getattr(table, "columns", None)
        if names is not None:
            if len(set(names)) < len(names):
                raise ValueError(
                    "Some columns share a name. Rename them, or pass frame.to_numpy()."
                )
            table = _frame_values(table)
        values = np.array(read(table).values, dtype=np.float64, order="C")
        return cls(values, tuple(range(values.shape[1]) if names is None else names))

    def positions(self, selection: Selection) -> list[int]:
        """Find columns. A name is tried before a position."""
        if isinstance(selection, tuple) and selection in self.names:
            return [self.position(selection)]
        if isinstance(selection, str) or not isinstance(selection, Iterable):
            return [self.position(selection)]
        return [self.position(column) for column in selection]

    def position(self, column: Hashable) -> int:
        """Find one column."""
        n_columns = len(self.names)
        if column in self.names:
            return self.names.index(column)
        if isinstance(column, int | np.integer) and -n_columns <= column < n_columns:
            return int(column) % n_columns
        if isinstance(column, str) and isinstance(self.names[0], str):
            raise unknown("column", column, map(str, self.names))
        raise OptionError(f"There is no column {column!r}; the positions are 0 to {n_columns - 1}.")


def is_whole(values: Floats) -> Mask:
    """Find the columns whose observed values are all whole numbers."""
    return np.asarray(((values == np.rint(values)) | np.isnan(values)).all(axis=0))


def is_binary(values: Floats) -> Mask:
    """Find the columns whose observed values are all 0 or 1."""
    return np.asarray(((values == 0) | (values == 1) | np.isnan(values)).all(axis=0))


def _frame_values(frame: Any) -> Any:
    for name, dtype in zip(frame.columns, frame.dtypes, strict=True):
        is_polars_number = hasattr(dtype, "is_numeric") and (
            dtype.is_numeric() or str(dtype) == "Boolean"
        )
        if not (is_polars_number or getattr(dtype, "kind", "O") in "biuf"):
            raise ValueError(
                f"Column {name!r} is of type {dtype}, not numeric. Drop or convert it."
            )
    if "pandas" in sys.modules and isinstance(frame, sys.modules["pandas"].DataFrame):
        return frame.to_numpy(dtype=np.float64, na_value=np.nan)
    return frame.to_numpy()
