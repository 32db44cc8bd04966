"""xlsx workbooks. Only the XML of the filled cells is changed; all else keeps its bytes."""

import re
from collections import Counter
from dataclasses import replace
from typing import BinaryIO

import numpy as np
import polars as pl

from ..._errors import counted, listing, unknown
from ..footer import MOST_FOOTER_ROWS
from ..grid import CellGrid
from ..layout import find_layout, sample_size
from ..notation import gap_words, looks_numeric
from ..reading import Reading
from ..table_file import Fill, Fills
from .archive import Archive
from .editing import NewCell, content_of, edited
from .sheet import Sheet

_TITLE_OF_NOTES = re.compile(
    r"read ?_?me|notes?|info(rmation)?|about|cover|contents|instructions?|legend|key|meta ?data"
    r"|code ?book|(data )?dictionary|descriptions?|documentation|variables",
    re.IGNORECASE,
)


class Workbook(CellGrid):
    """One sheet of a workbook."""

    format = "xlsx"

    def __init__(self, data: bytes, reading: Reading) -> None:
        super().__init__()
        self._archive = Archive(data)
        self._sheet = sheet = _choose_sheet(self._archive, reading)
        self.notes = [f"sheet {sheet.title!r}"] * (len(self._archive.sheets) > 1)
        layout = find_layout(_first_rows(sheet, reading.skip or 0), reading)
        columns = sheet.texts[layout.n_above :].T.tolist()
        self._cells = pl.DataFrame(
            columns, {str(k): pl.String for k in range(layout.width)}, orient="col"
        )
        self._interpret(layout, reading)
        self._styles = {name: self._usual_style(k) for name, k in self._columns.items()}
        for name, notation in self._notations.items():
            if decimals := self._archive.decimals.get(self._styles[name]):
                self._notations[name] = replace(notation, decimals=decimals)
        used = set(self._columns.values())
        rows = set((self._rows + layout.n_above).tolist())
        for row, column in sorted(sheet.uncomputed):
            if row in rows and column in used:
                raise ValueError(
                    f"Cell {sheet.address(row, column)} holds a formula with no stored result. "
                    "Open the workbook in a spreadsheet program, and save it."
                )

    def writable(self, fills: Fills) -> Fills:
        kept, left = {}, []
        for name, (rows, values) in fills.items():
            column, sheet_rows = self._columns[name], self._rows[rows] + self._layout.n_above
            is_free = [(row, column) not in self._sheet.locked for row in sheet_rows.tolist()]
            left += [
                self._sheet.address(row, column) for row in sheet_rows[[not one for one in is_free]]
            ]
            if any(is_free):
                kept[name] = (
                    Fill(rows, values)
                    if all(is_free)
                    else Fill(rows[is_free], values.filter(is_free))
                )
        if left:
            self.remarks.append(
                f"Left {counted(len(left), 'gap')} in formulas or merged cells: "
                f"{listing(left, quote=False)}."
            )
        return kept

    def write(self, file: BinaryIO, fills: Fills, added: pl.Series | None) -> None:
        top, cells = self._layout.n_above, []
        for name, (rows, values) in self._rounded(fills)[0].items():
            column, style = self._columns[name], self._styles[name]
            # A level is copied from a cell that has it, and so keeps its type and its formatting.
            donors = {} if name in self._notations else self._donors(column)
            for row, value in zip((self._rows[rows] + top).tolist(), values.to_list(), strict=True):
                donor = donors.get(value)
                content = self._sheet.content(donor, column) if donor is not None else None
                cells.append(NewCell(row, column, style, content or content_of(value)))
        if added is not None:
            column = self._sheet.free_column(max(self._columns.values()) + 1)
            if self._layout.names is not None:
                cells.append(NewCell(self._layout.n_skipped, column, 0, content_of(added.name)))
            for row, value in zip((self._rows + top).tolist(), added.to_list(), strict=True):
                cells.append(NewCell(row, column, 0, content_of(value)))
        parts = {self._sheet.part: edited(self._sheet, cells)} if cells else {}
        if fills and self._archive.has_formulas():
            parts |= self._archive.recalculated_on_opening()
            self.remarks.append("Formulas keep their stored results until they are recalculated.")
        self._archive.write(file, parts)

    def _first_row_of_summaries(self) -> int | None:
        rows = range(max(len(self._cells) - MOST_FOOTER_ROWS, 1), len(self._cells))
        top = self._layout.n_above
        return next((row for row in rows if self._sheet.sums_its_column(top + row)), None)

    def _locate(self, row: int) -> str:
        return f"Row {self._layout.n_above + row + 1}"

    def _donors(self, column: int) -> dict[str, int]:
        """Find the first row that has each text."""
        rows = (self._rows + self._layout.n_above)[::-1]
        return dict(
            zip(map(str.strip, self._sheet.texts[rows, column]), rows.tolist(), strict=True)
        )

    def _usual_style(self, column: int) -> int:
        rows = self._rows + self._layout.n_above
        styles = self._sheet.styles[rows, column][self._sheet.texts[rows, column] != ""]
        return Counter(styles.tolist()).most_common(1)[0][0] if len(styles) else 0


