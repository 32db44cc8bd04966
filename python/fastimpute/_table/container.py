"""What the rest of the package sees of a caller's table, whatever holds it."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import OptionError, unknown
from .._typing import Floats, Indices, Mask
from .levels import label_key
from .libraries import Column
from .numbers import Limits
from .roles import Scan
from .schema import Schema

_CELLS_AT_ONCE = 2**22


class Cells(NamedTuple):
    """Values and their positions in a table."""

    rows: Indices
    columns: Indices
    values: Floats

    @classmethod
    def of(cls, parts: Iterable["Cells"]) -> "Cells":
        columns: Any = zip(
            (np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)), *parts, strict=True
        )
        return cls._make(map(np.concatenate, columns))

    def only(self, which: Mask) -> "Cells":
        return Cells(self.rows[which], self.columns[which], self.values[which])

    def joined(self, other: "Cells") -> "Cells":
        return Cells.of([self, other])


class Container(ABC):
    """A caller's table, which is never written to.

    Attributes
    ----------
    values : ndarray
        The cells as aligned float32 or float64 with NaN in the gaps; often the caller's own memory.
        A category's cells are the positions of their levels in the schema.
    names : tuple, optional
        A frame's column labels.
    schema : Schema
    places : list, optional
        Where the schema's columns lie among a frame's, which may have `n_given` in another order.
    scans : list
        What the schema was worked out from, if it was.
    positions : ndarray, optional
        Of the rows in a larger table, if they are a part of one.
    """

    values: NDArray[Any]
    names: tuple[Hashable, ...] | None = None
    schema: Schema
    places: list[int] | None = None
    n_given: int = 0
    scans: Sequence[Scan] = ()
    positions: Indices | None = None
    is_lone_column = False  # a Series

    @cached_property
    def notes(self) -> dict[Hashable, Any]:
        """What steps have worked out of these rows, and will need again."""
        return {}

    @cached_property
    def marks(self) -> dict[int, Floats]:
        """By column, (lower, upper) × rows for its cells such as "<0.05"; NaN for the others."""
        return {}

    @cached_property
    def index_levels(self) -> dict[str, Column]:
        """The labels of a frame's rows, by name."""
        return {}

    def cells_of(self, axis: int | str) -> Column | Floats | None:
        """Give a column or an index level as the caller has it, whatever its role."""
        return None if isinstance(axis, str) else self.values[:, axis].astype(np.float64)

    @property
    def n_levels(self) -> Indices:
        """For each column; 0 unless it holds codes."""
        return self.schema.n_levels

    @property
    def passed(self) -> dict[int, str]:
        """The columns that appear as zeros, and why."""
        return self.schema.passed

    @property
    def origins(self) -> Floats:
        """What was taken off each column's numbers to give `values`; nearly always 0."""
        origins = np.zeros(self.values.shape[1])
        for k, origin in self.schema.origins.items():
            origins[k] = origin
        return origins

    def label(self, column: int) -> Any:
        """Give a column's name for a message."""
        return int(column) if self.names is None else self.names[column]

    def position(self, column: Hashable, option: str) -> int:
        """Find the column that an option names."""
        return find_column(column, self.names or range(self.values.shape[1]), option)

    def is_gap(self, column: int) -> Mask:
        """Find a column's gaps, as opposed to cells that the method merely cannot read."""
        if (key := ("gaps", column)) not in self.notes:
            self.notes[key] = self._find_gaps(column)
        is_gap: Mask = self.notes[key]
        return is_gap

    def _find_gaps(self, column: int) -> Mask:
        return np.asarray(np.isnan(self.values[:, column]))

    @property
    def covariates(self) -> list[int]:
        """The groupings and times, which no method sees, but which predict."""
        return [*self.schema.groupings, *self.schema.times]

    def covariate(self, column: int) -> Floats:
        """Give a grouping's codes, or a time's seconds; NaN where a cell is a gap or is unknown."""
        if column not in self._covariates:
            self._covariates[column] = self._read_covariate(column)
        return self._covariates[column]

    @cached_property
    def _covariates(self) -> dict[int, Floats]:
        return {}

    def _read_covariate(self, column: int) -> Floats:
        raise NotImplementedError

    def value_numbers(self, column: int) -> Indices:
        """Give each distinct value of a category or a grouping a number; −1 in the gaps."""
        raise NotImplementedError

    def bare_values(self) -> NDArray[Any]:
        """Give `values` with the covariates in their places, for `by_position`'s options."""
        values = self.values.astype(np.float64) if self.covariates else self.values
        for k in self.covariates:
            values[:, k] = self.covariate(k)
        return values

    def check_width(self, n_columns: int) -> None:
        """Require the columns of the fitted table."""
        if self.values.shape[1] != n_columns:
            shape = self.values.shape  # with no rows, it may only stand for a table in blocks
            size = f"shape {shape}" if shape[0] else f"{shape[1]} columns"
            raise ValueError(
                f"The table has {size}, but the model was fitted on {n_columns} columns."
            )

    @property
    @abstractmethod
    def number_types(self) -> Hashable:
        """Whatever `limits` depends on, besides the schema."""

    @abstractmethod
    def limits(self, lower: Floats, upper: Floats) -> Limits:
        """Narrow bounds to the nearest values inside them that the columns' types can hold."""

    @abstractmethod
    def rebuild(self, filled: Cells) -> Any:
        """Copy the caller's table, with these cells filled."""

    def as_given(self, cells: NDArray[Any], blank: float) -> NDArray[Any]:
        """Put rows × columns in the caller's order, with blanks for any further columns."""
        given = np.full((len(cells), self.n_given or cells.shape[1]), blank, cells.dtype)
        given[:, self.places or slice(None)] = cells
        return given

    def with_flags(self, flags: Mask) -> Any:
        """Make a table of booleans with the caller's labels."""
        return flags

    def refuse_infinity(self) -> None:
        """Raise an error that names the first infinite cell."""
        starts = range(
            0, len(self.values), size := _CELLS_AT_ONCE // (self.values.shape[1] + 1) + 1
        )
        for start in (k for k in starts if np.isinf(self.values[k : k + size]).any()):
            row, column = np.argwhere(np.isinf(self.values[start : start + size]))[0] + [start, 0]
            raise ValueError(
                f"Column {self.label(int(column))!r} holds infinity in row {row}. "
                "Replace it with a number, or with NaN to have it filled."
            )


def find_column(column: Hashable, names: Sequence[Hashable], option: str) -> int:
    """Find a column by name, or failing that by position."""
    with suppress(ValueError, TypeError):  # pandas' NA refuses to be compared
        return names.index(column)
    if not isinstance(names, range) and (key := label_key(column)) in map(label_key, names):
        return list(map(label_key, names)).index(key)
    if isinstance(column, int | np.integer) and -len(names) <= column < len(names):
        return int(column) % len(names)
    if isinstance(column, str) and any(isinstance(name, str) for name in names):
        raise unknown(f"column in {option}", column, map(str, names))
    raise OptionError(
        f"{option} names column {column!r}, but the columns are 0 to {len(names) - 1}."
    )
