"""A grouping as a random effect: column = its group's mean + noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._storage import Saveable
from .._table import Schema
from .._typing import Floats, Indices
from .step import Rows, are_among, have

_LEAST_Z = 4  # of the analysis of variance, as it is made for every column
_LEAST_GAIN = 0.02  # the share of a column's variance that its group's mean must explain
_LEAST_WITHIN = 1e-9  # a column that is constant in each group must not divide by 0
_MOST_COLUMNS = 200  # of one grouping
_CELLS_AT_ONCE = 2**21


def column_runs(n_rows: int, n_columns: int) -> list[slice]:
    """Cut up columns, so that the indicators of a table are never all in memory."""
    size = max(_CELLS_AT_ONCE // max(n_rows, 1), 1)
    return [slice(start, start + size) for start in range(0, n_columns, size)]


class GroupSums(NamedTuple):
    """Sums over rows, of standardised numbers."""

    sizes: Floats  # of the groups
    counts: Floats  # levels × columns
    sums: Floats  # levels × columns
    squares: Floats  # by column

    @classmethod
    def of(cls, rows: Rows, grouping: int, centre: Floats, scale: Floats) -> "GroupSums":
        """Add up the distinct rows whose group is known, in as many numbers as have a centre."""
        codes, n_levels = rows.table.covariate(grouping), len(rows.table.schema.groupings[grouping])
        if rows.distinct is not None:
            codes, every = np.full(len(codes), np.nan), codes
            codes[rows.distinct] = every[rows.distinct]
        sources, _, levels = rows.table.schema.indicators
        numbers = rows.values, sources[: len(centre)], levels[: len(centre)], centre, scale, codes
        counts, sums, squares = _native.sum_groups(numbers, n_levels, rows.context)
        sizes = np.bincount(codes[codes == codes].astype(np.intp), minlength=n_levels)
        return cls(sizes.astype(np.float64), counts.T, sums.T, squares)


@dataclass(frozen=True, eq=False)
class TargetEncoding(
    Saveable,
    tag="groups",
    keys="label columns centre scale sizes counts sums within between n_predictors",
):
    """The columns that differ between groups, those that differ most first."""

    grouping: int
    columns: Indices  # among `Rows.numbers`
    centre: Floats
    scale: Floats
    sizes: Floats
    counts: Floats  # levels × columns
    sums: Floats
    within: Floats  # the variances
    between: Floats
    n_predictors: int  # the first so many are given to the method

    @classmethod
    def of(
        cls, grouping: int, totals: GroupSums, centre: Floats, scale: Floats, most_predictors: int
    ) -> "TargetEncoding":
        """Estimate the variances by a one-way analysis, with unequal groups."""
        sizes, counts, sums, squares = totals
        n, n_groups = counts.sum(axis=0), (counts > 0).sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = sums.sum(axis=0) / n
            explained = (sums**2 / np.maximum(counts, 1)).sum(axis=0)
            within = np.maximum((squares - explained) / (n - n_groups), _LEAST_WITHIN)
            among = (explained - n * mean**2) / (n_groups - 1)
            size = (n - (counts**2).sum(axis=0) / n) / (n_groups - 1)
            between = (among - within) / size
            z = np.log(among / within) / np.sqrt(2 / (n_groups - 1) + 2 / (n - n_groups))
            others = (counts**2).sum(axis=0) / n - 1
            gain = between / (between + within) * others / (others + within / between)
        chosen = np.flatnonzero((z > _LEAST_Z) & (gain > _LEAST_GAIN))
        k = chosen[np.argsort(-gain[chosen], kind="stable")][:_MOST_COLUMNS]
        units = centre[k] + mean[k] * scale[k], scale[k]
        groups = sizes, counts[:, k], sums[:, k] - counts[:, k] * mean[k]
        variances = within[k], between[k]
        return cls(grouping, k, *units, *groups, *variances, min(len(k), most_predictors))

    def means(self, rows: Rows) -> Floats:
        """Give the best linear prediction of each row's group effects; NaN if nothing is known.

        A row that was counted must be left out, or a method would learn from its own value.
        """
        codes, some = rows.table.covariate(self.grouping), slice(self.n_predictors)
        if not rows.is_fitted:
            return self._group_means.take(np.where(codes == codes, codes, -1).astype(np.intp), 0)
        (sources, _, levels), own = rows.table.schema.indicators, self.columns[some]
        numbers = rows.values, sources[own], levels[own], self.centre[some], self.scale[some], codes
        groups = self.counts[:, some], self.sums[:, some], (self.within / self.between)[some]
        return _native.means_without_rows(numbers, *groups, rows.context).T

    @cached_property
    def _group_means(self) -> Floats:
        """With a last row for no group."""
        counts, some = np.where(self.counts > 0, self.counts, np.nan), slice(self.n_predictors)
        means = (self.sums / (counts + self.within / self.between))[:, some]
        return np.vstack([means, np.full(self.n_predictors, np.nan)])

    def likeliest(self, numbers: NDArray[Any], rng: np.random.Generator | None = None) -> Indices:
        """Give each row's likeliest level, or draw one. Columns count as independent in a group."""
        weights = self.counts + self.within / self.between
        means, variances = self.sums / weights, self.within * (1 + 1 / weights)
        terms = np.c_[
            -1 / variances, 2 * means / variances, -(means**2) / variances - np.log(variances)
        ]
        prior, z = 2 * np.log(self.sizes + 0.5), (numbers - self.centre) / self.scale
        is_seen, z = ~np.isnan(z), np.nan_to_num(z)
        powers, size = np.c_[z**2, z, is_seen], max(_CELLS_AT_ONCE // len(prior), 1)
        starts = range(0, len(z), size)
        scores = ((powers[k : k + size] @ terms.T + prior) / 2 for k in starts)
        return np.concatenate(
            [(one + rng.gumbel(size=one.shape) if rng else one).argmax(axis=1) for one in scores]
        )

    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        n, d = len(schema.groupings[self.grouping]), len(self.columns)
        return (
            have("f8", (n,), self.sizes)
            and have("f8", (n, d), self.counts, self.sums)
            and have("f8", (d,), self.centre, self.scale, self.within, self.between)
            and are_among(self.columns, len(schema.indicators.sources))
            and type(self.grouping) is type(self.n_predictors) is int
            and 0 <= self.n_predictors <= d
        )
