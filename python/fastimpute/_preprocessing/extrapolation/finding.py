"""Telling a table's owner which fills lie beyond the evidence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._errors import Advice, Finding, listing
from ..._table import Container
from ..._table.roles import TICK_BOX
from ..._typing import Mask
from .inputs import Outside, gaps_of
from .ranges import Ranges
from .regions import EmptyRegion

# Any table has a row or two at its rim, so they count only as most of a column's fills.
_FEWEST, _LEAST_SHARE, _LEAST_SHARE_OF_FEW = 3, 0.1, 0.6
_MOST_BUT_A_FEW = 0.9  # another column then decides the gaps, which may mean "none"
_MOST_PLACES = 2


class Extrapolated(Finding):
    """By column: where such fills lie, their share of its fills, and whether that is all."""

    @classmethod
    def of(cls, outside: Outside, causes: "Causes", is_wanted: Mask) -> "Extrapolated":
        """Take the columns in which they are many."""
        found = {}
        for k in np.unique(outside.columns[is_wanted[outside.columns]]).tolist():
            own = np.flatnonzero(outside.columns == k)
            own = own[np.argsort(outside.regions[own] < 0, kind="stable")]
            own = own[np.unique(outside.rows[own], return_index=True)[1]]  # a region, if any
            share = len(own) / gaps_of(causes.table, k).sum()
            if share < (_LEAST_SHARE if len(own) >= _FEWEST else _LEAST_SHARE_OF_FEW):
                continue
            regions = outside.regions[own]
            kinds = np.c_[
                outside.inputs[own], np.sign(outside.excess[own]) * (regions < 0), regions
            ]
            kinds, counts = np.unique(kinds.astype(np.intp), axis=0, return_counts=True)
            commonest = kinds[np.argsort(-counts, kind="stable")][:_MOST_PLACES].tolist()
            place = " or where ".join(causes.words(k, *one) for one in commonest)
            place += " or elsewhere" * (len(kinds) > _MOST_PLACES)
            is_decided = share * np.mean(regions >= 0) >= _MOST_BUT_A_FEW
            found[causes.table.label(k)] = place, share, bool(is_decided)
        return cls(found)

    def statement(self) -> str:
        places = [
            f"{_spelt(name)} where {place} ({share:.0%} of its fills)"
            for name, (place, share, _) in self.columns.items()
        ]
        return (
            f"Nothing was ever observed of {listing(places, quote=False)}, so those fills are "
            "extrapolated."
        )

    def advice(self) -> Advice | None:
        names = [name for name, (_, _, is_decided) in self.columns.items() if is_decided]
        return Advice("If the blanks mean none", "keep", names) if names else None


def _spelt(label: object) -> str:
    return f"column {label}" if isinstance(label, int) else repr(label)


class Causes(NamedTuple):
    """What it takes to put an `Outside` into words."""

    table: Container
    regions: Sequence[EmptyRegion]
    ranges: Ranges | None

    def words(self, column: int, other: int, side: int, number: int) -> str:
        """Say which rows lie in a region, or else on one side of an input's range."""
        name, origin = _spelt(self.table.label(other)), self.table.origins[other]
        if other == column:
            return "the other columns lead past its range"
        if number >= 0 and len(self.regions[number].levels):
            return f"{name} is {self._levels(self.regions[number])}"
        if number >= 0:
            low, high = sorted([self.regions[number].edge, self.regions[number].end])
        elif side and self.ranges:
            low, high = sorted([self.ranges.bounds[int(side > 0), other], side * np.inf])
        else:
            return f"{name} is new"
        place = 0 if low == -np.inf else 1 if high == np.inf else 2
        if other in self.table.schema.times:
            return f"{name} is {['so early', 'so late', 'within one stretch'][place]}"
        start, stop = f"{low + origin:g}", f"{high + origin:g}"
        return (
            f"{name} is {[f'below {stop}', f'above {start}', f'between {start} and {stop}'][place]}"
        )

    def _levels(self, region: EmptyRegion) -> str:
        schema, k = self.table.schema, region.input
        if schema.roles[k] == TICK_BOX:
            return "blank" if region.levels[0] else "ticked"
        known, origin = schema.levels_to_fill(k) or schema.groupings.get(k), self.table.origins[k]
        first = [repr(known[int(x)]) if known else f"{x + origin:.15g}" for x in region.levels[:2]]
        return " or ".join(first) + f" or {len(region.levels) - 2:,} more" * (
            len(region.levels) > 2
        )
