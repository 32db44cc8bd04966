"""OLI and IRMI (Resheff and Weinshall), Gaussian EM and PPCA, one row or column at a time."""

import numpy as np
from scipy.stats import multivariate_normal


def oli_regressions(Z, ridge):
    """Step (a): the matrix A of equation 2, whose last row holds the intercepts."""
    n, d = Z.shape
    design = np.c_[Z, np.ones(n)]
    A = np.zeros((d + 1, d + 1))
    A[d, d] = 1
    penalty = np.diag([ridge * n] * (d - 1) + [0])
    for j in range(d):
        others = np.delete(np.arange(d + 1), j)
        D = design[:, others]
        A[others, j] = np.linalg.solve(D.T @ D + penalty, D.T @ Z[:, j])
    return A


def oli_equation_7(X, A):
    """Step (b): one dense system with an unknown for every gap of the table."""
    design = np.c_[np.nan_to_num(X), np.ones(len(X))]
    B = A - np.eye(len(A))
    P = B @ B.T
    Q = -design @ P
    rows, columns = np.nonzero(np.isnan(X))
    system = (rows[:, None] == rows) * P[np.ix_(columns, columns)]
    return np.linalg.solve(system, Q[rows, columns])


def oli(X, ridge, n_iter):
    """Return the objective after each step (a), the last A, and the table that it completes."""
    Z, history = np.nan_to_num(X), []
    for _ in range(n_iter):
        A = oli_regressions(Z, ridge)
        design = np.c_[Z, np.ones(len(Z))]
        history.append(np.sum((design @ A - design) ** 2) / len(Z) + ridge * np.sum(A[:-1] ** 2))
        Z[np.isnan(X)] = oli_equation_7(X, A)
    return history, A, Z


def irmi(X, n_sweeps):
    gaps = np.isnan(X)
    Z = np.where(gaps, np.nanmedian(X, axis=0), X)
    for _ in range(n_sweeps):
        for j in range(X.shape[1]):
            design = np.c_[np.delete(Z, j, axis=1), np.ones(len(Z))]
            weights = np.linalg.lstsq(design[~gaps[:, j]], Z[~gaps[:, j], j], rcond=None)[0]
            Z[gaps[:, j], j] = design[gaps[:, j]] @ weights
    return Z


def condition(X, mean, covariance):
    """Return the conditional means and the sum of the conditional covariances."""
    Z, spread = X.copy(), np.zeros_like(covariance)
    for row in Z:
        m = np.isnan(row)
        gain = np.linalg.solve(covariance[np.ix_(~m, ~m)], covariance[np.ix_(~m, m)]).T
        row[m] = mean[m] + gain @ (row[~m] - mean[~m])
        spread[np.ix_(m, m)] += covariance[np.ix_(m, m)] - gain @ covariance[np.ix_(~m, m)]
    return Z, spread


def loss_per_cell(X, mean, covariance):
    total = 0
    for row in X:
        o = ~np.isnan(row)
        if o.any():
            total -= multivariate_normal.logpdf(row[o], mean[o], covariance[np.ix_(o, o)])
    return total / np.count_nonzero(~np.isnan(X))


def gaussian_em(X, shrinkage, n_iter):
    """Fit a centred table. A shrinkage of None adapts to the data."""
    n, d = X.shape
    target = np.diag(np.nanmean(X**2, axis=0))
    mean, covariance = np.zeros(d), target
    prior = 1.5 * d / (n + 1.5 * d)
    weight = prior if shrinkage is None else shrinkage
    for _ in range(n_iter):
        Z, spread = condition(X, mean, covariance)
        mean = Z.mean(axis=0)
        covariance = (1 - weight) * (np.cov(Z.T, bias=True) + spread / n) + weight * target
        if shrinkage is None:
            ratio = prior * d / np.trace(target @ np.linalg.inv(covariance / (1 - weight)))
            weight = ratio / (1 + ratio)
    return mean, covariance


def ppca_step(X, mean, W, noise):
    """One step of parameter-expanded EM, from the joint normal of a row and its scores."""
    (n, d), q = X.shape, W.shape[1]
    joint = np.block([[W @ W.T + noise * np.eye(d), W], [W.T, np.eye(q)]])
    Z, spread = condition(np.c_[X, np.full((n, q), np.nan)], np.r_[mean, np.zeros(q)], joint)
    C = np.cov(Z.T, bias=True) + spread / n
    slopes = C[:d, d:] @ np.linalg.inv(C[d:, d:])
    noise = np.trace(C[:d, :d] - slopes @ C[d:, :d]) / d
    return Z.mean(axis=0)[:d], slopes @ np.linalg.cholesky(C[d:, d:]), noise
