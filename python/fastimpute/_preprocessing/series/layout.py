"""Which columns a series model reads, and the forms in which its stages take them."""

from dataclasses import dataclass

import numpy as np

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

    def read(self, rows: Rows) -> Panel:
        """Put a table in order."""
        return Panel.of(rows, self.columns, self.means)

    def scaled(self, panel: Panel) -> Floats:
        """Give the numbers in standard units."""
        values = np.empty((len(self.powers), len(panel.timeline)))
        for k, power in enumerate(self.powers):
            values[k] = power.forward(panel.cells[k]).clip(-LARGEST, LARGEST)
        return values

    def units(self, panel: Panel, k: int) -> Floats:
        """Give (centre, scale) × series, in a column's standard units."""
        units = np.tile([[0.0], [1.0]], np.count_nonzero(panel.timeline.is_first))
        if self.is_uneven[k]:
            own = own_units(self.powers[k].forward(panel.cells[k]), panel.timeline)
            units = np.where(np.isnan(own), units, own + np.array([[0], [1e-12]]))
        return units

    def standard(self, panel: Panel) -> Standard:
        """Give the linear stage's input. A category's gaps count as its commonest level."""
        indicators = [(panel.cells[k] == code) * 1.0 for k, code in self._indicated]
        known = [*waves(panel.timeline, self.phased), *indicators]
        values = self.scaled(panel)
        for k in np.flatnonzero(self.is_uneven).tolist():
            centres, scales = self.units(panel, k)[:, panel.timeline.members]
            values[k] = ((values[k] - centres) / scales).clip(-LARGEST, LARGEST)
        return Standard(panel.timeline, values, known, self.periods)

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
        self, panel: Panel, numbers: Floats, inputs: Indices, column: int, places: Indices
    ) -> tuple[Floats, Indices]:
        """Give the phases, some other numbers, and the labels with their numbers of levels."""
        times, labels = panel.timeline.times[places], np.flatnonzero(self.n_levels)
        labels = labels[labels != column][:_MOST_LABELS]
        own = numbers[np.ix_(inputs[:_MOST_NUMBERS], places)], panel.cells[np.ix_(labels, places)]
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
