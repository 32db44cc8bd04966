"""pandas and polars frames and Arrow tables."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .._errors import listing
from .._typing import Floats, Mask
from .container import Cells, Container
from .levels import key_of
from .libraries import open_frame
from .numbers import Extent, FixedPoint, Limits, NumberType, limits_of
from .schema import Finding, Schema, tally


class FrameContainer(Container):
    """A frame. Categories appear as codes, and columns that are passed through as zeros."""

    schema: Schema

    def __init__(
        self, frame: Any, categorical: Sequence[Hashable] = (), schema: Schema | None = None
    ) -> None:
        self._frame = open_frame(frame)
        # An Arrow table stores a pandas index as columns, which count only if asked for by name.
        hidden = set(self._frame.row_labels) - {*categorical, *((schema and schema.names) or ())}
        self._positions = [k for k, name in enumerate(self._frame.names) if name not in hidden]
        self.names = tuple(self._frame.names[k] for k in self._positions)
        self._columns = [self._frame.columns[k] for k in self._positions]
        keys = tuple(map(key_of, self.names))
        if len(set(self.names)) < len(keys):
            repeated = [name for name, count in Counter(self.names).items() if count > 1]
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
                self.values[:, k] = column.factor.recoded(column.spelling(role))
            elif role is None:
                self.values[:, k] = self._numbers(k)

    def is_gap(self, column: int) -> Mask:
        return self._columns[column].is_gap()

    @property
    def number_types(self) -> Hashable:
        return tuple(getattr(one.number_type, "char", one.number_type) for one in self._columns)

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        limits = Limits(lower.copy(), upper.copy(), np.zeros(len(lower), dtype=bool))
        alike: dict[tuple[NumberType, int], list[int]] = defaultdict(list)
        for k, role in enumerate(self.schema.roles):
            if role is None:
                alike[self._columns[k].number_type, self.schema.origins.get(k, 0)].append(k)
        for (kind, origin), here in alike.items():
            found = limits_of(kind, lower[here], upper[here], origin)
            for whole, part in zip(limits, found, strict=True):
                whole[here] = part
        return limits

    def rebuild(self, filled: Cells) -> Any:
        order = np.argsort(
            filled.columns.astype(np.min_scalar_type(len(self._columns))), kind="stable"
        )
        counts = np.bincount(filled.columns, minlength=len(self._columns))
        ends, changed = counts.cumsum(), {}
        for k in np.flatnonzero(counts).tolist():
            column, role = self._columns[k], self.schema.roles[k]
            cells = order[ends[k] - counts[k] : ends[k]]
            if isinstance(role, tuple):
                cells = cells[column.factor.codes[filled.rows[cells]] < 0]  # an unseen level stays
            if len(cells) == 0:
                continue
            rows, values = filled.rows[cells], filled.values[cells]
            if isinstance(role, tuple):
                ranking = self.schema.orders.get(k, ())
                new = column.with_levels(rows, values.astype(np.intp), role, ranking)
            else:
                new = column.with_numbers(rows, values, self.schema.origins.get(k, 0))
            changed[self._positions[k]] = new
        return self._frame.replaced(changed)

    def _examine(self, position: int, is_named: bool) -> Finding:
        column = self._columns[position]
        if column.kind == "number" and not is_named:
            return Extent.of(column.numbers, column.number_type)
        if column.kind == "other" and not is_named:
            return f"of type {column.native_type}"
        return tally(
            column.factor,
            self.label(position),
            is_text=column.kind == "text",
            is_named=is_named,
            order=column.declared_levels() if column.is_ordered else (),
        )

    def _numbers(self, position: int) -> Floats | float:
        column = self._columns[position]
        origin = self.schema.origins.get(position, 0)
        # A column of gaps takes the fitted type, unless it has one that will do.
        if position in self.schema.scales and column.lacks_type(origin) and column.is_gap().all():
            column.assume(FixedPoint(self.schema.scales[position]))
        if column.kind == "number":
            return column.numbers(origin)
        if column.is_gap().all():
            return np.nan
        raise ValueError(
            f"Column {self.label(position)!r} is of type {column.native_type}, but held numbers "
            "when the model was fitted. Convert it to numbers."
        )
