"""VIM's kNN, soft-impute, mice's choice of predictors, and a fully grown tree."""

import numpy as np


def gower_knn(X, k):
    Z = X.copy()
    low, high = np.nanmin(X, axis=0), np.nanmax(X, axis=0)
    span = np.where(high > low, high - low, 1)
    for j in range(X.shape[1]):
        donors = np.flatnonzero(~np.isnan(X[:, j]))
        scaled = np.delete(np.where(np.isnan(Z), high + span, Z) / span, j, axis=1)
        for i in np.flatnonzero(np.isnan(X[:, j])):
            nearest = np.argsort(np.abs(scaled[donors] - scaled[i]).sum(axis=1), kind="stable")[:k]
            Z[i, j] = np.median(X[donors[nearest], j])
    return Z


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


def mice_predictors(X, least):
    def correlation(a, b):
        both = ~np.isnan(a) & ~np.isnan(b)
        if both.sum() < 2 or np.ptp(a[both]) == 0 or np.ptp(b[both]) == 0:
            return 0
        return abs(np.corrcoef(a[both], b[both])[0, 1])

    return np.array(
        [
            [
                j != k and max(correlation(y, x), correlation(np.isnan(y) * 1.0, x)) > least
                for k, x in enumerate(X.T)
            ]
            for j, y in enumerate(X.T)
        ]
    )


def impurity(targets, is_class):
    values = np.eye(int(targets.max()) + 1)[targets.astype(int)] if is_class else targets
    return np.sum((values - values.mean(axis=0)) ** 2)


def least_impurity(features, targets, is_class):
    """Try every cut of every column."""
    cuts = [column <= value for column in features.T for value in np.unique(column)[:-1]]
    return min(
        impurity(targets[left], is_class) + impurity(targets[~left], is_class) for left in cuts
    )


def splitmix_bootstrap(seed, stream, n):
    """Give the rows that the kernel's random stream draws for one tree."""

    def mix(x):
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    state = mix((mix(seed) + stream) % 2**64)
    return np.array(
        [
            int((mix((state + k * 0x9E3779B97F4A7C15) % 2**64) >> 11) * 2.0**-53 * n)
            for k in range(1, n + 1)
        ]
    )
