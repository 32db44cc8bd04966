"""One column of a frame: read through narwhals, and written in its own library's terms.

Writing is left to each library because only it can keep a dtype exactly, categories and all.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._errors import listing
from .._typing import Floats, Indices, Mask
from .schema import Factor, Key, key_of

Kind: TypeAlias = Literal["number", "category", "text", "other"]

_FLOAT64 = np.dtype(np.float64)


class Column(ABC):
    """A column, which is never written to."""

    def __init__(self, native: Any, name: Hashable) -> None:
        self._native, self._name = native, name

    @staticmethod
    @abstractmethod
    def split(frame: Any) -> tuple[tuple[Hashable, ...], list["Column"]]:
        """Give a frame's names and columns."""

    @staticmethod
    @abstractmethod
    def join(frame: Any, changed: Mapping[int, Any]) -> Any:
        """Copy a frame, with some columns replaced."""

    @abstractmethod
    def with_cells(self, rows: Indices, values: NDArray[Any]) -> Any:
        """Copy the column with these cells set."""

    @cached_property
    def _series(self) -> nw.Series[Any]:
        series: nw.Series[Any] = nw.from_native(self._native, series_only=True)
        return series.fill_nan(None) if series.dtype.is_float() else series

    @property
    def native_dtype(self) -> object:
        return self._native.dtype

    @property
    def is_null_type(self) -> bool:
        """Whether it is a column of gaps that has no type yet, and so may take any."""
        return str(self.native_dtype).lower().startswith("null")

    @cached_property
    def kind(self) -> Kind:
        dtype = self._series.dtype
        if dtype.is_numeric() or self.is_null_type:
            return "number"
        if dtype in (nw.Categorical, nw.Enum, nw.Boolean):
            return "category"
        return "text" if dtype == nw.String else "other"

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The NumPy type that holds the same numbers."""
        name = str(self._series.dtype).lower()
        return np.dtype(name) if name in np.sctypeDict and self.kind == "number" else _FLOAT64

    def is_gap(self) -> Mask:
        return np.asarray(self._series.is_null().to_numpy(), dtype=bool)

    def numbers(self) -> Floats:
        if self.dtype.kind == "f" and not self._series.dtype.is_float():
            return np.asarray(self._series.cast(nw.Float64).to_numpy(), dtype=np.float64)
        return np.asarray(self._series.to_numpy(), dtype=np.float64)

    @cached_property
    def factor(self) -> Factor:
        series = self._series
        if series.dtype in (nw.Categorical, nw.Enum):
            series = self._decoded()
        values = series.drop_nulls().unique().to_list()
        if not values:
            return Factor(values, np.full(len(series), -1))
        places = series.replace_strict(values, range(len(values)), return_dtype=nw.Int64)
        return Factor(values, places.fill_null(-1).to_numpy().astype(np.intp))

    def _decoded(self) -> nw.Series[Any]:
        return self._series.cast(nw.String)

    def with_numbers(self, rows: Indices, values: Floats) -> Any:
        """Copy the column with these cells set. They are within the limits of `dtype`."""
        if isinstance(dtype := self._series.dtype, nw.Decimal):
            write = np.frompyfunc(lambda value: Decimal(f"{value:.{dtype.scale}f}"), 1, 1)
            return self.with_cells(rows, write(values))
        return self.with_cells(rows, values.astype(self.dtype))

    def respelt(self, levels: Sequence[Key]) -> Sequence[Key]:
        """Give a model's levels as this column has them: Dask makes text of booleans with gaps."""
        if self.kind == "text" and all(isinstance(level, bool) for level in levels):
            return [str(level) for level in levels]
        types = {type(key_of(value)) for value in self.factor.values}
        if types == {bool} and set(levels) <= {"True", "False"}:
            return [level == "True" for level in levels]
        return levels

    def with_levels(self, rows: Indices, codes: Indices, levels: Sequence[Key]) -> Any:
        """Copy the column with these cells set to levels, as the column itself spells them."""
        own = {key_of(value): value for value in (*self._declared(), *self.factor.values)}
        values = np.fromiter((own.get(level, level) for level in levels), object, len(levels))
        try:
            return self.with_cells(rows, values[codes])
        except Exception as error:  # each library has its own
            new = [levels[code] for code in np.unique(codes) if levels[code] not in own]
            if not new:
                raise
            raise ValueError(
                f"Column {self._name!r} is of type {self.native_dtype}, which cannot hold the "
                f"model's level {listing(new)}. Give it the type that it had at fit."
            ) from error

    def _declared(self) -> Sequence[Any]:
        """Give the levels that the type allows, where their keys might not say enough."""
        return ()


