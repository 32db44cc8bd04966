"""Telling a table's owner which fills lie beyond the evidence."""

from collections.abc import Sequence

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


class Extrapolated(Finding):
    """By column: where most such fills lie, their share of its fills, and whether that is all."""

    @classmethod
    def of(
        cls,
        outside: Outside,
        regions: Sequence[EmptyRegion],
        ranges: Ranges | None,
        table: Container,
        is_wanted: Mask,
    ) -> "Extrapolated":
        """Take the columns in which they are many."""
        found = {}
        for k in np.unique(outside.columns[is_wanted[outside.columns]]).tolist():
            own = np.flatnonzero(outside.columns == k)
            count = len(np.unique(outside.rows[own]))
            share = count / gaps_of(table, k).sum()
            if share >= (_LEAST_SHARE if count >= _FEWEST else _LEAST_SHARE_OF_FEW):
                own = own[outside.inputs[own] == np.bincount(outside.inputs[own]).argmax()]
                first = own[outside.regions[own].argmax()]
                region = regions[number] if (number := outside.regions[first]) >= 0 else None
                place = _place(
                    table, k, outside.inputs[first], outside.excess[first], region, ranges
                )
                found[table.label(k)] = place, share, bool(region and share >= _MOST_BUT_A_FEW)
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


def _place(
    table: Container,
    column: int,
    other: int,
    excess: float,
    region: EmptyRegion | None,
    ranges: Ranges | None,
) -> str:
    name, schema = _spelt(table.label(other)), table.schema
    if other == column:
        return "the other columns lead past its range"
    if excess and other in schema.times:
        return f"{name} is so {'late' if excess > 0 else 'early'}"
    if excess:
        edges = [region.edge] * 2 if region else ranges.bounds[:, other] if ranges else ()
        edge = edges[int(excess > 0)] + table.origins[other]
        return f"{name} is {'above' if excess > 0 else 'below'} {edge:g}"
    if region is None:
        return f"{name} is new"
    if schema.roles[other] == TICK_BOX:
        return f"{name} is {'blank' if region.levels[0] else 'ticked'}"
    known = schema.levels_to_fill(other) or schema.groupings.get(other)
    origin, n_more = table.origins[other], len(region.levels) - 2
    first = [repr(known[int(k)]) if known else f"{k + origin:.15g}" for k in region.levels[:2]]
    return f"{name} is {' or '.join(first)}" + f" or {n_more:,} more" * (n_more > 0)
