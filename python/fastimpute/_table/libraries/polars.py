"""polars frames."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import is_
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Floats, Indices, Mask
from ..levels import Factor, Key
from ..numbers import FixedPoint
from .base import SHORT_COLUMN, Column, Frame, picks


class PolarsFrame(Frame):
    def __init__(self, frame: pl.DataFrame) -> None:
        self._frame, self.names = frame, tuple(frame.columns)
        self.columns = list(map(PolarsColumn, frame.get_columns()))

    def replaced(self, changed: Mapping[int, Any]) -> Any:
        result = self._frame.clone()  # which keeps a subclass
        for k, column in changed.items():
            result.replace_column(k, column)
        return result

    def with_flags(self, flags: Mapping[int, Mask]) -> Any:
        return pl.DataFrame(dict(zip(self._frame.columns, flags.values(), strict=True)))


class PolarsColumn(Column):
    def __init__(self, series: pl.Series) -> None:
        dtype = series.dtype
        super().__init__(series, series.name, dtype)
        self._is_float, self.is_untyped = dtype.is_float(), dtype == pl.Null
        if isinstance(dtype, pl.Decimal):
            self.kind, self.number_type = "number", FixedPoint(dtype.scale, dtype.precision or 38)
        elif dtype.is_numeric():
            name = str(dtype).lower()
            self.kind = "number"
            self.number_type = np.dtype(name) if name in np.sctypeDict else _wide_integers(name)
        elif self.is_untyped:
            self.kind = "number"
        elif isinstance(dtype, pl.Categorical | pl.Enum | pl.Boolean):
            self.kind, self.is_ordered = "category", isinstance(dtype, pl.Enum)
        else:
            self.kind = "text" if dtype == pl.String else "other"

    def is_gap(self) -> Mask:
        if self._is_float and len(self) <= SHORT_COLUMN:
            return np.isnan(self._floats())
        if self._is_float:
            return np.asarray(self._native.is_nan().fill_null(True).to_numpy())
        if not self._native.null_count():
            return np.zeros(len(self), dtype=bool)
        if len(self) <= SHORT_COLUMN and self.kind != "other":
            return np.fromiter(map(is_, self._native.to_list(), repeat(None)), bool, len(self))
        return np.asarray(self._native.is_null().to_numpy(), dtype=bool)

    def _as_numpy(self) -> NDArray[Any] | None:
        return self._native.to_numpy() if self._native.dtype.is_temporal() else None

    def declared_levels(self) -> Sequence[Any]:
        return self._native.dtype.categories.to_list() if self.is_ordered else ()

    def levels_with(self, levels: Sequence[Key], fitted_order: Sequence[Key]) -> list[Any]:
        return list(self.declared_levels())  # an Enum cannot gain any

    def _floats(self) -> Floats:
        floats = self._native if self.native_type == pl.Float64 else self._native.cast(float)
        is_long = len(floats) > SHORT_COLUMN  # then this is the quicker way to NaN
        return np.asarray((floats.fill_null(np.nan) if is_long else floats).to_numpy())

    def _observed(self) -> Sequence[Any]:
        observed: list[Any] = self._without_nan().drop_nulls().to_list()
        return observed

    def _without_nan(self) -> Any:
        return self._native.fill_nan(None) if self._is_float else self._native

    def _factorise(self) -> Factor:
        series = self._without_nan()
        if len(series) <= SHORT_COLUMN and self.kind != "other":
            return Factor.of_objects(series.to_list())
        if self.kind == "category":
            series = series if series.dtype == pl.Boolean else series.cast(pl.String)
        values = series.drop_nulls().unique()
        if values.is_empty():
            return Factor([], np.full(len(series), -1))
        codes = series.replace_strict(values, pl.int_range(len(values), eager=True), default=-1)
        return Factor(values.to_list(), codes.fill_null(-1).to_numpy().astype(np.intp))

    def with_cells(self, rows: Indices, values: NDArray[Any], order: Sequence[Any]) -> Any:
        if values.dtype == object:
            return self.with_series(rows, pl.Series(values.tolist(), dtype=self._native.dtype))
        return self.with_series(rows, pl.Series(values).cast(self._native.dtype))

    def with_series(self, rows: Indices, new: pl.Series) -> pl.Series:
        """Copy the column with these cells set. If it is all gaps, it takes their type."""
        own: pl.Series = self._native
        if own.dtype != new.dtype and own.null_count() == len(own):
            own = pl.Series(own.name, [None] * len(own), new.dtype)
        if own.dtype == new.dtype and (new.dtype == pl.String or new.dtype.is_float()):
            return own.clone().scatter(rows, new)
        return own.clone().append(new.cast(own.dtype)).gather(picks(len(own), rows))

    def _new_column(self, cells: list[Any]) -> Any:
        return pl.Series(str(self._name), cells, strict=False)


def _wide_integers(name: str) -> FixedPoint:
    """Describe Int128 or UInt128, which NumPy lacks."""
    return FixedPoint(None, 38, is_signed=not name.startswith("u"))
