"""Which columns of text hold numbers, and how those are written."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import polars as pl

from .._typing import Floats, Indices, Mask
from .notation import (
    ANY_NUMBER,
    EXACT_DIGITS,
    MARK_SIGN,
    Notation,
    is_ambiguous,
    shows_decimal,
    signs_of,
)
from .reading import Reading
from .stack import Stack

# Says where a row of a named column is in the file.
Locate: TypeAlias = Callable[[int, str], str]

_FEW_WORDS, _SMALL_SHARE = 3, 0.05  # among numbers, these are strays; more make it a column of text
_SAMPLE_ROWS = 1000  # which nearly always show a column's notation
_CODE_SAMPLE_ROWS = 20  # which show that most columns are not all digits


class ColumnBatch:
    """Some columns that may hold numbers."""

    def __init__(
        self, names: Sequence[str], texts: Stack, reading: Reading, locate: Locate
    ) -> None:
        self.names, self.texts, self._reading, self._locate = names, texts, reading, locate
        # Most cells of most files are plain numbers, and only the odd rest need a closer look.
        self._plain = texts.like(texts.cells.cast(pl.Float64, strict=False))
        is_odd = ~self._plain.cells.is_finite().fill_null(False) & texts.cells.is_not_null()
        cells = is_odd.arg_true()
        odd = pl.DataFrame({"column": cells // texts.n_rows, "text": texts.cells.gather(cells)})
        odd = odd.unique(maintain_order=True)
        self._odd, self._odd_columns = odd["text"].str.strip_chars(), odd["column"].to_numpy()
        self._is_odd_number = self._odd.str.contains(f"^{ANY_NUMBER}$")

    def with_comma_numbers(self) -> Indices:
        """Find the columns of numbers in which some have a comma."""
        is_number, odd = self._is_odd_number, self._odd
        n_words = self._count_odd(~is_number & odd.str.contains(r"\w{4}|\d"))  # gaps are shorter
        has_commas = self._count_odd(is_number & odd.str.contains(",", literal=True)) > 0
        is_few = n_words <= np.maximum(self._count_odd(is_number), _FEW_WORDS)
        return np.flatnonzero(has_commas & is_few)

    def refuse_ambiguous(self, positions: Indices, mark: str) -> None:
        """Raise an error at the first number of these columns that the mark leaves in doubt."""
        if len(positions) == 0:
            return
        texts = self.texts.take(positions)
        for k, row in np.argwhere(texts.where(is_ambiguous(texts.cells.str.strip_chars(), mark))):
            raise ValueError(
                f"{self._locate(row, self.names[positions[k]])}: the mark in "
                f"{texts.column(k)[int(row)]!r} may be a decimal mark or group thousands. "
                "Give --decimal=. or --decimal=,"
            )

    def read(self, decimal: str, forced: Collection[str]) -> dict[str, tuple[pl.Series, Notation]]:
        """Give the columns that hold numbers. Those named in `forced` must."""
        is_forced = np.array([name in forced for name in self.names])
        is_word = ~self._odd.str.to_lowercase().is_in(self._reading.gap_words)
        has_words = self._count_odd(is_word) > 0
        plain = self._plain.cells
        if len(self._odd):
            plain = plain.set(~plain.is_finite().fill_null(True), None)
        has_number = self.texts.where(plain.is_not_null()).any(axis=1)
        has_number |= self._count_odd(self._is_odd_number) > 0
        is_numbers = is_forced | ((has_number | ~has_words) & ~self._find_codes())

        notations, numbers = self._notations(decimal), self.texts.like(plain)
        if len(unusual := np.flatnonzero(is_numbers & (has_words | (decimal == ",")))):
            values = numbers.matrix().copy()
            values[unusual], is_numbers[unusual] = self._parse(unusual, notations, is_forced)
            numbers = numbers.like(pl.Series(values.ravel(), nan_to_null=True))
        if gaps := self._reading.sentinels:
            numbers = numbers.like(numbers.cells.set(numbers.cells.is_in(gaps), None))
        decimals = self._fixed_decimals(numbers)
        return {
            self.names[k]: (numbers.column(k), replace(notations[k], decimals=decimals[k] or None))
            for k in np.flatnonzero(is_numbers).tolist()
        }

    def _count_odd(self, condition: pl.Series) -> Indices:
        """Count each column's distinct odd cells that meet a condition."""
        return np.bincount(self._odd_columns[condition.to_numpy()], minlength=len(self.names))

    def _notations(self, decimal: str) -> list[Notation]:
        """Give each column the signs of its first number that has any."""
        notations = [Notation(decimal)] * len(self.names)
        signs = signs_of(self._odd).with_columns(column=pl.Series(self._odd_columns))
        signed = signs.filter(pl.col("prefix") + pl.col("suffix") != "")
        for prefix, suffix, k in signed.unique("column", keep="first").iter_rows():
            notations[k] = Notation(decimal, prefix, suffix)
        return notations

    def _find_codes(self) -> Mask:
        """Find digits that are labels: too long for a float, or padded with zeros to one length."""
        is_code, positions = np.zeros(len(self.names), dtype=bool), np.arange(len(self.names))
        for most_rows in (_CODE_SAMPLE_ROWS, None):
            texts = self.texts.take(positions, most_rows)
            digits = self._reading.words(texts.cells)
            is_digits = ~texts.where(~digits.str.contains(r"^\d+$")).any(axis=1)
            if not is_digits.any():
                return is_code
            tried, positions = positions, positions[is_digits]
        lengths = texts.like(digits.str.len_bytes().cast(pl.Float32)).matrix()
        shortest, longest = np.fmin.reduce(lengths, axis=1), np.fmax.reduce(lengths, axis=1)
        has_zeros = (longest > 1) & texts.where(digits.str.starts_with("0")).any(axis=1)
        is_padded = has_zeros & (shortest == longest)
        is_code[tried] = is_digits & (is_padded | (longest > EXACT_DIGITS))
        return is_code

    def _parse(
        self, positions: Indices, notations: list[Notation], is_forced: Mask
    ) -> tuple[Floats, Mask]:
        """Read columns that are not plain, and say which prove to be numbers. Amend `notations`."""
        texts = self.texts.take(positions)
        texts = texts.like(self._reading.words(texts.cells))
        is_filled = texts.where(texts.cells.is_not_null())
        values = _parse_each(texts, [notations[k] for k in positions])
        failed = np.flatnonzero((is_filled & np.isnan(values)).any(axis=1))
        if len(failed) and not self._reading.decimal:  # they may come from another source
            mark, doubtful = notations[0].group_mark, texts.take(failed)
            others = [replace(notations[k], decimal=mark) for k in positions[failed]]
            second = _parse_each(doubtful, others)
            fits = doubtful.where(shows_decimal(doubtful.cells, mark)).any(axis=1)
            fits &= (is_filled[failed] != np.isnan(second)).all(axis=1)
            values[failed[fits]] = second[fits]
            for k in np.flatnonzero(fits).tolist():
                notations[positions[failed[k]]] = others[k]

        is_stray = is_filled & np.isnan(values)
        n_strays, n_numbers = is_stray.sum(axis=1), (~np.isnan(values)).sum(axis=1)
        strays = {"column": is_stray.nonzero()[0], "text": texts.cells.filter(is_stray.ravel())}
        distinct = pl.DataFrame(strays).unique()["column"].to_numpy()
        is_few = np.bincount(distinct, minlength=len(positions)) <= _FEW_WORDS
        is_few = (is_few | (n_strays <= _SMALL_SHARE * n_numbers)) & (n_strays <= n_numbers)
        for k in np.flatnonzero((n_strays > 0) & (is_few | is_forced[positions])).tolist():
            row, name = int(is_stray[k].argmax()), self.names[positions[k]]
            stray = texts.column(k)[row]
            raise ValueError(
                f"{self._locate(row, name)}: {stray!r} is not a number. "
                + "If it gives a limit, give --detection-limit=marked. "
                * bool(re.match(MARK_SIGN, stray))
                + "If the row is part of the heading, give --header-rows. " * (row == 0)
                + "If the row is below the table, give --footer. " * (0 < row == texts.n_rows - 1)
                + f"If it marks a gap, give --missing={stray!r}; otherwise "
                f"--categorical={name!r} or --keep={name!r}."
            )
        return values, n_strays == 0

    def _fixed_decimals(self, numbers: Stack) -> list[int]:
        """Give the decimals that all of a column's first numbers have, or else 0."""
        texts, is_gap = self.texts.head(_SAMPLE_ROWS), np.isnan(numbers.head(_SAMPLE_ROWS).matrix())
        digits = texts.cells.str.extract(r"[.,](\d+)[^\deE]*$").str.len_bytes().fill_null(0)
        decimals = np.where(is_gap, np.nan, texts.like(digits).matrix())
        fewest, most = np.fmin.reduce(decimals, axis=1), np.fmax.reduce(decimals, axis=1)
        # A mark before three digits may only group thousands, and then no number has a fraction.
        has_fraction = np.nansum(numbers.head(_SAMPLE_ROWS).matrix() % 1, axis=1) > 0
        is_fixed = (fewest == most) & ((most != 3) | has_fraction)
        fixed: list[int] = np.where(is_fixed, most, 0).astype(int).tolist()
        return fixed


