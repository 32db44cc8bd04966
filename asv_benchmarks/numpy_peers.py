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


def _covariances_without_each(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's offset from the mean of the others, and the others' covariance."""
    n, centred = len(rows), rows - rows.mean(axis=0)
    offsets = centred * n / (n - 1)
    return offsets, (centred.T @ centred - offsets[:, :, None] * centred[:, None]) / (n - 1)


def _conditional_errors(
    offsets: np.ndarray, covariances: np.ndarray, patterns: np.ndarray
) -> np.ndarray:
    precisions = np.linalg.inv(covariances)
    pulls = precisions @ offsets[:, :, None]
    gaps = map(np.flatnonzero, patterns)
    misses = (np.linalg.solve(precisions[:, m[:, None], m], pulls[:, m]) for m in gaps)
    return np.sqrt(np.transpose([np.square(one).mean(axis=(1, 2)) for one in misses]))


def leave_out_mean(rows: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Like the next three, give each row's RMSE under each pattern, from all the other rows."""
    offsets = (rows - rows.mean(axis=0)) * len(rows) / (len(rows) - 1)
    return np.sqrt(offsets**2 @ (patterns.T / patterns.sum(axis=1)))


def leave_out_gaussian(rows: np.ndarray, patterns: np.ndarray, shrinkage: float) -> np.ndarray:
    offsets, covariances = _covariances_without_each(rows)
    kept = 1 - shrinkage * (1 - np.eye(rows.shape[1]))
    return _conditional_errors(offsets, covariances * kept, patterns)


def leave_out_ppca(rows: np.ndarray, patterns: np.ndarray, rank: int) -> np.ndarray:
    offsets, covariances = _covariances_without_each(rows)
    scales = np.sqrt(np.einsum("ijj->ij", covariances))
    units = scales[:, :, None] * scales[:, None]
    values, vectors = np.linalg.eigh(covariances / units)
    values[:, :-rank] = values[:, :-rank].mean(axis=1, keepdims=True)
    modelled = (vectors * values[:, None]) @ vectors.transpose(0, 2, 1)
    return _conditional_errors(offsets, modelled * units, patterns)


def leave_out_knn(rows: np.ndarray, patterns: np.ndarray, k: int) -> np.ndarray:
    weights, errors = 1 / np.einsum("ijj->ij", _covariances_without_each(rows)[1]), []
    for m in patterns:
        seen, own = rows[:, ~m], weights[:, ~m]
        distances = np.c_[own, -2 * own * seen] @ np.c_[seen**2, seen].T  # less a constant a row
        np.fill_diagonal(distances, np.inf)
        donors = distances.argpartition(k, axis=1)[:, :k]
        errors.append(np.square(rows[:, m][donors].mean(axis=1) - rows[:, m]).mean(axis=1))
    return np.sqrt(np.transpose(errors))
