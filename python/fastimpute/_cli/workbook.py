"""xlsx workbooks. Only the filled cells are set, so formats, formulas and other sheets stay."""

import io
import warnings
from typing import Any, BinaryIO

import openpyxl
import polars as pl
from openpyxl.cell import Cell, WriteOnlyCell

from .._errors import unknown
from .grid import Grid, Roles
from .layout import find_layout
from .reading import Reading
from .source import Fills

_SAMPLE_ROWS = 300
_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767


class Workbook(Grid):
    """One sheet of a workbook."""

    format = "xlsx"

    def __init__(self, data: bytes, reading: Reading, roles: Roles) -> None:
        self._book = _open(data, data_only=False)
        titles = [sheet.title for sheet in self._book.worksheets]
        if reading.sheet is not None and reading.sheet not in titles:
            raise unknown("--sheet", reading.sheet, titles)
        self._sheet = self._book[reading.sheet or titles[0]]
        self.notes = [f"sheet {self._sheet.title!r}"] * (len(titles) > 1)
        self._values = self._read_values(data)
        rows = [[_text(value) for value in row] for row in self._values]
        self._layout = find_layout(rows[: _SAMPLE_ROWS + (reading.skip or 0)], reading)
        schema = {str(k): pl.String for k in range(self._layout.width)}
        self._cells = pl.DataFrame(rows[self._layout.n_above :], schema, orient="row")
        self._interpret(self._layout, reading, roles)

    def write(self, file: BinaryIO, fills: Fills, added: pl.Series | None) -> None:
        top = self._layout.n_above
        for name, fill in fills.items():
            k, (rows, values) = self._columns[name], self._shortened(name, fill)
            own = {_text(row[k]).strip(): row[k] for row in self._values[top:]}
            for row, value in zip(self._rows[rows].tolist(), values, strict=True):
                level = own.get(value, value)  # TRUE and 7 are not to become text
                self._set(top + row + 1, k + 1, value if isinstance(level, str) else level)
        if added is not None:
            column = max(self._columns.values()) + 2
            if self._layout.names is not None:
                self._set(top, column, added.name)
            for row, value in zip(self._rows.tolist(), added, strict=True):
                self._set(top + row + 1, column, value)
        self._book.save(file)

    def _set(self, row: int, column: int, value: Any) -> None:
        cell = self._sheet.cell(row, column)
        if not isinstance(cell, Cell):
            raise ValueError(f"Cell {cell.coordinate} is a gap within merged cells. Unmerge them.")
        _put(cell, value)

    def _locate(self, row: int) -> str:
        return f"Row {self._layout.n_above + row + 1}"

    def _read_values(self, data: bytes) -> list[list[Any]]:
        """Give the cells, with each formula's last result."""
        rows = [list(row) for row in self._sheet.iter_rows(min_row=1, min_col=1, values_only=True)]
        formulas = [cell for row in self._sheet for cell in row if cell.data_type == "f"]
        if formulas:
            results = _open(data, data_only=True)[self._sheet.title]
            self.notes.append("formulas, which show their results once the output is opened")
        for cell in formulas:
            result = results[cell.coordinate]
            if result.value is None and result.data_type == "n":
                raise ValueError(
                    f"Cell {cell.coordinate} holds a formula with no stored result. Open the "
                    "workbook in a spreadsheet program, and save it."
                )
            rows[cell.row - 1][cell.column - 1] = result.value
        return rows


def write_workbook(frame: pl.DataFrame, file: BinaryIO) -> None:
    """Write a new workbook."""
    if len(frame) >= _MOST_ROWS or frame.width > _MOST_COLUMNS:
        raise ValueError(
            f"A sheet cannot hold a table of shape {frame.shape}. Write .csv or .parquet."
        )
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [frame.columns, *frame.iter_rows()]:
        sheet.append([_put(WriteOnlyCell(sheet), _storable(value)) for value in row])
    book.save(file)


def _open(data: bytes, *, data_only: bool) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Workbook contains no default style")
            return openpyxl.load_workbook(io.BytesIO(data), data_only=data_only)
    except Exception as error:  # it lets its parsers' own through
        raise ValueError(f"The file is not an xlsx workbook, or is damaged: {error}") from None


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _storable(value: Any) -> Any:
    """Turn into text what a cell would refuse or round."""
    is_long = isinstance(value, int) and abs(value) >= 10**15
    if is_long or getattr(value, "tzinfo", None) or isinstance(value, list | dict | bytes):
        value = str(value)
    if isinstance(value, str) and len(value) > _MOST_CHARACTERS:
        raise ValueError(
            f"The text {value[:20]!r}... is too long for a cell. Write .csv or .parquet."
        )
    return value


def _put(cell: Any, value: Any) -> Any:
    cell.value = value
    if isinstance(value, str):
        cell.data_type = "s"  # or =1+1 would become a formula
    return cell
