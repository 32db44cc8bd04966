"""Finding the table among the first rows of a file: its title, its header and its width."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from .._errors import counted
from .notation import gap_words, looks_numeric
from .reading import Reading

Row = Sequence[str]

_YEARS = range(1800, 2200)


@dataclass(frozen=True)
class Layout:
    """Where a table starts, and what its columns are called."""

    n_skipped: int
    names: list[str] | None  # as wide as the table
    width: int

    @property
    def n_above(self) -> int:
        """The rows above the first of data."""
        return self.n_skipped + (self.names is not None)

    def notes(self) -> list[str]:
        """Say what was found, where it is not the usual."""
        skipped = f"{counted(self.n_skipped, 'line')} above the table"
        return [skipped] * bool(self.n_skipped) + ["no header"] * (self.names is None)


def usual_width(rows: Sequence[Row]) -> tuple[int, float]:
    """Give the commonest number of cells in a row, and the share of rows that have it."""
    counts = Counter(len(row) for row in rows if used_width(row))
    if not counts:
        raise ValueError("The file holds no table.")
    width = max(counts, key=lambda length: (counts[length], length))
    return width, counts[width] / counts.total()


def used_width(row: Row) -> int:
    """Count the cells up to the last that is not blank."""
    return max((k for k, cell in enumerate(row, 1) if cell.strip()), default=0)


def find_layout(rows: Sequence[Row], reading: Reading) -> Layout:
    """Guess whatever the flags leave open."""
    n_skipped = _count_titles(rows, reading) if reading.skip is None else reading.skip
    width, _ = usual_width(rows[n_skipped:])
    while not used_width(rows[n_skipped]):
        n_skipped += 1
    first, below = [cell.strip() for cell in rows[n_skipped]], rows[n_skipped + 1 :]
    names = first
    if len(first) == width - 1 and any(used_width(row) == width for row in below):
        names = ["", *first]  # R gives its row names no heading
    names = names + [""] * (width - len(names))
    if not (_is_header(names, below, reading) if reading.header is None else reading.header):
        return Layout(n_skipped, None, width)
    if used_width(first) < width - 1 and len(first) < width - 1 < max(map(used_width, below)):
        width = len(first)  # the header is to be believed, and the rows reported
    width = max(width, used_width(names))
    return Layout(n_skipped, names[:width], width)


def _count_titles(rows: Sequence[Row], reading: Reading) -> int:
    """Count the first rows that are blank, or are words that do not span the table."""
    width, _ = usual_width(rows)
    n_used, gaps = sorted(map(used_width, rows))[len(rows) * 3 // 4], gap_words(reading)
    for count, row in enumerate(rows[:-1]):
        cells = [cell for cell in map(str.strip, row) if cell]
        if not cells:
            continue
        is_words = not looks_numeric(cells[0]) and cells[0].lower() not in gaps
        is_lone = used_width(row) == 1 < n_used
        following = next(filter(used_width, rows[count + 1 :]), ())
        is_above_names = not any(map(looks_numeric, following))
        is_apart = row[0].startswith("#") or is_above_names or not used_width(rows[count + 1])
        if not (is_words and (is_lone or len(row) != width) and (is_apart or len(row) == 1)):
            return count
    return 0


def _is_header(first: Row, below: Sequence[Row], reading: Reading) -> bool:
    """Look for words above numbers, or numbers that count the columns."""
    gaps = gap_words(reading)
    columns = [
        [row[k].strip() for row in below if k < len(row) and row[k].strip().lower() not in gaps]
        for k in range(len(first))
    ]
    tops = {
        k: first[k]
        for k, cells in enumerate(columns)
        if 2 * sum(map(looks_numeric, cells)) > len(cells)
    }
    if not tops:
        is_repeated = all(name in cells for name, cells in zip(first, columns, strict=True))
        return not (is_repeated or any(map(looks_numeric, first)))
    if any(not looks_numeric(top) and top.lower() not in gaps for top in tops.values()):
        return True
    labels = [int(top) for top in tops.values() if top.isdecimal()]
    if len(labels) < 2 or labels != list(range(labels[0], labels[0] + len(labels))):
        return False
    cells = [cell for k, top in tops.items() if top for cell in columns[k]]
    if labels[0] in _YEARS:
        return not any(cell.isdecimal() and int(cell) in _YEARS for cell in cells[:3])
    return labels[0] == 0 and (first[0] == "" or 2 * sum(map(str.isdecimal, cells)) < len(cells))
