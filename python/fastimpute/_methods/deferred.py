"""A fit to the columns that have gaps, which fits the others if later rows need them."""

from dataclasses import dataclass, field

from .. import _native
from .._context import Context
from .._typing import Floats, Mask
from .base import ColumnLayout, Estimates, Method, State


@dataclass(frozen=True, eq=False)
class DeferredState(State):
    """It lives only in an error report, and is never written to a file."""

    method: Method
    rows: Floats  # as the method saw them
    layout: ColumnLayout
    first: State
    is_modelled: Mask
    whole: list[State] = field(default_factory=list)  # once it is fitted

    @classmethod
    def of(cls, method: Method, table: _native.Table, layout: ColumnLayout, first: State) -> State:
        """Keep what a later fit would need, unless every column has been fitted."""
        is_modelled = table.observed_counts() < table.n_rows
        is_modelled[table.n_columns - layout.n_derived :] = True
        return (
            first
            if is_modelled.all()
            else cls(method, table.to_numpy(), layout, first, is_modelled)
        )

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        return self._state_for(table, context).fill(table, context)

    def intervals(self, table: _native.Table, level: float, context: Context) -> Floats | None:
        return self._state_for(table, context).intervals(table, level, context)

    def _state_for(self, table: _native.Table, context: Context) -> State:
        if self.is_modelled[table.gap_columns()].all():
            return self.first
        if not self.whole:
            rows = _native.Table(self.rows, context)
            self.whole.append(self.method._fit(rows, self.layout, context, must_keep=True).state)
        return self.whole[0]
