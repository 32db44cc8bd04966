"""The path from a caller's table to several plausible completions of it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from . import _native
from ._context import Context
from ._errors import OptionError, listing, one_warning
from ._features import Rows
from ._fitting import FittedModel, decode, encode, train
from ._methods import REGISTRY, Method, name_of
from ._options import Options
from ._table import Cells, Container
from ._typing import Floats, Indices


def refuse_unless_draws(method: Method) -> None:
    """Name the methods that can."""
    if not method._draws:
        able = [name for name, one in REGISTRY.items() if one._draws]
        raise OptionError(
            f"{name_of(method)} gives one best value for each gap, and cannot draw. "
            f"These can: {listing(able)}."
        )


def fit_and_draw(
    container: Container, n_tables: int, method: Method, options: Options, must_keep: bool = False
) -> tuple[FittedModel, list[Any]]:
    """Fit a method, and draw its table's gaps. Without `must_keep`, discard the model."""
    refuse_unless_draws(method)
    is_chained = method._fills_by_drawing
    options = replace(options, round_integers=True) if is_chained else options  # even at a bound
    with one_warning():
        fitted, first = train(container, method, options, must_fill=is_chained, must_keep=must_keep)
        with options.context("draw") as context:
            if not is_chained:
                return fitted, draw(fitted, container, n_tables, context)
            # Chains of their own differ as much as the model is in doubt.
            seeds = [context.kernel_seed(f"chain {k}") for k in range(1, n_tables)]
            chains = (replace(options, seed=seed, progress=False) for seed in context.steps(seeds))
            rest = [
                train(container, method, one, must_fill=True, must_keep=False) for one in chains
            ]
            return fitted, [first, *(filled for _, filled in rest)]


def draw(fitted: FittedModel, container: Container, n_tables: int, context: Context) -> list[Any]:
    """Draw the gaps of any rows."""
    refuse_unless_draws(fitted.method)
    features, support = fitted.features.exact(), fitted.features.support
    if support is None:
        raise ValueError("This model was saved before models could draw. Fit it again.")
    tables = []
    with one_warning():
        rows, table = encode(fitted, container, context)
        is_whole = (support.decimals == 0) & (
            rows.view.source_table.n_levels[rows.view.sources] == 0
        )
        columns = replace(fitted.columns, whole=fitted.columns.whole | is_whole)
        places = table.gap_rows(), table.gap_columns()
        for k, values in enumerate(_draw_gaps(fitted, rows, table, n_tables, context)):
            rng = context.rng("labels", k)
            cells, derived, _ = decode(features, columns, rows, Cells(*places, values), rng=rng)
            cells = columns.complete(rows.view, support.snap(cells))
            cells = features.with_labels(rows, cells, derived, rng)
            tables.append(rows.view.rebuild(cells))
    return tables


def _draw_gaps(
    fitted: FittedModel, rows: Rows, table: _native.Table, n_tables: int, context: Context
) -> Iterator[Floats]:
    """Give each table's gap values. A normal model's indicators are first made whole levels."""
    assert fitted.features.support is not None
    state, counts, seed = fitted.state, fitted.features.support.counts, context.kernel_seed("draw")
    if table.n_gaps == 0:
        yield from np.empty((n_tables, 0))
        return
    sources = rows.view.sources[fitted.columns.modelled]
    is_level = rows.view.source_table.n_levels[sources] > 0
    is_level |= fitted.features.support.is_flag[fitted.columns.modelled]
    categories = np.unique(
        sources[is_level & (table.observed_counts() < table.n_rows)[: len(sources)]]
    )
    if fitted._classifies or fitted.method._fills_by_drawing or len(categories) == 0:
        yield from state.draw(table, counts, n_tables, seed, context)
        return
    for k in context.steps(range(n_tables)):
        cells, rng = table.to_numpy(), context.rng("levels", k)
        is_gap = np.isnan(cells)
        for category in rng.permutation(categories):
            _draw_levels(fitted, cells, np.flatnonzero(sources == category), rng, context)
        rest = _native.Table(cells, context)
        cells[np.isnan(cells)] = state.draw(rest, counts, 1, int(rng.integers(2**62)), context)[0]
        yield cells[is_gap]


def _draw_levels(
    fitted: FittedModel, cells: Floats, own: Indices, rng: np.random.Generator, context: Context
) -> None:
    """Fill one category's indicators, whose conditional means are its levels' chances."""
    assert fitted.features.support is not None
    gaps = np.flatnonzero(np.isnan(cells[:, own[0]]))
    centre, scale, means = fitted.columns.centre[own], fitted.columns.scale[own], cells[gaps]
    means[np.isnan(means)] = fitted.state.fill(_native.Table(means, context), context).values
    chances = means[:, own] * scale + centre
    chances = np.c_[chances, 1 - chances.sum(axis=1)].clip(0)
    # The shares of the levels are in doubt too, as under a Dirichlet posterior.
    sizes = fitted.features.support.counts[own[0]] * np.r_[centre, 1 - centre.sum()].clip(0) + 1
    totals = (chances * rng.gamma(sizes) / sizes).cumsum(axis=1)
    levels = (totals < rng.random((len(gaps), 1)) * totals[:, -1:]).sum(axis=1)
    cells[np.ix_(gaps, own)] = ((levels[:, None] == np.arange(len(own))) - centre) / scale
