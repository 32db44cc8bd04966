"""Leave-one-out errors and their weighted means, in slow and plain NumPy."""

import numpy as np

METHODS = {"mean": (), "gaussian": (0.05,), "ppca": (2, True), "knn": (3, False, True)}


def conditional_mean(mean, covariance):
    def fill(row, m):
        weights = np.linalg.solve(covariance[np.ix_(~m, ~m)], row[~m] - mean[~m])
        return mean[m] + covariance[np.ix_(m, ~m)] @ weights

    return fill


def fit_mean(others):
    mean = others.mean(axis=0)
    return lambda row, m: mean[m]


def fit_gaussian(others, shrinkage):
    C = np.cov(others.T, bias=True)
    shrunk = (1 - shrinkage) * C + shrinkage * np.diag(np.diag(C))
    return conditional_mean(others.mean(axis=0), shrunk)


def fit_ppca(others, rank, standardise):
    scale = others.std(axis=0) if standardise else np.ones(others.shape[1])
    values, vectors = np.linalg.eigh(np.cov((others / scale).T, bias=True))
    values[:-rank] = values[:-rank].mean()
    covariance = (vectors * values) @ vectors.T * np.outer(scale, scale)
    return conditional_mean(others.mean(axis=0), covariance)


def fit_knn(others, k, by_distance, standardise):
    scale = others.std(axis=0) if standardise else np.ones(others.shape[1])
    scaled = others / scale

    def fill(row, m):
        if m.all():
            return others.mean(axis=0)
        distances = np.sum((scaled[:, ~m] - (row / scale)[~m]) ** 2, axis=1)
        nearest = np.argpartition(distances, k)[:k]
        weights = distances[nearest] ** -0.5 if by_distance else None
        return np.average(others[nearest][:, m], axis=0, weights=weights)

    return fill


def error_matrix(rows, patterns, name, *options):
    errors = np.empty((len(rows), len(patterns)))
    for i, row in enumerate(rows):
        fill = globals()[f"fit_{name}"](np.delete(rows, i, axis=0), *options)
        for p, m in enumerate(patterns):
            errors[i, p] = np.sqrt(np.mean((fill(row, m) - row[m]) ** 2))
    return errors


def estimate(row, rows, patterns, errors, gamma, delta, excluded=None):
    m = np.isnan(row)
    s1 = np.exp(-gamma * np.linalg.norm(patterns * 1.0 - m, axis=1))
    s2 = np.exp(-delta * np.linalg.norm((rows - row)[:, ~m], axis=1))
    if excluded is not None:
        s2[excluded] = 0
    return s2 @ errors @ s1 / (s1.sum() * s2.sum())
