"""The default method: as much modelling as the table rewards, weighed on its own cells."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ... import _native
from ..._context import Context
from ..._errors import check_choice
from ..._typing import Indices
from .. import attention  # noqa: F401 (models of format 1 hold its state)
from ..base import ColumnLayout, FitResult, Method, Needs, Units
from ..holdout import shuffled
from ..stack.normal import Normal
from ..stack.settings import EFFORTS, Settings
from ..stack.training_set import Stacks, TrainingSet
from .blend import BlendState
from .candidates import STACK, fit_candidates, needs_candidates, weigh_candidates
from .mixtures import blend_mixtures, suits_mixtures


@dataclass(frozen=True)
class Auto(Method, tag="auto", keys="effort"):
    """Blend a linear model, boosted trees and similar rows, with weights for each column.

    Each column starts from a normal model's estimate. Boosted trees correct it, and so do rows
    that are alike in ways learnt for that column. The weights come from held-out cells that
    resemble the real gaps. Categories are classified. A small table also gets mixtures of normals,
    and a wide one may get probabilistic PCA. One in which a sample shows nothing but straight
    lines gets the normal model alone. Filled values stay in their column's observed range, unless
    their row lies beyond the evidence and a tight line, tested on the nearest rows, leads on.

    It neither learns nor predicts from outliers, such as 99999 among ages, but takes a repeated
    code for a state of its row. It models positive, heavy-tailed columns as logarithms, and counts
    copied rows once. Its fills obey the table's rules, which ``diagnostics.rules`` lists.

    In a table with a time, a column that persists is smoothed as a series, with the other columns,
    its seasons and other series as covariates. The option `time` of `impute` describes that.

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

    _needs = Needs(
        Units.STANDARD,
        is_robust=True,
        takes_codes=True,
        takes_groupings=True,
        obeys_rules=True,
        allows_for_shift=True,
        follows_time=True,
        takes_limits=True,
    )
    _draws = _fits_by_column = True

    def __post_init__(self) -> None:
        check_choice("effort", self.effort, list(EFFORTS))

    @property
    def _for_backtest(self) -> "Auto":
        return Auto("quick")

    def _most_rows(self, n_gaps: int, n_columns: int) -> int:
        settings = EFFORTS[self.effort]
        most = max(settings.most_cells // n_columns, settings.fewest_rows)
        return min(max(int(settings.rows_for_a_gap * n_gaps), settings.usual_rows), most)

    def _fit(self, table: _native.Table, layout: ColumnLayout, context: Context) -> FitResult:
        settings = EFFORTS[self.effort]
        if result := _fit_if_linear(table, layout, settings, context):
            return result
        most_rows = max(settings.most_cells // table.n_columns, settings.fewest_rows)
        rows = TrainingSet.of(shuffled(table, most_rows, context), layout, settings, context)
        if needs_candidates(rows, settings.sized_for(rows.table), context):
            return _fit_candidates(rows, settings, context)
        stacks = _fit_stacks(rows, layout.targets, settings, context)
        if suits_mixtures(rows, settings):
            return blend_mixtures(rows, stacks, settings, context)
        chosen = rows.mean_weights(stacks.state.weights)
        return FitResult(stacks.state, chosen=chosen, held_out=stacks.held_out)


def _fit_if_linear(
    table: _native.Table, layout: ColumnLayout, settings: Settings, context: Context
) -> FitResult | None:
    """Fit the normal model alone, if trees and donors add nothing to it on a sample."""
    n, d = table.n_rows, table.n_columns
    if n < 2 * settings.probe_rows or d > settings.most_probed_columns or layout.n_levels.any():
        return None
    sample = shuffled(table, settings.probe_rows, context)
    z, counts = np.nan_to_num(sample.to_numpy()), sample.observed_counts()
    skews = np.einsum("ij,ij,ij->j", z, z, z) / counts.clip(1)
    if (counts < len(z) / 4).any() or (np.abs(skews) > settings.most_skew).any():
        return None
    light = EFFORTS["quick"].sized_for(sample).for_probe()
    probe, columns = TrainingSet.of(sample, layout, light, context), np.arange(d - layout.n_derived)
    _, stages, (squares, n_cells), _ = probe.fit(columns, light, context)
    linear = stages.products[:, 0, 0]
    gains = (1 - squares / linear.clip(1e-12))[columns]
    if gains.mean() > settings.least_table_gain or gains.max() > settings.least_column_gain:
        return None
    normal = Normal.by_em(table, replace(settings, enough_share=1), context).state
    assert normal is not None
    limits = np.where(np.isinf(probe.limits), probe.limits, table.extremes()[[0, -1]])
    state = BlendState((normal,), np.ones((1, d)), limits)
    return FitResult(state, chosen={"weights": {"linear": 1.0}}, held_out=(linear, n_cells))


def _fit_stacks(
    rows: TrainingSet, targets: Indices, settings: Settings, context: Context
) -> Stacks:
    """In a small table, a light first fit completes the donors."""
    table, settings, gap_values = rows.table, settings.sized_for(rows.table), None
    most_rows = settings.cells_for_two_passes // table.n_columns
    if table.n_gaps and settings.rows_for_two_passes <= table.n_rows <= most_rows:
        light, n_own = settings.for_first_pass(), table.n_columns - rows.layout.n_derived
        gappy = np.flatnonzero(table.observed_counts()[:n_own] < table.n_rows)
        gap_values = rows.fit(gappy, light, context).state.fill(table, context).values
        gap_values[table.gap_columns() >= n_own] = np.nan
    return rows.fit(targets, settings, context, gap_values)


def _fit_candidates(rows: TrainingSet, settings: Settings, context: Context) -> FitResult:
    """Blend models of the whole table with the stacks, which alone can fill categories."""
    names, weights, (squares, counts) = weigh_candidates(rows, settings, context)
    members, is_category = fit_candidates(rows, names, context), rows.layout.n_levels > 0
    targets = rows.layout.targets
    if STACK not in names and len(targets := targets[is_category[targets]]):
        names, weights = [*names, STACK], np.c_[weights, np.zeros(len(weights))]
    if STACK in names:
        members[STACK], _, own, _ = _fit_stacks(rows, targets, settings, context)
        weights[is_category] = np.array(names) == STACK
        squares[is_category], counts[is_category] = (part[is_category] for part in own)
    return FitResult(
        BlendState(tuple(members[name] for name in names), weights.T.copy(), rows.limits),
        chosen={"weights": dict(zip(names, weights.mean(axis=0).tolist(), strict=True))},
        held_out=(squares, counts),
    )
