"""How much each input tells of each column by itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._typing import Floats, Indices, Mask
from ..step import Rows

_N_COSINES = 4  # of a number's ranks, which follow any curve that turns up to thrice
_MOST_LEVELS = 4  # of a category; an input that moves any shows in its commonest
_LEAST_EVIDENCE = 3  # in standard errors, beyond what the number of inputs allows


def measure_links(inputs: Floats, is_number: Mask, rows: Rows, sample: Indices) -> Floats:
    """Give inputs × columns of correlation ratios, which are 0 unless clear; then correlations."""
    context, codes = rows.context, rows.table.schema.indicators.codes
    shown = np.flatnonzero(codes <= _MOST_LEVELS)
    y = _standardised(rows.numbers(shown, sample), context)
    x, z, is_seen = _standardised(inputs, context), np.nan_to_num(y), (y == y) * 1.0
    counts, totals = (
        _native.multiply_transposed((x == x) * 1.0, b, context) for b in (is_seen, z**2)
    )
    counts, (explained, n_terms) = counts.clip(1), np.zeros((2, len(x), len(y)))
    squares, n_terms[is_number] = _by_cosines(x[is_number], z, context)
    explained[is_number] = squares / counts[is_number]
    for k in np.flatnonzero(~is_number).tolist():
        explained[k], n_terms[k] = _by_levels(x[k], z, is_seen)

    shares, n_free = (explained / (totals + 1e-9)).clip(0, 1 - 1e-9), (counts - n_terms - 1).clip(1)
    roots = np.cbrt(shares / (1 - shares) * n_free / n_terms.clip(1))
    above, below = 2 / 9 / n_terms.clip(1), 2 / 9 / n_free  # Paulson's normal approximation to F
    scores = ((1 - below) * roots - (1 - above)) / np.sqrt(above + below * roots**2)
    is_clear = scores > np.sqrt(_LEAST_EVIDENCE**2 + 2 * np.log(len(x)))
    shares = (1 - (1 - shares) * (counts - 1) / n_free).clip(0) * is_clear
    firsts = np.flatnonzero(codes[shown] <= 1)
    correlations = (
        _native.multiply_transposed(np.nan_to_num(x), z[firsts], context) / counts[:, firsts]
    )
    return np.array([np.maximum.reduceat(shares, firsts, axis=1) ** 0.5, correlations])


def measure_link(pairs: Floats, context: Context) -> tuple[float, float]:
    """Give both for two columns of numbers that have no gaps."""
    x, y = _standardised(pairs, context)[:, None]
    squares, n_terms = (one.item() for one in _by_cosines(x, y, context))
    n, correlation = len(pairs), float((x * y).mean())
    share = 1 - (1 - squares / n**2) * (n - 1) / max(n - n_terms - 1, 1)
    return max(min(share, 1), correlation**2) ** 0.5, correlation


def _standardised(values: NDArray[Any], context: Context) -> Floats:
    """Give columns × rows."""
    summary = _native.summarise_columns(values, context)
    scale = np.where(summary["deviation"] > 0, summary["deviation"], np.inf)
    return np.ascontiguousarray(((values - summary["mean"]) / scale).T)


def _by_cosines(x: Floats, z: Floats, context: Context) -> tuple[Floats, Indices]:
    """Give the sums of squares that are explained, times the known rows; and the terms used."""
    counts, waves = (x == x).sum(axis=1)[:, None, None], np.zeros((len(x), _N_COSINES, x.shape[1]))
    for k, own in enumerate(x):
        order = np.argsort(own)[: counts[k, 0, 0]]
        ordered = own[order]
        waves[k, 0, order] = ordered.searchsorted(ordered) + ordered.searchsorted(ordered, "right")
    is_known, first = waves[:, :1] > 0, np.cos(waves[:, 0] * (np.pi / 2) / counts[:, 0].clip(1))
    waves[:, 0] = first
    for k in range(1, _N_COSINES):  # Chebyshev's recurrence
        waves[:, k] = 2 * first * waves[:, k - 1] - (waves[:, k - 2] if k > 1 else 1)
    waves -= (waves * is_known).sum(axis=2, keepdims=True) / counts.clip(1)
    waves *= is_known
    variances, axes = np.linalg.eigh(np.einsum("kai,kbi->kab", waves, waves) / counts.clip(1))
    is_used = variances > 1e-6  # ties leave fewer
    moments = _native.multiply_transposed(waves.reshape(-1, x.shape[1]), z, context)
    moments = np.einsum("kab,kaj->kbj", axes, moments.reshape(len(x), _N_COSINES, len(z)))
    weights = is_used / variances.clip(1e-6)
    return np.einsum("kb,kbj->kj", weights, moments**2), is_used.sum(axis=1, keepdims=True)


def _by_levels(codes: Floats, z: Floats, is_seen: Floats) -> tuple[Floats, Indices]:
    """Give the sums of squares between the levels, and their degrees of freedom."""
    order = np.argsort(codes)[: np.count_nonzero(codes == codes)]
    starts = np.flatnonzero(np.diff(codes[order], prepend=-np.inf))
    if len(starts) < 2:
        return np.zeros(len(z)), np.zeros(len(z), np.intp)
    sums, counts = (np.add.reduceat(one[:, order], starts, axis=1) for one in (z, is_seen))
    return (sums**2 / counts.clip(1)).sum(axis=1), (counts > 0).sum(axis=1) - 1
