"""Categories as a few numbers each, so that a linear model's size does not grow with levels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import _native
from ..._context import Context
from ..._native.results import Parts
from ..._storage import Saveable
from ..._table.roles import MOST_LEVELS
from ..._typing import Floats, Indices
from ..holdout import sample_rows
from .settings import Settings

_FEWEST_SCORES = 2  # of one category
_PROFILE_CELLS, _MOST_PROFILED_COLUMNS = 200_000, 100
_ROWS_FOR_A_SCORE, _MOST_SCORED_LEVELS = 20, 400


def most_scored_levels(n_rows: int) -> int:
    """Give the most levels that get scores. More would mostly repeat each row's own values."""
    return int(np.clip(n_rows // _ROWS_FOR_A_SCORE, MOST_LEVELS, _MOST_SCORED_LEVELS))


@dataclass(frozen=True, eq=False)
class LevelScores(Saveable, tag="level-scores", keys="n_levels widths values variances"):
    """Each column's scores: a number is its own, and a category of very many levels has none."""

    n_levels: Indices
    widths: Indices
    values: Floats  # each category's levels × scores, end to end
    variances: Floats  # 1 for a number; for a category, the sum of its indicators'

    def __post_init__(self) -> None:
        if not (self.widths <= np.clip(self.n_levels, 1, max(len(self.values), 1))).all():
            raise ValueError("a column has more scores than levels")

    @classmethod
    def learn(
        cls, table: _native.Table, n_levels: Indices, settings: Settings, context: Context
    ) -> "LevelScores":
        """Keep indicators where there is room. Otherwise, how levels differ in other columns."""
        wanted = np.maximum(n_levels - 1, 1) * (n_levels <= most_scored_levels(table.n_rows))
        sizes = range(settings.most_level_scores, _FEWEST_SCORES, -1)
        room = settings.all_level_scores
        fitting = (k for k in sizes if wanted[n_levels > 0].clip(max=k).sum() <= room)
        widths, values = wanted.clip(max=next(fitting, _FEWEST_SCORES)), [np.empty(0)]
        variances = np.ones(len(widths))
        if n_levels.any():
            rows = sample_rows(table, max(_PROFILE_CELLS // len(widths), 1000), context).to_numpy()
        for k in np.flatnonzero(n_levels).tolist():
            levels = rows[:, k]
            counts = np.bincount(levels[~np.isnan(levels)].astype(np.intp), minlength=n_levels[k])
            if widths[k] == wanted[k]:  # the commonest level, which is first, has no indicator
                scores = np.eye(n_levels[k], widths[k], widths[k] - n_levels[k])
            else:
                scores = _leading_contrasts(rows, n_levels, k, counts, widths[k], settings, context)
            shares = (counts + 0.5) / (counts + 0.5).sum()
            scores, variances[k] = scores - shares @ scores, max(1 - shares @ shares, 1e-9)
            values.append((scores / np.sqrt(shares @ scores**2).clip(1e-9)).ravel())
        return cls(n_levels, widths, np.concatenate(values), variances)

    @cached_property
    def sources(self) -> Indices:
        """The column behind each score."""
        return np.repeat(np.arange(len(self.widths)), self.widths)

    def embed(self, table: _native.Table, context: Context) -> _native.Table:
        """Put scores in the place of levels."""
        if not self.n_levels.any():
            return table
        return _native.embed_levels(table, self.encodings, context)

    def copy_numbers(
        self, estimates: Floats, embedded: _native.Table, values: Floats, table: _native.Table
    ) -> None:
        """Copy the numbers among the gap values of the table of scores to those of the table."""
        if embedded is table:
            values[:] = estimates
            return
        is_number = self.n_levels == 0
        numbers = estimates[is_number[self.sources][embedded.gap_columns()]]
        values[is_number[table.gap_columns()]] = numbers

    @cached_property
    def encodings(self) -> Parts:
        """The categories, for the kernels. Levels are placed in the order of their first score."""
        sizes, places = self.n_levels * self.widths, [np.empty(0)]
        for n, size, end in np.c_[self.n_levels, sizes, sizes.cumsum()][self.n_levels > 0]:
            leading = self.values[end - size : end].reshape(n, size // n)[:, :1].sum(axis=1)
            ranks = np.argsort(np.argsort(leading.round(6), kind="stable"))
            places.append(3 * (ranks + 0.7) / n - 1.5)  # none is at 0, where an unknown level lies
        return {
            "knots": (np.empty(0), np.zeros_like(sizes)),
            "places": (np.concatenate(places), self.n_levels.cumsum()),
            "scores": (self.values, sizes.cumsum()),
        }


def _leading_contrasts(
    rows: Floats,
    n_levels: Indices,
    column: int,
    counts: Indices,
    width: int,
    settings: Settings,
    context: Context,
) -> Floats:
    """Give the principal axes of the levels' means in other columns and their indicators."""
    others = np.flatnonzero((n_levels <= MOST_LEVELS) & (np.arange(len(n_levels)) != column))
    others = others[np.argsort(abs(others - column), kind="stable")[:_MOST_PROFILED_COLUMNS]]
    rows = rows[~np.isnan(rows[:, column])]
    cells, is_code = rows[:, others], n_levels[others] > 0
    sizes, is_seen = np.maximum(n_levels[others], 1), ~np.isnan(cells)
    slots = np.where(is_code & is_seen, cells, 0).astype(np.intp) + sizes.cumsum() - sizes
    slots += rows[:, column, None].astype(np.intp) * sizes.sum()
    amounts = np.where(is_seen, np.where(is_code, 1, cells), 0)
    sums = np.bincount(slots.ravel(), amounts.ravel(), len(counts) * sizes.sum())
    sums = sums.reshape(len(counts), -1)
    means = sums.sum(axis=0) / max(len(rows), 1)
    spreads = np.where(is_code.repeat(sizes), np.sqrt(abs(means) + 0.02), 1)
    roots = np.sqrt(counts + settings.level_prior_rows)[:, None]
    profiles = (sums - counts[:, None] * means) / spreads / roots
    # The second term breaks ties in favour of the commonest levels.
    products = _native.multiply_transposed(profiles, profiles, context) + np.diag(
        1e-6 * roots[:, 0]
    )
    axes = _native.leading_eigenvectors(products, width, context).T
    leaders = abs(axes).round(6).argmax(axis=0)
    contrasts: Floats = axes * np.sign(axes[leaders, np.arange(width)]) / roots
    return contrasts
