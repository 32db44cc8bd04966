"""Neighbour search, and the least-squares methods of Wasito and Mirkin."""

import numpy as np


def nearest(reference, target, k, rescale=False, column=None):
    """Return the rows and squared distances of a plain float64 search."""
    squares = (reference - target) ** 2
    shared = (~np.isnan(squares)).sum(axis=1)
    rows = np.flatnonzero(shared > 0)
    if column is not None:
        rows = rows[~np.isnan(reference[rows, column])]
    distances = np.nansum(squares[rows], axis=1)
    if rescale:
        distances = distances / shared[rows] * reference.shape[1]
    order = np.argsort(distances, kind="stable")[:k]
    return rows[order], distances[order]


def average_donors(reference, targets, k, rescale, by_distance):
    values = []
    for i, j in np.argwhere(np.isnan(targets)):
        rows, distances = nearest(reference, targets[i], k, rescale, j)
        weights = None
        if by_distance:
            weights = distances == 0 if 0 in distances else distances**-0.5
        values.append(np.average(reference[rows, j], weights=weights) if len(rows) else np.nan)
    return np.array(values)


def ratio(numerator, denominator):
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


def gabriel_zamir(X):
    """Equations 8 to 10."""
    m, x = ~np.isnan(X), np.nan_to_num(X)
    omega = (x**2).sum(axis=0) + (x**2).sum(axis=1, keepdims=True)
    i, k = np.unravel_index(np.where(m, -1, omega).argmax(), X.shape)
    c = x[i].copy()
    c[k] = np.sum(m * np.outer(x[:, k], x[i]) ** 2) / np.sum(np.outer(x[:, k], x[i]) * x)
    return c / np.linalg.norm(c)


def ils_factor(X, n_iter=500):
    m, x = ~np.isnan(X), np.nan_to_num(X)
    c = np.ones(X.shape[1])
    for _ in range(n_iter):
        z = ratio(x @ c, m @ c**2)
        c = ratio(z @ x, z**2 @ m)
        c /= np.linalg.norm(c)
    return np.outer(ratio(x @ c, m @ c**2), c)


def imls_factor(X, n_iter=300):
    factor = np.zeros_like(X)
    for _ in range(n_iter):
        U, s, Vt = np.linalg.svd(np.where(np.isnan(X), factor, X), full_matrices=False)
        factor = s[0] * np.outer(U[:, 0], Vt[0])
    return factor


def by_factors(X, find_factor, n_factors):
    model = np.zeros_like(X)
    for _ in range(n_factors):
        model += find_factor(X - model)
    return model


def fill_locally(X, searched, k, find_factor):
    values = []
    for i in np.flatnonzero(np.isnan(X).any(axis=1)):
        others = np.delete(np.arange(len(X)), i)
        rows = others[nearest(searched[others], searched[i], k)[0]]
        estimate = find_factor(X[np.r_[i, rows]])[0]
        estimate[np.isnan(X[rows]).all(axis=0)] = np.nan
        values.extend(estimate[np.isnan(X[i])])
    return np.array(values)
