"""NumPy arrays, masked arrays and nested lists."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Mask
from .container import Cells, Container
from .levels import Factor
from .numbers import EXACT_FLOATS, Limits, exactly, limits_of
from .schema import Schema, tally


class ArrayContainer(Container):
    """An array of any numeric type and layout. Nested lists come back as an array."""

    def __init__(self, table: Any) -> None:
        if isinstance(table, list | tuple) and any(map(_is_masked, table)):
            table = np.ma.array(table)  # NumPy would drop the rows' masks
        self._array = _as_matrix(table)
        values = np.asarray(self._array)
        masked = np.ma.getmaskarray(table) if _is_masked(table) else None
        if values.dtype.kind not in "biuf":
            values = _parse_objects(values, masked)
        elif values.dtype not in (np.float32, np.float64) or not values.flags.aligned:
            with np.errstate(over="ignore"):  # refused as infinity later
                values = values.astype(np.float64)
        self.values = values if masked is None else np.where(masked, np.nan, values)
        if not isinstance(table, np.ndarray) and self._array.dtype == object:
            self._array = self.values

    @property
    def number_types(self) -> Hashable:
        return self._array.dtype.str

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        return limits_of(self._array.dtype, lower, upper)

    def rebuild(self, filled: Cells) -> NDArray[Any]:
        array: Any = self._array
        result: Any = np.array(array, order="K") if type(array) is np.memmap else array.copy("K")
        cells = np.asarray(result)
        cells[filled.rows, filled.columns] = filled.values
        if not _is_masked(array):
            return np.asanyarray(result)
        mask = np.ma.getmaskarray(result)
        is_long = (np.abs(filled.values) >= EXACT_FLOATS) & (cells.dtype.kind in "iu")
        for k in np.unique(filled.columns[is_long]):
            here, observed = is_long & (filled.columns == k), cells[~mask[:, k], k].tolist()
            cells[filled.rows[here], k] = exactly(filled.values[here], 0, cells.dtype, observed)
        mask[filled.rows, filled.columns] = False  # the copy's own, even where it is a hard mask
        return np.asanyarray(result)


class CodedArray(ArrayContainer):
    """An array in which some columns' numbers stand for categories, or have an origin."""

    def __init__(
        self, table: Any, categorical: Sequence[Hashable] = (), schema: Schema | None = None
    ) -> None:
        super().__init__(table)
        self.refuse_infinity()
        self._numbers, self.values = self.values, self.values.astype(np.float64)
        if schema is None:
            self.findings = [None] * self.values.shape[1]
            for k in [self.position(column, "categorical") for column in categorical]:
                self.findings[k] = tally(Factor.of_numbers(self.values[:, k]), k, is_named=True)
            schema = Schema.of(None, self.findings)
        self.check_width(len(schema.roles))
        self.schema, self._levels = schema, {}
        self.values -= self.origins
        for k, role in enumerate(schema.roles):
            if role is None:
                continue
            if isinstance(role, str) or any(isinstance(level, str) for level in role):
                raise ValueError(
                    f"Column {(schema.names or range(k + 1))[k]!r} did not hold numbers when the "
                    "model was fitted. Pass a frame with the same columns."
                )
            self.values[:, k] = Factor.of_numbers(self.values[:, k]).recoded(role)
            self._levels[k] = np.array(role, dtype=np.float64)

    def is_gap(self, column: int) -> Mask:
        return np.asarray(np.isnan(self._numbers[:, column]))

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        origins = self.origins
        low, high, whole = super().limits(lower + origins, upper + origins)
        low, high = low - origins, high - origins
        is_number = self.n_levels == 0
        return Limits(
            np.where(is_number, low, lower), np.where(is_number, high, upper), whole & is_number
        )

    def rebuild(self, filled: Cells) -> NDArray[Any]:
        is_gap = np.isnan(self._numbers[filled.rows, filled.columns])  # an unseen level stays
        rows, columns, values = filled.rows[is_gap], filled.columns[is_gap], filled.values[is_gap]
        for k, levels in self._levels.items():
            values[columns == k] = levels[values[columns == k].astype(np.intp)]
        return super().rebuild(Cells(rows, columns, values + self.origins[columns]))


def _is_masked(table: object) -> bool:
    # NumPy imports its masked arrays on first use, which takes longer than filling a small table.
    return "numpy.ma" in sys.modules and isinstance(table, np.ma.MaskedArray)


def _as_matrix(table: Any) -> NDArray[Any]:
    if hasattr(table, "toarray"):
        raise TypeError("Sparse matrices are not supported. Pass a dense one: matrix.toarray().")
    try:
        array: NDArray[Any] = np.asanyarray(table)
    except ValueError as error:
        raise ValueError(f"The rows of the table must have one length: {error}") from None
    if array.ndim != 2:
        hint = " For a single column use X.reshape(-1, 1); for a single row, X.reshape(1, -1)."
        raise ValueError(
            f"The table must be 2-D, rows by columns, but has shape {array.shape}."
            + hint * (array.ndim == 1)
        )
    if array.dtype.kind in "US" and not isinstance(table, np.ndarray):
        return np.array(table, dtype=object)  # one word must not turn every number into text
    if array.dtype.kind not in "biufO":
        raise ValueError(f"The table must hold real numbers, but its dtype is {array.dtype}.")
    return array


def _parse_objects(cells: NDArray[Any], masked: NDArray[np.bool_] | None) -> Floats:
    """Convert an array of Python objects, in which None, pandas' NA and NaT are gaps too."""
    pandas = sys.modules.get("pandas")
    types = np.frompyfunc(type, 1, 1)(cells)
    is_gap = np.zeros(cells.shape, dtype=bool) if masked is None else masked.copy()
    for kind in set(types.flat):
        here = np.frompyfunc(lambda other, kind=kind: other is kind, 1, 1)(types).astype(bool)
        if kind is type(None) or (pandas and kind in (type(pandas.NA), type(pandas.NaT))):
            is_gap |= here
        elif issubclass(kind, str | bytes | np.complexfloating) or not hasattr(kind, "__float__"):
            for row, column in np.argwhere(here & ~is_gap)[:1]:
                raise ValueError(
                    f"Column {column} holds {cells[row, column]!r} in row {row}, which is not a "
                    "number. Convert the column to numbers, with NaN or None in its gaps, "
                    "or pass a data frame."
                )
    return np.asarray(np.where(is_gap, np.nan, cells), dtype=np.float64)
