"""Which columns hold numbers, which hold categories, and which are passed through."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._errors import listing
from .._storage import Saveable
from .._typing import Indices
from .levels import Key, LevelCodes, label_key
from .numbers import Extent
from .roles import FILLED_GROUPING, KEPT, Role, Scan, ValueCounts


class IndicatorLayout(NamedTuple):
    """Where each column and level lies, once categories are indicators."""

    sources: Indices  # the table's column behind each
    firsts: Indices  # for each of the table's columns, where its own begin
    codes: Indices  # the level that each indicates; 0 for a number


@dataclass(frozen=True)
class Schema(
    Saveable,
    tag="schema",
    keys="names roles orders origins scales markers labels times merges_spellings wholes reasons "
    "strays reads_marks",
):
    """The columns of a fitted table. An array's have no names."""

    names: tuple[Key, ...] | None
    roles: tuple[Role, ...]
    # By position: the declared levels of ordered categories; then the origins and the scales that
    # `Extent` found for integers and decimals.
    orders: dict[int, tuple[Key, ...]] = field(default_factory=dict)
    origins: dict[int, int] = field(default_factory=dict)
    scales: dict[int, int | None] = field(default_factory=dict)
    markers: dict[int, tuple[Key, ...]] = field(default_factory=dict)  # of gaps
    # The covariates, which no method sees but which predict: each grouping's levels, commonest
    # first, and how each column of time holds it.
    groupings: dict[int, tuple[Key, ...]] = field(default_factory=dict)
    times: dict[int, str] = field(default_factory=dict)
    merges_spellings: bool = False  # models of format 1 tell "a" from "a "
    wholes: dict[int, int] = field(default_factory=dict)  # what stood for 100% in a file's column
    reasons: dict[int, str] = field(default_factory=dict)  # for a role, unless that is its own
    strays: dict[int, tuple[Key, ...]] = field(default_factory=dict)  # words that made numbers text
    reads_marks: bool = False  # whether "<0.05" is a gap with a limit

    @classmethod
    @lru_cache(1)
    def plain(cls, n_columns: int) -> "Schema":
        """Describe an array of numbers."""
        return cls(None, (None,) * n_columns)

    @classmethod
    def of(
        cls,
        names: tuple[Key, ...] | None,
        scans: Sequence[Scan],
        markers: dict[int, tuple[Key, ...]],
        reads_marks: bool = False,
    ) -> "Schema":
        """Decide each column's role."""
        verdicts = [one.verdict() if isinstance(one, ValueCounts) else one for one in scans]
        roles = tuple(getattr(verdict, "role", None) for verdict in verdicts)
        schema = cls(names, roles, markers=markers, merges_spellings=True, reads_marks=reads_marks)
        for k, (scan, verdict) in enumerate(zip(scans, verdicts, strict=True)):
            if isinstance(verdict, Extent):
                schema.scales[k] = verdict.scale
                schema.origins.update({k: verdict.origin()} if verdict.origin() else {})
            elif verdict is not None:
                schema.groupings.update({k: verdict.groups} if verdict.groups else {})
                schema.reasons.update({k: verdict.reason} if verdict.reason else {})
                schema.strays.update({k: verdict.strays} if verdict.strays else {})
                schema.times.update({k: verdict.time} if verdict.time else {})
            if isinstance(scan, ValueCounts) and scan.order and schema.levels_to_fill(k):
                schema.orders[k] = scan.order
        return schema

    def levels_to_fill(self, column: int) -> tuple[Key, ...] | None:
        """Give the levels of a category, or of a grouping that is filled."""
        role = self.roles[column]
        if isinstance(role, tuple):
            return role
        return self.groupings[column] if role == FILLED_GROUPING else None

    @cached_property
    def filled_groupings(self) -> list[int]:
        """The groupings whose own gaps are filled."""
        return [k for k in self.groupings if self.roles[k] == FILLED_GROUPING]

    @cached_property
    def grouping_codes(self) -> dict[int, LevelCodes]:
        """By column."""
        return {k: LevelCodes(levels) for k, levels in self.groupings.items()}

    @cached_property
    def is_plain(self) -> bool:
        """Whether every column is numbers that need no more than reading."""
        return not (self.origins or self.markers or any(role is not None for role in self.roles))

    @cached_property
    def n_levels(self) -> Indices:
        """For each column; 0 unless it is a category."""
        counts = [len(role) if isinstance(role, tuple) else 0 for role in self.roles]
        return np.array(counts, dtype=np.intp)

    @cached_property
    def n_filled_levels(self) -> Indices:
        """The same, with those of the groupings that are filled."""
        counts = self.n_levels.copy()
        counts[self.filled_groupings] = [len(self.groupings[k]) for k in self.filled_groupings]
        return counts

    @cached_property
    def positions(self) -> Indices:
        """0, 1, 2 and so on."""
        return np.arange(len(self.roles))

    @cached_property
    def passed(self) -> dict[int, str]:
        """The columns that no method sees as numbers or categories, and why."""
        return {k: role for k, role in enumerate(self.roles) if isinstance(role, str)}

    @cached_property
    def unfilled(self) -> list[int]:
        """Those of them whose gaps are left, though the caller did not ask for that."""
        return [k for k, why in self.passed.items() if why not in (KEPT, FILLED_GROUPING)]

    @cached_property
    def indicators(self) -> "IndicatorLayout":
        """The columns that a method sees, if it takes categories as indicators."""
        widths = np.maximum(self.n_levels - 1, 1)
        sources, firsts = np.repeat(np.arange(len(widths)), widths), widths.cumsum() - widths
        codes = np.arange(len(sources)) - firsts[sources] + 1
        return IndicatorLayout(sources, firsts, np.where(self.n_levels[sources] > 0, codes, 0))

    def locate(self, names: Sequence[Key]) -> list[int]:
        """Find the fitted frame's columns among another's."""
        own = self._keys_of_names
        if own is None or tuple(names) == own:
            return list(range(len(names)))
        positions = {name: k for k, name in enumerate(names)}
        if absent := [name for name in own if name not in positions]:
            raise ValueError(
                f"The table's columns are not those the model was fitted on: it lacks "
                f"{listing(absent)}. Pass {listing(own)}, in any order."
            )
        return [positions[name] for name in own]

    @cached_property
    def _keys_of_names(self) -> tuple[Key, ...] | None:
        return self.names and tuple(map(label_key, self.names))  # earlier formats may hold NaN
