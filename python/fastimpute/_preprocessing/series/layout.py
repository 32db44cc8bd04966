"""Which columns a series model reads, and the forms in which its stages take them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._storage import Saveable
from ..._table import Schema
from ..._typing import Floats, Indices, Mask
from ..ordering.timeline import Timeline
from ..step import Rows, are_among, have
from .covariates import waves
from .linear import LARGEST
from .panel import Panel
from .powers import Power, own_units
from .regression import Standard

_MOST_INDICATED, _MOST_INDICATORS = 8, 16  # levels of one category, and of all
_MOST_NUMBERS, _MOST_LABELS = 10, 8  # that trees see of a row


@dataclass(frozen=True, eq=False)
class Layout(
    Saveable,
    tag="series-layout",
    keys="columns n_levels means ranges powers is_uneven periods phased",
):
    """The numbers come first, then the categories and groupings."""

    columns: Indices
    n_levels: Indices
    means: Floats
    ranges: Floats  # (lowest, highest) × columns
    powers: tuple[Power, ...]
    is_uneven: Mask  # the numbers of which each series is taken in units of its own
    periods: Floats
    phased: Floats  # those whose phase any row's time gives

    def read(self, rows: Rows, timeline: Timeline, which: list[int] | slice = slice(None)) -> Panel:
        """Put the columns in order, or some of them."""
        return Panel.of(rows, timeline, self.columns[which], self.means[which])

    def scaled(self, k: int, cells: Floats) -> Floats:
        """Give a column of numbers in standard units."""
        return self.powers[k].forward(cells).clip(-LARGEST, LARGEST)

    def units(self, k: int, cells: Floats, timeline: Timeline) -> Floats:
        """Give (centre, scale) × series, in a column's standard units."""
        units = np.tile([[0.0], [1.0]], np.count_nonzero(timeline.is_first))
        if self.is_uneven[k]:
            own = own_units(self.powers[k].forward(cells), timeline)
            units = np.where(np.isnan(own), units, own + np.array([[0], [1e-12]]))
        return units

    def standardised(self, k: int, cells: Floats, timeline: Timeline) -> Floats:
        """Give a column with each series in those units."""
        if not self.is_uneven[k]:
            return self.scaled(k, cells)
        centres, scales = self.units(k, cells, timeline)[:, timeline.members]
        return np.asarray((self.scaled(k, cells) - centres) / scales).clip(-LARGEST, LARGEST)

    def standard(self, panel: Panel, *, in_place: bool = False) -> Standard:
        """Give the linear stage's input. A category's gaps count as its commonest level."""
        indicators = [panel.cells[k] == code for k, code in self._indicated]
        known: list[NDArray[Any]] = [*waves(panel.timeline, self.phased), *indicators]
        numbers = panel.cells[: len(self.powers)]
        values = numbers if in_place else np.empty(numbers.shape)
        for k, cells in enumerate(numbers):
            values[k] = self.standardised(k, cells, panel.timeline)
        return Standard(panel.timeline, values, np.isnan(values), known, self.periods)

    @property
    def n_known(self) -> int:
        """Count the complete covariates."""
        nothing = Timeline(np.empty(0, np.intp), np.empty(0), np.empty(0, np.intp))
        return len(list(waves(nothing, self.phased))) + len(self._indicated)

    @property
    def _indicated(self) -> list[tuple[int, int]]:
        few = np.flatnonzero((self.n_levels > 0) & (self.n_levels <= _MOST_INDICATED)).tolist()
        return [(k, code) for k in few for code in range(1, self.n_levels[k])][:_MOST_INDICATORS]

    def scene(
        self, panel: Panel, numbers: Standard, inputs: Indices, column: int, places: Indices
    ) -> tuple[Floats, Indices]:
        """Give the phases, some other numbers, and the labels with their numbers of levels."""
        times, labels = panel.timeline.times[places], np.flatnonzero(self.n_levels)
        labels = labels[labels != column][:_MOST_LABELS]
        cells = np.ix_(inputs[:_MOST_NUMBERS], places)
        # A category changes where the numbers do, so it sees their fills too.
        is_hidden = numbers.is_gap[cells] & (self.n_levels[column] == 0)
        own = (
            np.where(is_hidden, np.nan, numbers.values[cells]),
            panel.cells[np.ix_(labels, places)],
        )
        return np.vstack([times % self.phased[:, None], *own]), self.n_levels[labels]

    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        shape, d = (len(self.columns),), len(self.powers)
        return (
            are_among(self.columns, len(schema.roles))
            and have("i8", shape, self.n_levels)
            and have("?", (d,), self.is_uneven)
            and have("f8", shape, self.means)
            and have("f8", (2, *shape), self.ranges)
            and all(
                have("f8", (len(one),), one) and (one > 2).all()
                for one in (self.periods, self.phased)
            )
            and all(schema.roles[k] is None for k in self.columns[:d])
            and self.n_levels.tolist() == sizes_of(self.columns, schema).tolist()
            and all(
                np.isfinite(list(vars(one).values())).all() and one.scale > 0 for one in self.powers
            )
        )


def sizes_of(columns: Indices, schema: Schema) -> Indices:
    """Count each column's levels."""
    sizes = [len(schema.groupings.get(k, ())) or schema.n_levels[k] for k in columns.tolist()]
    return np.array(sizes, dtype=np.intp)
