"""Gaussian models, their mixtures and OLI, in slow and plain NumPy."""

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal


def cluster(rows, seeds, n_rounds=2):
    centres = rows[seeds]
    for _ in range(n_rounds):
        labels = np.square(rows[:, None] - centres).sum(axis=2).argmin(axis=1)
        for k in np.unique(labels):
            centres[k] = rows[labels == k].mean(axis=0)
    return labels


def posterior(row, components):
    """Give the row's log-likelihood and each component's share of it."""
    seen = ~np.isnan(row)
    logs = [
        np.log(weight)
        + (
            multivariate_normal.logpdf(row[seen], mean[seen], covariance[np.ix_(seen, seen)])
            if seen.any()
            else 0
        )
        for weight, mean, covariance in components
    ]
    return np.logaddexp.reduce(logs), softmax(logs)


def fill_mixture(X, components):
    shares = np.array([posterior(row, components)[1] for row in X])
    fills = [condition(X, mean, covariance)[0] for _, mean, covariance in components]
    return np.einsum("ik,kij->ij", shares, fills)


def mixture_em(X, start, seeds, prior, prior_rows, n_iter):
    def maximise(shares, rows, uncertainty):
        mean = shares @ rows / shares.sum()
        scatter = (rows - mean).T * shares @ (rows - mean) + uncertainty + prior_rows * prior
        return shares.mean(), mean, scatter / (shares.sum() + prior_rows)

    def uncertainty(row, covariance):
        gaps, full = np.isnan(row), np.zeros_like(covariance)
        if gaps.any():
            full[np.ix_(gaps, gaps)] = np.linalg.inv(np.linalg.inv(covariance)[np.ix_(gaps, gaps)])
        return full

    labels = cluster(start, seeds)
    components = [maximise((labels == k) * 1.0, start, 0) for k in np.unique(labels)]
    for _ in range(n_iter):
        logs, shares = map(np.array, zip(*(posterior(row, components) for row in X), strict=True))
        components = [
            maximise(
                share,
                condition(X, mean, covariance)[0],
                sum(w * uncertainty(row, covariance) for w, row in zip(share, X, strict=True)),
            )
            for share, (_, mean, covariance) in zip(shares.T, components, strict=True)
        ]
    return components, -logs.sum() / np.count_nonzero(~np.isnan(X))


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


def oli(X, ridge, n_iter, start=0):
    """Return the objective after each step (a), the last A, and the table that it completes."""
    Z, history = np.where(np.isnan(X), start, X), []
    for _ in range(n_iter):
        A = oli_regressions(Z, ridge)
        design = np.c_[Z, np.ones(len(Z))]
        history.append(np.sum((design @ A - design) ** 2) / len(Z) + ridge * np.sum(A[:-1] ** 2))
        Z[np.isnan(X)] = oli_equation_7(X, A)
    return history, A, Z


def oli_ridge_errors(X, truth, ridges):
    """Score each ridge on the cells that `truth` has, and on the normal model's other values."""
    targets = np.where(np.isnan(truth), condition(X, *gaussian_em(X, None, 5))[0], truth)
    Z, errors = 0, []
    for ridge in ridges:
        Z = oli(X, ridge, 25, Z)[2]
        errors.append(np.sum((Z - targets) ** 2))
    return np.array(errors)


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
