"""The last step: the columns that vary, centred and scaled, and then the derived ones."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._methods.base import Needs, Units
from .._options import Options
from .._table import Cells, Schema
from .._typing import Floats, Indices
from .fallback import means_of
from .source import Source
from .step import Decoding, Rows, Step, have

_LARGEST_UNSCALED = 1e60  # sums of squares of squares must stay within float64
_INDICATOR_SCALE = 0.5  # the standard deviation of an even split


@dataclass(frozen=True, eq=False)
class Scaling(Step, tag="scaling", keys="modelled centre scale"):
    """The method sees only the `modelled` columns, each as (x − centre) / scale."""

    modelled: Indices
    centre: Floats
    scale: Floats

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Scaling":
        (n_rows, summary), table = source.learnt(), source.table
        minimum, maximum, counts = summary["minimum"], summary["maximum"], summary["count"]
        most_observed = {"none": 0, "with gaps": n_rows - 1, "all": n_rows}[needs.constants]
        modelled = np.flatnonzero((minimum < maximum) | ((counts > 0) & (counts <= most_observed)))
        sources = table.schema.positions if needs.takes_codes else table.schema.indicators.sources
        is_category = table.n_levels[sources] > 0

        is_chosen = needs.units in (Units.CHOSEN, Units.CENTRED)
        is_scaled = needs.units is Units.STANDARD or (is_chosen and options.standardize)
        if is_chosen and not is_scaled:
            sizes = np.maximum(-minimum, maximum)[modelled]
            is_tiny = (sizes > 0) & (sizes < 1 / _LARGEST_UNSCALED)
            for k in np.flatnonzero((sizes > _LARGEST_UNSCALED) | is_tiny)[:1]:
                raise ValueError(
                    f"Column {table.label(sources[modelled[k]])!r} has values of size "
                    f"{sizes[k]:.0e}, too extreme to compute with as they are. Rescale it, or use "
                    "standardize=True."
                )
        is_number = ~(is_category & needs.takes_codes)
        # Indicators share one scale, or rare levels would outweigh every other column.
        scale = np.where(is_category, _INDICATOR_SCALE, summary["deviation"])
        is_centred = is_scaled or needs.units is Units.CENTRED
        centre = np.where(is_number & is_centred, means_of(summary), 0)
        return cls(modelled, centre[modelled], np.where(is_number & is_scaled, scale, 1)[modelled])

    def forward(self, rows: Rows) -> Rows:
        values, modelled, centre, scale = rows.values, self.modelled, self.centre, self.scale
        if rows.derived:
            values = np.column_stack([values, *(part.values for part in rows.derived)])
            added = np.arange(rows.values.shape[1], values.shape[1])
            modelled, centre = np.append(modelled, added), np.append(centre, 0 * added)
            scale = np.append(scale, np.ones(len(added)))
        return rows._replace(encoded=_native.Table(values, modelled, centre, scale, rows.context))

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        """Set derived levels aside for their steps, and give NaN to unmodelled columns' gaps."""
        columns, centre, scale = self.modelled, self.centre, self.scale
        if rows.derived:
            for k, part in enumerate((one for one in rows.derived if one.n_levels), len(columns)):
                own = cells.only(cells.columns == k)
                decoding.levels[part.source] = own._replace(values=np.nan_to_num(own.values))
            cells = cells.only(cells.columns < len(columns))
        with np.errstate(over="ignore", invalid="ignore"):
            values = cells.values * scale[cells.columns]
            values += centre[cells.columns]
        if len(self.modelled) == rows.values.shape[1]:
            return cells._replace(values=values)
        others = np.delete(np.arange(rows.values.shape[1]), self.modelled)
        gaps, which = np.isnan(rows.values[:, others]).nonzero()
        unestimated = Cells(gaps, others[which], np.full(len(gaps), np.nan))
        cells = Cells(cells.rows, columns[cells.columns], values)
        return cells.joined(unestimated) if len(gaps) else cells

    def is_sound(self, schema: Schema) -> bool:
        shape, is_ascending = (len(self.modelled),), (np.diff(self.modelled, prepend=-1) > 0).all()
        return (
            have("i8", shape, self.modelled)
            and have("f8", shape, self.centre, self.scale)
            and bool(is_ascending and np.isfinite(self.centre).all())
        )
