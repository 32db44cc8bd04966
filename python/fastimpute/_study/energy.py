"""How much a filled table looks like the true one."""

from collections.abc import Sequence

import numpy as np

from .. import _native
from .._context import Context
from .._typing import Floats

_MOST_ROWS = 2000  # every pair is compared


def energy_distance(truth: Floats, filled: Floats, categories: Sequence[int]) -> float:
    """Give 2 E|X − Y| − E|X − X′| − E|Y − Y′| (Székely and Rizzo 2013), times half the rows.

    Numbers and indicators of levels are standardised. Where the truth has a gap of its own, both
    tables hold the filled value.
    """
    context = Context(n_threads=1)
    rows = context.sample(len(truth), _MOST_ROWS)
    both = np.stack([np.where(np.isnan(truth), filled, truth)[rows], filled[rows]])
    parts = [both[..., [k]] == np.unique(both[..., k]) for k in categories]
    both = np.concatenate([np.delete(both, list(categories), axis=2), *parts], axis=2)
    spreads = both[0].std(axis=0)
    X, Y = (both - both[0].mean(axis=0))[..., spreads > 0] / spreads[spreads > 0]

    def mean_distance(A: Floats, B: Floats) -> float:
        squares = np.square(A).sum(axis=1)[:, None] + np.square(B).sum(axis=1)
        squares -= 2 * _native.multiply_transposed(A, B, context)
        return float(np.sqrt(squares.clip(0)).mean())

    return max(len(X) * (mean_distance(X, Y) - (mean_distance(X, X) + mean_distance(Y, Y)) / 2), 0)
