"""Columns that persist in time, filled from their past and future as well as from their rows."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ..._methods.base import Needs
from ..._options import Options
from ..._storage import Saveable
from ..._table import Cells, Schema
from ..._typing import Floats, Indices, Mask
from ..domain import wanted_columns
from ..ordering.timeline import scrambled
from ..source import Source
from ..step import Decoding, Rows, Step, have
from .estimates import SeriesEstimates
from .layout import Layout
from .learning import Models, learn
from .levels import LevelModel
from .linear import LinearStage
from .numbers import NumberModel

__all__ = ["Series", "SeriesEstimates"]


@dataclass(frozen=True, eq=False)
class Memory(Saveable, tag="series-memory", keys="keys values span"):
    """The fitted table's fills, under a hash of their column and of all that their row holds."""

    keys: NDArray[np.uint64]  # ascending
    values: Floats
    span: tuple[float, float]  # of the fitted times


@dataclass(frozen=True, eq=False)
class Series(Step, tag="series", keys="layout linear models joins_rows memory"):
    layout: Layout
    linear: LinearStage
    models: Models
    joins_rows: bool = True  # whether the rows of one call inform each other
    memory: Memory | None = None  # which stands in for that

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Series | None":
        ordering = source.rows.ordering if needs.follows_time else None
        if ordering is None or not ordering.is_telling:
            return None
        parts = learn(source, wanted_columns(source.table, options), needs.for_later_rows)
        return parts and cls(*parts)

    def estimates(self, rows: Rows) -> SeriesEstimates:
        """Smooth some rows. They keep the answer."""
        if (estimates := self.kept_by(rows)) is None:
            estimates = SeriesEstimates(self.layout, self.linear, self.models, rows)
            rows.notes[Series] = estimates
        return estimates

    @staticmethod
    def kept_by(rows: Rows) -> SeriesEstimates | None:
        """Give the estimates of some rows, if any were made."""
        return rows.notes.get(Series)

    def unaided(self, rows: Rows) -> Indices:
        """List the columns for whose gaps in these rows the method need not be fitted."""
        assert rows.ordering is not None
        is_whole = len(rows.ordering.timeline(rows.table)) == len(rows.values)
        return self.estimates(rows).unaided() if is_whole else np.empty(0, np.intp)

    def remembering(self, estimates: SeriesEstimates, rows: Rows) -> "Series":
        """Keep the fills that some rows have had."""
        assert rows.ordering is not None
        cells = Cells.of(estimates.fills())
        keys, firsts = np.unique(self._hashes(cells, rows), return_index=True)
        times = rows.ordering.clock(rows.table)
        span = float(np.nanmin(times)), float(np.nanmax(times))
        return replace(self, memory=Memory(keys, cells.values[firsts], span) if len(keys) else None)

    def forward(self, rows: Rows) -> Rows:
        return rows._replace(series=self) if self.joins_rows else rows

    def bridged(self, rows: Rows) -> Mask:
        """Mark the cells that lie between two observed ones of their series, as rows × columns."""
        assert rows.ordering is not None
        timeline, is_bridged = rows.ordering.timeline(rows.table), np.zeros(rows.values.shape, bool)
        for k in self.errors:
            sides = timeline.neighbours(rows.table.values[timeline.rows, k], rows.context)
            is_bridged[timeline.rows, k] = (sides >= 0).all(axis=0)
        return is_bridged

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        if decoding.kind == "bound":  # `SeriesEstimates.bounds` has those
            return cells
        if not self.joins_rows:
            return self._recalled(cells, rows)
        estimates = self.estimates(rows)
        if decoding.kind == "draw":
            # Without times, the rows of different blocks have the same keys.
            block = rows.context.block * bool(rows.ordering and rows.ordering.time is None)
            seed = int(rows.context.rng("paths", decoding.table, block).integers(2**62))
            return _replaced(cells, estimates.drawn(seed, rows.context), rows)
        if not estimates.is_settled:
            estimates.settle(cells, len(rows.values), rows.context)
        return _replaced(cells, estimates.fills(), rows)

    @property
    def errors(self) -> dict[int, float]:
        """On held-out runs, by column of the table."""
        return {int(self.layout.columns[k]): one.error for k, one in self.models.items()}

    def describe(self, schema: Schema) -> dict[int, str]:
        words = {0: "series", 1: "series that never falls", -1: "series that never rises"}
        columns = self.layout.columns.tolist()
        return {columns[k]: words[getattr(one, "direction", 0)] for k, one in self.models.items()}

    def is_sound(self, schema: Schema) -> bool:
        layout, memory, d = self.layout, self.memory, len(self.layout.powers)
        if not (
            Layout.is_sound(layout, schema)
            and LinearStage.is_sound(self.linear, d, layout.n_known, len(layout.periods))
        ):
            return False
        for k, model in self.models.items():
            kind = NumberModel if k in self.linear.regressions else LevelModel
            is_placed = type(k) is int and d * (kind is LevelModel) <= k < len(layout.columns)
            if not (is_placed and isinstance(model, kind) and model.is_sound()):
                return False
        return memory is None or (
            have("u8", shape := (max(len(memory.keys), 1),), memory.keys)
            and have("f8", shape, memory.values)
            and np.isfinite(memory.span).shape == (2,)
        )

    def _recalled(self, cells: Cells, rows: Rows) -> Cells:
        if (memory := self.memory) is None or rows.ordering is None or len(cells.rows) == 0:
            return cells
        times = rows.ordering.clock(rows.table)
        if not ((times >= memory.span[0]) & (times <= memory.span[1])).any():
            return cells
        keys = self._hashes(cells, rows)
        found = memory.keys.searchsorted(keys).clip(max=len(memory.keys) - 1)
        return cells._replace(
            values=np.where(memory.keys[found] == keys, memory.values[found], cells.values)
        )

    def _hashes(self, cells: Cells, rows: Rows) -> NDArray[np.uint64]:
        assert rows.ordering is not None
        table, ordering = rows.table, rows.ordering
        # Rounded, and with one kind of NaN and of 0, as a table may come back in another type.
        with np.errstate(over="ignore"):
            values = (
                np.nan_to_num(table.values[:, self.layout.columns].astype(np.float32), nan=1e38) + 0
            )
        words = values.view(np.uint32) + (self.layout.columns.astype(np.uint64) << np.uint64(32))
        keys = scrambled(ordering.clock(table) + 0.0) ^ ordering.series(table).view(np.uint64)
        keys += scrambled(words).sum(axis=1)
        return scrambled(keys[cells.rows] + cells.columns.astype(np.uint64))


def _replaced(cells: Cells, columns: Iterable[Cells], rows: Rows) -> Cells:
    """Put some columns' values in the places of the method's."""
    for own in (one for one in columns if len(one.rows)):
        by_row = np.full(len(rows.values), np.nan)
        by_row[own.rows] = own.values
        places = np.flatnonzero(cells.columns == own.columns[0])
        values = by_row[cells.rows[places]]
        cells.values[places] = np.where(np.isfinite(values), values, cells.values[places])
    return cells
