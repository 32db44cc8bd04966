"""From cells of text, as in a CSV file or a worksheet, to typed columns."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl

from .._cpus import default_threads
from .._table.roles import Role
from .._typing import Floats, Indices, Mask
from .footer import count_notes, ends_with_sums, find_labels, summarises
from .inference import ColumnBatch, guess_decimal
from .layout import FileLayout
from .notation import Notation, words
from .reading import Reading
from .stack import Stack, batches
from .table_file import Fill, Fills, TableFile, find_columns, unused_name

_DIGITS_KEPT = 6  # of a column's spread, in a filled value


class CellGrid(TableFile):
    """A source whose cells are text. Rows and columns with nothing in them are not part of it."""

    _cells: pl.DataFrame
    _rows: Indices  # each row of `frame` among the cells
    _columns: dict[str, int]
    _notations: dict[str, Notation]
    _decimal: str

    @abstractmethod
    def _locate(self, row: int) -> str:
        """Say where a row of the cells is in the file."""

    def _interpret(
        self, layout: FileLayout, reading: Reading, *, point_is_usual: bool = True
    ) -> None:
        self._reading, self._point_is_usual = reading, point_is_usual
        self._layout = layout
        self._used_rows = np.flatnonzero(~_find_empty_rows(self._cells))
        self._n_below: int | None = None
        if reading.footer is None:
            self._find_footer()
        else:
            self._read_above(reading.footer)
        if len(self._footer_rows):
            self._note_footer(len(self._footer_rows), self._locate(int(self._footer_rows[0])))
        self.notes += layout.notes() + ["decimal commas"] * (self._decimal == ",")

    def _find_footer(self) -> None:
        """Read the table without its footer. A suspect is judged once the rows above are read."""
        cells = self._cells[: int(self._used_rows.max(initial=-1)) + 1]
        if (first := self._first_row_of_summaries()) is not None:
            return self._read_above(len(cells) - first)
        for n_rows, is_total in find_labels(cells, self._reading.roles):
            self._read_above(n_rows)
            if summarises(self.frame, self._typed_footer()[:1], is_total):
                return None
        n_notes, n_apart = count_notes(cells)
        self._read_above(n_notes)
        if ends_with_sums(self.frame):
            return self._read_above(len(cells) - int(self._rows[-1]))
        return self._read_above(n_apart)

    def _first_row_of_summaries(self) -> int | None:
        """Give the row of the cells at which a footer begins, if the file itself says so."""
        return None

    def _read_above(self, n_below: int) -> None:
        if n_below == self._n_below:
            return
        used, self._n_below = self._used_rows, n_below
        end = np.searchsorted(used, used.max(initial=-1) + 1 - n_below)
        self._rows, self._footer_rows = rows, _ = used[:end], used[end:]
        if len(rows) == 0:
            raise ValueError("The file has no rows of data. If it has one, give --no-header.")
        is_unbroken = rows[-1] + 1 == len(rows)
        cells = (self._cells[: len(rows)] if is_unbroken else self._cells[rows]).get_columns()
        self._name_columns(cells, self._layout)
        self._type_columns({name: cells[k] for name, k in self._columns.items()})

    def _name_columns(self, cells: list[pl.Series], layout: FileLayout) -> None:
        self._columns, beside, is_beyond_a_blank = {}, [], False
        for k, name in enumerate(layout.names or [""] * layout.width):
            if name or not _is_blank(cells[k][:1]).all() or not _is_blank(cells[k]).all():
                label = unused_name(name or str(k + 1), self._columns)
                self._columns[label] = k
                beside += [label] * bool(is_beyond_a_blank and layout.names and not name)
            else:
                is_beyond_a_blank = bool(self._columns)
        first, reading = next(iter(self._columns)), self._reading
        has_row_names = reading.row_names
        if has_row_names is None and layout.names and not layout.names[self._columns[first]]:
            has_row_names = cells[self._columns[first]].is_unique().all()
        names = list(self._columns)
        self.kept = {first: "row names"} if has_row_names else {}
        self.kept |= dict.fromkeys(beside, "beside the table")
        self.kept |= dict.fromkeys(find_columns(reading.keep, names, "--keep"), "--keep")
        self.categorical = find_columns(reading.categorical, names, "--categorical")

    def _type_columns(self, texts: dict[str, pl.Series]) -> None:
        reading, roles, n_rows = self._reading, self._reading.roles, len(self._rows)
        forced = {*find_columns(reading.numeric, list(texts), "--numeric")}
        forced |= {name for name, role in roles.items() if _holds_numbers(role)}
        labels = {*self.kept, *self.categorical, *(name for name in roles if name not in forced)}

        def stack(names: Sequence[str]) -> Stack:
            return Stack.of([texts[name] for name in names])

        def batch(names: Sequence[str]) -> ColumnBatch:
            return ColumnBatch(names, stack(names), reading, self._cell)

        columns, self._notations = {}, {}
        # polars works on one column with one thread, and releases the GIL.
        with ThreadPoolExecutor(default_threads()) as pool:
            unlabelled = [name for name in texts if name not in labels]
            candidates = list(pool.map(batch, batches(unlabelled, n_rows)))
            self._decimal = reading.decimal or guess_decimal(candidates, self._point_is_usual)
            for numbers in pool.map(lambda one: one.read(self._decimal, forced), candidates):
                for name, found in numbers.items():
                    columns[name], self._notations[name] = found
        for names in batches([name for name in texts if name not in columns], n_rows):
            trimmed = Stack(words(stack(names).cells, reading), len(names))
            columns |= {name: trimmed.column(k) for k, name in enumerate(names)}
        for name in filter(columns.__contains__, roles):
            columns[name] = _as_booleans(columns[name], roles[name])
        self.frame = pl.DataFrame([columns[name].alias(name) for name in texts])

    def typed(self, fills: Fills) -> pl.DataFrame:
        frame = super().typed(self._rounded(fills)[0])
        if len(self._footer_rows):
            frame = pl.concat([frame, self._typed_footer()])
        whole = [name for name in self._notations if _are_integers(frame[name].to_numpy())]
        return frame.cast(dict.fromkeys(whole, pl.Int64))

    def _typed_footer(self) -> pl.DataFrame:
        cells, columns = self._cells[self._footer_rows].get_columns(), []
        for name, dtype in self.frame.schema.items():
            texts = words(cells[self._columns[name]], self._reading)
            if name in self._notations:
                texts = self._notations[name].parse(texts)
            columns.append((texts.clear(len(texts)) if dtype == pl.Boolean else texts).cast(dtype))
        return pl.DataFrame(dict(zip(self.frame.columns, columns, strict=True)))

    def _rounded(self, fills: Fills) -> tuple[Fills, dict[str, Notation]]:
        """Give filled numbers their column's decimals, or else drop digits far below its spread."""
        rounded, notations = dict(fills), {}
        for name in filter(self._notations.__contains__, fills):
            notation, observed = self._notations[name], self.frame[name].drop_nulls().to_numpy()
            decimals = notation.decimals if self._reading.rounds else None
            if self._reading.roles.get(name) is not None:  # a model's levels are exact
                notations[name] = replace(notation, decimals=None)
                continue
            if decimals is not None and not _are_integers(observed * 10.0**decimals, 1e-14):
                decimals = None  # later rows have more
            notations[name] = replace(notation, decimals=decimals)
            if decimals is None:
                decimals = _decimals_for_spread(observed)
            if decimals is not None:
                values = np.round(fills[name].values.to_numpy(), decimals) + 0.0  # never −0
                rounded[name] = Fill(fills[name].rows, pl.Series(values))
        return rounded, notations

    def _cell(self, row: int, name: str) -> str:
        return f"{self._locate(int(self._rows[row]))}, column {name!r}"


