"""pandas and polars frames and Arrow tables."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import listing, warn
from .._options import Options
from .._typing import Floats, Indices, Mask
from .container import Cells, Container
from .declared import Declared, listed
from .levels import as_number, key_of, label_key
from .libraries import Column, open_frame
from .libraries.base import UNNAMED
from .marks import bounds_of, is_mark
from .numbers import Extent, FixedPoint, Limits, NumberType, limits_of
from .roles import KEPT, Scan, ValueCounts, Verdict
from .schema import Schema
from .times import parse


class FrameContainer(Container):
    """A frame. Categories appear as codes, and columns that are passed through as zeros."""

    def __init__(self, frame: Any, options: Options, schema: Schema | None = None) -> None:
        self._frame = open_frame(frame)
        # An Arrow table stores a pandas index as columns, which count only if asked for by name.
        named = *listed(options, "categorical"), *listed(options, "keep"), *listed(options, "only")
        hidden = set(self._frame.row_labels) - {*named, *((schema and schema.names) or ())}
        self._shown = [k for k, name in enumerate(self._frame.names) if name not in hidden]
        names = [self._frame.names[k] for k in self._shown]
        keys = tuple(map(label_key, names))
        self.places = schema.locate(keys) if schema else list(range(len(keys)))
        self._positions = [self._shown[k] for k in self.places]
        self.names, self.n_given = tuple(names[k] for k in self.places), len(names)
        if len(set(names)) < len(keys) or keys.count("nan") > 1 + ("nan" in set(names)):
            counts = Counter(keys)
            if repeated := list({keys[k]: None for k in self.places if counts[keys[k]] > 1}):
                raise ValueError(f"Several columns share a name: {listing(repeated)}. Rename them.")
        self._columns = [self._frame.columns[k] for k in self._positions]
        self.values = np.zeros((len(frame), len(self.places)), order="F")
        if schema is None:
            declared = Declared.of(options, self.names)
            self.scans = [self._examine(k, declared, options.reads_marks) for k in range(len(keys))]
            schema = Schema.of(keys, self.scans, declared.markers, options.reads_marks)
        self.check_width(len(schema.roles))
        self.schema, self._booleans = schema, set[int]()  # where the model has numbers
        for k, markers in schema.markers.items():
            self._columns[k].markers = markers
        for k, (column, role) in enumerate(zip(self._columns, schema.roles, strict=True)):
            if isinstance(role, tuple):
                levels = column.spelling(role)
                self.values[:, k] = column.factor.recoded(levels, schema.merges_spellings)
            elif role is None:
                if schema.reads_marks and column.kind == "text":
                    self.marks[k] = column.take_marks() - schema.origins.get(k, 0)
                self.values[:, k] = self._numbers(k)

    @cached_property
    def index_levels(self) -> dict[str, Column]:
        shown = {str(self._frame.names[k]) for k in self._shown if self._frame.row_labels}
        return {name: one for name, one in self._frame.index_levels().items() if name not in shown}

    def cells_of(self, axis: int | str) -> Column | None:
        if not isinstance(axis, str):
            return self._columns[axis]
        if axis in self.index_levels:
            return self.index_levels[axis]
        if axis == UNNAMED and len(self.index_levels) == 1:
            return next(iter(self.index_levels.values()))
        names = self._frame.names  # a level may have become a column since the fit
        return self._frame.columns[names.index(axis)] if axis in names else None

    def _find_gaps(self, column: int) -> Mask:
        cells, is_category = self._columns[column], isinstance(self.schema.roles[column], tuple)
        is_coded = is_category or (cells.kind == "text" and "factor" in vars(cells))
        return cells.factor.codes < 0 if is_coded else cells.is_missing()

    def value_numbers(self, column: int) -> Indices:
        return self._columns[column].factor.codes

    def _read_covariate(self, column: int) -> Floats:
        cells = self._columns[column]
        if column in self.schema.groupings:
            return self.schema.grouping_codes[column].of(cells.factor)
        if cells.times is not None:
            return cells.times.seconds
        seconds = np.full(len(cells), np.nan)
        if cells.kind in ("text", "category"):
            texts = list(map(str, cells.factor.values))
            seconds = np.append(parse(texts, self.schema.times[column]), np.nan)[cells.factor.codes]
        if np.isnan(seconds).all() and not cells.is_missing().all():
            warn(
                f"{self.label(column)!r} cannot be read as dates or times, so it predicts nothing."
            )
        return seconds

    @property
    def number_types(self) -> Hashable:
        kinds = (getattr(one.number_type, "char", one.number_type) for one in self._columns)
        return *kinds, *self._booleans

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        limits = Limits(lower.copy(), upper.copy(), np.zeros(len(lower), dtype=bool))
        alike: dict[tuple[NumberType, int], list[int]] = defaultdict(list)
        for k, role in enumerate(self.schema.roles):
            if role is None:
                kind = np.dtype(bool) if k in self._booleans else self._columns[k].number_type
                alike[kind, self.schema.origins.get(k, 0)].append(k)
        for (kind, origin), here in alike.items():
            found = limits_of(kind, lower[here], upper[here], origin)
            for whole, part in zip(limits, found, strict=True):
                whole[here] = part
        return limits

    def rebuild(self, filled: Cells) -> Any:
        narrowest = np.min_scalar_type(len(self._columns))
        order = np.argsort(filled.columns.astype(narrowest), kind="stable")
        counts = np.bincount(filled.columns, minlength=len(self._columns))
        ends, changed = counts.cumsum(), {}
        for k in np.flatnonzero(counts).tolist():
            column, levels = self._columns[k], self.schema.levels_to_fill(k)
            levels = (False, True) if k in self._booleans else levels
            cells = order[ends[k] - counts[k] : ends[k]]
            if levels is not None:
                cells = cells[column.factor.codes[filled.rows[cells]] < 0]  # an unseen level stays
            if len(cells) == 0:
                continue
            rows, values = filled.rows[cells], filled.values[cells]
            if levels is not None:
                ranking = self.schema.orders.get(k, ())
                new = column.with_levels(rows, values.astype(np.intp), levels, ranking)
            else:
                new = column.with_numbers(rows, values, self.schema.origins.get(k, 0))
            changed[self._positions[k]] = new
        return self._frame.replaced(changed)

    def with_flags(self, flags: Mask) -> Any:
        columns = self.as_given(flags, False).T.copy()
        return self._frame.with_flags(dict(zip(self._shown, columns, strict=True)))

    def _examine(self, position: int, declared: Declared, reads_marks: bool) -> Scan:
        if position in declared.kept:
            return Verdict(KEPT)
        column, is_named = self._columns[position], position in declared.categories
        column.markers = declared.markers.get(position, ())
        if column.kind == "number" and not is_named:
            return Extent.of(column.numbers, column.number_type)
        if column.kind == "other" and not is_named:
            time = None if column.times is None else column.times.kind
            return Verdict(f"of type {column.native_type}", time=time)
        if reads_marks and not is_named and self._is_marked(position):
            if column.kind != "text":
                raise ValueError(
                    f"Column {self.label(position)!r} has limits, but its type cannot hold new "
                    "numbers. Convert it to text, or name it in categorical if it is a category."
                )
            return Verdict(None, reason="text through its marks of limits")
        return ValueCounts.of(
            column.factor,
            is_text=column.kind == "text",
            is_named=is_named,
            has_markers=bool(column.markers)
            and (declared.are_markers_by_column or (column.is_missing() != column.is_gap()).any()),
            order=column.declared_levels() if column.is_ordered else (),
        )

    def _is_marked(self, position: int) -> bool:
        """Say whether a column is numbers and marks. Bands such as "<18" and "18-65" are not."""
        keys = list(map(key_of, self._columns[position].factor.values))
        if not any(map(is_mark, keys)):
            return False
        words = [key for key in keys if isinstance(as_number(key), str) and not bounds_of(key)]
        if words and 2 * len(words) < len(keys) - sum(map(is_mark, keys)):
            raise ValueError(
                f"Column {self.label(position)!r} has limits, but also {listing(words, 3)}. Write "
                "plain numbers, or name those in missing_values if they mark ordinary gaps."
            )
        return not words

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
        if column.kind == "category" and column.factor.key_types() <= {bool}:
            self._booleans.add(position)
            return column.factor.recoded((False, True))
        if column.kind == "text" and column.markers:
            # Only its markers made it text, if all its other cells are numbers.
            numbers = [as_number(key_of(value)) for value in column.factor.values]
            if not any(isinstance(number, str) for number in numbers):
                return column.factor.per_cell(numbers) - origin
        raise ValueError(
            f"Column {self.label(position)!r} is of type {column.native_type}, but held numbers "
            "when the model was fitted. Convert it to numbers."
        )


class SeriesContainer(FrameContainer):
    """A pandas or polars Series, as a frame of one column."""

    is_lone_column = True

    def __init__(self, series: Any, options: Options, schema: Schema | None = None) -> None:
        self._series = series
        super().__init__(series.to_frame(), options, schema)

    def rebuild(self, filled: Cells) -> Any:
        return self._as_series(super().rebuild(filled))

    def with_flags(self, flags: Mask) -> Any:
        return self._as_series(super().with_flags(flags))

    def _as_series(self, frame: Any) -> Any:
        series = frame.to_series() if hasattr(type(frame), "to_series") else frame.iloc[:, 0]
        return series.rename(self._series.name)
