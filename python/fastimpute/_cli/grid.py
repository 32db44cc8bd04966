"""From cells of text, as in a CSV file or a worksheet, to typed columns."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import polars as pl

from .._cpus import default_threads
from .._errors import listing
from .._table.roles import Role
from .._typing import Floats, Indices, Mask
from .extent import find_beside, find_breaks, is_block_below
from .footer import count_notes, ends_with_sums, find_labels, summarises
from .inference import ColumnBatch, guess_decimal
from .layout import FileLayout
from .limits import with_marks
from .notation import MARK_SIGN, Notation, fractions
from .reading import Reading
from .stack import Stack, batches
from .table_file import Fill, Fills, SheetColumn, TableFile, find_columns, unused_name

_DIGITS_KEPT = 6  # of a column's spread, in a filled value
_SAMPLE = 300  # last rows, which show how often each column has gaps


class CellGrid(TableFile):
    """A source of cells, each with a text. Rows and columns with none are not part of it."""

    _cells: pl.DataFrame
    _rows: Indices  # each row of `frame` among the cells
    _columns: dict[str, int]
    _notations: dict[str, Notation]
    _decimal: str
    _point_is_usual = True

    @abstractmethod
    def _locate(self, row: int) -> str:
        """Say where a row of the cells is in the file."""

    def _find_beside(self) -> Mask:
        """Find the columns of the cells that are no part of the table."""
        cells, is_named = self._cells.get_columns(), self._layout.is_named
        unnamed = np.arange(len(cells)) if is_named is None else np.flatnonzero(~is_named)
        blanks = [k for k in unnamed.tolist() if _is_all_blank(cells[k])]
        if blanks == list(range(len(cells) - len(blanks), len(cells))):
            return np.zeros(len(cells), dtype=bool)
        return find_beside(_are_used(self._cells), is_named)

    def _find_non_records(self) -> Mask:
        """Find the rows of the cells that the file itself shows to be no records."""
        return np.zeros(len(self._cells), dtype=bool)

    def _interpret(self, layout: FileLayout, reading: Reading) -> None:
        self._layout, self._reading = layout, reading
        self._is_beside = self._find_beside()
        table = self._cells[:, np.flatnonzero(~self._is_beside).tolist()]
        self._used_rows = np.flatnonzero(~_find_empty_rows(table, self._cells.width))
        is_apart = self._find_non_records()[self._used_rows] & (reading.footer != 0)
        self._records, self._rows = self._used_rows[~is_apart], self._used_rows[:0]
        if reading.footer is None:
            self._find_footer(table)
        else:
            is_empty = _find_empty_rows(self._cells, self._cells.width)
            self._read_above(int(np.flatnonzero(~is_empty).max(initial=-1)) + 1 - reading.footer)
        among, below = np.split(self._footer_rows, [np.sum(self._footer_rows < self._rows[-1])])
        if len(among):
            self.remarks.append(
                f"{listing([self._locate(k) for k in among.tolist()], quote=False)}: copied as "
                "summaries or mere formulas, and not read as data. --footer=0 reads every row."
            )
        if len(below):
            self._note_footer(len(below), self._locate(int(below[0])))
        self.notes += layout.notes() + ["decimal commas"] * (self._decimal == ",")

    def _find_footer(self, table: pl.DataFrame) -> None:
        """Read the table without its footer. A suspect is judged once the rows above are read."""
        rows = self._records
        for k in find_breaks(self._used_rows).tolist():
            start = int(np.searchsorted(rows, self._used_rows[k]))
            above, block = table[rows[:start][-_SAMPLE:]], table[rows[start:]]
            if start and is_block_below(_are_used(above), _are_used(block)):
                rows = rows[:start]
                break
        end = int(rows.max(initial=-1)) + 1
        cells = table[:end]
        for n_rows, is_total in find_labels(cells, self._reading.roles):
            if end - n_rows in rows:
                self._read_above(end - n_rows)
                labelled = self._typed_footer(np.array([end - n_rows]))
                if summarises(self.frame, labelled, is_total):
                    return
        n_notes, n_apart = count_notes(cells)
        self._read_above(end - n_notes)
        self._read_above(int(self._rows[-1]) if ends_with_sums(self.frame) else end - n_apart)

    def _read_above(self, end: int) -> None:
        rows = self._records[: np.searchsorted(self._records, end)]
        if len(rows) == 0:
            raise ValueError("The file has no rows of data. If it has one, give --no-header.")
        if len(rows) == len(self._rows):
            return
        self._rows = rows
        self._footer_rows = np.setdiff1d(self._used_rows, rows, assume_unique=True)
        is_unbroken = rows[-1] + 1 == len(rows)
        cells = (self._cells[: len(rows)] if is_unbroken else self._cells[rows]).get_columns()
        self._name_columns(cells, self._layout)
        columns = self._type_with_marks({name: cells[k] for name, k in self._columns.items()})
        self.frame = pl.DataFrame([columns[name].alias(name) for name in self._columns])

    def _name_columns(self, cells: list[pl.Series], layout: FileLayout) -> None:
        given, reading = layout.names or [""] * layout.width, self._reading
        columns: dict[str, int] = {}
        for k in np.argsort(self._is_beside, kind="stable").tolist():  # the table's own names first
            if given[k] or not _is_all_blank(cells[k]):
                columns[unused_name(given[k] or str(k + 1), columns)] = k
        first, names = next(iter(columns)), sorted(columns, key=columns.__getitem__)
        self._columns = {name: columns[name] for name in names}
        has_row_names = reading.row_names
        if has_row_names is None and layout.names and not given[columns[first]]:
            has_row_names = cells[columns[first]].is_unique().all()
        self.categorical = find_columns(reading.categorical, names, "--categorical")
        self._numeric = find_columns(reading.numeric, names, "--numeric")
        wanted = {*self.categorical, *self._numeric, *reading.roles}
        beside = (name for name in names if self._is_beside[columns[name]] and name not in wanted)
        self.kept = dict.fromkeys(beside, "beside the table")
        if has_row_names:
            self.kept[names[0] if reading.row_names else first] = "row names"
        self.kept |= dict.fromkeys(find_columns(reading.keep, names, "--keep"), "--keep")

    def _type_with_marks(self, texts: dict[str, pl.Series]) -> dict[str, pl.Series]:
        """Read a mark's limit as its column's numbers are read, and then take it out."""
        signs = {
            name: texts[name].str.extract(MARK_SIGN) for name in texts if self._reading.reads_marks
        }
        signs = {name: one for name, one in signs.items() if one.count()}
        bare = {name: texts[name].str.replace(MARK_SIGN, "${2}") for name in signs}
        columns, self.marks = self._type_columns(texts | bare), {}
        for name, sign in signs.items():
            if name in self._notations:
                self.marks[name] = sign + columns[name].cast(pl.String)
                columns[name] = columns[name].set(sign.is_not_null(), None)
            else:
                columns[name] = self._reading.words(texts[name])
        return columns

    def _type_columns(self, texts: dict[str, pl.Series]) -> dict[str, pl.Series]:
        """Read some columns of text as numbers or as labels, and note how numbers are written."""
        reading, roles, n_rows = self._reading, self._reading.roles, len(self._rows)
        forced = {*self._numeric, *(name for name, role in roles.items() if holds_numbers(role))}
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
            trimmed = Stack(reading.words(stack(names).cells), len(names))
            columns |= {name: trimmed.column(k) for k, name in enumerate(names)}
        for name in filter(columns.__contains__, roles):
            columns[name] = _as_booleans(columns[name], roles[name])
        self.wholes = {name: 100 for name, one in self._notations.items() if "%" in one.suffix}
        return columns

    def typed(self, fills: Fills) -> pl.DataFrame:
        frame = super().typed(self._rounded(fills)[0])
        left = {
            name: one
            for name, one in self.marks.items()
            if one.filter(frame[name].is_null()).count()
        }
        return self._with_integers(with_marks(frame, left))

    def with_footer(self, frame: pl.DataFrame) -> pl.DataFrame:
        if len(self._footer_rows) == 0:
            return frame
        footer = self._with_integers(self._typed_footer(self._footer_rows, frame.schema))
        order = np.argsort(np.r_[self._rows, self._footer_rows])
        return pl.concat([frame, footer], how="diagonal_relaxed")[order]

    def for_sheet(self, column: pl.Series) -> SheetColumn:
        notation = self._notations.get(column.name)
        if notation is None or "%" not in notation.suffix or not column.dtype.is_numeric():
            return SheetColumn(column)
        places = 2 if notation.decimals is None and column.dtype.is_float() else notation.decimals
        return SheetColumn(fractions(column), f"{0:.{places or 0}f}%")

    def _with_integers(self, frame: pl.DataFrame) -> pl.DataFrame:
        numbers = (one for one in frame.get_columns() if one.dtype == pl.Float64)
        return frame.cast({one.name: pl.Int64 for one in numbers if _are_integers(one.to_numpy())})

    def _typed_footer(self, rows: Indices, schema: pl.Schema | None = None) -> pl.DataFrame:
        """Read rows that are no records in the records' types, less what those cannot hold."""
        cells, dtypes = self._cells[rows].get_columns(), schema or self.frame.schema
        return pl.DataFrame(
            self._typed_cells(name, self._reading.words(cells[k]), rows, dtypes[name]).alias(name)
            for name, k in self._columns.items()
        )

    def _typed_cells(
        self, name: str, texts: pl.Series, rows: Indices, dtype: pl.DataType
    ) -> pl.Series:
        if dtype.is_numeric():
            return self._notations.get(name, Notation()).parse(texts)
        return texts if dtype == pl.String else texts.clear(len(texts)).cast(dtype)

    def _rounded(self, fills: Fills) -> tuple[Fills, dict[str, Notation]]:
        """Give filled numbers their column's decimals, or else drop digits far below its spread."""
        rounded, notations = dict(fills), {}
        for name in filter(self._notations.__contains__, fills):
            notation, observed = self._notations[name], self.frame[name].drop_nulls().to_numpy()
            is_rounded = self._reading.rounds and name not in self.censored
            decimals = notation.decimals if is_rounded else None
            if self._reading.roles.get(name) is not None:  # a model's levels are exact
                notations[name] = replace(notation, decimals=None)
                continue
            if decimals is not None and not _are_integers(observed * 10.0**decimals, 1e-14):
                decimals = None  # later rows have more
            notations[name] = replace(notation, decimals=decimals)
            if decimals is None:
                decimals = _decimals_for_spread(observed)
            if decimals is not None and name in self.censored:  # such fills vary far less
                own = _decimals_for_spread(fills[name].values.to_numpy())
                decimals = None if own is None else max(decimals, own)
            if decimals is not None:
                values = np.round(fills[name].values.to_numpy(), decimals) + 0.0  # never −0
                rounded[name] = Fill(fills[name].rows, pl.Series(values))
        return rounded, notations

    def _cell(self, row: int, name: str) -> str:
        return f"{self._locate(int(self._rows[row]))}, column {name!r}"


def _are_used(cells: pl.DataFrame) -> Mask:
    stacks = map(Stack.of, batches(cells.get_columns(), len(cells)))
    return np.vstack([one.where(~_is_blank(one.cells)) for one in stacks]).T


def _find_empty_rows(cells: pl.DataFrame, file_width: int) -> Mask:
    is_empty = np.full(len(cells), file_width > 1)  # in a single column, a blank is a gap
    for columns in batches(cells.get_columns(), len(cells)):
        if not is_empty.any():
            break
        stack = Stack.of(columns if len(columns) > 1 else [columns[0].filter(is_empty)])
        rows = slice(None) if len(columns) > 1 else np.flatnonzero(is_empty)
        is_empty[rows] &= stack.where(_is_blank(stack.cells)).all(axis=0)
    return is_empty


def _is_all_blank(texts: pl.Series) -> bool:
    return _is_blank(texts[:1]).all() and _is_blank(texts).all()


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


def holds_numbers(role: Role) -> bool:
    """Say whether a model's column is numbers, or has numbers for levels."""
    levels = () if role is None else role
    return not isinstance(levels, str) and all(type(level) in (int, float) for level in levels)
