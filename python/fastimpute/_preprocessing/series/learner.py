"""Stacks, as the series use them: on tables of their own making."""

from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._methods.base import ColumnLayout
from ..._methods.stack.settings import Settings
from ..._methods.stack.state import StackState
from ..._methods.stack.training_set import TrainingSet
from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..step import are_among, have


@dataclass(frozen=True, eq=False)
class Learner(Saveable, tag="series-learner", keys="columns centre scale state"):
    """Stacks of the columns that vary."""

    columns: Indices
    centre: Floats
    scale: Floats
    state: StackState

    @classmethod
    def fit(
        cls,
        cells: Floats,
        n_levels: Indices,
        targets: Indices,
        settings: Settings,
        context: Context,
    ) -> "Learner | None":
        """Take columns × rows, of which the first rows are held out. None if no target varies."""
        summary = _native.summarise_columns(cells.T, context)
        columns = np.flatnonzero(summary["minimum"] < summary["maximum"])
        if len(own := np.flatnonzero(np.isin(columns, targets))) == 0:
            return None
        is_number = n_levels[columns] == 0
        centre = summary["mean"][columns] * is_number
        scale = np.where(is_number, summary["deviation"][columns], 1)
        table = _native.Table(cells.T, columns, centre, scale, context)
        rows = TrainingSet.of(
            table, ColumnLayout(columns, n_levels[columns], own), settings, context
        )
        return cls(columns, centre, scale, rows.fit(own, settings.sized_for(table), context).state)

    def fill(self, cells: Floats, context: Context) -> Floats:
        """Give a copy of columns × rows, filled."""
        table = _native.Table(cells.T, self.columns, self.centre, self.scale, context)
        k, filled = table.gap_columns(), cells.copy()
        values = self.state.fill(table, context).values * self.scale[k] + self.centre[k]
        filled[self.columns[k], table.gap_rows()] = values
        return filled

    def predict(self, inputs: Floats, context: Context, *, chances: bool = False) -> Floats:
        """Estimate the first column from the rest, or give the chance that its level is right."""
        table = self._without_first(inputs, context)
        is_own = table.gap_columns() == 0
        if chances:
            return np.asarray(self.state.native(context).intervals(table, 0.5, context)[is_own, 0])
        return np.asarray(
            self.state.fill(table, context).values[is_own] * self.scale[0] + self.centre[0]
        )

    def draw(self, inputs: Floats, n_learnt: int, seed: int, context: Context) -> Floats:
        """Draw the first column's levels."""
        table, counts = self._without_first(inputs, context), np.full(len(self.columns), n_learnt)
        return np.asarray(
            self.state.draw(table, counts * 1.0, 1, seed, context)[0, table.gap_columns() == 0]
        )

    def is_sound(self) -> bool:
        """Say whether arrays that were read from a file fit together."""
        shape = (len(self.columns),)
        self.state.native(Context(n_threads=1))  # which checks its own
        return are_among(self.columns, 2**24) and have("f8", shape, self.centre, self.scale)

    def _without_first(self, inputs: Floats, context: Context) -> _native.Table:
        cells = np.vstack([np.full(inputs.shape[1], np.nan), inputs])
        return _native.Table(cells.T, self.columns, self.centre, self.scale, context)
