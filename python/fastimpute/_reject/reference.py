"""The complete rows on which gaps are tried: real ones, or simulated where those are too few."""

from dataclasses import dataclass

import numpy as np

from .. import _native
from .._context import Context
from .._methods.gaussian import Gaussian, GaussianState
from .._methods.ppca import PPCA, PPCAState
from .._table import Columns, Container
from .._typing import Floats, Indices

MOST_REAL_ROWS = 10_000
MOST_SIMULATED_ROWS = 2000
_MOST_GAUSSIAN_COLUMNS = 500
_TAIL_WEIGHT = 2  # ν − 2, for ν = 4 degrees of freedom


@dataclass(frozen=True, eq=False)
class Reference:
    """Complete rows, on which methods are fitted and tried."""

    rows: Floats  # in the caller's units and columns
    standard: Floats  # the columns that vary, standardised
    sources: Indices  # each row's place in the table

    def subset(self, chosen: Indices) -> "Reference":
        """Keep some rows."""
        return Reference(self.rows[chosen], self.standard[chosen], self.sources[chosen])


def has_enough(n_complete: int, n_rows: int, n_columns: int) -> bool:
    """Say whether a fit to the complete rows alone would resemble one to the whole table."""
    return n_complete >= max(30, 5 * n_columns) or n_complete >= max(n_rows / 2, 3)


def real_reference(
    values: Floats, standard: Floats, columns: Columns, complete: Indices, context: Context
) -> Reference:
    """Take the complete rows."""
    sources = _sample(complete, MOST_REAL_ROWS, context)
    return Reference(_finished(values[sources], columns), standard[sources], sources)


def simulated_reference(
    container: Container, standard: Floats, columns: Columns, context: Context
) -> Reference:
    """Complete the fullest rows with draws from a normal model of the table."""
    n_rows, n_columns = standard.shape
    rng = context.rng("reference")
    shuffled = rng.permutation(n_rows)
    fullest = shuffled[np.argsort(np.isnan(standard).sum(axis=1)[shuffled], kind="stable")]
    sources = np.sort(fullest[: min(MOST_SIMULATED_ROWS, max(3, n_rows * 3 // 4))])

    method = Gaussian() if n_columns <= min(n_rows, _MOST_GAUSSIAN_COLUMNS) else PPCA()
    state = method._learn(_native.Table(standard, context), context).state
    completed = standard[sources]
    is_gap = np.isnan(completed)
    noise = rng.normal(size=completed.shape)
    if isinstance(state, GaussianState):
        root = np.asarray(np.linalg.cholesky(state.precision), dtype=np.float64)
        noise = np.linalg.solve(root.T, noise.T).T * _row_scales(completed, state, root, context)
    elif isinstance(state, PPCAState):
        scores = rng.normal(size=(len(sources), state.loadings.shape[1]))
        noise = scores @ state.loadings.T + np.sqrt(state.noise) * noise

    # With e drawn from the centred model, e + E[z | x − e] is a draw from z given x.
    means = state.fill(_native.Table(completed - noise, context), context).values
    completed[is_gap] = means + noise[is_gap]
    rows = _finished(container.values[sources], columns)
    drawn = completed * columns.scale + columns.centre
    for k in np.flatnonzero(n_levels := container.n_levels[columns.modelled]):
        drawn[:, k] = drawn[:, k].round().clip(0, n_levels[k] - 1)
    rows[:, columns.modelled] = np.where(is_gap, drawn, rows[:, columns.modelled])
    return Reference(rows, completed, sources)


def _row_scales(rows: Floats, state: GaussianState, root: Floats, context: Context) -> Floats:
    """Let rows whose observed cells fit the model badly draw more widely, as under Student's t."""
    is_gap, completed = np.isnan(rows), rows.copy()
    completed[is_gap] = state.fill(_native.Table(rows, context), context).values
    distances = np.square((completed - state.mean) @ root).sum(axis=1, keepdims=True)
    variances = (_TAIL_WEIGHT + distances) / (_TAIL_WEIGHT + (~is_gap).sum(axis=1, keepdims=True))
    scales: Floats = np.sqrt(variances)
    return scales


def _sample(rows: Indices, most: int, context: Context) -> Indices:
    if len(rows) <= most:
        return rows
    return np.sort(context.rng("reference").permutation(rows)[:most])


def _finished(rows: Floats, columns: Columns) -> Floats:
    """Give the gaps of constant columns their constant."""
    return np.where(np.isnan(rows), columns.fallback, rows).astype(np.float64)
