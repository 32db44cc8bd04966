"""Several plausible completions of a table."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from . import _native
from ._context import Context
from ._errors import OptionError, listing, one_warning
from ._fitted import FittedModel, locate, rebuild
from ._methods import REGISTRY, Method, name_of
from ._preprocessing import Decoding, Encoded
from ._preprocessing.censoring import Censoring
from ._preprocessing.extrapolation import Extrapolation
from ._preprocessing.extrapolation.drift import Drift
from ._preprocessing.series import Series
from ._table import Cells, Container
from ._typing import Floats, Indices


def refuse_unless_draws(method: Method, fitted: FittedModel | None = None) -> None:
    """Name the methods that can."""
    if not method._draws:
        able = [name for name, one in REGISTRY.items() if one._draws]
        raise OptionError(
            f"{name_of(method)} gives one best value for each gap, and cannot draw. "
            f"These can: {listing(able)}."
        )
    if fitted is not None and fitted.observed_counts is None:
        raise ValueError("This model was saved before models could draw. Fit it again.")


def draw(
    fitted: FittedModel, encode: Callable[[int | None], Encoded], n_tables: int, context: Context
) -> list[Any]:
    """Draw the gaps of some rows. `encode` gives those, with any table's draw of censored cells."""
    if fitted.preprocessor.find(Censoring) is None:
        return _draw(fitted, encode(None), range(n_tables), context)
    numbers = context.steps(range(n_tables))
    return [_draw(fitted, encode(k), range(k, k + 1), context)[0] for k in numbers]


def _draw(fitted: FittedModel, encoded: Encoded, numbers: range, context: Context) -> list[Any]:
    if fitted.preprocessor.find(Series):  # paths are drawn round the fills
        _fills(fitted, encoded, context)
    places, tables = (encoded.table.gap_rows(), encoded.table.gap_columns()), []
    drift = _drift(fitted, encoded, context) if fitted.method._needs.allows_for_shift else None
    for k, values in zip(numbers, _draw_gaps(fitted, encoded, numbers, context), strict=True):
        decoding = Decoding("draw", context.for_block(context.rng("labels", k)), drift, k)
        cells = Cells(*places, values)
        tables.append(rebuild(fitted.preprocessor, cells, encoded.inputs, decoding))
    return tables


def draw_rows(fitted: FittedModel, table: Container, n_tables: int, context: Context) -> list[Any]:
    """Encode rows, and draw them."""
    with one_warning():
        fitted = fitted.joining_rows()
        return draw(fitted, partial(fitted.preprocessor.encode, table, context), n_tables, context)


def _fills(fitted: FittedModel, encoded: Encoded, context: Context) -> Cells:
    cells = locate(fitted.state.fill(encoded.table, context), encoded.table, fitted.method)
    return fitted.preprocessor.decode(cells, encoded.inputs, Decoding())


def _drift(fitted: FittedModel, encoded: Encoded, context: Context) -> Drift | None:
    steps, inputs = fitted.preprocessor, encoded.inputs
    if (step := steps.find(Extrapolation)) is None:
        return None

    def fills() -> Floats:
        rows, columns, values = _fills(fitted, encoded, context)
        filled = np.full(inputs[0].values.shape, np.nan)
        filled[rows, columns] = values
        return steps.without_codes(filled)

    return step.drift(inputs[steps.steps.index(step)], fills, fitted.held_out_errors)


def _draw_gaps(
    fitted: FittedModel, encoded: Encoded, numbers: range, context: Context
) -> Iterator[Floats]:
    """Give each table's gap values. A normal model's indicators are first made whole levels."""
    table, inputs = encoded
    support, counts = fitted.preprocessor.domain.support, fitted.observed_counts
    assert support is not None
    assert counts is not None
    sources = inputs[-1].sources[fitted.preprocessor.scaling.modelled]
    is_level = ((fitted.schema.n_levels > 0) | support.is_flag)[sources]
    has_gaps = table.observed_counts()[: len(sources)] < table.n_rows
    # Blocks must take the same steps, whatever their gaps, to share one draw of the model.
    categories = np.unique(sources[is_level & (has_gaps | bool(context.block))])
    draws_levels = fitted.method._needs.takes_codes or fitted.method._fills_by_drawing
    if table.n_gaps == 0:
        yield from np.empty((len(numbers), 0))
    elif draws_levels or len(categories) == 0:
        seed = context.kernel_seed("draw") + numbers.start
        yield from fitted.state.draw(table, counts, len(numbers), seed, context)
    else:
        for k in context.steps(numbers):
            cells, rng = table.to_numpy(), context.rng("levels", k)
            is_gap = np.isnan(cells)
            for category in rng.permutation(categories):
                own = np.flatnonzero(sources == category)
                _draw_levels(fitted, cells, own, counts[own[0]], rng, context)
            rest, seed = _native.Table(cells, context), int(rng.integers(2**62))
            cells[np.isnan(cells)] = fitted.state.draw(rest, counts, 1, seed, context)[0]
            yield cells[is_gap]


def _draw_levels(
    fitted: FittedModel,
    cells: Floats,
    own: Indices,
    count: float,
    rng: np.random.Generator,
    context: Context,
) -> None:
    """Fill one category's indicators, whose conditional means are its levels' probabilities."""
    gaps, scaling = np.flatnonzero(np.isnan(cells[:, own[0]])), fitted.preprocessor.scaling
    centre, scale, means = scaling.centre[own], scaling.scale[own], cells[gaps]
    means[np.isnan(means)] = fitted.state.fill(_native.Table(means, context), context).values
    probabilities = means[:, own] * scale + centre
    probabilities = np.c_[probabilities, 1 - probabilities.sum(axis=1)].clip(0)
    # The shares of the levels are uncertain too, as under a Dirichlet posterior.
    sizes = count * np.r_[centre, 1 - centre.sum()].clip(0) + 1
    totals = (probabilities * rng.gamma(sizes) / sizes).cumsum(axis=1)
    levels = (totals < context.for_block(rng).random((len(gaps), 1)) * totals[:, -1:]).sum(axis=1)
    cells[np.ix_(gaps, own)] = ((levels[:, None] == np.arange(len(own))) - centre) / scale
