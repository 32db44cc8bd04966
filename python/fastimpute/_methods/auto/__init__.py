"""The default method: as much modelling as the table rewards, weighed on its own cells."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ... import _native
from ..._context import Context
from ..._errors import check_choice
from ..._table import Units
from ..._typing import Floats, Indices
from .. import attention  # noqa: F401 (models of format 1 hold its state)
from ..base import ColumnLayout, FitResult, Method
from ..cascade import CascadeState, Lesson, targets_of
from ..cascade.normal import Normal
from ..cascade.weights import STAGE_PRIOR, STAGES
from ..holdout import shuffled
from .blend import BlendState
from .efforts import EFFORTS, Effort
from .rivals import CASCADE, fit_rivals, needs_rivals, try_rivals

_PROBE_ROWS, _MOST_PROBED_COLUMNS = 1200, 150
# Shares of the linear estimates' squared error, below which trees and donors have found nothing.
_LEAST_TABLE_GAIN, _LEAST_COLUMN_GAIN = 0.01, 0.06
_MOST_SKEW = 0.8
_FEWEST_ROWS = 2000  # to learn from, however wide the table


@dataclass(frozen=True)
class Auto(Method, tag="auto", keys="effort"):
    """Blend a linear model, boosted trees and similar rows, with weights for each column.

    Each column starts from a normal model's estimate. Boosted trees correct it, and so do rows
    that are alike in ways learnt for that column. The weights come from held-out cells that
    resemble the real gaps. Categories are classified. A table in which a sample shows nothing but
    straight lines gets the normal model alone, and a wide one may get probabilistic PCA. Filled
    values stay in their column's observed range, unless a tight line clearly leads beyond it.

    It neither learns nor predicts from wild cells, such as 99999 among ages. It models positive,
    heavy-tailed columns as logarithms, and counts copied rows once.

    ``diagnostics.chosen["weights"]`` gives the blend, and ``diagnostics.held_out_error`` how well
    it recovered each column.

    Parameters
    ----------
    effort : {"quick", "normal", "thorough"}, default "normal"
        How much time to spend for accuracy. Each takes two to five times as long as the last.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = [[k, 2 * k, 30 - k] for k in range(20)] + [[5.2, None, 24.8]]
    >>> fi.impute(X, fi.Auto(effort="quick"))[-1].round()
    array([ 5., 10., 25.])
    """

    effort: Literal["quick", "normal", "thorough"] = "normal"

    _units = Units.STANDARD
    _adapts_to_data = _classifies = _takes_labels = _draws = _fits_cascades = True

    def __post_init__(self) -> None:
        check_choice("effort", self.effort, list(EFFORTS))

    def _learn(self, table: _native.Table, context: Context) -> FitResult:
        return self._fit(table, ColumnLayout.numeric(table.n_columns), context, must_keep=True)

    def _fit(
        self, table: _native.Table, layout: ColumnLayout, context: Context, must_keep: bool
    ) -> FitResult:
        effort = EFFORTS[self.effort]
        if result := _fit_if_linear(table, layout, effort, context):
            return result
        most_rows = max(effort.most_cells // table.n_columns, _FEWEST_ROWS)
        lesson = Lesson.of(shuffled(table, most_rows, context), layout, effort.normal_work, context)
        targets = targets_of(table, layout, must_keep)
        if needs_rivals(lesson, effort.budget(lesson.table), context):
            return _fit_with_rivals(lesson, targets, effort, context)
        state, squares, counts = _fit_cascades(lesson, targets, effort, context)
        weights = state.weights[targets].mean(axis=0) if len(targets) else STAGE_PRIOR
        chosen = {"weights": dict(zip(STAGES, weights.tolist(), strict=True))}
        return FitResult(state, chosen=chosen, held_out=(squares, counts))


def _fit_if_linear(
    table: _native.Table, layout: ColumnLayout, effort: Effort, context: Context
) -> FitResult | None:
    """Fit the normal model alone, if trees and donors add nothing to it on a sample."""
    is_small = table.n_rows < 2 * _PROBE_ROWS or table.n_columns > _MOST_PROBED_COLUMNS
    if is_small or layout.n_levels.any():
        return None
    quick = EFFORTS["quick"]
    sample = shuffled(table, _PROBE_ROWS, context)
    if _is_lopsided(sample):
        return None
    probe = Lesson.of(sample, layout, quick.normal_work, context)
    targets = targets_of(table, layout, must_keep=True)
    budget = quick.budget(probe.table)._replace(n_parts=3, n_steps=15, learning_tiles=3)
    state, held_out = probe.fit(targets, budget, STAGE_PRIOR, context)
    linear = held_out.products[:, 0, 0]
    gains = (1 - held_out.squared_errors(state.weights) / linear.clip(1e-12))[targets]
    if gains.mean() > _LEAST_TABLE_GAIN or gains.max() > _LEAST_COLUMN_GAIN:
        return None
    normal = Normal.by_em(table, effort.normal_work, context, share=1)
    assert normal.state is not None
    context.plan(0.5, 1)
    limits = np.where(np.isinf(probe.limits), probe.limits, table.extremes()[[0, -1]])
    blend = BlendState((normal.state,), np.ones((1, table.n_columns)), limits, takes_codes=True)
    return FitResult(
        blend, chosen={"weights": {STAGES[0]: 1.0}}, held_out=(linear, held_out.counts)
    )


def _is_lopsided(table: _native.Table) -> bool:
    """Say whether some column is mostly gaps, or too skewed for normal draws to resemble it."""
    z, counts = np.nan_to_num(table.to_numpy()), table.observed_counts()
    skews = np.einsum("ij,ij,ij->j", z, z, z) / counts.clip(1)
    return bool((counts < table.n_rows / 4).any() or (np.abs(skews) > _MOST_SKEW).any())


def _fit_cascades(
    lesson: Lesson, targets: Indices, effort: Effort, context: Context
) -> tuple[CascadeState, Floats, Indices]:
    """Also give each column's squared errors on held-out cells, and their number."""
    table, layout = lesson.table, lesson.layout
    budget, gap_values = effort.budget(table), None
    has_two_passes = table.n_gaps and table.n_rows * table.n_columns <= effort.cells_for_two_passes
    # For the bar: filling a gap takes about as long as learning from two cells.
    fill = 2 * table.n_gaps / table.n_rows / max(len(targets), 1)
    parts = [
        0.5 * has_two_passes,
        fill * has_two_passes,
        1,
        fill * layout.n_rows_to_fill / table.n_rows,
    ]
    ends = 0.03 + 0.97 * np.cumsum([0, *parts]) / sum(parts)
    if has_two_passes:
        light = budget._replace(n_folds=1, most_rounds=effort.most_rounds // 8, rate=0.35)
        context.plan(*ends[:2])
        gappy = targets_of(table, layout, must_keep=False)
        first, _ = lesson.fit(gappy, light, STAGE_PRIOR, context)
        context.plan(*ends[1:3])
        gap_values = first.fill(table, context).values
        gap_values[~np.isin(table.gap_columns(), gappy)] = np.nan
    context.plan(*ends[2:4])
    state, held_out = lesson.fit(targets, budget, STAGE_PRIOR, context, gap_values)
    context.plan(*ends[3:])
    return state, lesson.relative_errors(held_out.squared_errors(state.weights)), held_out.counts


def _fit_with_rivals(
    lesson: Lesson, targets: Indices, effort: Effort, context: Context
) -> FitResult:
    """Blend models of the whole table with the cascades, which alone can fill categories."""
    names, weights, squares, counts = try_rivals(lesson, effort, context)
    members, is_category = fit_rivals(lesson, names, context), lesson.layout.n_levels > 0
    if CASCADE not in names:
        targets = targets[is_category[targets]]
    if CASCADE not in names and len(targets):
        names, weights = [*names, CASCADE], np.c_[weights, np.zeros(len(weights))]
    if CASCADE in names:
        members[CASCADE], own_squares, own_counts = _fit_cascades(lesson, targets, effort, context)
        weights[is_category] = np.array(names) == CASCADE
        squares = np.where(is_category, own_squares, squares)
        counts = np.where(is_category, own_counts, counts)
    else:
        context.plan(0.7, 1)
    states = tuple(members[name] for name in names)
    return FitResult(
        BlendState(states, weights.T.copy(), lesson.limits, takes_codes=True),
        chosen={"weights": dict(zip(names, weights.mean(axis=0).tolist(), strict=True))},
        held_out=(squares, counts),
    )
