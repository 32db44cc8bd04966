"""Deciding a column's role from what it holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse, islice
from typing import NamedTuple, TypeAlias

from .levels import Factor, Key, as_number, key_of, tidy
from .marks import is_mark
from .numbers import Extent
from .times import NAMED_MONTH_DATE, kind_of_text

MOST_LEVELS = 100  # each becomes a column
MOST_FILLED_LEVELS = 10_000  # of a grouping; every gap is scored against each
_MOST_POOLED_VALUES = 1_000_000  # that a pass over blocks keeps of one column
_FEW_LEVELS = 10  # so few are a category as soon as one repeats
_MOST_WORDS = 4  # in a typical level; more make it a sentence, unless most repeat
_MOST_DISTINCT_SHARE = 0.8  # of a grouping's cells; above it, few rows share a level
_MOST_FILLED_SHARE = 2 / 3  # above it, a gap's level is most likely a new one
_MOST_STRAYS, _FEWEST_NUMBERS = 5, 5  # distinct ones; "1", "2", "more" is a category
_PADDED = re.compile(r"0\d")  # as postcodes are

# None for numbers; a category's levels, commonest first; or why no method fills the column.
Role: TypeAlias = tuple[Key, ...] | str | None

# Reasons that other code acts on. Model files hold them.
KEPT = "kept"
TICK_BOX = "a tick box"
NAMED = "named in categorical"
FILLED_GROUPING = "a label, filled from its groups"
UNDECLARED_GROUPING = f"a label with over {MOST_LEVELS} distinct values"
_IDENTIFIERS, _FREE_TEXT = "identifiers", "free text"
# Naming such a column in `categorical` gets it filled.
FILLED_IF_DECLARED = {UNDECLARED_GROUPING, _IDENTIFIERS, _FREE_TEXT}


class Verdict(NamedTuple):
    """A column's role, and how it predicts the others if no method sees it."""

    role: Role
    groups: tuple[Key, ...] = ()  # the levels by which it groups the rows
    time: str | None = None  # how it holds time
    reason: str = ""  # unless the role is its own
    strays: tuple[Key, ...] = ()  # the few words that keep it from being numbers


