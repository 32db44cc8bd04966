"""From cells of text, as in a CSV file or a worksheet, to typed columns."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import polars as pl

from .._table.schema import Role
from .._typing import Indices
from .layout import Layout
from .notation import (
    ANY_NUMBER,
    Notation,
    gap_words,
    is_ambiguous,
    other_mark,
    sentinels,
    shorten,
    shows_decimal,
)
from .reading import Reading
from .source import Fill, Fills, Source, find_columns, unused_name

# The columns of a saved model, which decide how a file's are read.
Roles: TypeAlias = Mapping[str, Role]

_FEW_WORDS, _SMALL_SHARE = 3, 0.05  # among numbers, these are strays; more make it a column of text
_EXACT_DIGITS = 15
_SAMPLE = 1000


class Grid(Source):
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
        self, layout: Layout, reading: Reading, roles: Roles, *, point_is_usual: bool = True
    ) -> None:
        is_empty = self._find_empty_rows()
        self._rows = np.flatnonzero(~is_empty)
        cells = self._cells.filter(~is_empty) if is_empty.any() else self._cells
        if cells.is_empty():
            raise ValueError("The file has no rows of data. If it has one, give --no-header.")
        self._name_columns(cells, layout, reading)
        texts = {name: cells.to_series(k).alias(name) for name, k in self._columns.items()}
        names = list(texts)
        self.kept |= dict.fromkeys(find_columns(reading.keep, names, "--keep"), "--keep")
        self.categorical = find_columns(reading.categorical, names, "--categorical")
        numeric = find_columns(reading.numeric, names, "--numeric")
        numeric += [name for name, role in roles.items() if _holds_numbers(role)]
        words = [*self.kept, *self.categorical, *(name for name in roles if name not in numeric)]

        # Most cells of most files are plain numbers, and only the rest need a closer look.
        plain = pl.DataFrame(texts).cast(pl.Float64, strict=False)
        odd = {name: _odd_cells(texts[name], plain[name]) for name in names if name not in words}
        self._decimal = reading.decimal or self._guess_decimal(texts, odd, point_is_usual)
        self._notations, self._roles, columns = {}, roles, []
        for name, column in texts.items():
            numbers = None
            if name in odd and (name in numeric or not _is_code(column, reading)):
                numbers = self._numbers(column, plain[name], odd[name], reading, name in numeric)
            columns.append(_words(column, reading, roles.get(name)) if numbers is None else numbers)
        self.frame = pl.DataFrame(columns)
        self.notes += layout.notes() + ["decimal commas"] * (self._decimal == ",")

    def typed(self, fills: Fills) -> pl.DataFrame:
        frame = super().typed({name: self._shortened(name, fill) for name, fill in fills.items()})
        whole = [
            name
            for name in self._notations
            if ((frame[name] == frame[name].round()) & (frame[name].abs() < 2**53)).all()
        ]
        return frame.cast(dict.fromkeys(whole, pl.Int64))

    def _shortened(self, name: str, fill: Fill) -> Fill:
        if name not in self._notations or self._roles.get(name) is not None:  # levels are exact
            return fill
        return fill._replace(values=shorten(fill.values, self.frame[name]))

    def _find_empty_rows(self) -> np.typing.NDArray[np.bool_]:
        rows = np.arange(len(self._cells))
        for column in self._cells:
            rows = rows[_is_blank(column if len(rows) == len(column) else column[rows]).to_numpy()]
        is_empty = np.zeros(len(self._cells), dtype=bool)
        is_empty[rows] = self._cells.width > 1  # in a single column, a blank is a gap
        return is_empty

    def _name_columns(self, cells: pl.DataFrame, layout: Layout, reading: Reading) -> None:
        self._columns = {}
        for k, name in enumerate(layout.names or [""] * layout.width):
            if name or not _is_blank(cells.to_series(k)).all():
                self._columns[unused_name(name or str(k + 1), list(self._columns))] = k
        first = next(iter(self._columns))
        has_row_names = reading.row_names
        if has_row_names is None and layout.names and not layout.names[self._columns[first]]:
            has_row_names = cells.to_series(self._columns[first]).is_unique().all()
        self.kept = {first: "row names"} if has_row_names else {}

    def _guess_decimal(
        self, texts: dict[str, pl.Series], odd: dict[str, pl.Series], point_is_usual: bool
    ) -> str:
        commas = {name: cells for name, cells in odd.items() if _are_comma_numbers(cells)}
        if not commas and point_is_usual:
            return "."
        for length in (_SAMPLE, None):
            votes = {
                mark: sum(
                    shows_decimal(texts[name][:length].str.strip_chars(), mark) for name in odd
                )
                for mark in ".,"
            }
            if any(votes.values()):
                return max(votes, key=votes.__getitem__)
        for mark, names in [(",", commas), (".", () if point_is_usual else odd)]:
            for name in names:
                for row in is_ambiguous(texts[name].str.strip_chars(), mark).arg_true()[:1]:
                    raise ValueError(
                        f"{self._cell(row, name)}: the mark in {texts[name][row]!r} may be a "
                        "decimal mark or group thousands. Give --decimal=. or --decimal=,"
                    )
        return "."

    def _numbers(
        self, texts: pl.Series, plain: pl.Series, odd: pl.Series, reading: Reading, is_forced: bool
    ) -> pl.Series | None:
        """Read a column as numbers, or give None if it is one of text."""
        notation, numbers = Notation.of(odd, self._decimal), plain.fill_nan(None)
        if self._decimal == "," or not odd.str.to_lowercase().is_in(gap_words(reading)).all():
            trimmed = _words(texts, reading)
            numbers = notation.parse(trimmed)
            other = replace(notation, decimal=other_mark(notation.decimal))
            if (
                numbers.count() < trimmed.count()
                and not reading.decimal
                and shows_decimal(trimmed, other.decimal)
                and other.parse(trimmed).count() == trimmed.count()
            ):
                notation, numbers = other, other.parse(trimmed)  # a column from another source
            is_stray = trimmed.is_not_null() & numbers.is_null()
            strays, n_numbers = trimmed.filter(is_stray), numbers.count()
            is_few = strays.n_unique() <= _FEW_WORDS or len(strays) <= _SMALL_SHARE * n_numbers
            if len(strays) and not is_forced and not (is_few and len(strays) <= n_numbers):
                return None
            for row in is_stray.arg_true()[:1]:
                raise ValueError(
                    f"{self._cell(row, texts.name)}: {strays[0]!r} is not a number. If it marks a "
                    f"gap, give --missing={strays[0]!r}; otherwise --categorical={texts.name!r} or "
                    f"--keep={texts.name!r}."
                    + " If the row is part of the heading, give --skip."
                    * (row == 0)
                )
        self._notations[texts.name] = notation
        numbers = numbers.set(numbers.is_infinite(), None) if len(odd) else numbers
        return numbers.set(numbers.is_in(gaps), None) if (gaps := sentinels(reading)) else numbers

    def _cell(self, row: int, name: str) -> str:
        return f"{self._locate(int(self._rows[row]))}, column {name!r}"


def _is_blank(texts: pl.Series) -> pl.Series:
    return (texts.str.strip_chars() == "").fill_null(True)


def _odd_cells(texts: pl.Series, plain: pl.Series) -> pl.Series:
    """Give the distinct cells that are not plain finite numbers, trimmed."""
    is_odd = ~plain.is_finite().fill_null(False) & texts.is_not_null()
    return texts.filter(is_odd).unique(maintain_order=True).str.strip_chars()


def _are_comma_numbers(odd: pl.Series) -> bool:
    is_number = odd.str.contains(f"^{ANY_NUMBER}$")
    n_words = odd.filter(~is_number).str.contains(r"\w{4}|\d").sum()  # gaps have short ones
    return bool(
        odd.filter(is_number).str.contains(",").any()
        and n_words <= max(is_number.sum(), _FEW_WORDS)
    )


def _words(texts: pl.Series, reading: Reading, role: Role = None) -> pl.Series:
    """Trim cells, and make gaps null. A model's true and false are found in any case."""
    trimmed = texts.str.strip_chars()
    trimmed = trimmed.set(trimmed.str.to_lowercase().is_in(gap_words(reading)), None)
    if isinstance(role, tuple) and role and all(isinstance(level, bool) for level in role):
        truths = {"true": True, "false": False, "1": True, "0": False}
        return trimmed.str.to_lowercase().replace_strict(truths, return_dtype=pl.Boolean)
    return trimmed


def _is_code(texts: pl.Series, reading: Reading) -> bool:
    """Say whether digits are labels: too long for a float, or padded with zeros to one length."""
    if not _words(texts.drop_nulls().head(20), reading).str.contains(r"^\d+$").all():
        return False
    digits = _words(texts, reading).drop_nulls()
    if digits.is_empty() or not digits.str.contains(r"^\d+$").all():
        return False
    lengths = digits.str.len_bytes()
    is_padded = lengths.n_unique() == 1 and digits.str.contains(r"^0\d").any()
    return bool(is_padded or (lengths > _EXACT_DIGITS).any())


def _holds_numbers(role: Role) -> bool:
    levels = () if role is None else role
    return not isinstance(levels, str) and all(type(level) in (int, float) for level in levels)
