"""Which columns hold numbers, which hold categories, and which are passed through."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._errors import OptionError, listing
from .._storage import Saveable
from .._typing import Floats, Indices

MOST_LEVELS = 100
_FEW_LEVELS = 10
_MOST_WORDS = 4  # in a typical level; more make it a sentence
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b.*|\d\d?:\d\d\b.*")

# A level or a column's name, as a model file can hold it.
Key: TypeAlias = bool | int | float | str
# None for numbers; a category's levels, commonest first; or why the column is passed through.
Role: TypeAlias = tuple[Key, ...] | str | None


@dataclass(frozen=True)
class Schema(Saveable):
    """The columns of a fitted table. An array's have no names."""

    names: tuple[Key, ...] | None
    roles: tuple[Role, ...]

    @classmethod
    def of(cls, names: tuple[Key, ...] | None, findings: Sequence["Finding"]) -> "Schema":
        """Decide each column's role."""
        return cls(names, tuple(one.role() if isinstance(one, Tally) else one for one in findings))

    @property
    def n_levels(self) -> Indices:
        """For each column; 0 unless it is a category."""
        counts = [len(role) if isinstance(role, tuple) else 0 for role in self.roles]
        return np.array(counts, dtype=np.intp)

    def check_names(self, names: Sequence[Key]) -> None:
        """Require a frame to have the fitted frame's columns, in order."""
        if self.names is None or tuple(names) == self.names:
            return
        absent = [name for name in self.names if name not in names]
        extra = [name for name in names if name not in self.names]
        faults = [f"it lacks {listing(absent)}"] * bool(absent)
        faults += [f"it has {listing(extra)} besides"] * bool(extra)
        raise ValueError(
            "The table's columns are not those the model was fitted on: "
            f"{' and '.join(faults) or 'their order differs'}. Pass {listing(self.names)}."
        )


def key_of(value: Any) -> Key:
    """Keep a plain value, and name any other by its text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return value if type(value) in (bool, int, float, str) else str(value)


@dataclass(frozen=True, eq=False)
class Factor:
    """A column as its distinct values, and each cell's place among them; −1 in a gap."""

    values: Sequence[Any]
    places: Indices

    @classmethod
    def of_numbers(cls, column: Floats) -> "Factor":
        """Find the distinct values of a column with NaN in its gaps."""
        values, places = np.unique(column, return_inverse=True)
        return cls(values[~np.isnan(values)].tolist(), np.where(np.isnan(column), -1, places))

    def tally(self, name: Hashable, *, is_text: bool = False, is_named: bool = False) -> "Finding":
        """Count the values, unless they are too many for a category."""
        if len(self.values) > MOST_LEVELS:
            return _too_many(name, len(self.values), is_named)
        counts: Counter[Key] = Counter()
        found = np.bincount(self.places + 1, minlength=len(self.values) + 1)[1:]
        for value, count in zip(self.values, found.tolist(), strict=True):
            counts[key_of(value)] += count
        return Tally(name, counts, is_text, is_named)

    def codes(self, levels: Sequence[Key]) -> Floats:
        """Give each cell's place among a model's levels; NaN in a gap, or if it is not one."""
        by_key = {level: code for code, level in enumerate(levels)}
        known = [by_key.get(key_of(value), np.nan) for value in self.values]
        return np.array([*known, np.nan], dtype=np.float64)[self.places]


@dataclass(frozen=True, eq=False)
class Tally:
    """How often each value occurs in a column that may be a category."""

    name: Hashable
    counts: Counter[Key]
    is_text: bool
    is_named: bool  # as a category, by the caller

    def role(self) -> Role:
        """Give the levels, unless they are text that does not look like categories."""
        keys, counts = list(self.counts), np.array(list(self.counts.values()))
        if (
            self.is_text
            and keys
            and not self.is_named
            and (why := _why_not_categories(keys, counts))
        ):
            return why
        return tuple(sorted(keys, key=lambda key: (-self.counts[key], _text(key))))


# What some rows say of a column: a tally, or else the role that they have already settled.
Finding: TypeAlias = Tally | str | None


def merge_findings(first: list[Finding], second: list[Finding]) -> list[Finding]:
    """Pool what two sets of rows say of each column."""
    return list(map(_merge, first, second))


def _merge(a: Finding, b: Finding) -> Finding:
    if not (isinstance(a, Tally) and isinstance(b, Tally)):
        return b if isinstance(b, str) or a is None else a
    counts = a.counts + b.counts
    if len(counts) > MOST_LEVELS:
        return _too_many(a.name, len(counts), a.is_named)
    return Tally(a.name, counts, a.is_text or b.is_text, a.is_named)


def _too_many(name: Hashable, n_levels: int, is_named: bool) -> str:
    if is_named:
        raise OptionError(
            f"Column {name!r} has at least {n_levels:,} levels, and a category may have "
            f"{MOST_LEVELS}. Merge its rare levels, or leave it out of categorical."
        )
    return f"over {MOST_LEVELS} distinct values"


def _text(key: Key) -> str:
    """Write equal numbers alike, so that their type does not decide the order of levels."""
    return key if isinstance(key, str) else repr(float(key))


def _why_not_categories(keys: list[Key], counts: Indices) -> str | None:
    texts = [str(key).strip() for key in keys]
    if all(map(_DATE_OR_TIME.fullmatch, texts)):
        return "dates or times"
    if 2 * counts[[len(text.split()) > _MOST_WORDS for text in texts]].sum() > counts.sum():
        return "free text"
    repeats = len(keys) <= _FEW_LEVELS and len(keys) < counts.sum()
    return None if len(keys) <= 2 or repeats or 2 * len(keys) <= counts.sum() else "identifiers"