def _first_rows(sheet: Sheet, n_skipped: int = 0) -> list[list[str]]:
    rows: list[list[str]] = sheet.texts[: sample_size(sheet.texts.shape[1]) + n_skipped].tolist()
    return rows


def _choose_sheet(archive: Archive, reading: Reading) -> Sheet:
    """Take the named sheet, or the first, unless that holds notes and another the table."""
    if reading.sheet is not None:
        if reading.sheet not in archive.sheets:
            raise unknown("--sheet", reading.sheet, archive.sheets)
        return Sheet(archive, reading.sheet)
    first, *others = [
        title for title in archive.sheets if title not in archive.hidden
    ] or archive.sheets
    sheet = Sheet(archive, first)
    is_table = bool(others) and _is_table(sheet, reading)
    # Two columns may be a table, or only keys and their values.
    is_wide = np.count_nonzero((sheet.texts != "").any(axis=0)) > 2
    if not others or (is_table and is_wide and _has_gaps(sheet, reading)):
        return sheet
    tables = [one for title in others if _is_table(one := Sheet(archive, title), reading)]
    tables = [one for one in tables if _has_gaps(one, reading)] or ([] if is_table else tables)
    if is_table:
        tables = [one for one in tables if one.texts.size > sheet.texts.size]
    if not tables:
        return sheet
    if len(tables) == 1 and not is_table:
        return tables[0]
    raise ValueError(
        f"The first sheet, {first!r}, may hold only notes, and there is a table with gaps in "
        f"{listing([one.title for one in tables])}. Say which to read, with --sheet."
    )


def _is_table(sheet: Sheet, reading: Reading) -> bool:
    """Look for a column of numbers, or for two whose words recur."""
    if _TITLE_OF_NOTES.fullmatch(sheet.title.strip()):
        return False
    gaps, n_categories = set(gap_words(reading)), 0
    for column in zip(*_first_rows(sheet), strict=True):
        cells = [cell for cell in map(str.strip, column) if cell.lower() not in gaps][1:]
        if len(cells) > 1 and sum(map(looks_numeric, cells)) >= max(2, 0.6 * len(cells)):
            return True
        n_categories += 0 < 2 * len(set(cells)) <= len(cells)
    return n_categories > 1


def _has_gaps(sheet: Sheet, reading: Reading) -> bool:
    is_used = sheet.texts != ""
    top = np.argmax(is_used.sum(axis=1) > 1) + 1  # below any title, and the names
    cells = set(sheet.texts[top:][np.ix_(is_used[top:].any(axis=1), is_used.any(axis=0))].flat)
    return not set(gap_words(reading)).isdisjoint(cell.strip().lower() for cell in cells)
