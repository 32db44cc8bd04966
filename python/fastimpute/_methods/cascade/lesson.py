"""From a table's rows to fitted cascades."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._native.prepared import prepared
from ..._native.results import Parts
from ..._typing import Floats, Indices, Mask
from ..base import ColumnLayout, Estimates, State
from ..gaussian import GaussianState
from .normal import Normal
from .scores import LevelScores
from .weights import HeldOutErrors

_MOST_INPUTS = 128  # unless the linear stage can take more
_LINKS_AT_ONCE = 2_000_000
_UNSCORED_PROMISE = 0.05  # of a label that no linear model can judge
_VALUES_FOR_A_RANGE = 10  # the range of fewer says little of the next
# A column that the others fix this well follows a law, which should hold beyond its range too.
_NEAR_EXACT = 0.02
# One that they fix this well may pass an end of it, if this share of its gaps clearly lie there.
_TIGHT, _SHARE_BEYOND = 0.3, 0.1


class Budget(NamedTuple):
    """What a fit may spend on each column. The kernels' headers say more."""

    most_knots: int  # the bins of a number
    most_scores: int  # in the linear stage
    n_folds: int  # each has trees of its own
    n_parts: int  # of the rows, of which a fold is one
    most_held: int
    most_measured: int
    most_rounds: int
    most_leaves: int
    tree_inputs: int
    tree_rows: int
    rate: float
    least_progress: float
    most_features: int = 0  # in which donors are compared
    n_steps: int = 1
    batch_size: int = 16
    learning_tiles: int = 1  # of 64 donors
    filling_tiles: int = 1

    @classmethod
    def of_trees(
        cls, n_rows: int, most_rounds: int, rate: float, rows_for_folds: int = 4000
    ) -> "Budget":
        """Size the trees for a table, with neither a linear stage nor donors."""
        n_folds = 4 if n_rows < rows_for_folds else 2 if n_rows < 2 * rows_for_folds else 1
        return cls(
            most_knots=int(np.clip(n_rows**0.5, 24, 254)),
            most_scores=0,
            n_folds=n_folds,
            n_parts=4 if n_rows < 4000 else 5 if n_rows < 15_000 else 8,
            most_held=6000,
            most_measured=1000,
            most_rounds=most_rounds,
            most_leaves=int(np.clip(n_rows**0.5 / 4, 4, 128)),
            tree_inputs=12,
            tree_rows=24_000,
            rate=rate,
            least_progress=rate / 1000,
        )


@dataclass(frozen=True, eq=False)
class CascadeState(
    State, tag="cascade-state", keys="encodings models donor_values donor_places weights n_tiles"
):
    encodings: Parts
    models: Parts
    donor_values: NDArray[np.float32]  # NaN in the gaps
    donor_places: NDArray[np.float32]
    weights: Floats  # columns × (linear, trees, donors)
    n_tiles: int

    @property
    def is_category(self) -> Mask:
        """By column."""
        return np.asarray(np.diff(self.encodings["knots"][1], prepend=0) == 0)

    @prepared
    def native(self, context: Context) -> _native.CascadeModel:
        return _native.CascadeModel(
            encodings=self.encodings,
            models=self.models,
            donor_values=self.donor_values,
            donor_places=self.donor_places,
            weights=self.weights,
            n_tiles=self.n_tiles,
            context=context,
        )

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        with context.paused():
            model = self.native(context)
        return Estimates(model.fill(table, context))

    def draw(
        self, table: _native.Table, counts: Floats, n_tables: int, seed: int, context: Context
    ) -> Floats:
        with context.paused():
            model = self.native(context)
        return model.draw(table, counts, n_tables, seed, context)

    def intervals(self, table: _native.Table, level: float, context: Context) -> Floats | None:
        return self.native(context).intervals(table, level, context)


def targets_of(table: _native.Table, layout: ColumnLayout, must_keep: bool) -> Indices:
    """Find the columns that need a model: if it will not be kept, only those with gaps."""
    has_gaps = table.observed_counts() < table.n_rows
    return np.flatnonzero((has_gaps | must_keep)[: table.n_columns - layout.n_derived])


