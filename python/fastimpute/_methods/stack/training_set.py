"""From a table's rows to fitted stacks."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._typing import Floats, Indices, Mask
from ..base import ColumnLayout
from ..gaussian import GaussianState
from .normal import Normal
from .scores import LevelScores
from .settings import Settings
from .state import StackState
from .weights import HeldOutErrors

_STAGES = "linear", "trees", "donors", "mixture"
_HELD_WORDS = 10  # of a HeldCell, which begins with the stages' estimates and ends with the truth
_LINKS_AT_ONCE = 2_000_000  # 16 MB


class Stacks(NamedTuple):
    """Fitted stacks, and how their stages did."""

    state: StackState
    stages: HeldOutErrors
    held_out: tuple[Floats, Indices]  # each column's squared errors, and their number
    absent: NDArray[np.uint64]

    def held_numbers(self, table: _native.Table) -> tuple[Indices, Indices, Floats, Mask]:
        """Give the held-out numbers' rows, columns and errors, and the inputs that each lacked."""
        words, ends = self.state.models["held"]
        cells = words.view(np.float32).reshape(-1, _HELD_WORDS)
        is_seen, counts = ~np.isnan(table.to_numpy().T), np.diff(ends, prepend=0) // _HELD_WORDS
        ranks = is_seen.cumsum(axis=1) - 1
        columns, rows = np.nonzero(is_seen & (ranks < counts[:, None]))
        errors = (cells[:, :3] * self.state.weights[columns]).sum(axis=1) - cells[:, -1]
        bits = self.absent[columns, ranks[columns, rows], None] >> np.arange(len(ends), dtype="u8")
        kept = ~self.state.is_category[columns]
        return rows[kept], columns[kept], errors[kept], bits[kept] % 2 == 1


@dataclass(frozen=True, eq=False)
class TrainingSet:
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
        cls,
        table: _native.Table,
        layout: ColumnLayout,
        settings: Settings,
        context: Context,
        like: "TrainingSet | None" = None,
    ) -> "TrainingSet":
        """Take a `shuffled` table. It can share another's scores, and its kind of normal model."""
        n_levels = layout.n_levels
        scores = like.scores if like else LevelScores.learn(table, n_levels, settings, context)
        embedded = scores.embed(table, context)
        fit: Callable[[_native.Table, Settings, Context], Normal] = Normal.fit
        if like:
            fit = Normal.by_em if like.normal.is_dense else Normal.by_ppca
        normal, values = fit(embedded, settings, context), np.full(table.n_gaps, np.nan)
        if normal.state:
            estimates = normal.state.fill(embedded, context).values
            scores.copy_numbers(estimates, embedded, values, table)
        limits = _plausible_range(table, scores, normal, settings)
        return cls(table, layout, scores, embedded, normal, values, limits)

    def fit(
        self,
        targets: Indices,
        settings: Settings,
        context: Context,
        gap_values: Floats | None = None,
    ) -> Stacks:
        """Fit some columns, and weigh their stages. `gap_values` serve to find near donors."""
        table, normal = self.table, self.normal
        inputs, importance = self._choose_inputs(targets, settings, context)
        fit = _native.fit_stacks(
            table,
            encodings=self.scores.encodings,
            targets=targets,
            inputs=inputs,
            importance=importance,
            is_linear_only=self.is_linear_only.tolist(),
            mean=normal.mean,
            factor=normal.factor,
            noise=normal.noise,
            gap_values=self.linear_values if gap_values is None else gap_values,
            limits=self.limits,
            settings=settings,
            seed=context.kernel_seed("cascade"),
            context=context,
        )
        errors = HeldOutErrors(fit.counts, fit.products.reshape(-1, 3, 3))
        prior = np.array(settings.stage_prior, dtype=np.float64)
        weights = errors.weights(prior, settings.prior_cells)
        values = table.to_float32() if len(fit.donor_places) else fit.donor_places
        parts = fit.encodings, fit.models, values, fit.donor_places
        # A category's squared errors of probabilities are put over what its levels' shares give.
        squares = errors.squared_errors(weights) / self.scores.variances
        state = StackState(*parts, weights, settings.filling_tiles)
        return Stacks(state, errors, (squares, fit.counts), fit.absent)

    @property
    def is_linear_only(self) -> Mask:
        """A group's means without the row, which betray it to a model that sees the group."""
        sources, n_levels, _, n_derived, _ = self.layout
        is_mean = (n_levels == 0) & (np.arange(len(sources)) >= len(sources) - n_derived)
        return np.asarray(is_mean & np.isin(sources, sources[n_levels > 0]))

    def mean_weights(self, weights: Floats) -> dict[str, dict[str, float]]:
        """Sum up columns × stages, for `diagnostics.chosen`."""
        means = weights[self.layout.targets if len(self.layout.targets) else [0]].mean(axis=0)
        return {"weights": dict(zip(_STAGES, means.tolist(), strict=False))}

    def _choose_inputs(
        self, targets: Indices, settings: Settings, context: Context
    ) -> tuple[Indices, Floats]:
        """Rank the other columns for each target, with −1 for none, and give their importance."""
        widths, sources, n = self.scores.widths, self.layout.sources, self.table.n_rows
        n_inputs = min(max(settings.most_inputs, settings.most_scores), len(widths))
        size = max(_LINKS_AT_ONCE // len(widths), 1)
        inputs, importances = [np.empty((0, n_inputs), np.intp)], [np.empty((0, n_inputs))]
        for some in (targets[start : start + size] for start in range(0, len(targets), size)):
            links = self.normal.links(np.flatnonzero(np.isin(self.scores.sources, some)), context)
            importance = _pooled(_pooled(links, widths).T, widths[some]).T
            noise = np.outer(widths[some], widths) / n
            importance = (importance - noise).clip(1e-6)
            importance[:, widths == 0] = settings.unscored_importance
            # Rounded, so that equals keep their order whatever the columns' units.
            worth = (importance / np.sqrt(widths.clip(1))).round(7)
            worth[sources[some, None] == sources] = -1
            best = np.argsort(-worth, axis=1, kind="stable")[:, :n_inputs]
            inputs.append(np.where(np.take_along_axis(worth, best, 1) < 0, -1, best))
            importances.append(np.take_along_axis(importance, best, 1))
        return np.vstack(inputs), np.vstack(importances)


def _pooled(links: Floats, widths: Indices) -> Floats:
    """Add up each run of columns, of which some may be empty."""
    if (widths == 1).all():
        return links
    sums = np.zeros((len(links), len(widths)))
    if widths.any():
        sums[:, widths > 0] = np.add.reduceat(links, (widths.cumsum() - widths)[widths > 0], axis=1)
    return sums


def _plausible_range(
    table: _native.Table, scores: LevelScores, normal: Normal, settings: Settings
) -> Floats:
    """Give the observed range, less a lone outlier, whose harm validation cannot show."""
    is_number = scores.n_levels == 0
    is_limited = is_number & (table.observed_counts() >= settings.values_for_a_range)
    lowest, low, high, highest = table.extremes()[:, is_limited]
    margin = (high - low) / 2
    limits = np.tile([[-np.inf], [np.inf]], table.n_columns)
    limits[:, is_limited] = np.maximum(lowest, low - margin), np.minimum(highest, high + margin)
    if not isinstance(normal.state, GaussianState):
        return limits
    errors = np.ones(table.n_columns)
    errors[is_number] = normal.state.precision.diagonal()[is_number[scores.sources]] ** -0.5
    limits[:, errors < settings.near_exact] = [[-np.inf], [np.inf]]
    return limits
