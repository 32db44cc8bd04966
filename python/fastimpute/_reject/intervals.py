"""Bounds for each filled number, and the probability that each filled level is right."""

from typing import Any

import numpy as np

from .._context import Context
from .._fitted import FittedModel
from .._preprocessing import Decoding
from .._table import Cells, Container
from .._table.numbers import Limits
from .._typing import Floats, Indices
from .estimator import ErrorMatrix, distinct_patterns, similarities

_ENOUGH_MISSES = 200  # behind a quantile; the most alike patterns are pooled until there are


class Interval(tuple[Any, Any]):
    """The tables (lower, upper). `ErrorEstimates.interval` makes them.

    Attributes
    ----------
    chance : ndarray of shape (n_rows, n_columns)
        That each filled level is right; 1 for an observed level, and NaN in other columns.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = fi.simulate.netlab_mixture(200, 5)
    >>> X[:40, 0] = float("nan")
    >>> lower, upper = fi.estimate_error(X, "gaussian").interval(0.9)
    >>> int((lower < upper).sum())
    40
    """

    chance: Floats

    @property
    def lower(self) -> Any:
        """The table of lower bounds."""
        return self[0]

    @property
    def upper(self) -> Any:
        """The table of upper bounds."""
        return self[1]


def by_model(
    fitted: FittedModel, container: Container, filled: Floats, level: float, context: Context
) -> Floats | None:
    """Give (lower, upper) × rows × columns, if the model can tell them for each cell.

    Both hold a level's probability, and NaN where there is no gap.
    """
    if not fitted.method._fits_by_column:
        return None
    table, inputs = fitted.preprocessor.encode(container, context)
    if (ends := fitted.state.intervals(table, level, context)) is None:
        return None
    bounds = np.full((2, *container.values.shape), np.nan)
    layout = fitted.preprocessor.layout(inputs[-1])
    rows, columns = table.gap_rows(), table.gap_columns()
    is_level, sources = layout.n_levels[columns] > 0, layout.sources[columns]
    for bound, values in zip(bounds, ends.T, strict=True):
        gaps = Cells(rows, columns, values).only(~is_level)
        at, places, numbers = fitted.preprocessor.decode(gaps, inputs, Decoding("bound"))
        bound[at, places] = numbers
    for k, codes in fitted.preprocessor.codes.items():
        own = is_level & (sources == k)
        is_level, at = is_level & ~own, rows[own]
        # A state that is likely enough leaves out the others.
        sure, unsure = at[ends[own, 0] >= level], at[ends[own, 0] < level]
        sure = sure[np.isin(filled[sure, k], codes)]
        bounds[:, sure, k] = filled[sure, k]
        bounds[0, unsure, k] = np.fmin(bounds[0, unsure, k], np.nanmin(codes))
        bounds[1, unsure, k] = np.fmax(bounds[1, unsure, k], np.nanmax(codes))
    bounds[:, rows[is_level], sources[is_level]] = ends[is_level].T
    if (deduced := inputs[-1].deduced) is not None:
        at, places, values = deduced
        bounds[:, at, places] = np.where(fitted.schema.n_filled_levels[places] > 0, 1, values)
    return bounds


def by_validation(
    matrix: ErrorMatrix,
    correction: float,
    standard: Floats,
    filled: Floats,
    level: float,
    context: Context,
) -> Floats:
    """Give the same from each column's misses, under the most alike patterns that were tried."""
    columns, categories = matrix.fills.columns, matrix.fills.imputer.options.categorical or ()
    kept, misses = matrix.kept_patterns, matrix.kept_differences
    positions = kept.cumsum().reshape(kept.shape) - 1
    patterns, pattern_of, _ = distinct_patterns(np.isnan(standard))
    bounds = np.full((2, *filled.shape), np.nan)
    for k in np.flatnonzero(patterns.any(axis=0)).tolist():
        column, rows = columns.modelled[k], np.flatnonzero(np.isnan(standard[:, k]))
        takers, taker_of = np.unique(pattern_of[rows], return_inverse=True)
        lenders: Indices = np.flatnonzero(kept[:, k])
        if len(lenders):
            similarity = similarities(patterns[takers], kept[lenders])
            own = misses[:, positions[lenders, k]]
        else:
            similarity = np.zeros((len(takers), 1), dtype=np.float32)
            own, _ = next(matrix.fills.run(np.arange(kept.shape[1])[None] == k, context))
        if column in categories:
            ends = np.tile((own == 0).mean(axis=0), (2, 1))
        else:  # Weibull's positions are those at which a new miss falls below with that probability
            ends = np.quantile(own, [(1 + level) / 2, (1 - level) / 2], axis=0, method="weibull")
            ends *= -correction * columns.scale[k]
        n_pooled = -(-_ENOUGH_MISSES // len(own))
        nearest = np.argsort(-similarity, axis=1, kind="stable")[:, :n_pooled]
        centres = 0 if column in categories else filled[rows, column]
        bounds[:, rows, column] = centres + ends[:, nearest].mean(axis=2)[:, taker_of]
    return bounds


def as_tables(container: Container, filled: Container, bounds: Floats, limits: Limits) -> Interval:
    """Make the bounds hold the filled values, within the limits and the columns' types."""
    groupings = container.schema.filled_groupings
    is_level, values = container.n_levels > 0, filled.bare_values()
    is_gap = np.isnan(container.values) & ~np.isnan(values)
    chance = np.full(values.shape, np.nan)
    for k in [*np.flatnonzero(is_level).tolist(), *groupings]:
        is_level[k], is_gap[:, k] = True, container.is_gap(k) & ~np.isnan(values[:, k])
        constant = 1 if container.n_levels[k] == 1 else np.nan
        chance[:, k] = np.where(is_gap[:, k], np.nan_to_num(bounds[0, :, k], nan=constant), 1)
    rows, columns = is_gap.nonzero()
    centres, (lowest, highest, whole) = values[is_gap], limits
    tables = []
    for bound, outermost in zip(bounds, (np.fmin, np.fmax), strict=True):
        ends = bound[is_gap].clip(lowest[columns], highest[columns])
        ends = outermost(np.where(whole[columns], np.rint(ends), ends), centres)
        cells = Cells(rows, columns, np.where(is_level[columns], centres, ends))
        tables.append(container.rebuild(cells))
    interval = Interval(tables)
    interval.chance = container.as_given(chance.clip(0, 1), np.nan)
    return interval