@dataclass(frozen=True, eq=False)
class Lesson:
    """The rows to learn from, in random order, and what every column's fit shares."""

    table: _native.Table
    layout: ColumnLayout
    scores: LevelScores
    embedded: _native.Table  # the table of scores
    normal: Normal
    linear_values: Floats  # of the gaps; NaN for a category's
    limits: Floats  # (lowest, highest) × columns

    @classmethod
    def of(
        cls, table: _native.Table, layout: ColumnLayout, work: float, context: Context
    ) -> "Lesson":
        """Take a `shuffled` table. Without work to spend on EM, there is no linear stage."""
        scores = LevelScores.learn(table, layout.n_levels, context)
        embedded = scores.embed(table, context)
        normal = Normal.fit(embedded, work, context) if work else Normal.of_rows(embedded, context)
        return cls._with_model(table, layout, scores, embedded, normal, context)

    def on(self, table: _native.Table, work: float, context: Context) -> "Lesson":
        """Learn the same kind of normal model from other rows."""
        embedded = self.scores.embed(table, context)
        is_dense = isinstance(self.normal.state, GaussianState)
        normal = (Normal.by_em if is_dense else Normal.by_ppca)(embedded, work, context)
        return self._with_model(table, self.layout, self.scores, embedded, normal, context)

    @classmethod
    def _with_model(
        cls,
        table: _native.Table,
        layout: ColumnLayout,
        scores: LevelScores,
        embedded: _native.Table,
        normal: Normal,
        context: Context,
    ) -> "Lesson":
        values = np.full(table.n_gaps, np.nan)
        if normal.state:
            scores.copy_numbers(
                normal.state.fill(embedded, context).values, embedded, values, table
            )
        limits = plausible_range(table, scores, normal, values)
        return cls(table, layout, scores, embedded, normal, values, limits)

    def fit(
        self,
        targets: Indices,
        budget: Budget,
        prior: Floats,
        context: Context,
        gap_values: Floats | None = None,
    ) -> tuple[CascadeState, HeldOutErrors]:
        """Fit some columns, and weigh their stages. `gap_values` serve to find near donors."""
        table, (sources, n_levels, *_), normal = self.table, self.layout, self.normal
        with context.paused():
            inputs, promise = self._choose_inputs(
                targets, max(_MOST_INPUTS, budget.most_scores), context
            )
        fit = _native.fit_cascades(
            table,
            encodings=self.scores.encodings,
            targets=targets,
            inputs=inputs,
            promise=promise,
            is_linear_only=((n_levels == 0) & np.isin(sources, sources[n_levels > 0])).tolist(),
            mean=normal.mean,
            factor=normal.factor,
            noise=normal.noise,
            gap_values=self.linear_values if gap_values is None else gap_values,
            limits=self.limits,
            budget=budget,
            seed=context.kernel_seed("cascade"),
            context=context,
        )
        held_out = HeldOutErrors(fit.counts, fit.products.reshape(-1, 3, 3))
        weights = np.tile(prior, (table.n_columns, 1))
        if prior.all():
            # A column without gaps has no say, so that it matters not whether it was fitted.
            weights = held_out.weights(prior, table.observed_counts() < table.n_rows)
        values = table.to_float32() if len(fit.donor_places) else fit.donor_places
        parts = fit.encodings, fit.models, values, fit.donor_places
        return CascadeState(*parts, weights, budget.filling_tiles), held_out

    def relative_errors(self, squares: Floats) -> Floats:
        """Put a category's squared errors of chances over what its levels' shares would give."""
        return squares / self.scores.variances

    def _choose_inputs(
        self, targets: Indices, most: int, context: Context
    ) -> tuple[Indices, Floats]:
        """Rank the other columns for each target, with −1 for none, and give their promise."""
        widths, sources, n = self.scores.widths, self.layout.sources, self.table.n_rows
        n_inputs, size = min(most, len(widths)), max(_LINKS_AT_ONCE // len(widths), 1)
        inputs, promises = [np.empty((0, n_inputs), np.intp)], [np.empty((0, n_inputs))]
        for some in (targets[start : start + size] for start in range(0, len(targets), size)):
            links = self.normal.links(np.flatnonzero(np.isin(self.scores.sources, some)), context)
            promise = _pooled(_pooled(links, widths).T, widths[some]).T
            promise = (promise - np.outer(widths[some], widths) / n).clip(1e-6)  # less chance's
            promise[:, widths == 0] = _UNSCORED_PROMISE
            # Rounded, so that equals keep their order whatever the columns' units.
            worth = (promise / np.sqrt(widths.clip(1))).round(7)
            worth[sources[some, None] == sources] = -1
            best = np.argsort(-worth, axis=1, kind="stable")[:, :n_inputs]
            inputs.append(np.where(np.take_along_axis(worth, best, 1) < 0, -1, best))
            promises.append(np.take_along_axis(promise, best, 1))
        return np.vstack(inputs), np.vstack(promises)


def _pooled(links: Floats, widths: Indices) -> Floats:
    """Add up each run of columns, of which some may be empty."""
    if (widths == 1).all():
        return links
    sums = np.zeros((len(links), len(widths)))
    if widths.any():
        sums[:, widths > 0] = np.add.reduceat(links, (widths.cumsum() - widths)[widths > 0], axis=1)
    return sums


def plausible_range(
    table: _native.Table, scores: LevelScores, normal: Normal, linear_values: Floats
) -> Floats:
    """Give the observed range, less a lone far outlier: no trial shows the harm of copying it."""
    is_number = scores.n_levels == 0
    is_limited = is_number & (table.observed_counts() >= _VALUES_FOR_A_RANGE)
    lowest, low, high, highest = table.extremes()[:, is_limited]
    margin = (high - low) / 2
    limits = np.tile([[-np.inf], [np.inf]], table.n_columns)
    limits[:, is_limited] = np.maximum(lowest, low - margin), np.minimum(highest, high + margin)
    if not isinstance(normal.state, GaussianState):
        return limits
    errors, columns = np.ones(table.n_columns), table.gap_columns()
    errors[is_number] = normal.state.precision.diagonal()[is_number[scores.sources]] ** -0.5
    n_gaps = table.n_rows - table.observed_counts()
    for end, sign in zip(limits, (-1, 1), strict=True):
        is_beyond = sign * linear_values > (sign * end + 3 * errors)[columns]
        n_beyond = np.bincount(columns[is_beyond], minlength=table.n_columns)
        is_passed = (errors < _TIGHT) & (n_beyond >= np.maximum(_SHARE_BEYOND * n_gaps, 3))
        end[is_passed | (errors < _NEAR_EXACT)] = sign * np.inf
    return limits
