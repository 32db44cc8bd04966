"""pandas frames."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._typing import Floats, Indices, Mask
from ..levels import Factor, Key, key_of, label_key
from ..numbers import FixedPoint
from .base import SHORT_COLUMN, UNNAMED, Column, Frame

_MOST_SEPARATE = 50
_NULLABLE_NUMBERS = pd.arrays.IntegerArray, pd.arrays.FloatingArray
_PLAIN_BLOCKS = np.ndarray, pd.Categorical, pd.arrays.ArrowExtensionArray, *_NULLABLE_NUMBERS

try:  # pandas 3 can skip the checks of its constructor, which take a tenth of serving one row
    from pandas.api.internals import create_dataframe_from_blocks as _from_blocks
except ImportError:
    _from_blocks = None


class PandasFrame(Frame):
    def __init__(self, frame: Any) -> None:
        self._frame, self.names = frame, tuple(frame.columns.tolist())
        self._arrays = [_cells_of(series) for _, series in frame.items()]
        self.columns = list(map(_column, self._arrays, self.names))

    def index_levels(self) -> dict[str, Column]:
        index, levels = self._frame.index, {}
        if index.nlevels == 1 and index.name is None and index.dtype.kind in "iuf":
            return {}
        for k, name in enumerate(index.names):
            unnamed = UNNAMED + f"'s level {k}" * (index.nlevels > 1)
            key = unnamed if name is None else str(label_key(name))
            levels[key] = _column(_cells_of(index.get_level_values(k)), name)
        return levels

    def replaced(self, changed: Mapping[int, Any]) -> Any:
        frame = self._frame
        arrays = [changed[k] if k in changed else one.copy() for k, one in enumerate(self._arrays)]
        result = _assemble(list(map(_for_pandas, arrays)), frame.index.view(), frame.columns.view())
        if type(frame) is pd.DataFrame:
            return result.__finalize__(frame, method="copy")
        # These are pandas' documented hooks for a subclass, and for attrs and flags.
        is_plain = type(frame).__init__ is pd.DataFrame.__init__
        make = type(frame) if is_plain else frame._constructor
        return make(result).__finalize__(frame, method="copy")

    def with_flags(self, flags: Mapping[int, Mask]) -> Any:
        return _assemble(list(flags.values()), self._frame.index.view(), self._frame.columns.view())


def _for_pandas(cells: Any) -> Any:
    is_arrow = type(cells).__module__.startswith("pyarrow")
    return pd.arrays.ArrowExtensionArray(cells) if is_arrow else cells


def _assemble(arrays: list[Any], index: Any, columns: Any) -> Any:
    # pandas warns of a frame of many separate arrays, and merges them only when it copies.
    is_wide = len(arrays) > _MOST_SEPARATE
    if _from_blocks and not is_wide and all(isinstance(one, _PLAIN_BLOCKS) for one in arrays):
        blocks = (one[None] if isinstance(one, np.ndarray) else one for one in arrays)
        places = np.arange(len(arrays))[:, None]
        return _from_blocks(list(zip(blocks, places, strict=True)), index, columns)
    # An array of objects would be parsed afresh.
    typed = (
        pd.Series(one, dtype=object, copy=False) if one.dtype == np.object_ else one
        for one in arrays
    )
    result = pd.DataFrame(dict(enumerate(typed)), pd.RangeIndex(len(index)), copy=is_wide)
    result.index, result.columns = index, columns
    return result


def _cells_of(series: Any) -> Any:
    """Give a plain array for a plain type, and otherwise pandas' own."""
    dtype = series.dtype
    return series.values if isinstance(dtype, np.dtype) and dtype.kind not in "mM" else series.array


def _as_list(array: Any) -> list[Any]:
    """List text, with None in the gaps. Arrow lists its own far faster than pandas does."""
    is_arrow = array.dtype.storage.startswith("pyarrow")
    texts = array.__arrow_array__().to_pylist() if is_arrow else array.tolist()
    return [one if isinstance(one, str) else None for one in texts]


def _column(array: Any, name: Hashable) -> Column:
    if isinstance(array.dtype, pd.ArrowDtype):
        from .arrow import ArrowColumn

        return ArrowColumn(array.__arrow_array__(), name)
    if isinstance(array.dtype, pd.SparseDtype):
        return SparseColumn(array, name)
    return PandasColumn(array, name)


