"""pandas and polars frames and Arrow tables."""

from collections.abc import Hashable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._errors import listing
from .._typing import Floats, Mask
from .container import Cells, Container, Limits, limits_of
from .schema import Finding, Role, Schema, key_of
from .series import ArrowColumn, Column, PandasColumn, PolarsColumn


class FrameContainer(Container):
    """A frame. Categories appear as codes, and columns that are passed through as zeros."""

    schema: Schema

    def __init__(
        self, frame: Any, categorical: Sequence[Hashable] = (), schema: Schema | None = None
    ) -> None:
        self._frame, self._kind = frame, _kind_of(frame)
        self.names, self._columns = self._kind.split(frame)
        keys = tuple(map(key_of, self.names))
        if len(set(self.names)) < len(keys):
            repeated = [name for k, name in enumerate(self.names) if name in self.names[:k]]
            raise ValueError(f"Several columns share a name: {listing(repeated)}. Rename them.")
        self.values = np.zeros((len(frame), len(keys)), order="F")
        if schema is None:
            named = {self.position(column, "categorical") for column in categorical}
            self.findings = [self._examine(k, k in named) for k in range(len(keys))]
            schema = Schema.of(keys, self.findings)
        schema.check_names(keys)
        self.check_width(len(schema.roles))
        self.schema = schema
        for k, (column, role) in enumerate(zip(self._columns, schema.roles, strict=True)):
            if isinstance(role, tuple):
                self.values[:, k] = column.factor.codes(column.respelt(role))
            elif role is None:
                self.values[:, k] = self._numbers(k)

    def is_gap(self, column: int) -> Mask:
        return self._columns[column].is_gap()

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        limits = Limits(lower.copy(), upper.copy(), np.zeros(len(lower), dtype=bool))
        dtypes = [column.dtype if role is None else None for column, role in self._with_roles()]
        for dtype in {dtype for dtype in dtypes if dtype is not None}:
            here = [other is not None and other == dtype for other in dtypes]
            for whole, part in zip(limits, limits_of(dtype, lower[here], upper[here]), strict=True):
                whole[here] = part
        return limits

    def rebuild(self, filled: Cells) -> Any:
        order = np.argsort(
            filled.columns.astype(np.min_scalar_type(len(self._columns))), kind="stable"
        )
        ends = np.bincount(filled.columns, minlength=len(self._columns)).cumsum()
        changed = {}
        for k, cells in enumerate(np.split(order, ends[:-1])):
            if len(cells) == 0:
                continue
            column, role = self._columns[k], self.schema.roles[k]
            if isinstance(role, tuple):
                cells = cells[self.is_gap(k)[filled.rows[cells]]]  # an unseen level stays
                codes = filled.values[cells].astype(np.intp)
                changed[k] = column.with_levels(filled.rows[cells], codes, column.respelt(role))
            else:
                changed[k] = column.with_numbers(filled.rows[cells], filled.values[cells])
        return self._kind.join(self._frame, changed)

    def _with_roles(self) -> list[tuple[Column, Role]]:
        return list(zip(self._columns, self.schema.roles, strict=True))

    def _examine(self, position: int, is_named: bool) -> Finding:
        column = self._columns[position]
        if column.kind == "number" and not is_named:
            return None
        if column.kind == "other" and not is_named:
            return f"of type {column.native_dtype}"
        is_text = column.kind == "text"
        return column.factor.tally(self.label(position), is_text=is_text, is_named=is_named)

    def _numbers(self, position: int) -> Floats | float:
        column = self._columns[position]
        if column.kind == "number":
            return column.numbers()
        if column.is_gap().all():
            return np.nan
        raise ValueError(
            f"Column {self.label(position)!r} is of type {column.native_dtype}, but held numbers "
            "when the model was fitted. Convert it to numbers."
        )


def _kind_of(frame: Any) -> type[Column]:
    if nw.dependencies.is_pandas_dataframe(frame):
        return PandasColumn
    if nw.dependencies.is_polars_dataframe(frame):
        return PolarsColumn
    if nw.dependencies.is_pyarrow_table(frame):
        return ArrowColumn
    raise TypeError(
        f"A {type(frame).__name__} is not a table that can be filled. Pass a pandas or polars "
        "DataFrame, an Arrow Table or an array; collect a lazy frame first."
    )
