"""The levels of a category: scan them, naming them in a model, and keeping them in order."""

import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any, TypeAlias

import numpy as np

from .._errors import listing, warn
from .._typing import Floats, Indices, Mask

# A level or a column's name, as a model file can hold it.
Key: TypeAlias = bool | int | float | str


def key_of(value: Any) -> Key:
    """Keep a plain value, and name any other by its text."""
    if type(value) is str:
        return value
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    return value if type(value) in (bool, int, float) else str(value)


def label_key(label: Any) -> Key:
    """Give a column's label as a key. NaN, which equals nothing, goes by its text."""
    key = key_of(label)
    return key if key == key else str(key)


def as_number(key: Key) -> Key:
    """Give the number that a text spells, if any."""
    if not isinstance(key, str):
        return key
    try:
        return int(key) if key.lstrip("+-").isdecimal() else float(key)
    except ValueError:
        return key


def tidy(key: Key) -> Key:
    """Give text in one Unicode form, and without surrounding space."""
    return unicodedata.normalize("NFC", key.strip()) if isinstance(key, str) else key


def identity(key: Key) -> tuple[bool, Key]:
    """Give what all the spellings of a value share, as 7 and " 7" do. False is not 0."""
    return isinstance(key, bool), as_number(tidy(key))


def is_among(numbers: Any, markers: Sequence[Key], precision: Any = np.float64) -> Mask:
    """Find the numbers that equal a marker, at the precision in which they were stored."""
    wanted = [one for one in map(as_number, markers) if type(one) in (int, float)]
    is_narrow = isinstance(precision, np.dtype) and precision.kind == "f"
    with np.errstate(over="ignore"):
        return np.isin(numbers, np.array(wanted, dtype=precision if is_narrow else np.float64))


class LevelCodes:
    """Finds the codes of a model's levels, at a cost that does not grow with their number."""

    def __init__(self, levels: Sequence[Key]) -> None:
        self._exact = {level: code for code, level in enumerate(levels)}

    @cached_property
    def _alike(self) -> dict[tuple[bool, Key], int]:
        return {identity(level): code for level, code in reversed(self._exact.items())}

    def of(self, factor: "Factor") -> Floats:
        """Give each cell's code; NaN in a gap, or if it is no level."""
        exact = self._exact
        known = [
            exact[key] if key in exact else self._alike.get(identity(key), np.nan)
            for key in map(key_of, factor.values)
        ]
        return factor.per_cell(known)


@dataclass(frozen=True, eq=False)
class Factor:
    """A column as its distinct values, and each cell's code among them; −1 in a gap."""

    values: Sequence[Any]
    codes: Indices

    @classmethod
    def of_numbers(cls, column: Floats) -> "Factor":
        """Find the distinct values of a column with NaN in its gaps."""
        values, codes = np.unique(column, return_inverse=True)
        return cls(values[~np.isnan(values)].tolist(), np.where(np.isnan(column), -1, codes))

    @classmethod
    def of_objects(cls, cells: Sequence[Hashable]) -> "Factor":
        """Find the distinct values of a column with None in its gaps."""
        values = [value for value in dict.fromkeys(cells) if value is not None]
        by_value = dict(zip([None, *values], range(-1, len(values)), strict=True))
        return cls(values, np.fromiter(map(by_value.__getitem__, cells), np.intp, len(cells)))

    def counts(self) -> Indices:
        """Count the cells of each value."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def key_types(self) -> set[type]:
        """Give the types of the values' keys."""
        return {type(key_of(value)) for value in self.values}

    def per_cell(self, numbers: Sequence[Any]) -> Floats:
        """Spread one number for each value over the cells; NaN in a gap."""
        return np.array([*numbers, np.nan], dtype=np.float64).take(self.codes)

    def without(self, markers: Sequence[Key]) -> "Factor":
        """Make gaps of the cells that hold a marker."""
        marked = set(map(identity, markers))
        stays = np.array([identity(key_of(value)) not in marked for value in self.values], bool)
        codes = np.append(np.where(stays, stays.cumsum() - 1, -1), -1)
        return Factor(list(compress(self.values, stays)), codes[self.codes])

    def recoded(self, levels: Sequence[Key], merges_spellings: bool = False) -> Floats:
        """Give each cell's code among a model's levels; NaN in a gap, or if it is not one."""
        by_key = {level: code for code, level in enumerate(levels)}
        known = [by_key.get(key_of(value), np.nan) for value in self.values]
        if merges_spellings and np.nan in known:
            by_key = {tidy(level): code for level, code in by_key.items()}
            known = [by_key.get(tidy(key_of(value)), np.nan) for value in self.values]
        return self.per_cell(known)


def extended_order(
    own: Sequence[Key], new: Sequence[Key], fitted: Sequence[Key], name: Hashable
) -> list[Key]:
    """Put new levels into a column's own order, where they stood in the fitted column's."""
    if not set(new) <= set(fitted):
        numbers = [level for level in (*own, *new) if not isinstance(level, str)]
        if len(numbers) == len(own) + len(new) and list(own) == sorted(own):
            return sorted(numbers)
        warn(
            f"The ordered column {name!r} gains the level {listing(new)}, whose place the model "
            "does not know, so it comes last. Declare every level in the column's type."
        )
        return [*own, *new]
    rank = {level: k for k, level in enumerate(fitted)}
    shared = [rank[level] for level in own if level in rank]
    sign = -1 if len(shared) > 1 and shared == sorted(shared, reverse=True) else 1
    rank = {level: sign * k for level, k in rank.items()}
    order = list(own)
    for level in new:
        later = (k for k, one in enumerate(order) if one in rank and rank[one] > rank[level])
        order.insert(next(later, len(order)), level)
    return order
