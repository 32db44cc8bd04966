"""A label of many levels as a random effect: column = its group's mean + noise."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._storage import Saveable
from .._typing import Floats, Indices

_LEAST_Z = 4  # of the analysis of variance, as it is made for every column
_LEAST_GAIN = 0.02  # the share of a column's variance that its group's mean must explain
_LEAST_WITHIN = 1e-9  # a column that is constant in each group must not divide by 0
_MOST_COLUMNS = 200  # of one label
_LEAST_AGREEMENT = 0.9  # of a level's rows, for one label to stand for another
_CELLS_AT_ONCE = 2**21


class GroupSums(NamedTuple):
    """Sums over rows, of standardised numbers."""

    sizes: Floats  # of the groups
    counts: Floats  # levels × columns
    sums: Floats  # levels × columns
    squares: Floats  # by column

    @classmethod
    def of(
        cls, codes: Floats, n_levels: int, numbers: NDArray[Any], centre: Floats, scale: Floats
    ) -> "GroupSums":
        """Add up the rows whose label is known."""
        rows = np.flatnonzero(~np.isnan(codes))
        known, width = codes[rows].astype(np.intp), numbers.shape[1]
        counts, sums, squares = *np.zeros((2, n_levels, width)), np.zeros(width)
        size = max(_CELLS_AT_ONCE // max(len(rows), 1), 1)
        for some in (slice(start, start + size) for start in range(0, width, size)):
            z = (numbers[rows, some] - centre[some]) / scale[some]
            is_seen, n = ~np.isnan(z), z.shape[1]
            z[~is_seen] = 0
            bins = (known[:, None] * n + np.arange(n)).ravel()
            for total, weights in [(counts, is_seen), (sums, z)]:
                total[:, some] = np.bincount(bins, weights.ravel(), n_levels * n).reshape(-1, n)
            squares[some] = np.square(z).sum(axis=0)
        return cls(np.bincount(known, minlength=n_levels).astype(np.float64), counts, sums, squares)

    def plus(self, other: "GroupSums") -> "GroupSums":
        """Pool two sets of rows."""
        return GroupSums(*map(np.add, self, other))


@dataclass(frozen=True, eq=False)
class Groups(
    Saveable,
    tag="groups",
    keys="label columns centre scale sizes counts sums within between n_predictors",
):
    """The columns that differ between a label's groups, those that differ most first."""

    label: int
    columns: Indices  # among the numbers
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
        cls, label: int, totals: GroupSums, centre: Floats, scale: Floats, most_predictors: int
    ) -> "Groups":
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
        return cls(
            label,
            k,
            centre[k] + mean[k] * scale[k],
            scale[k],
            sizes,
            counts[:, k],
            sums[:, k] - counts[:, k] * mean[k],
            within[k],
            between[k],
            min(len(k), most_predictors),
        )

    def means(self, codes: Floats, numbers: NDArray[Any], leaves_out: bool) -> Floats:
        """Give the best linear prediction of each row's group effects; NaN if nothing is known.

        A row that was counted must be left out, or a method would learn from its own value.
        """
        is_unknown, some = np.isnan(codes), slice(self.n_predictors)
        known = np.where(is_unknown, 0, codes).astype(np.intp)
        counts, sums = self.counts[known, some], self.sums[known, some]
        if leaves_out:
            own = self._standardise(numbers)[:, some]
            counts, sums = counts - ~np.isnan(own), sums - np.nan_to_num(own)
        counts[(counts <= 0) | is_unknown[:, None]] = np.nan
        means: Floats = sums / (counts + (self.within / self.between)[some])
        return means

    def residuals(self, codes: Floats, numbers: NDArray[Any]) -> Floats:
        """Give what the predictors leave of their columns, in rows that were counted."""
        own = self._standardise(numbers)[:, : self.n_predictors]
        return own - self.means(codes, numbers, leaves_out=True)

    def likeliest(self, numbers: NDArray[Any], rng: np.random.Generator | None = None) -> Indices:
        """Give each row's likeliest level, or draw one. Columns count as independent in a group."""
        weights = self.counts + self.within / self.between
        means, variances = self.sums / weights, self.within * (1 + 1 / weights)
        terms = np.c_[
            -1 / variances, 2 * means / variances, -(means**2) / variances - np.log(variances)
        ]
        prior, z = 2 * np.log(self.sizes + 0.5), self._standardise(numbers)
        is_seen, z = ~np.isnan(z), np.nan_to_num(z)
        powers, size = np.c_[z**2, z, is_seen], max(_CELLS_AT_ONCE // len(prior), 1)
        starts = range(0, len(z), size)
        scores = ((powers[k : k + size] @ terms.T + prior) / 2 for k in starts)
        return np.concatenate(
            [(one + rng.gumbel(size=one.shape) if rng else one).argmax(axis=1) for one in scores]
        )

    def _standardise(self, numbers: NDArray[Any]) -> Floats:
        return np.asarray((numbers[:, self.columns] - self.centre) / self.scale)


@dataclass(frozen=True, eq=False)
class Nesting(Saveable, tag="nesting", keys="inner outer codes"):
    """One label that all but decides another, as a postcode does a town."""

    inner: int
    outer: int
    codes: Indices  # the outer level of each inner one; −1 if none was seen

    @classmethod
    def find(
        cls, inner: int, outer: int, covariates: dict[int, Floats], n_inner: int
    ) -> "Nesting | None":
        """Take each inner level's commonest outer one, if its other rows mostly agree."""
        pairs = np.c_[covariates[inner], covariates[outer]]
        pairs = pairs[~np.isnan(pairs).any(axis=1)].astype(np.intp)
        n_outer = pairs[:, 1].max(initial=0) + 1
        distinct, counts = np.unique(pairs[:, 0] * n_outer + pairs[:, 1], return_counts=True)
        order = np.lexsort((-counts, distinct // n_outer))
        levels, firsts = np.unique(distinct[order] // n_outer, return_index=True)
        n_others, n_agreeing = len(pairs) - len(levels), counts[order[firsts]].sum() - len(levels)
        if n_agreeing <= _LEAST_AGREEMENT * n_others:
            return None
        codes = np.full(n_inner, -1)
        codes[levels] = distinct[order[firsts]] % n_outer
        return cls(inner, outer, codes)
