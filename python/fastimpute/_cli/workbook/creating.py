"""Writing a table as a new workbook."""

import datetime
import math
from decimal import Decimal
from typing import Any, BinaryIO

import openpyxl
import polars as pl
from openpyxl.cell import WriteOnlyCell

from .editing import escape_controls

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's limits
_MOST_DIGITS = 15  # that a spreadsheet program keeps
_FIRST_DAY = 1900, 3, 1  # Excel has no earlier years, and counts a 29 February 1900


def write_workbook(frame: pl.DataFrame, file: BinaryIO) -> None:
    """Write one sheet. What a cell would refuse or round becomes text."""
    if len(frame) >= _MOST_ROWS or frame.width > _MOST_COLUMNS:
        raise ValueError(
            f"A sheet cannot hold a table of shape {frame.shape}. Write .csv or .parquet."
        )
    frame = pl.DataFrame(list(map(_storable, frame.get_columns())))
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [frame.columns, *frame.iter_rows()]:
        sheet.append([_cell(sheet, value) for value in row])
    book.save(file)


def _storable(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Float32:  # or 0.1 would become 0.10000000149
        return column.cast(pl.String).cast(pl.Float64)
    if isinstance(column.dtype, pl.Datetime | pl.Time) and (column.dt.nanosecond() % 10**6).sum():
        return column.dt.to_string()
    return column


def _cell(sheet: Any, value: Any) -> Any:
    if _needs_text(value):
        value = str(value)
    if not isinstance(value, str | float):
        return value
    if isinstance(value, str) and len(value) > _MOST_CHARACTERS:
        raise ValueError(
            f"The text {value[:20]!r}... is too long for a cell. Write .csv or .parquet."
        )
    # openpyxl would write only 16 digits of a float, and take "=1+1" for a formula.
    cell = WriteOnlyCell(sheet, escape_controls(value) if isinstance(value, str) else repr(value))
    cell.data_type = "s" if isinstance(value, str) else "n"
    return cell


def _needs_text(value: Any) -> bool:
    if isinstance(value, float):
        return not math.isfinite(value)
    if isinstance(value, int):
        return len(str(abs(value))) > _MOST_DIGITS
    if isinstance(value, Decimal):
        return Decimal(f"{float(value):.{_MOST_DIGITS}g}") != value
    is_early = isinstance(value, datetime.date) and value.timetuple()[:3] < _FIRST_DAY
    return is_early or getattr(value, "tzinfo", None) is not None