class PandasColumn(Column):
    def __init__(self, array: Any, name: Hashable) -> None:
        is_numpy, dtype = isinstance(array, np.ndarray), array.dtype
        super().__init__(array, name, dtype)
        self._holds_objects = is_numpy and dtype.kind == "O"
        if self._holds_objects:
            self._examine_objects()
        elif (is_numpy and dtype.kind in "iuf") or isinstance(array, _NULLABLE_NUMBERS):
            self.kind, self.number_type = "number", getattr(dtype, "numpy_dtype", dtype)
        elif isinstance(dtype, pd.CategoricalDtype):
            self.kind, self.is_ordered = "category", bool(dtype.ordered)
        elif (is_numpy and dtype.kind == "b") or isinstance(dtype, pd.BooleanDtype):
            self.kind = "category"
        else:
            self.kind = "text" if isinstance(dtype, pd.StringDtype) else "other"

    def _examine_objects(self) -> None:
        if pd.api.types.infer_dtype(self._native, skipna=True) == "string":
            self.kind = "text"  # found without a Python object for each cell
            return
        observed = self._observed()
        types = set(map(type, observed))
        if types and all(issubclass(one, bool | np.bool_) for one in types):
            self.kind = "category"
        elif types and all(issubclass(one, int | np.integer) for one in types - {bool}):
            self.kind = "text" if bool in types else "number"
            self.number_type = FixedPoint(None)
        elif Decimal in types and types <= {Decimal, int}:
            self.kind, self.number_type = "number", FixedPoint.of_decimals(observed)
        elif all(issubclass(one, _NUMBERS) and one is not bool for one in types):
            self.kind = "number"
        else:
            is_text = all(issubclass(one, (str, *_NUMBERS)) for one in types)
            self.kind = "text" if is_text else "other"

    def is_gap(self) -> Mask:
        return np.asarray(pd.isna(self._native), dtype=bool)

    def _as_numpy(self) -> NDArray[Any] | None:
        cells = self._native
        if self._holds_objects:
            return np.where(self.is_gap(), np.array(None), cells)
        if isinstance(cells, pd.arrays.PeriodArray):
            cells = cells.to_timestamp()
        if isinstance(cells, pd.arrays.DatetimeArray) and cells.tz is not None:
            cells = cells.tz_convert(None)
        return np.asarray(cells) if cells.dtype.kind in "mM" else None

    def declared_levels(self) -> Sequence[Any]:
        return self._categories

    @cached_property
    def _categories(self) -> list[Any]:
        if not isinstance(self._native, pd.Categorical):
            return []
        levels = self._native.categories
        is_text = isinstance(levels.dtype, pd.StringDtype)
        return _as_list(levels.array) if is_text else levels.tolist()

    def _floats(self) -> Floats:
        if self._holds_objects:
            return np.where(self.is_gap(), np.nan, self._native).astype(np.float64)
        if isinstance(self._native, np.ndarray):
            return self._native.astype(np.float64, copy=False)
        return np.asarray(self._native.to_numpy(np.float64, na_value=np.nan))

    def _observed(self) -> Sequence[Any]:
        observed: list[Any] = self._native[~self.is_gap()].tolist()
        return observed

    def _factorise(self) -> Factor:
        if isinstance(self._native, pd.Categorical) and len(self) <= SHORT_COLUMN:
            factor = Factor.of_objects([None if k < 0 else k for k in self._native.codes.tolist()])
            return Factor([self.declared_levels()[k] for k in factor.values], factor.codes)
        if isinstance(self.native_type, pd.StringDtype) and len(self) <= SHORT_COLUMN:
            return Factor.of_objects(_as_list(self._native))
        codes, values = pd.factorize(self._native)
        return Factor(values.tolist(), codes)

    def lacks_type(self, origin: int) -> bool:
        return self._holds_objects or super().lacks_type(origin)

    def suits(self, levels: Sequence[Key]) -> bool:
        return self._holds_objects or super().suits(levels)

    def with_cells(self, rows: Indices, values: NDArray[Any], order: Sequence[Any]) -> Any:
        cells = self._native
        if isinstance(cells, pd.Categorical) and len(order) == len(self._categories):
            by_level, codes = {one: k for k, one in enumerate(order)}, cells.codes.copy()
            codes[rows] = np.fromiter(map(by_level.__getitem__, values), np.intp, len(values))
            return pd.Categorical.from_codes(codes, dtype=cells.dtype, validate=False)
        if isinstance(self.native_type, pd.StringDtype) and len(self) <= SHORT_COLUMN:
            texts = np.array(_as_list(cells), dtype=object)
            texts[rows] = values
            return pd.array(texts, dtype=cells.dtype)
        if isinstance(cells, pd.Categorical):
            cells = with_categories(cells, order)
            values = _as_levels(values, cells.categories.dtype)
        elif self.kind == "number" and not self._holds_objects:
            values = values.astype(getattr(cells.dtype, "numpy_dtype", cells.dtype))
        cells = cells.copy()
        cells[rows] = values
        return cells

    def _new_column(self, cells: list[Any]) -> Any:
        is_typed = not self._holds_objects and all(
            isinstance(one, str | float | None) for one in cells
        )
        return _cells_of(pd.Series(cells, dtype=None if is_typed else object))


class SparseColumn(PandasColumn):
    def __init__(self, array: Any, name: Hashable) -> None:
        super().__init__(array.to_dense(), name)
        self._sparse_type = array.dtype

    def with_cells(self, rows: Indices, values: NDArray[Any], order: Sequence[Any]) -> Any:
        cells = super().with_cells(rows, values, order)
        return pd.arrays.SparseArray(cells, dtype=self._sparse_type)


_NUMBERS = int, float, Decimal, np.integer, np.floating


def with_categories(cells: Any, order: Sequence[Any]) -> Any:
    """Give a categorical the levels in `order`, among which are its own."""
    if len(order) == len(cells.categories):
        return cells
    levels = pd.Index(order, tupleize_cols=False)
    with suppress(TypeError, ValueError):  # partitions can be joined only if their levels are alike
        alike = _as_levels(order, cells.categories.dtype)
        levels = alike if list(map(key_of, alike)) == list(map(key_of, order)) else levels
    return cells.set_categories(levels)


def _as_levels(values: Any, dtype: Any) -> Any:
    """Convert values, among which a model's dates and intervals stand as text."""
    if isinstance(dtype, pd.IntervalDtype):
        parse = dtype.subtype.type
        texts = {one: one[1:-1].split(", ") for one in set(values) if isinstance(one, str)}
        known = {one: pd.Interval(*map(parse, ends), dtype.closed) for one, ends in texts.items()}
        values = [known.get(one, one) for one in values]
    return pd.Index(values, dtype=object, tupleize_cols=False).astype(dtype)
