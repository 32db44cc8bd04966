"""Arrow tables, and the Arrow-backed columns of pandas."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..._typing import Floats, Indices, Mask
from ..levels import Factor
from ..numbers import FixedPoint
from .base import Column, Frame, picks

_NUMPY_NAMES = {"halffloat": "float16", "float": "float32", "double": "float64"}


class ArrowFrame(Frame):
    """A table, whose pandas metadata may mark an index, and categories that Parquet decoded."""

    def __init__(self, table: Any) -> None:
        self._table, self.names = table, tuple(table.column_names)
        self.row_labels, categories = pandas_roles(table.schema)
        self.columns = [
            ArrowColumn(cells, name, is_category=name in categories)
            for cells, name in zip(table.columns, self.names, strict=True)
        ]

    def replaced(self, changed: Mapping[int, Any]) -> Any:
        schema = self._table.schema
        columns = [changed.get(k, one) for k, one in enumerate(self._table.columns)]
        fields = [one.with_type(new.type) for one, new in zip(schema, columns, strict=True)]
        return pa.table(columns, schema=pa.schema(fields, schema.metadata))

    def with_flags(self, flags: Mapping[int, Mask]) -> Any:
        columns = [flags.get(k, one) for k, one in enumerate(self._table.columns)]
        return pa.table(columns, self._table.column_names)


def pandas_roles(schema: Any) -> tuple[list[str], dict[str, bool]]:
    """Name the fields of a pandas index; and its categories, with whether each is ordered."""
    try:
        metadata = schema.pandas_metadata or {}
        index = [name for name in metadata.get("index_columns", ()) if isinstance(name, str)]
        return index, {
            one.get("field_name", one["name"]): bool((one.get("metadata") or {}).get("ordered"))
            for one in metadata.get("columns", ())
            if one["pandas_type"] == "categorical"
        }
    except (ValueError, KeyError, TypeError, AttributeError):  # any program may write this key
        return [], {}


class ArrowColumn(Column):
    def __init__(self, cells: Any, name: Hashable, *, is_category: bool = False) -> None:
        kind, types = cells.type, pa.types
        super().__init__(cells, name, kind)
        self._is_float, self.is_untyped = types.is_floating(kind), types.is_null(kind)
        if types.is_decimal(kind):
            self.kind, self.number_type = "number", FixedPoint(kind.scale, kind.precision)
        elif self._is_float or types.is_integer(kind):
            self.kind, self.number_type = "number", np.dtype(_NUMPY_NAMES.get(str(kind), str(kind)))
        elif self.is_untyped:
            self.kind = "number"
        elif types.is_dictionary(kind) and _is_compound(kind.value_type):
            self.kind = "other"
        elif types.is_dictionary(kind) or types.is_boolean(kind):
            self.kind, self.is_ordered = "category", getattr(kind, "ordered", False)
        else:
            is_text = types.is_string(kind) or types.is_large_string(kind)
            self.kind = "text" if is_text or types.is_string_view(kind) else "other"
        if is_category and not (self.is_untyped or _is_compound(getattr(kind, "value_type", kind))):
            self.kind = "category"

    @cached_property
    def plain(self) -> Any:
        """The cells in a type for which Arrow has every kernel, with null for NaN."""
        cells = self._native
        if pa.types.is_dictionary(kind := cells.type):
            kind = kind.value_type
            parts = [_widened(part.dictionary).take(part.indices) for part in cells.chunks]
            cells = pa.chunked_array(parts, _wide_type(kind))
        cells = _widened(cells)
        if pa.types.is_floating(kind) and pc.any(pc.is_nan(cells)).as_py():
            return pc.if_else(pc.is_nan(cells), pa.scalar(None, cells.type), cells)
        return cells

    def is_gap(self) -> Mask:
        if self._is_float:
            return np.isnan(self._floats())
        cells = self._native if self.kind == "other" else self.plain
        return np.asarray(cells.is_null().to_numpy(), dtype=bool)

    def _as_numpy(self) -> NDArray[Any] | None:
        kind = self._native.type
        if pa.types.is_time(kind):  # Python's times have no nanoseconds
            return np.array(self._native.cast(pa.time64("us"), safe=False).to_pylist(), object)
        is_time = pa.types.is_temporal(kind) and not pa.types.is_interval(kind)
        return self._native.to_numpy() if is_time else None

    def declared_levels(self) -> Sequence[Any]:
        if not pa.types.is_dictionary(self.native_type):
            return ()
        levels = (level for part in self._native.chunks for level in part.dictionary.to_pylist())
        return [level for level in dict.fromkeys(levels) if level is not None]

    def _floats(self) -> Floats:
        return np.asarray(_widened(self._native).cast(pa.float64(), safe=False).to_numpy())

    def _observed(self) -> Sequence[Any]:
        observed: list[Any] = self.plain.drop_null().to_pylist()
        return observed

    def _factorise(self) -> Factor:
        if self.plain.null_count == len(self):
            return Factor([], np.full(len(self), -1))
        values = pc.unique(self.plain).drop_null()
        codes = pc.index_in(self.plain, values).fill_null(-1)
        return Factor(values.to_pylist(), codes.to_numpy().astype(np.intp))

    def with_cells(self, rows: Indices, values: NDArray[Any], order: Sequence[Any]) -> Any:
        kind = self._native.type
        own = self.plain if pa.types.is_dictionary(kind) else _widened(self._native)
        if pa.types.is_dictionary(kind) and not self.declared_levels():  # so their type is a guess
            with suppress(pa.ArrowException):
                own = pa.chunked_array([pa.nulls(len(own), pa.array(list(order)).type)])
            is_alike = own.type == kind.value_type or pa.types.is_large_string(kind.value_type)
            kind = kind if is_alike else pa.dictionary(kind.index_type, own.type, kind.ordered)
        new = _as_type(values.tolist() if values.dtype == object else values, own.type)
        cells = pa.chunked_array([*own.chunks, new]).take(picks(len(own), rows))
        if not pa.types.is_dictionary(kind):
            return cells.cast(kind)
        levels = _as_type(list(order), own.type)
        fits = len(levels) <= np.iinfo(str(kind.index_type)).max + 1
        codes = pc.index_in(cells, levels).combine_chunks()
        codes = codes.cast(kind.index_type) if fits else codes
        levels = levels.cast(kind.value_type)
        return pa.chunked_array([pa.DictionaryArray.from_arrays(codes, levels, None, kind.ordered)])

    def _new_column(self, cells: list[Any]) -> Any:
        return pa.chunked_array([pa.array(cells)])


def _is_compound(kind: Any) -> bool:
    """Say whether Arrow cannot compare values of a type, such as pandas' intervals."""
    return pa.types.is_nested(kind) or hasattr(kind, "extension_name")


def _wide_type(kind: Any) -> Any:
    if pa.types.is_string_view(kind):
        return pa.large_string()
    if pa.types.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return pa.float32() if pa.types.is_float16(kind) else kind


def _widened(cells: Any) -> Any:
    kind = _wide_type(cells.type)
    return cells if kind == cells.type else cells.cast(kind)


def _as_type(values: Any, kind: Any) -> Any:
    """Convert values, among which a model's own levels may stand as text."""
    if isinstance(values, np.ndarray):
        return pa.array(values).cast(kind)
    if not pa.types.is_temporal(kind):
        return pa.array(values, kind)
    parsed = {one: pa.scalar(one).cast(kind).as_py() for one in set(values) if isinstance(one, str)}
    return pa.array([parsed.get(one, one) for one in values], kind)
