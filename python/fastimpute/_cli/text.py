"""CSV and its kin. Cells are kept as text, so that those not filled are written as they were."""

import csv
import io
import re
from itertools import islice, pairwise
from typing import Any, BinaryIO

import numpy as np
import polars as pl

from .._errors import counted
from .dialect import SEPARATORS, Dialect, Encoding
from .grid import Grid, Roles
from .layout import Layout, find_layout, used_width
from .notation import Notation, gap_words
from .reading import Reading
from .source import Fills

_SAMPLE_LINES = 300


class Text(Grid):
    """A file of separated values."""

    format = "text"

    def __init__(self, data: bytes, reading: Reading, roles: Roles) -> None:
        csv.field_size_limit(2**31 - 1)
        self._encoding = Encoding.of(data, reading.encoding)
        data = self._encoding.to_utf8(data)
        lines = list(islice(_lines(data), _SAMPLE_LINES + (reading.skip or 0)))
        self._dialect = Dialect.of(lines[reading.skip or 0 :], reading.separator)
        self.separator = self._dialect.separator  # of the output
        rows, records = self._split(lines)
        layout = find_layout(rows, reading)

        above = records[: layout.n_above]
        self._title = "".join(records[: layout.n_skipped])
        self._header = None if layout.names is None else (rows[len(above) - 1], above[-1])
        self._first_line = len(_lines("".join(above).encode()).readlines()) + 1
        self._newline = next(
            (end for end in ("\r\n", "\n", "\r") if records[len(above) - 1].endswith(end)), "\n"
        )
        start, end = len("".join(above).encode()), len(data)
        while end > start and data[end - 1] in b"\r\n\x1a":
            end -= 1
        self._ending = data[end:].decode()
        self._verbatim: dict[int, str] = {}
        self.notes = [self._encoding.name] * (self._encoding.name != "utf-8")
        self.notes += [SEPARATORS.get(self.separator, repr(self.separator))] * (
            self.separator != ","
        )
        # A large file is not copied just to drop its last newline.
        whole = data if self._ending == self._newline else data[:end]
        regular = self._read_regular(whole, start, layout.width) if start < end else None
        self._cells = (
            self._read_any(data[start:end], layout, reading) if regular is None else regular
        )
        self._is_regular, self._gaps = regular is not None, gap_words(reading)
        self._is_quoted = self._find_quoted(rows[len(above) :], records[len(above) :], layout.width)
        self._interpret(layout, reading, roles, point_is_usual=self.separator != ";")

    def write(self, file: BinaryIO, fills: Fills, added: pl.Series | None) -> None:
        columns = [self._quoted(column, k) for k, column in enumerate(self._cells)]
        for name, fill in fills.items():
            k, (rows, values) = self._columns[name], self._shortened(name, fill)
            texts = self._notations[name].format(values) if name in self._notations else values
            columns[k] = (
                columns[k]
                .clone()
                .scatter(self._rows[rows], self._quoted(texts.cast(pl.String), k, is_new=True))
            )
        if added is not None:
            texts = self._quoted(Notation(self._decimal).format(added), None, is_new=True)
            columns.append(
                pl.Series(added.name, [None] * len(self._cells), pl.String).scatter(
                    self._rows, texts
                )
            )
        joint = self.separator + " " * (self._dialect.skips_spaces and self.separator != " ")
        frame = pl.DataFrame({str(k): column for k, column in enumerate(columns)})
        if self._verbatim or len(joint) > 1:
            lines = frame.select(pl.concat_str(pl.all().fill_null(""), separator=joint)).to_series()
            frame = lines.scatter(
                list(self._verbatim), pl.Series(self._verbatim.values(), dtype=pl.String)
            ).to_frame()

        def emit(text: str) -> None:
            file.write(text.encode(self._encoding.name))

        file.write(self._encoding.mark)
        emit(self._title + self._header_line(joint, added))
        style: dict[str, Any] = {"separator": self.separator, "line_terminator": self._newline}
        style |= {"include_header": False, "quote_style": "never"}
        if self._encoding.name == "utf-8":
            file.flush()
            frame[:-1].write_csv(file, **style)
        else:
            emit(frame[:-1].write_csv(**style))
        emit(frame[-1:].write_csv(**style).removesuffix(self._newline) + self._ending)

    def _locate(self, row: int) -> str:
        within = sum(column[:row].str.count_matches("\n").sum() for column in self._cells)
        return f"Line {self._first_line + row + int(within)}"

    def _split(self, lines: list[str]) -> tuple[list[list[str]], list[str]]:
        """Give each row's cells and its text, which may span lines."""
        reader: Any = self._dialect.split(lines)
        rows, ends = [], [0]
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
        return rows, ["".join(lines[begin:end]) for begin, end in pairwise(ends)]

    def _read_regular(self, data: bytes, start: int, width: int) -> pl.DataFrame | None:
        """Read at polars' speed, or give None unless every row proves to have all its cells."""
        if self._dialect.skips_spaces or self._newline == "\r":
            return None
        has_quotes = data.find(b'"', start) >= 0
        try:
            cells = pl.read_csv(
                data,
                skip_lines=self._first_line - 1,
                has_header=False,
                separator=self.separator,
                quote_char='"' if has_quotes else None,
                schema={str(k): pl.String for k in range(width)},
            )
        except pl.exceptions.PolarsError:
            return None
        pieces = np.array_split(np.frombuffer(data, np.uint8)[start:], len(data) // 2**18 + 1)
        n_separators = sum(int(np.count_nonzero(one == ord(self.separator))) for one in pieces)
        if has_quotes:
            n_separators -= sum(
                int(one.str.count_matches(self.separator, literal=True).sum()) for one in cells
            )
        return cells if n_separators == len(cells) * (width - 1) else None

    def _read_any(self, body: bytes, layout: Layout, reading: Reading) -> pl.DataFrame:
        """Read a file with blank, short or long lines."""
        rows, records = self._split(_lines(body).readlines())
        width, lengths = layout.width, np.fromiter(map(len, rows), int, len(rows))
        is_whole = [row for row in rows[:_SAMPLE_LINES] if len(row) == width]
        n_used = max(map(used_width, [*is_whole, layout.names or []]))
        n_ragged = 0
        for k in np.flatnonzero(lengths != width).tolist():
            is_blank, is_ragged = (
                not used_width(rows[k]),
                len(rows[k]) < n_used or used_width(rows[k]) > width,
            )
            if is_ragged and not is_blank and not reading.keep_ragged:
                line = self._first_line + len(_lines("".join(records[:k]).encode()).readlines())
                raise ValueError(
                    f"Line {line} has {counted(len(rows[k]), 'cell')}, but the table has "
                    f"{counted(width, 'column')}. Mend it, or give --keep-ragged to copy it "
                    "unfilled. If the layout was misjudged, give --separator or --skip."
                )
            if (is_blank and width > 1) or (is_ragged and not is_blank):
                n_ragged += not is_blank
                self._verbatim[k], rows[k] = records[k].rstrip("\r\n"), []
            rows[k] = [*rows[k], *[""] * width][:width]
        self.notes += [f"{counted(n_ragged, 'ragged line')} copied unfilled"] * bool(n_ragged)
        return pl.DataFrame(rows, {str(k): pl.String for k in range(width)}, orient="row")

    def _find_quoted(self, rows: list[list[str]], records: list[str], width: int) -> list[bool]:
        """Find the columns in which the first rows quote every value, needed or not."""
        is_quoted: list[bool | None] = [None] * width
        for row, record in zip(rows, records, strict=True):
            for k, cell in enumerate(row[:width]):
                record = record.lstrip(" ") if self._dialect.skips_spaces else record
                has_quotes = record.startswith('"')
                record = record[len(cell) + has_quotes * (2 + cell.count('"')) + 1 :]
                needs_quotes = any(mark in cell for mark in (self.separator, '"', "\n"))
                if cell.strip().lower() not in self._gaps and not needs_quotes:
                    is_quoted[k] = has_quotes and is_quoted[k] is not False
        self._has_quotes = any('"' in record for record in records)
        return list(map(bool, is_quoted))

    def _quoted(self, texts: pl.Series, column: int | None, *, is_new: bool = False) -> pl.Series:
        """Put quotes where the column has them, and where a cell needs them."""
        is_quoted = column is not None and self._is_quoted[column]
        is_same = self.separator == self._dialect.separator
        if not (is_quoted or is_new or self._has_quotes or not is_same):
            return texts
        needs = texts.str.contains(rf'[{re.escape(self.separator)}\r\n]|^"') | (
            self._has_quotes & texts.str.contains('"', literal=True)
        )
        if is_quoted:
            needs |= ~texts.str.to_lowercase().is_in(self._gaps)
        if self._is_regular:  # polars reads "" as empty text, and a bare gap as null
            needs |= texts == ""
        if self.separator == " ":
            needs |= (texts == "") & (column is not None and column < self._cells.width - 1)
        if not needs.any():
            return texts
        return ('"' + texts.str.replace_all('"', '""', literal=True) + '"').zip_with(needs, texts)

    def _header_line(self, joint: str, added: pl.Series | None) -> str:
        if self._header is None:
            return ""
        names, line = self._header[0], self._header[1].rstrip("\r\n")
        if self.separator != self._dialect.separator:
            padding = [""] * (self._cells.width - len(names))
            line = joint.join(self._quoted(pl.Series(padding + names), None))
        if added is not None:
            line += joint + (f'"{added.name}"' if line.endswith('"') else added.name)
        return line + self._newline


def _lines(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
