"""The flag ``--detection-limit``, and cells such as <0.05 on their way to a method and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from .._table.levels import as_number
from .table_file import TableFile, find_columns


def limits_of(words: Sequence[str], source: TableFile) -> Any:
    """Give the option for which the flags stand."""
    pairs = [word.rpartition("=") for word in words]
    limits = [as_number(limit) for _, _, limit in pairs]
    for limit in (
        one for one in limits if isinstance(one, str) and one not in ("observed", "marked")
    ):
        raise ValueError(
            f"--detection-limit takes observed, marked or a plain number, not {limit!r}."
        )
    if all(sign for _, sign, _ in pairs):
        names = find_columns([one[0] for one in pairs], source.frame.columns, "--detection-limit")
        return dict(zip(names, limits, strict=True)) or None
    if len(words) > 1:
        raise ValueError("Give --detection-limit once, or once for each column as COLUMN=LIMIT.")
    return limits[0]


def with_marks(frame: pl.DataFrame, marks: Mapping[str, pl.Series]) -> pl.DataFrame:
    """Make text of the columns that have marks."""
    own = ((name, one) for name, one in marks.items() if name in frame)
    return frame.with_columns(frame[name].cast(pl.String).fill_null(one) for name, one in own)


def without_marks(filled: pl.DataFrame, source: TableFile) -> pl.DataFrame:
    """Make numbers of them again."""
    return filled.cast({name: pl.Float64 for name in source.marks if name in filled}, strict=False)
