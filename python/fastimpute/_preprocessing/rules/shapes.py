"""The two shapes of rule, as `cpp/kernels/rules/rules.hpp` describes them, and their words."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._errors import listing
from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..step import are_among, have

TOTAL, ONE_HOT, ORDER = range(3)
CONSTANT, ONCE, BAND, IMPLIED = range(4)
_MOST_NAMED = 4  # levels, in one line


class Words(NamedTuple):
    """How to write a column, and a value of it."""

    name: Callable[[int], str]
    value: Callable[[int, float], str]


@dataclass(frozen=True, eq=False)
class LinearRule(Saveable, tag="linear-rule", keys="kind columns signs constant"):
    """Σ sign × cell = constant; for an order, ≥."""

    kind: int
    columns: Indices
    signs: Floats
    constant: float

    def text(self, words: Words) -> str:
        """Write it as a formula."""
        names = np.array(list(map(words.name, self.columns.tolist())))
        if self.kind == ONE_HOT:
            return f"exactly one of {', '.join(names)} is set"
        if self.kind == ORDER:
            return " <= ".join(names)
        is_left = self.signs > 0 if self.signs.sum() < 0 else self.signs < 0
        is_left = is_left if is_left.any() else ~is_left
        constant = self.constant * self.signs[is_left][0] + 0.0
        right = " + ".join(names[~is_left])
        if constant or not right:
            right += f" {'-+'[int(constant > 0)]} {abs(constant):g}" if right else f"{constant:g}"
        return f"{' + '.join(names[is_left])} = {right}"

    def is_sound(self, width: int) -> bool:
        """Say whether what was read from a file fits so many columns."""
        return (
            self.kind in (TOTAL, ONE_HOT, ORDER)
            and are_among(self.columns, width)
            and len(set(self.columns.tolist())) == len(self.columns) > 1
            and have("f8", self.columns.shape, self.signs)
            and bool((abs(self.signs) == 1).all() and np.isfinite(self.constant))
        )


@dataclass(frozen=True, eq=False)
class Lookup(Saveable, tag="lookup", keys="kind key target entries"):
    """Each value of the key holds the target to a range."""

    kind: int
    key: int
    target: int
    entries: Floats  # rows of (key, lowest, highest); NaN if the target was never seen with it

    @property
    def columns(self) -> Indices:
        """The key, and the target."""
        return np.array([self.key, self.target])

    def text(self, words: Words) -> str:
        """Write it as a sentence."""
        key, target = words.name(self.key), words.name(self.target)
        if self.kind != IMPLIED:
            return {
                CONSTANT: f"{target} is constant for each {key}",
                ONCE: f"{target} is recorded once for each {key}",
                BAND: f"{key} is a band of {target}",
            }[self.kind]
        fixed, parts = self.entries[self.entries[:, 1] == self.entries[:, 2]], []
        for value in np.unique(fixed[:, 1]).tolist():
            levels = [words.value(self.key, one) for one in fixed[fixed[:, 1] == value, 0].tolist()]
            where = listing(levels, _MOST_NAMED, quote=False)
            parts.append(f"{words.value(self.target, value)} where {key} is {where}")
        return f"{target} is {'; '.join(parts[:_MOST_NAMED])}" + "; ..." * (
            len(parts) > _MOST_NAMED
        )

    def is_sound(self, width: int) -> bool:
        """Say whether what was read from a file fits so many columns."""
        keys, lowest, highest = self.entries.T
        return (
            self.kind in (CONSTANT, ONCE, BAND, IMPLIED)
            and type(self.key) is type(self.target) is int
            and self.key != self.target
            and are_among(self.columns, width)
            and have("f8", (max(len(keys), 1), 3), self.entries)
            and bool((np.diff(keys) > 0).all() and not (lowest > highest).any())
        )
