"""NumPy arrays, masked arrays and nested lists."""

import sys
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._options import Options
from .._typing import Floats, Indices, Mask
from .container import Cells, Container
from .declared import Declared
from .levels import Factor, Key, is_among
from .numbers import EXACT_FLOATS, Limits, exactly, limits_of
from .roles import KEPT, Scan, ValueCounts, Verdict
from .schema import Schema


class ArrayContainer(Container):
    """An array of any numeric type and layout. Nested lists come back as an array."""

    def __init__(self, table: Any) -> None:
        self._array = _as_matrix(table)
        self.schema = Schema.plain(self._array.shape[1])
        self.values = _numbers(self._array, _mask_of(self._array))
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
    """An array in which some columns are more than plain numbers: categories, say, or kept."""

    def __init__(self, table: Any, options: Options, schema: Schema | None = None) -> None:
        self._array = self.values = _as_matrix(table)
        if schema is None:
            declared = Declared.of(options, range(self._array.shape[1]))
            self._read(table, list(declared.kept), declared.markers)
            self.scans = [self._examine(k, declared) for k in range(self.values.shape[1])]
            schema = Schema.of(None, self.scans, declared.markers)
        else:
            self.check_width(len(schema.roles))
            kept = [k for k, role in enumerate(schema.roles) if role == KEPT]
            self._read(table, kept, schema.markers)
        self.schema = schema
        self._levels: dict[int, Floats] = {}
        self.values -= self.origins
        for k, role in enumerate(schema.roles):
            if role is not None:
                self._encode(k)

    def _read(self, table: Any, kept: list[int], markers: dict[int, tuple[Key, ...]]) -> None:
        cells, is_skipped = np.asarray(self._array), _mask_of(self._array)
        is_skipped = np.zeros(cells.shape, bool) if is_skipped is None else is_skipped.copy()
        for k, some in markers.items() if cells.dtype == object else ():
            is_skipped[:, k] |= Factor.of_objects(cells[:, k].tolist()).without(some).codes < 0
        is_numbers = cells.dtype != object or all(map(_are_numbers, cells[:, kept].T))
        is_skipped[:, kept] |= not is_numbers
        self._numbers = _numbers(cells, is_skipped)
        for some in set(markers.values()):
            here = [k for k in markers if markers[k] == some]
            numbers = self._numbers[:, here]
            self._numbers[:, here] = np.where(is_among(numbers, some, cells.dtype), np.nan, numbers)
        if not isinstance(table, np.ndarray) and cells.dtype == object and is_numbers:
            self._array = self._numbers
        self.values = self._numbers.astype(np.float64)
        self.values[:, kept] = 0
        self.refuse_infinity()

    def _examine(self, column: int, declared: Declared) -> Scan:
        if column in declared.times:
            return Verdict("time", time=declared.times[column])
        if column in declared.groupings:
            return Verdict("grouping", tuple(Factor.of_numbers(self._numbers[:, column]).values))
        if column in declared.categories:
            return ValueCounts.of(Factor.of_numbers(self.values[:, column]), is_named=True)
        return Verdict(KEPT) if column in declared.kept else None

    def _encode(self, column: int) -> None:
        schema, role = self.schema, self.schema.roles[column]
        levels = role if isinstance(role, tuple) else schema.groupings.get(column, ())
        was_text = schema.names is not None and not levels and role not in (KEPT, ())
        if was_text or (schema.names and any(isinstance(level, str) for level in levels)):
            raise ValueError(
                f"Column {(schema.names or range(column + 1))[column]!r} did not hold numbers when "
                "the model was fitted. Pass a frame with the same columns."
            )
        is_category, cells = isinstance(role, tuple), self.values[:, column]
        self.values[:, column] = Factor.of_numbers(cells).recoded(levels) if is_category else 0
        if schema.levels_to_fill(column) is not None:
            self._levels[column] = np.array(levels, dtype=np.float64)

    def _find_gaps(self, column: int) -> Mask:
        return np.asarray(np.isnan(self._numbers[:, column]))

    def cells_of(self, axis: int | str) -> Floats | None:
        return None if isinstance(axis, str) else self._numbers[:, axis].astype(np.float64)

    def value_numbers(self, column: int) -> Indices:
        return Factor.of_numbers(self._numbers[:, column]).codes

    def _read_covariate(self, column: int) -> Floats:
        numbers = self._numbers[:, column].astype(np.float64)
        if column in self.schema.times:
            return numbers
        return self.schema.grouping_codes[column].of(Factor.of_numbers(numbers))

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        origins = self.origins
        low, high, whole = super().limits(lower + origins, upper + origins)
        return Limits(low - origins, high - origins, whole)

    def rebuild(self, filled: Cells) -> NDArray[Any]:
        is_gap = np.isnan(self._numbers[filled.rows, filled.columns])  # an unseen level stays
        rows, columns, values = filled.only(is_gap)
        for k, levels in self._levels.items():
            values[columns == k] = levels[values[columns == k].astype(np.intp)]
        return super().rebuild(Cells(rows, columns, values + self.origins[columns]))


def _is_masked(table: object) -> bool:
    # NumPy imports its masked arrays on first use, which takes longer than filling a small table.
    return "numpy.ma" in sys.modules and isinstance(table, np.ma.MaskedArray)


def _mask_of(array: Any) -> Mask | None:
    return np.ma.getmaskarray(array) if _is_masked(array) else None


def _are_numbers(cells: NDArray[Any]) -> bool:
    return set(map(type, cells)) <= {type(None), bool, int, float, np.float64}


def _numbers(array: NDArray[Any], is_gap: Mask | None) -> NDArray[Any]:
    """Give aligned floats, with NaN at some more cells. Only without those may it be no copy."""
    values = np.asarray(array)
    if values.dtype.kind not in "biuf":
        values = _parse_objects(values, is_gap)
    elif values.dtype not in (np.float32, np.float64) or not values.flags.aligned:
        with np.errstate(over="ignore"):  # refused as infinity later
            values = values.astype(np.float64)
    return values if is_gap is None else np.where(is_gap, np.nan, values)


def _as_matrix(table: Any) -> NDArray[Any]:
    if isinstance(table, list | tuple) and any(map(_is_masked, table)):
        table = np.ma.array(table)  # NumPy would drop the rows' masks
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
