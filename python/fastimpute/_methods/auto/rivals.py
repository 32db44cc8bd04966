"""Models of the whole table, for one in which a column needs more inputs than a cascade takes."""

from typing import NamedTuple

import numpy as np

from ..._context import Context
from ..._typing import Floats, Indices
from ..base import State
from ..cascade import Budget, Lesson
from ..cascade.normal import fit_ppca
from ..cascade.weights import STAGE_PRIOR, HeldOutErrors
from ..gaussian import GaussianState
from ..holdout import make_folds, sample_rows
from ..neighbours import KNN
from .blend import ScoredState, estimate_within
from .efforts import Effort

CASCADE = "cascade"
# Each one's share of the blend before any evidence. The costliest are last, and are dropped first.
_PRIOR = {"gaussian": 1.0, "ppca": 1.0, "knn": 0.3, CASCADE: 1.0}
# In error, from the inputs that a cascade leaves out: of the typical column, and of any.
_TOLERABLE_LOSS, _TOLERABLE_COLUMN_LOSS = 0.015, 0.5
# With this share of gaps, and of the columns as inputs, the covariance is too rough to tell.
_MANY_GAPS, _FEW_INPUTS = 1 / 3, 1 / 3
_TRIAL_CELLS, _LEAST_TRIAL_ROWS = 64_000, 1000
_CELLS_TO_MEASURE, _MOST_FOLDS = 3000, 3
_CELLS_TO_DROP = 1000  # held-out ones, enough to show that a model is not worth its time
_MOST_CASCADES = 20_000  # choosing their inputs takes time in the square of their number
_MOST_DONORS = 2048


class Verdict(NamedTuple):
    """The models that earned a place, and how they did."""

    names: list[str]
    weights: Floats  # columns × models
    squares: Floats  # of the blend's errors, by column
    counts: Indices


def needs_rivals(lesson: Lesson, budget: Budget, context: Context) -> bool:
    """Say whether the cascades' linear stages leave out inputs that matter."""
    table = lesson.table
    numbers = np.flatnonzero(lesson.layout.n_levels[lesson.scores.sources] == 0)
    is_gappy = table.n_gaps > _MANY_GAPS * table.n_rows * table.n_columns
    if len(numbers) and is_gappy and budget.most_scores < _FEW_INPUTS * table.n_columns:
        return True
    losses = lesson.normal.losses_from_keeping(
        budget.most_scores, lesson.embedded, numbers, context
    )
    return bool(np.median(losses) > _TOLERABLE_LOSS or losses.max() > _TOLERABLE_COLUMN_LOSS)


def fit_rivals(lesson: Lesson, names: list[str], context: Context) -> dict[str, State]:
    """Fit those of these models that are no cascade."""
    table, state, rivals = lesson.embedded, lesson.normal.state, dict[str, State]()
    if "gaussian" in names and isinstance(state, GaussianState):
        rivals["gaussian"] = state
    if "ppca" in names:
        is_fitted = state is not None and not isinstance(state, GaussianState)
        rivals["ppca"] = state if state and is_fitted else fit_ppca(table, context)
    if "knn" in names:
        rivals["knn"] = KNN(10)._learn(sample_rows(table, _MOST_DONORS, context), context).state
    if lesson.table is table:
        return rivals
    return {name: ScoredState(lesson.scores, one) for name, one in rivals.items()}


def try_rivals(lesson: Lesson, effort: Effort, context: Context) -> Verdict:
    """Hide numbers in a sample of the rows, fit every model without them, and weigh the errors."""
    table, layout, d = lesson.table, lesson.layout, lesson.table.n_columns
    most_rows = max(_TRIAL_CELLS // d, _LEAST_TRIAL_ROWS, 8 * d * (d <= _LEAST_TRIAL_ROWS))
    names = list(_PRIOR)[not isinstance(lesson.normal.state, GaussianState) :]
    names = names[: len(names) - (d > _MOST_CASCADES)]
    # A few columns are enough to judge by, and each costs a cascade.
    numbers = np.flatnonzero(layout.n_levels[: d - layout.n_derived] == 0)
    gappy = numbers[table.observed_counts()[numbers] < table.n_rows]
    numbers = gappy if len(gappy) else numbers
    per_column = min(table.n_rows, most_rows) / 12
    n_tried = int(np.clip(_CELLS_TO_MEASURE / per_column, 32, 256))
    tried = numbers[context.sample(len(numbers), n_tried)]
    n_folds = int(np.clip(_CELLS_TO_MEASURE / per_column / max(len(tried), 1), 1, _MOST_FOLDS))

    columns, errors = [np.empty(0, np.intp)], [np.empty((len(names), 0))]
    for fold in make_folds(table, context, most_rows, n_folds, tried):
        trial = lesson.on(fold.table, effort.normal_work, context)
        models = fit_rivals(trial, names, context)
        if CASCADE in names:
            models[CASCADE] = trial.fit(tried, effort.budget(fold.table), STAGE_PRIOR, context)[0]
        gap_columns = fold.table.gap_columns()
        limits = trial.limits[:, gap_columns]
        values = [estimate_within(models[k], fold.table, limits, context).values for k in names]
        errors.append(np.array(values)[:, fold.positions] - fold.truth)
        columns.append(gap_columns[fold.positions])
    held_out = HeldOutErrors.of(np.hstack(errors), np.concatenate(columns), d)
    prior = np.array([_PRIOR[name] for name in names])
    if held_out.counts.sum() >= _CELLS_TO_DROP:
        kept = held_out.worthwhile(prior)
        if [names[k] for k in kept] == ["knn"]:  # which cannot draw
            kept.insert(0, names.index("ppca"))
        names, prior, held_out = [names[k] for k in kept], prior[kept], held_out.only(kept)
    weights = held_out.weights(prior)
    return Verdict(names, weights, held_out.squared_errors(weights), held_out.counts)
