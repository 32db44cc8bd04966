"""PPCA, soft-impute and the least-squares methods, in slow and plain NumPy."""

import numpy as np

from tests.reference.linear import condition
from tests.reference.neighbours import nearest


def soft_impute(X, penalty, max_iter=100, tol=1e-5):
    """Return Z and the objective of each iteration."""
    gaps, Z, history = np.isnan(X), np.zeros_like(X), []
    for _ in range(max_iter):
        U, s, Vt = np.linalg.svd(np.where(gaps, Z, X), full_matrices=False)
        s = np.maximum(s - penalty, 0)
        s[-1] = 0
        last, Z = Z, (U * s) @ Vt
        history.append(np.nansum((X - Z) ** 2) / 2 + penalty * s.sum())
        if np.sum((Z - last) ** 2) <= tol * max(np.sum(last**2), 1e-9):
            break
    return Z, history


def ppca_step(X, mean, W, noise):
    """One step of parameter-expanded EM, from the joint normal of a row and its scores."""
    (n, d), q = X.shape, W.shape[1]
    joint = np.block([[W @ W.T + noise * np.eye(d), W], [W.T, np.eye(q)]])
    Z, spread = condition(np.c_[X, np.full((n, q), np.nan)], np.r_[mean, np.zeros(q)], joint)
    C = np.cov(Z.T, bias=True) + spread / n
    slopes = C[:d, d:] @ np.linalg.inv(C[d:, d:])
    noise = np.trace(C[:d, :d] - slopes @ C[d:, :d]) / d
    return Z.mean(axis=0)[:d], slopes @ np.linalg.cholesky(C[d:, d:]), noise


def ppca_covariance_step(X, mean, W, noise):
    """An E-step on the rows alone, then Tipping and Bishop's exact solution for its covariance."""
    (n, d), q = X.shape, W.shape[1]
    Z, spread = condition(X, mean, W @ W.T + noise * np.eye(d))
    values, vectors = np.linalg.eigh(np.cov(Z.T, bias=True) + spread / n)
    noise = values[: d - q].mean()
    return Z.mean(axis=0), vectors[:, d - q :] * np.sqrt(values[d - q :] - noise), noise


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
