"""Groupings: categories of too many levels for indicators, such as patients, shops or postcodes."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import _native
from .._methods.base import Needs
from .._methods.stack.scores import most_scored_levels
from .._options import Options
from .._table import Cells, Schema
from .._typing import Floats
from .source import Source
from .step import Decoding, Derived, Rows, Step, have
from .target_encoding import GroupSums, TargetEncoding, column_runs

_MOST_DERIVED = 200  # columns; every method's time grows with their number
_ROOM_FOR_TIME = 24  # of those: a trend and every Fourier term of one date


def room_for_derived(schema: Schema, needs: Needs) -> int:
    """Give the most columns that may be made from groupings and times."""
    n_own = len(schema.roles if needs.takes_codes else schema.indicators.sources)
    n_passed = len(schema.groupings) + len(schema.times)
    return int(np.clip((needs.most_columns or 2**62) - n_own + n_passed, 0, _MOST_DERIVED))


@dataclass(frozen=True, eq=False)
class Groupings(Step, tag="groupings", keys="encodings coded sizes"):
    """They predict through their groups' means, and as codes if the method takes those."""

    encodings: tuple[TargetEncoding, ...]
    coded: tuple[int, ...]  # those to be filled come first
    sizes: dict[int, Floats]  # of the groups, where they are to be drawn

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Groupings | None":
        schema = source.table.schema
        if not (schema.groupings and needs.takes_covariates):
            return cls((), (), {}) if schema.filled_groupings else None
        rows, sample = source.rows, source.sample()
        runs = column_runs(len(sample), len(schema.indicators.sources))
        parts = [_native.summarise_columns(rows.numbers(one, sample), rows.context) for one in runs]
        centre, scale = np.hstack([(one["mean"], one["deviation"]) for one in parts])
        centre, scale = np.nan_to_num(centre), np.where(scale > 0, scale, np.inf)
        most_scored = most_scored_levels(len(rows.values)) * needs.takes_groupings
        sums = source.reduce(partial(_sum_groups, centre, scale, most_scored), _add_groups)

        room = room_for_derived(schema, needs)
        most = (room - min(room // 2, _ROOM_FOR_TIME) * bool(schema.times)) // len(sums)
        encodings = (
            TargetEncoding.of(k, totals, centre, scale, most) for k, totals in sums.items()
        )
        coded = sorted(schema.groupings, key=lambda k: k not in schema.filled_groupings)
        return cls(
            tuple(one for one in encodings if len(one.columns)),
            tuple(coded) * needs.takes_groupings,
            {k: sums[k].sizes + 1e-9 for k in schema.filled_groupings},
        )

    def forward(self, rows: Rows) -> Rows:
        table, levels = rows.table, rows.table.schema.groupings
        codes = [Derived(k, table.covariate(k)[:, None], len(levels[k])) for k in self.coded]
        means = [
            Derived(one.grouping, one.means(rows), 0, one.columns[: one.n_predictors])
            for one in self.encodings
            if one.n_predictors
        ]
        return rows._replace(derived=(*rows.derived, *codes, *means))

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        """Give each gap of a grouping a code. With nothing to go on, that is the commonest."""
        table, rng = rows.table, decoding.rng
        for k in table.schema.filled_groupings:
            gaps = np.flatnonzero(table.is_gap(k))
            if len(gaps) == 0:
                continue
            codes = np.zeros(len(table.values))
            if k in self.coded:
                codes[decoding.levels[k].rows] = decoding.levels[k].values
            elif encoding := next((one for one in self.encodings if one.grouping == k), None):
                codes[gaps] = encoding.likeliest(rows.numbers(encoding.columns, gaps), rng)
            elif rng and (sizes := self.sizes.get(k)) is not None:
                codes[gaps] = rng.choice(len(sizes), len(gaps), p=sizes / sizes.sum())
            cells = cells.joined(Cells(gaps, np.full(len(gaps), k), codes[gaps]))
        return cells

    def describe(self, schema: Schema) -> dict[int, str]:
        means = {one.grouping: "group means" for one in self.encodings if one.n_predictors}
        return dict.fromkeys(self.coded, "predicts") | means

    def is_sound(self, schema: Schema) -> bool:
        levels = schema.groupings
        return (
            all(TargetEncoding.is_sound(one, schema) for one in self.encodings)
            and all(type(k) is int and k in levels for k in self.coded)
            and all(have("f8", (len(levels[k]),), sizes) for k, sizes in self.sizes.items())
        )


def _sum_groups(
    centre: Floats, scale: Floats, most_scored: int, rows: Rows
) -> dict[int, GroupSums]:
    """Give only the sizes of a grouping whose levels the method scores itself."""
    groupings = rows.table.schema.groupings.items()
    widths = {k: len(centre) * (len(levels) > most_scored) for k, levels in groupings}
    return {k: GroupSums.of(rows, k, centre[:n], scale[:n]) for k, n in widths.items()}


def _add_groups(a: dict[int, GroupSums], b: dict[int, GroupSums]) -> dict[int, GroupSums]:
    return {k: GroupSums(*map(np.add, a[k], b[k])) for k in a}