class PandasColumn(Column):
    @staticmethod
    def split(frame: Any) -> tuple[tuple[Hashable, ...], list[Column]]:
        return tuple(frame.columns), [PandasColumn(one, name) for name, one in frame.items()]

    @staticmethod
    def join(frame: Any, changed: Mapping[int, Any]) -> Any:
        import pandas as pd

        columns = {k: changed.get(k, one.array) for k, (_, one) in enumerate(frame.items())}
        # Without its dtype, a column of objects would be parsed afresh.
        series = {k: pd.Series(one, dtype=one.dtype, copy=False) for k, one in columns.items()}
        result = pd.DataFrame(series, index=pd.RangeIndex(len(frame)), copy=True)
        result.index, result.columns = frame.index, frame.columns
        result.attrs = dict(frame.attrs)
        return result

    @cached_property
    def kind(self) -> Kind:
        import pandas as pd

        dtype = self._native.dtype
        if isinstance(dtype, np.dtype) and dtype.kind in "iuf":
            return "number"
        if dtype != object:  # noqa: E721
            return super().kind
        content = pd.api.types.infer_dtype(self._native.dropna())
        if content in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            return "number"
        if content == "boolean":
            return "category"
        is_text = content in ("string", "mixed", "mixed-integer") and all(
            issubclass(kind, str | int | float) for kind in set(map(type, self._native.dropna()))
        )
        return "text" if is_text else "other"

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        dtype = self._native.dtype
        if isinstance(dtype, np.dtype):
            return dtype if dtype.kind in "iuf" else _FLOAT64
        return super().dtype

    def is_gap(self) -> Mask:
        return np.asarray(self._native.isna(), dtype=bool)

    def numbers(self) -> Floats:
        if self.is_null_type:
            return np.full(len(self._native), np.nan)
        return np.asarray(self._native.to_numpy(np.float64, na_value=np.nan))

    @cached_property
    def factor(self) -> Factor:
        places, values = self._native.factorize()
        return Factor(values.tolist(), places)

    def with_numbers(self, rows: Indices, values: Floats) -> Any:
        if isinstance(self._native.dtype, np.dtype):
            return self.with_cells(rows, values.astype(self.dtype))
        return super().with_numbers(rows, values)

    def _declared(self) -> Sequence[Any]:
        return list(getattr(self._native.dtype, "categories", ()))

    def with_cells(self, rows: Indices, values: NDArray[Any]) -> Any:
        import pandas as pd

        cells = self._native.array
        if isinstance(cells.dtype, pd.ArrowDtype):
            import pyarrow as pa

            whole = pa.chunked_array(pa.array(cells))
            return pd.arrays.ArrowExtensionArray(
                ArrowColumn(whole, self._name).with_cells(rows, values)
            )
        if isinstance(cells, pd.Categorical):
            known = set(cells.categories)
            if new := [value for value in pd.unique(values) if value not in known]:
                cells = cells.add_categories(new)
        elif self._native.dtype.kind == "f":
            values = values.astype(self.dtype)
        cells = cells.copy()
        cells[rows] = values
        return cells


class PolarsColumn(Column):
    @staticmethod
    def split(frame: Any) -> tuple[tuple[Hashable, ...], list[Column]]:
        return tuple(frame.columns), [PolarsColumn(one, one.name) for one in frame.get_columns()]

    @staticmethod
    def join(frame: Any, changed: Mapping[int, Any]) -> Any:
        return frame.with_columns(changed.values())

    def with_cells(self, rows: Indices, values: NDArray[Any]) -> Any:
        import polars as pl

        new = pl.Series(values.tolist() if values.dtype == object else values, strict=False)
        own = self._native.cast(new.dtype) if self.is_null_type else self._native
        if own.dtype.is_float() or own.dtype.is_integer():
            return own.clone().scatter(rows, new.cast(own.dtype))
        return pl.concat([own, new.cast(own.dtype)]).gather(_picks(len(own), rows))


class ArrowColumn(Column):
    @staticmethod
    def split(frame: Any) -> tuple[tuple[Hashable, ...], list[Column]]:
        names = tuple(frame.column_names)
        return names, list(map(ArrowColumn, frame.columns, names))

    @staticmethod
    def join(frame: Any, changed: Mapping[int, Any]) -> Any:
        import pyarrow as pa

        columns = [changed.get(k, one) for k, one in enumerate(frame.columns)]
        fields = [one.with_type(new.type) for one, new in zip(frame.schema, columns, strict=True)]
        return pa.table(columns, schema=pa.schema(fields, frame.schema.metadata))

    @property
    def native_dtype(self) -> object:
        return self._native.type

    def _decoded(self) -> nw.Series[Any]:
        plain = self._native.cast(self._native.type.value_type)
        series: nw.Series[Any] = nw.from_native(plain, series_only=True)
        return series

    def with_cells(self, rows: Indices, values: NDArray[Any]) -> Any:
        import pyarrow as pa
        import pyarrow.compute as pc

        own, new = self._native.combine_chunks(), pa.array(values)
        picks = _picks(len(own), rows)
        if self.is_null_type:
            own = own.cast(new.type)
        if not pa.types.is_dictionary(own.type):
            return pa.concat_arrays([own, new.cast(own.type)]).take(picks)
        new = new.cast(own.type.value_type)
        added = pc.unique(new.filter(pc.invert(pc.is_in(new, own.dictionary))))
        levels = pa.concat_arrays([own.dictionary, added])
        places = pa.concat_arrays([own.indices, pc.index_in(new, levels).cast(own.indices.type)])
        return pa.DictionaryArray.from_arrays(places.take(picks), levels, ordered=own.type.ordered)


def _picks(length: int, rows: Indices) -> Indices:
    """Index a column followed by new cells, so that those take the places of some rows."""
    picks = np.arange(length)
    picks[rows] = length + np.arange(len(rows))
    return picks