def guess_decimal(batches: Sequence[ColumnBatch], point_is_usual: bool) -> str:
    """Take the mark that most columns prove, and refuse numbers that nothing settles."""
    with_commas = [batch.with_comma_numbers() for batch in batches]
    if point_is_usual and not any(map(len, with_commas)):
        return "."
    for most_rows in (_SAMPLE_ROWS, None):
        votes = dict.fromkeys(".,", 0)
        for texts in (batch.texts.head(most_rows) for batch in batches):
            trimmed = texts.cells.str.strip_chars()
            for mark in votes:
                votes[mark] += int(texts.where(shows_decimal(trimmed, mark)).any(axis=1).sum())
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    for batch, positions in zip(batches, with_commas, strict=True):
        batch.refuse_ambiguous(positions, ",")
    for batch in () if point_is_usual else batches:
        batch.refuse_ambiguous(np.arange(len(batch.names)), ".")
    return "."


def _parse_each(texts: Stack, notations: Sequence[Notation]) -> Floats:
    """Read each column in its own notation, as columns × rows."""
    alike = defaultdict(list)
    for k, notation in enumerate(notations):
        alike[notation].append(k)
    values = np.empty((texts.width, texts.n_rows))
    for notation, positions in alike.items():
        some = texts.take(np.array(positions))
        values[positions] = some.like(notation.parse(some.cells)).matrix()
    return values
