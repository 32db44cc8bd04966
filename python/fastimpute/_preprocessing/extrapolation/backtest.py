"""How much worse a method does in an empty region, as refits to made-up ones show."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._context import Context
from ..._typing import Floats, Indices, Mask
from .drift import UNKNOWN_DRIFT
from .regions import EmptyRegion

_MOST_ROWS, _MOST_CELLS, _FEWEST_ROWS = 5000, 200_000, 500
_OUTER_SHARE = 0.4  # of the observed rows, those nearest to a range's edge
_N_PARTS = 3  # of the levels, of which two are hidden in turn; and of a part's cells
_THRESHOLD = 4  # a rise of t standard errors keeps the share 1 − 4 / t² of itself
_MEAN_OVER_DEVIATION = 0.8  # of a normal error's size
_UNKNOWN_LOSS = 0.5  # of the right levels, where no backtest is possible


def backtested(
    regions: Sequence[EmptyRegion],
    values: Floats,
    scales: Floats,
    is_coded: Mask,
    refill: Callable[[Indices, Mask], Floats],
    context: Context,
) -> tuple[EmptyRegion, ...]:
    """Hide whole levels, or the rows nearest an edge. A second refit hides only some of those.

    The difference of the two errors on the same cells is the drift. `refill` is given rows, and the
    cells to hide in them. A column's regions take turns.
    """
    rows = _sample(regions, values, context)
    values, done, waiting = values[rows], dict[EmptyRegion, EmptyRegion](), list(regions)
    while turn := {one.column: one for one in waiting[::-1]}:
        # The columns share their levels and paired rows, so a cell has like company in both refits.
        is_held = np.zeros((2, *values.shape), dtype=bool)
        for k, region in turn.items():
            is_held[..., k] = _hold_out(region, values, context.rng("levels", region.input))
        is_paired = is_held & (context.rng("pairs").random((len(values), 1)) < 1 / _N_PARTS)
        hidden = is_held | is_paired[::-1]
        fills = np.array([refill(rows, one) if one.any() else values for one in hidden])
        for k, region in turn.items():
            misses = np.abs(fills[..., k] - values[:, k])
            misses = np.sign(misses.round()) if is_coded[k] else misses / scales[k]
            pairs = np.array([misses[is_paired[..., k]], misses[::-1][is_paired[..., k]]], float)
            pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
            done[region] = _measured(region, pairs, is_coded[k])
            if not len(region.levels) and pairs.shape[1] > 1:
                x = region.sign * (values[:, region.input] - region.edge) / region.scale
                is_inner = (x <= 0) & ~(is_held[0, :, k] | np.isnan(values[:, k]))
                depths = x[is_held[0, :, k]] - x[is_inner].max()
                done[region] = replace(done[region], depth=float(np.mean(depths**2) ** 0.5))
        waiting = [one for one in waiting if one not in done]
    return tuple(done[one] for one in regions)


def _sample(regions: Sequence[EmptyRegion], values: Floats, context: Context) -> Indices:
    """Take whole groups, as a row alone would have no group to learn from."""
    size, rng = int(np.clip(_MOST_CELLS // values.shape[1], _FEWEST_ROWS, _MOST_ROWS)), context.rng
    finest = max(regions, key=lambda one: len(one.levels))
    levels, codes = np.unique(values[:, finest.input], return_inverse=True)
    if not len(finest.levels) or len(values) / len(levels) > size / 100:
        return context.sample(len(values), size)
    return np.sort(np.argsort(rng("groups").permutation(len(levels))[codes], kind="stable")[:size])


def _hold_out(region: EmptyRegion, values: Floats, rng: np.random.Generator) -> Mask:
    """Give folds × rows. Some of the column always stays."""
    x = values[:, region.input]
    is_seen, is_held = ~np.isnan(x + values[:, region.column]), np.zeros((2, len(x)), dtype=bool)
    if not len(region.levels):
        is_seen &= region.sign * x <= region.sign * region.edge
    _, codes, sizes = np.unique(x, return_inverse=True, return_counts=True)
    if len(seen := np.unique(codes[is_seen])) < 2:
        return is_held
    if len(region.levels):  # dealt out by size, so that the parts are alike, and the largest stays
        ranks = np.argsort(np.lexsort((rng.random(len(sizes)), -sizes)))
        parts = ranks % _N_PARTS
        if len(np.unique(parts[seen])) < min(len(seen), _N_PARTS):
            parts[seen] = np.argsort(np.argsort(ranks[seen])) % _N_PARTS
        return np.array([is_seen & (parts[codes] == part) for part in (1, 2)])
    x = x * region.sign
    inner = np.sort(x[is_seen])
    edge = inner[min(int((1 - _OUTER_SHARE) * len(inner)), inner.searchsorted(inner[-1]) - 1)]
    is_held[0] = is_seen & (x > edge)
    return is_held


def _measured(region: EmptyRegion, pairs: Floats, is_coded: bool) -> EmptyRegion:
    """Take the misses of the same cells outside the evidence, and inside it."""
    if pairs.shape[1] < 2:
        return replace(region, drift=_UNKNOWN_LOSS if is_coded else UNKNOWN_DRIFT)
    (outer, inner), rises = pairs.mean(axis=1), pairs[0] - pairs[1]
    if outer <= inner:
        return region
    share = max(1 - _THRESHOLD * rises.var(ddof=1) / len(rises) / (outer - inner) ** 2, 0)
    if is_coded:
        return replace(region, drift=float(share * (outer - inner) / (1 - inner)))
    return replace(region, drift=float(share * np.sqrt(outer**2 - inner**2) / _MEAN_OVER_DEVIATION))