@dataclass(frozen=True, eq=False)
class ValueCounts:
    """How often each value occurs in a column that may be a category."""

    counts: Counter[Key]
    n_rows: int
    is_text: bool
    is_named: bool  # as a category, by the caller
    has_markers: bool  # in some of its gaps, or declared for it alone
    order: tuple[Key, ...] = ()

    @classmethod
    def of(
        cls,
        factor: Factor,
        *,
        is_text: bool = False,
        is_named: bool = False,
        has_markers: bool = False,
        order: Sequence[object] = (),
    ) -> "ValueCounts":
        """Count a column's values."""
        counts: Counter[Key] = Counter()
        pairs = zip(factor.values, factor.counts().tolist(), strict=True)
        if set(map(type, factor.values)) <= {str}:
            dict.update(counts, pairs)
        else:
            for value, count in pairs:
                counts[key_of(value)] += count
        ranking = tuple(map(key_of, order if len(counts) <= MOST_FILLED_LEVELS else ()))
        return cls(counts, len(factor.codes), is_text, is_named, has_markers, ranking)

    def verdict(self) -> Verdict:
        """Take the values for a category's levels, unless they look like something else."""
        n_cells, is_guess = self.counts.total(), self.is_text and not self.is_named
        if is_guess and self.has_markers and self._are_numbers():
            return Verdict(None, reason="text only through its markers of gaps")
        if is_guess and self.counts:
            time = self._time(loosely=False)
            if time or all(NAMED_MONTH_DATE.fullmatch(str(key)) for key in self.counts):
                return Verdict("dates or times", time=time)
        repeats = len(self.counts) <= _MOST_DISTINCT_SHARE * n_cells
        counts = _merge_spellings(self.counts) if repeats or n_cells < 1000 else self.counts
        reason = self._why_no_category(counts, is_guess)
        cause = "text that repeats" if is_guess else "by its type"
        why = NAMED if self.is_named else cause
        strays = self._strays() if is_guess else ()
        if reason is None:
            return Verdict(_commonest_first(counts), reason=why, strays=strays)
        if reason != FILLED_GROUPING and (time := self._time(loosely=True)):
            return Verdict(reason, time=time)
        groups = _commonest_first(counts) if repeats and len(counts) > 1 else ()
        return Verdict(reason, groups, reason=why * (reason == FILLED_GROUPING), strays=strays)

    def _are_numbers(self) -> bool:
        return all(map(_is_number, self.counts))

    def _strays(self) -> tuple[Key, ...]:
        words = tuple(islice(filterfalse(_is_number, self.counts), _MOST_STRAYS + 1))
        if any(map(is_mark, words)) and sum(map(_is_number, self.counts)) >= _FEWEST_NUMBERS:
            return tuple(filter(is_mark, words))[:_MOST_STRAYS]  # each cell may have its own
        n_numbers, texts = len(self.counts) - len(words), " ".join(map(str, words))
        if len(words) > _MOST_STRAYS or any(_PADDED.match(str(key)) for key in words):
            return ()
        fewest = _FEWEST_NUMBERS * (2 if re.search(r"\d", texts) else 1)  # "5+" tops a scale
        return tuple(sorted(words, key=_text)) if n_numbers >= fewest else ()

    def _time(self, *, loosely: bool) -> str | None:
        return kind_of_text(list(map(str, self.counts)), loosely=loosely)

    def _why_no_category(self, counts: Counter[Key], is_guess: bool) -> str | None:
        n_levels, n_cells = len(counts), counts.total()
        if n_levels > MOST_LEVELS:
            if n_levels > _MOST_FILLED_SHARE * n_cells:
                return f"over {MOST_LEVELS} distinct values"
            if n_levels > MOST_FILLED_LEVELS:
                return f"over {MOST_FILLED_LEVELS:,} distinct values"
            return UNDECLARED_GROUPING if is_guess else FILLED_GROUPING
        marks = [level for level in counts if tidy(level) != ""]
        is_sparse = len(marks) == 1 and 2 * counts[marks[0]] < self.n_rows and n_cells < self.n_rows
        if is_sparse and not self.is_named and (isinstance(marks[0], str) or marks[0] is True):
            return TICK_BOX
        if not is_guess:
            return None
        if 2 * n_levels <= n_cells:
            return None
        if 2 * sum(n for key, n in counts.items() if len(str(key).split()) > _MOST_WORDS) > n_cells:
            return _FREE_TEXT
        return None if n_levels <= 2 or n_levels <= min(_FEW_LEVELS, n_cells - 1) else _IDENTIFIERS


# What some rows say of a column. None is for floats.
Scan: TypeAlias = ValueCounts | Extent | Verdict | None


def merge_scans(first: list[Scan], second: list[Scan]) -> list[Scan]:
    """Pool what two sets of rows say of each column."""
    return list(map(_merge, first, second))


def _merge(a: Scan, b: Scan) -> Scan:
    if isinstance(a, Extent) and isinstance(b, Extent):
        return a.merge(b)
    if not (isinstance(a, ValueCounts) and isinstance(b, ValueCounts)):
        # Rows that are all gaps pass for numbers, so any other scan outranks theirs.
        ranks = [type(None), Extent, ValueCounts, Verdict]
        return max(b, a, key=lambda scan: ranks.index(type(scan)))
    pooled = replace(
        a,
        counts=a.counts + b.counts,
        n_rows=a.n_rows + b.n_rows,
        is_text=a.is_text or b.is_text,
        has_markers=a.has_markers or b.has_markers,
        order=max(a.order, b.order, key=len),
    )
    return pooled if len(pooled.counts) <= _MOST_POOLED_VALUES else pooled.verdict()


def _merge_spellings(counts: Counter[Key]) -> Counter[Key]:
    """Pool texts that differ only in Unicode form or surrounding space, under the commonest."""
    if all(tidy(key) == key for key in counts):
        return counts
    merged: Counter[Key] = Counter()
    spellings: dict[Key, Key] = {}
    for key in sorted(counts, key=lambda key: (-counts[key], tidy(key) != key, _text(key))):
        merged[spellings.setdefault(tidy(key), key)] += counts[key]
    return merged


def _is_number(key: Key) -> bool:
    return type(as_number(key)) in (int, float) and not _PADDED.match(str(key))


def _commonest_first(counts: Counter[Key]) -> tuple[Key, ...]:
    return tuple(sorted(counts, key=lambda key: (-counts[key], _text(key))))


def _text(key: Key) -> str:
    """Write equal numbers alike, so that their type does not decide the order of levels."""
    return key if isinstance(key, str) else repr(float(key))
