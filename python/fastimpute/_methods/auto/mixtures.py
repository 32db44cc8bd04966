"""Mixtures of normals, whose local lines suit a small, smooth table better than donors do."""

from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._typing import Floats
from ..base import FitResult
from ..gaussian import GaussianState
from ..mixture import MixtureRun, MixtureState, fit_mixtures
from ..stack.settings import Settings
from ..stack.training_set import Stacks, TrainingSet
from ..stack.weights import HeldOutErrors
from .blend import BlendState, ScoredState


@dataclass(frozen=True, eq=False)
class MixedStackState(BlendState, tag="mixed-stack-state", keys="members weights limits"):
    """Mixtures, then the stacks, which alone know their own uncertainty."""

    def draw(
        self, table: _native.Table, counts: Floats, n_tables: int, seed: int, context: Context
    ) -> Floats:
        return self.members[-1].draw(table, counts, n_tables, seed, context)

    def intervals(self, table: _native.Table, level: float, context: Context) -> Floats | None:
        return self.members[-1].intervals(table, level, context)


def suits_mixtures(rows: TrainingSet, settings: Settings) -> bool:
    """Say whether a table is small enough for mixtures to repay their time."""
    has_rows = settings.mixture_rows[0] <= rows.table.n_rows <= settings.mixture_rows[1]
    widths = rows.embedded.n_columns, rows.table.n_columns
    has_scores = widths[0] > 1 and max(widths) <= settings.most_mixture_scores
    return has_rows and has_scores and not rows.is_linear_only.any()


def blend_mixtures(
    rows: TrainingSet, stacks: Stacks, settings: Settings, context: Context
) -> FitResult:
    """Fit a mixture without each fold, and weigh their mean on the stacks' held-out numbers."""
    table, normal, n_folds = rows.embedded, rows.normal.state, settings.n_mixtures
    sizes = [settings.n_components]
    assert isinstance(normal, GaussianState)
    held_rows, columns, stack_errors, is_absent = stacks.held_numbers(rows.table)
    copies, runs = table.to_numpy()[held_rows], list[MixtureRun]()  # a row for each held cell
    is_held = np.searchsorted(rows.scores.sources, columns)[:, None] == range(table.n_columns)
    truth, estimates = copies[is_held], np.empty(len(copies))
    copies[is_held | is_absent[:, rows.scores.sources]] = np.nan
    for fold in range(n_folds):
        rest = table.take(np.flatnonzero(np.arange(table.n_rows) % n_folds != fold), context)
        state, _ = fit_mixtures(rest, normal, sizes, settings.mixture_steps, context)
        is_own = held_rows % n_folds == fold
        values = state.fill(_native.Table(own := copies[is_own], context), context).values
        estimates[is_own] = values[is_held[is_own][np.isnan(own)]]
        runs += state.runs
    both = np.array([estimates.clip(*rows.limits[:, columns]) - truth, stack_errors])
    errors = HeldOutErrors.of(both, columns, rows.table.n_columns)
    prior = np.array([settings.mixture_prior, 1 - settings.mixture_prior])
    weights = np.where(errors.counts[:, None], errors.weights(prior, settings.prior_cells), [0, 1])

    mixtures, (squares, counts) = MixtureState(tuple(runs)), stacks.held_out
    members = mixtures if table is rows.table else ScoredState(rows.scores, mixtures), stacks.state
    # The stacks' own figure has the importance weights, so it is scaled and not replaced.
    squares *= (errors.squared_errors(weights) + 1e-12) / (errors.products[:, 1, 1] + 1e-12)
    shares = np.c_[stacks.state.weights * weights[:, 1:], weights[:, 0]]
    blend = MixedStackState(members, weights.T.copy(), rows.limits)
    return FitResult(blend, chosen=rows.mean_weights(shares), held_out=(squares, counts))
