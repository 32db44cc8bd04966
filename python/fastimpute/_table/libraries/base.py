"""What a frame and a column can do, whichever library holds them."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._errors import listing
from ..._typing import Floats, Indices, Mask
from ..levels import Factor, Key, as_number, extended_order, is_among, key_of
from ..marks import read_marks
from ..numbers import EXACT_FLOATS, FLOAT64, FixedPoint, NumberType, exactly
from ..times import Times, times_of

Kind: TypeAlias = Literal["number", "category", "text", "other"]

# Up to so many rows go through a Python list sooner than a library can start its own routine.
SHORT_COLUMN = 500
UNNAMED = "the index"  # begins the name of a level that has none


class Frame(ABC):
    """A frame, which is never written to.

    Attributes
    ----------
    names : tuple
    columns : list of Column
    row_labels : collection
        The names of columns that only store an index.
    """

    names: tuple[Hashable, ...]
    columns: list["Column"]
    row_labels: Sequence[Hashable] = ()

    def index_levels(self) -> dict[str, "Column"]:
        """Give the labels of the rows, unless they only count them."""
        pairs = zip(self.names, self.columns, strict=True) if self.row_labels else ()
        return {
            UNNAMED if str(name).startswith("__index_level_") else str(name): column
            for name, column in pairs
            if name in self.row_labels
        }

    @abstractmethod
    def replaced(self, changed: Mapping[int, Any]) -> Any:
        """Copy the frame, with new columns at some positions."""

    @abstractmethod
    def with_flags(self, flags: Mapping[int, Mask]) -> Any:
        """Make a plain frame with these labels, and booleans in all but `row_labels`."""


class Column(ABC):
    """A column, which is never written to.

    Attributes
    ----------
    kind : {"number", "category", "text", "other"}
    number_type : dtype or FixedPoint
        What a column of numbers can hold.
    is_ordered : bool
        Whether the order of its declared levels has a meaning.
    is_untyped : bool
        Whether its type says only that it is all gaps.
    markers : tuple
        Values that `factor` and `numbers` take for gaps.
    """

    kind: Kind
    number_type: NumberType = FLOAT64
    is_ordered = False
    is_untyped = False
    markers: tuple[Key, ...] = ()

    def __init__(self, native: Any, name: Hashable, native_type: object) -> None:
        self._native, self._name, self.native_type = native, name, native_type

    def __len__(self) -> int:
        return len(self._native)

    @abstractmethod
    def is_gap(self) -> Mask:
        """Find the nulls and NaNs."""

    @abstractmethod
    def _floats(self) -> Floats:
        """Give a column of numbers as the nearest float64, with NaN in its gaps."""

    @abstractmethod
    def _observed(self) -> Sequence[Any]:
        """Give the cells that are not gaps, as Python objects."""

    @abstractmethod
    def _factorise(self) -> Factor:
        """Find the distinct values."""

    @abstractmethod
    def with_cells(self, rows: Indices, values: NDArray[Any], order: Sequence[Any]) -> Any:
        """Copy the column with these cells set. A dictionary type takes its levels from `order`."""

    @abstractmethod
    def _new_column(self, cells: list[Any]) -> Any:
        """Make a column of whichever type suits some cells. None is a gap."""

    @abstractmethod
    def _as_numpy(self) -> NDArray[Any] | None:
        """Give a column that may hold time, as `times_of` takes it."""

    @cached_property
    def times(self) -> Times | None:
        """The cells in seconds, if their type is one of time."""
        cells = self._as_numpy() if self.kind == "other" else None
        return None if cells is None else times_of(cells)

    def is_missing(self) -> Mask:
        """Find the gaps and the markers."""
        if not self.markers or self.kind == "other":
            return self.is_gap()
        return np.isnan(self.numbers()) if self.kind == "number" else self.factor.codes < 0

    def declared_levels(self) -> Sequence[Any]:
        """List the levels that the type itself holds, in its order."""
        return ()

    @cached_property
    def factor(self) -> Factor:
        """The distinct values, and each cell's code among them."""
        return self._factorise().without(self.markers) if self.markers else self._factorise()

    def take_marks(self) -> Floats:
        """Make gaps of cells such as "<0.05", and give their bounds as `read_marks` does."""
        marks, bounds = read_marks(self.factor)
        self.markers = *self.markers, "<", *marks  # with one at least, text is read as numbers
        del self.factor
        return bounds

    def numbers(self, origin: int = 0) -> Floats:
        """Give the cells less an origin, which is taken off before any digit is lost."""
        if origin == 0:
            numbers = self._floats()
        else:
            numbers = np.full(len(self), np.nan)
            numbers[~self.is_gap()] = np.array(self._observed(), dtype=object) - origin
        if not self.markers:
            return numbers
        return np.where(is_among(self._floats(), self.markers, self.number_type), np.nan, numbers)

    def lacks_type(self, origin: int) -> bool:
        """Say whether, were this column all gaps, its type would not do for a model's numbers."""
        is_float = isinstance(self.number_type, np.dtype) and self.number_type.kind == "f"
        return self.kind != "number" or self.is_untyped or (is_float and origin != 0)

    def assume(self, number_type: NumberType) -> None:
        """Give a column of gaps the type in which to fill it."""
        self.number_type, self.is_untyped = number_type, True

    def with_numbers(self, rows: Indices, values: Floats, origin: int = 0) -> Any:
        """Copy the column with these cells set to `origin` + `values`, which its type can hold."""
        kind = self.number_type
        if self.kind == "text" and self.markers and not self.is_gap().all():
            is_spelt = not self.factor.values or str in set(map(type, self.factor.values))
            cells = np.char.mod("%.12g", values + origin) if is_spelt else values + origin
            return self.with_cells(rows, cells.astype(object), ())
        if self.kind != "number" or self.is_untyped:
            is_exact = isinstance(kind, FixedPoint)
            cells = exactly(values, origin, kind, ()) if is_exact else values + float(origin)
            return self.retyped(rows, cells)
        if isinstance(kind, np.dtype) and kind.kind == "f":
            return self.with_cells(rows, (values + float(origin)).astype(kind), ())
        if isinstance(kind, np.dtype) and np.abs(values).max() + abs(origin) < EXACT_FLOATS:
            return self.with_cells(rows, (values + origin).astype(kind), ())
        return self.with_cells(rows, exactly(values, origin, kind, self._observed()), ())

    def spelling(self, levels: Sequence[Key]) -> Sequence[Key]:
        """Give a model's levels as this column would hold them.

        Readers guess types from the rows at hand: a batch may hold 7 for the level "7", and Dask
        makes text of booleans with gaps.
        """
        if self.kind == "text":
            is_text = any(isinstance(level, str) for level in levels)
            return levels if is_text else [str(level) for level in levels]
        types = self.factor.key_types()
        if types == {bool} and set(levels) <= {"True", "False"}:
            return [level == "True" for level in levels]
        if types and types <= {int, float}:
            numbers = [as_number(level) for level in levels]
            return numbers if len(set(numbers)) == len(levels) else levels
        return levels

    def with_levels(
        self, rows: Indices, codes: Indices, levels: Sequence[Key], fitted_order: Sequence[Key]
    ) -> Any:
        """Copy the column with these cells set to levels, spelt as the column spells them."""
        levels = self.spelling(levels)
        own = {key_of(value): value for value in (*self.factor.values, *self.declared_levels())}
        values = np.fromiter((own.get(level, level) for level in levels), object, len(levels))
        used = np.flatnonzero(np.bincount(codes)).tolist()
        new = [levels[code] for code in used if levels[code] not in own]
        is_blank = not own and self.kind != "text"
        if is_blank and not self.suits(levels):
            return self.retyped(rows, values[codes])
        order = self.levels_with(new, fitted_order)
        try:
            return self.with_cells(rows, values[codes], order)
        except Exception as error:  # each library has its own
            if not new:
                raise
            if is_blank:
                return self.retyped(rows, values[codes])
            raise ValueError(
                f"Column {self._name!r} is of type {self.native_type}, which cannot hold the "
                f"model's level {listing(new)}. Give it the type that it had at fit."
            ) from error

    def levels_with(self, levels: Sequence[Key], fitted_order: Sequence[Key]) -> list[Any]:
        """List the declared levels, and any of these that they lack, each in its place."""
        declared = {key_of(value): value for value in self.declared_levels()}
        new = [level for level in levels if key_of(level) not in declared]
        if not (self.is_ordered and new):
            return [*declared.values(), *new]
        keys = extended_order(list(declared), new, fitted_order, self._name)
        return [declared.get(key, key) for key in keys]

    def suits(self, levels: Sequence[Key]) -> bool:
        """Say whether the type that a reader gave to a column of gaps can keep these levels."""
        if self.kind != "number" or self.is_untyped:
            return self.kind == "category"
        if not isinstance(self.number_type, np.dtype):
            return True
        if not all(type(level) in (int, float) for level in levels):
            return False
        with np.errstate(all="ignore"):
            return bool(np.array(levels, float).astype(self.number_type).tolist() == list(levels))

    def retyped(self, rows: Indices, values: NDArray[Any]) -> Any:
        """Replace a column that is all gaps, whose type therefore says nothing."""
        cells = np.full(len(self), None)
        cells[rows] = values
        return self._new_column(cells.tolist())


def picks(length: int, rows: Indices) -> Indices:
    """Index a column followed by new cells, so that those take the places of some rows."""
    chosen = np.arange(length)
    chosen[rows] = length + np.arange(len(rows))
    return chosen
