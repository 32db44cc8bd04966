"""What the commands see of a file, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import polars as pl

from .._errors import unknown
from .._table.libraries.polars import PolarsColumn
from .._typing import Indices


class Fill(NamedTuple):
    """New values for some rows of one column."""

    rows: Indices
    values: pl.Series


Fills: TypeAlias = Mapping[str, Fill]


class SheetColumn(NamedTuple):
    """A column of a new workbook."""

    cells: pl.Series
    number_format: str = ""
    originals: Mapping[str, Any] = {}  # the values for which some of its texts stand


class TableFile(ABC):
    """A table read from a file, which can write that file again with some cells changed.

    Attributes
    ----------
    frame : polars.DataFrame
        The table, typed, with nulls in its gaps.
    kept : dict
        The columns that no method is to see, and why.
    categorical : list
        The columns that the user called categories.
    wholes : dict
        For each column of percentages, the number that stands for 100%: 100 in text, 1 in cells.
    marks : dict
        For each column of numbers that has cells such as <0.05, their texts with plain numbers.
    censored : set
        The columns whose fills may lie below a limit, and so need more digits than it has.
    notes : list
        What was guessed, for the summary's first line.
    remarks : list
        Whole lines for its end.
    """

    format: str
    frame: pl.DataFrame
    separator = ""  # of the output, if that is text

    def __init__(self) -> None:
        self.kept: dict[str, str] = {}
        self.categorical: list[str] = []
        self.wholes: dict[str, int] = {}
        self.marks: dict[str, pl.Series] = {}
        self.censored: set[str] = set()
        self.notes: list[str] = []
        self.remarks: list[str] = []

    def writable(self, fills: Fills) -> Fills:
        """Leave out the cells that `write` must not change."""
        return fills

    @abstractmethod
    def write(self, file: BinaryIO, fills: Fills, added: pl.Series | None) -> None:
        """Write the file again with these cells filled, and perhaps one more column."""

    def typed(self, fills: Fills) -> pl.DataFrame:
        """Give the filled records, to be written in another format."""
        columns = self.frame.to_dict()
        for name, fill in fills.items():
            columns[name] = PolarsColumn(columns[name]).with_series(*fill)
        return pl.DataFrame(list(columns.values()))

    @abstractmethod
    def with_footer(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Put the rows that are no records back among those of `typed`."""

    def for_text(self, column: pl.Series) -> pl.Series:
        """Give a column of `typed` as a text file is to have it."""
        return column.dt.to_string() if column.dtype == pl.Duration else column

    def for_sheet(self, column: pl.Series) -> SheetColumn:
        """Give a column of `typed` as a new workbook is to have it."""
        return SheetColumn(column)

    def _note_footer(self, n_rows: int, first: str) -> None:
        self.remarks.append(
            f"{first}{' and those below it' * (n_rows > 1)}: copied as totals or notes, and not "
            "read as data. --footer=0 reads every row."
        )


def find_columns(wanted: Iterable[str], names: Sequence[str], flag: str) -> list[str]:
    """Find the columns that a flag gives by name, or by number from 1."""
    known = {str(number): name for number, name in enumerate(names, 1)} | {n: n for n in names}
    for word in wanted:
        if word not in known:
            raise unknown(f"column in {flag}", word, names)
    return [known[word] for word in wanted]


def unused_name(name: str, taken: Collection[str]) -> str:
    """Add a number to a name if it is taken."""
    choices = (name if number == 1 else f"{name}_{number}" for number in range(1, len(taken) + 2))
    return next(choice for choice in choices if choice not in taken)
