"""A worksheet as a matrix of text, which remembers where each cell's XML lies."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from openpyxl.utils.cell import get_column_letter, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel
from openpyxl.utils.escape import unescape

from .archive import Archive, refusing_damage
from .parsing import Cell, Element, Parser

_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*>""")
_MOST_EMPTY_CELLS = 50_000_000  # 800 MB of texts and styles


class Sheet:
    """Rows and columns count from 0.

    Attributes
    ----------
    texts, styles : ndarray
        From A1 to the last row and column that hold something.
    locked : set
        The (row, column) of formulas and of cells that a merged one covers.
    uncomputed : set
        The same for formulas with no stored result.
    """

    def __init__(self, archive: Archive, title: str) -> None:
        self.title, self.part, self._archive = title, archive.sheets[title], archive
        with refusing_damage():
            self.parsed = parsed = Parser(archive.read(self.part))
            cells = {(r, c): one for r, row in parsed.rows.items() for c, one in row.cells.items()}
            texts = {position: text for position, one in cells.items() if (text := self._text(one))}
            merged, arrays = (
                [*map(range_boundaries, one)] for one in (parsed.merged, parsed.arrays)
            )
        self.locked = {position for position, one in cells.items() if one.formula is not None}
        self.uncomputed = {one for one in self.locked if cells[one].kind == "n"} - texts.keys()
        positions = np.array([*texts, *self.uncomputed], dtype=np.intp).reshape(-1, 2)
        shape = positions.max(axis=0, initial=-1) + 1
        if shape.prod() > _MOST_EMPTY_CELLS + 10 * len(positions):
            raise ValueError(
                f"Sheet {title!r} reaches as far as {self.address(*shape - 1)}, and is nearly "
                "empty. Delete the cells that lie far from the table."
            )
        self.texts, self.styles = np.full(shape, "", dtype=object), np.zeros(shape, dtype=np.intp)
        used = tuple(positions[: len(texts)].T)
        self.texts[used] = np.array(list(texts.values()), dtype=object)
        self.styles[used] = [cells[position].style for position in texts]
        for bounds in arrays:
            self.locked.update(self._within(bounds))
        for bounds in merged:
            anchor, *covered = [*self._within(bounds)] or [(0, 0)]
            self.locked.update(covered)
            for row, column in covered:  # a label merged down its column stands for each row
                self.texts[row, column] = self.texts[anchor] if column == anchor[1] else ""

    @staticmethod
    def address(row: int, column: int) -> str:
        """Name a cell as a spreadsheet program does."""
        return f"{get_column_letter(column + 1)}{row + 1}"

    def sums_its_column(self, row: int) -> bool:
        """Say whether a formula in a row sums or averages several cells above itself."""
        cells = self.parsed.rows[row].cells if row in self.parsed.rows else {}
        for column, cell in cells.items():
            own = rf"\$?{get_column_letter(column + 1)}\$?(\d+)"
            summary = rf"(?:SUM\(|AVERAGE\(|SUBTOTAL\(\d+,){own}:{own}\)|SUBTOTAL\(\d+,\w*\["
            found = re.search(summary, cell.formula or "")
            # A moving average has its like above it.
            above = self.parsed.rows.get(row - 1)
            neighbour = above.cells.get(column) if above else None
            is_first = not (neighbour and re.search(summary, neighbour.formula or ""))
            if found and (found[1] is None or (int(found[1]) < int(found[2]) <= row and is_first)):
                return True
        return False

    def free_column(self, least: int) -> int:
        """Find the first column from `least` on in which nothing would be overwritten."""
        return max(least, int(self.texts.shape[1]), *(column + 1 for _, column in self.locked))

    def content(self, row: int, column: int) -> tuple[str, bytes] | None:
        """Give the type and the inner XML of a cell, less any formula; None if it needs one."""
        cell = self.parsed.rows[row].cells.get(column) if row in self.parsed.rows else None
        if cell is None or not cell.value or (cell.formula is not None and cell.kind == "str"):
            return None
        inner = self.parsed.xml[self.span(cell)[0] : cell.close]
        return cell.kind, re.sub(rb"(?s)<(\w+:)?f\b[^>]*?(/>|>.*?</(\w+:)?f\s*>)", b"", inner)

    def span(self, element: Element) -> tuple[int, int]:
        """Give where an element's start tag ends, and where the element does."""
        xml = self.parsed.xml
        tag = _TAG.match(xml, element.start)
        assert tag is not None
        return tag.end(), tag.end() if tag[0].endswith(b"/>") else xml.index(
            b">", element.close
        ) + 1

    def _within(self, bounds: tuple[int, int, int, int]) -> Iterator[tuple[int, int]]:
        left, top, right, bottom = bounds
        n_rows, width = self.texts.shape
        rows, columns = range(top - 1, min(bottom, n_rows)), range(left - 1, min(right, width))
        return ((row, column) for row in rows for column in columns)

    def _text(self, cell: Cell) -> str:
        value, archive = cell.value, self._archive
        if not value or cell.kind in ("e", "d"):
            return value
        if cell.kind == "s":
            return archive.strings[int(value)]
        if cell.kind == "b":
            return str(value.strip() in ("1", "true"))
        if cell.kind != "n":
            return str(unescape(value))
        is_duration = cell.style in archive.durations
        if is_duration or cell.style in archive.dates:
            epoch = MAC_EPOCH if archive.starts_in_1904 else WINDOWS_EPOCH
            with suppress(OverflowError, ValueError):
                return str(from_excel(float(value), epoch, timedelta=is_duration))
        return value if value.lstrip("-").isdecimal() else repr(float(value))
