"""Which columns hold numbers, which hold categories, and which are passed through."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from .._errors import OptionError, listing
from .._storage import Saveable
from .._typing import Indices
from .levels import Factor, Key, key_of
from .numbers import Extent

MOST_LEVELS = 100  # each becomes a column
_FEW_LEVELS = 10  # so few are a category as soon as one repeats
_MOST_WORDS = 4  # in a typical level; more make it a sentence
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b.*|\d\d?:\d\d\b.*")

# None for numbers; a category's levels, commonest first; or why the column is passed through.
Role: TypeAlias = tuple[Key, ...] | str | None


class IndicatorLayout(NamedTuple):
    """Where each column and level lies, once categories are indicators."""

    sources: Indices  # the table's column behind each
    firsts: Indices  # for each of the table's columns, where its own begin
    codes: Indices  # the level that each indicates; 0 for a number


@dataclass(frozen=True)
class Schema(Saveable, tag="schema", keys="names roles orders origins scales"):
    """The columns of a fitted table. An array's have no names."""

    names: tuple[Key, ...] | None
    roles: tuple[Role, ...]
    # By position: the declared levels of ordered categories; then the origins and the scales that
    # `Extent` found for integers and decimals.
    orders: dict[int, tuple[Key, ...]] = field(default_factory=dict)
    origins: dict[int, int] = field(default_factory=dict)
    scales: dict[int, int | None] = field(default_factory=dict)

    @classmethod
    def of(cls, names: tuple[Key, ...] | None, findings: Sequence["Finding"]) -> "Schema":
        """Decide each column's role."""
        roles: list[Role] = []
        orders: dict[int, tuple[Key, ...]] = {}
        origins: dict[int, int] = {}
        scales: dict[int, int | None] = {}
        for k, finding in enumerate(findings):
            if isinstance(finding, Tally):
                roles.append(finding.role())
                orders |= {k: finding.order} if finding.order else {}
            elif isinstance(finding, Extent):
                roles.append(None)
                scales[k] = finding.scale
                origins |= {k: finding.origin()} if finding.origin() else {}
            else:
                roles.append(finding)
        return cls(names, tuple(roles), orders, origins, scales)

    @cached_property
    def n_levels(self) -> Indices:
        """For each column; 0 unless it is a category."""
        counts = [len(role) if isinstance(role, tuple) else 0 for role in self.roles]
        return np.array(counts, dtype=np.intp)

    @cached_property
    def has_passed(self) -> bool:
        """Whether some column is passed through."""
        return any(isinstance(role, str) for role in self.roles)

    @cached_property
    def indicators(self) -> "IndicatorLayout":
        """The columns that a method sees, if it takes categories as indicators."""
        widths = np.maximum(self.n_levels - 1, 1)
        sources, firsts = np.repeat(np.arange(len(widths)), widths), widths.cumsum() - widths
        codes = np.arange(len(sources)) - firsts[sources] + 1
        return IndicatorLayout(sources, firsts, np.where(self.n_levels[sources] > 0, codes, 0))

    def check_names(self, names: Sequence[Key]) -> None:
        """Require a frame to have the fitted frame's columns, in order."""
        if self.names is None or tuple(names) == self.names:
            return
        given, fitted = set(names), set(self.names)
        absent = [name for name in self.names if name not in given]
        extra = [name for name in names if name not in fitted]
        faults = [f"it lacks {listing(absent)}"] * bool(absent)
        faults += [f"it has {listing(extra)} besides"] * bool(extra)
        raise ValueError(
            "The table's columns are not those the model was fitted on: "
            f"{' and '.join(faults) or 'their order differs'}. Pass {listing(self.names)}."
        )


@dataclass(frozen=True, eq=False)
class Tally:
    """How often each value occurs in a column that may be a category."""

    name: Hashable
    counts: Counter[Key]
    is_text: bool
    is_named: bool  # as a category, by the caller
    order: tuple[Key, ...] = ()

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


# What some rows say of a column: a tally, an extent, or else the role that they have settled.
Finding: TypeAlias = Tally | Extent | str | None


def tally(
    factor: Factor,
    name: Hashable,
    *,
    is_text: bool = False,
    is_named: bool = False,
    order: Sequence[object] = (),
) -> Finding:
    """Count a column's values, unless they are too many for a category."""
    if len(factor.values) > MOST_LEVELS:
        return _too_many(name, len(factor.values), is_named)
    counts: Counter[Key] = Counter()
    for value, count in zip(factor.values, factor.counts().tolist(), strict=True):
        counts[key_of(value)] += count
    return Tally(name, counts, is_text, is_named, tuple(map(key_of, order)))


def merge_findings(first: list[Finding], second: list[Finding]) -> list[Finding]:
    """Pool what two sets of rows say of each column."""
    return list(map(_merge, first, second))


def _merge(a: Finding, b: Finding) -> Finding:
    if isinstance(a, Extent) and isinstance(b, Extent):
        return a.merge(b)
    if not (isinstance(a, Tally) and isinstance(b, Tally)):
        # Rows that are all gaps pass for numbers, so any other finding outranks theirs.
        return max(b, a, key=lambda one: [type(None), Extent, Tally, str].index(type(one)))
    counts = a.counts + b.counts
    if len(counts) > MOST_LEVELS:
        return _too_many(a.name, len(counts), a.is_named)
    order = max(a.order, b.order, key=len)
    return replace(a, counts=counts, is_text=a.is_text or b.is_text, order=order)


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
