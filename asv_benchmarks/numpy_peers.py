"""Vectorised NumPy versions of the methods that have no peer on PyPI.

They follow the papers, with BLAS for every product and our default tolerances.
"""

from collections.abc import Callable

import numpy as np


def _by_factors(table: np.ndarray, find_factor: Callable) -> np.ndarray:
    observed = ~np.isnan(table)
    centre, scale = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    residual = np.where(observed, (table - centre) / scale, 0)
    model = np.zeros_like(residual)
    for _ in range(min(4, table.shape[1] - 1)):
        factor = np.outer(*find_factor(residual, observed))
        model += factor
        residual -= factor * observed
    return np.where(observed, table, model * scale + centre)


def _ones(n_columns: int) -> np.ndarray:
    return np.full(n_columns, n_columns**-0.5)


def _ils_factor(residual: np.ndarray, observed: np.ndarray, tol: float = 1e-7) -> tuple:
    weights, energy = observed.astype(float), np.vdot(residual, residual)
    c, last_loss = _ones(residual.shape[1]), np.inf
    for _ in range(2000):
        projections = residual @ c
        z = projections / np.maximum(weights @ c**2, 1e-300)
        loss = energy - z @ projections
        if abs(last_loss - loss) <= tol * loss:
            break
        c = (z @ residual) / (z**2 @ weights)
        c, last_loss = c / np.linalg.norm(c), loss
    return z, c


def _imls_factor(residual: np.ndarray, observed: np.ndarray, tol: float = 1e-5) -> tuple:
    completed, (rows, columns) = residual.copy(), np.nonzero(~observed)
    c, last_loss = _ones(residual.shape[1]), np.inf
    for _ in range(2000):
        z, gain = completed @ c, np.inf
        while gain > tol * (explained := z @ z):
            c = z @ completed
            c /= np.linalg.norm(c)
            z = completed @ c
            gain = z @ z - explained
        loss = np.vdot(completed, completed) - explained
        if abs(last_loss - loss) <= tol * loss:
            break
        completed[rows, columns], last_loss = z[rows] * c[columns], loss
    return z, c


def ils(table: np.ndarray) -> np.ndarray:
    return _by_factors(table, _ils_factor)


def imls(table: np.ndarray) -> np.ndarray:
    return _by_factors(table, _imls_factor)
