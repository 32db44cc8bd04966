"""The flags that say how to read a file, and which of its cells are gaps."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import polars as pl

from .._table.levels import Key
from .._table.roles import Role

_USUAL_GAPS = ["na", "n/a", "#n/a", "nan", "null", "<na>", "?", "."]


@dataclass(frozen=True)
class Reading:
    """None leaves a matter to be guessed. Columns go by name, or by number from 1."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: bool | None = None
    header_rows: int | None = None
    footer: int | None = None
    row_names: bool | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    missing_in: tuple[tuple[str, str], ...] = ()
    usual_missing: bool = True
    keep_ragged: bool = False
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    reads_marks: bool = False  # such as <0.05
    rounds: bool = True  # filled numbers, to the decimals that their column has
    # A saved model decides how the columns that it knows are read.
    roles: Mapping[str, Role] = field(default_factory=dict)
    orders: Mapping[str, tuple[Key, ...]] = field(default_factory=dict)

    @classmethod
    def taken_from(cls, flags: dict[str, Any]) -> "Reading":
        """Remove these flags from among a command's."""
        return cls(**{one.name: flags.pop(one.name) for one in fields(cls) if one.name in flags})

    @cached_property
    def gap_words(self) -> list[str]:
        """The ways in which gaps are written, in lower case."""
        given = [word.strip().lower() for word in self.missing]
        return ["", *_USUAL_GAPS * self.usual_missing, *given]

    @cached_property
    def sentinels(self) -> list[float]:
        """The numbers that stand for gaps, however the file spells them."""
        given = pl.Series(self.missing, dtype=pl.String).str.replace(",", ".", literal=True)
        return given.cast(pl.Float64, strict=False).drop_nulls().to_list()

    def is_gap(self, cell: str) -> bool:
        return cell.strip().lower() in self.gap_words

    def words(self, texts: pl.Series) -> pl.Series:
        """Trim cells, and make gaps null."""
        trimmed = texts.str.strip_chars()
        return trimmed.set(trimmed.str.to_lowercase().is_in(self.gap_words), None)