def _find_empty_rows(cells: pl.DataFrame) -> Mask:
    is_empty = np.full(len(cells), cells.width > 1)  # in a single column, a blank is a gap
    for columns in batches(cells.get_columns(), len(cells)):
        if not is_empty.any():
            break
        stack = Stack.of(columns if len(columns) > 1 else [columns[0].filter(is_empty)])
        rows = slice(None) if len(columns) > 1 else np.flatnonzero(is_empty)
        is_empty[rows] &= stack.where(_is_blank(stack.cells)).all(axis=0)
    return is_empty


def _is_blank(texts: pl.Series) -> pl.Series:
    return (texts.str.strip_chars() == "").fill_null(True)


def _are_integers(values: Floats, tolerance: float = 0) -> bool:
    sizes = np.abs(values)
    return not ((np.abs(values - np.rint(values)) > tolerance * sizes) | (sizes >= 2**53)).any()


def _decimals_for_spread(observed: Floats) -> int | None:
    with np.errstate(over="ignore", invalid="ignore"):
        spread = float(observed.std(ddof=1)) if len(observed) > 1 else 0
    if not 1e-9 < spread < math.inf:
        return None
    return max(_DIGITS_KEPT - 1 - math.floor(math.log10(spread)), 0)


def _as_booleans(column: pl.Series, role: Role) -> pl.Series:
    """Find a model's true and false, in any case."""
    if not (isinstance(role, tuple) and role and all(isinstance(level, bool) for level in role)):
        return column
    truths = {"true": True, "false": False, "1": True, "0": False}
    return column.str.to_lowercase().replace_strict(truths, return_dtype=pl.Boolean)


def _holds_numbers(role: Role) -> bool:
    levels = () if role is None else role
    return not isinstance(levels, str) and all(type(level) in (int, float) for level in levels)
