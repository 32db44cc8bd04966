"""IRMI and MICE, in slow and plain NumPy."""

import numpy as np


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


def irmi(X, n_sweeps):
    gaps = np.isnan(X)
    Z = np.where(gaps, np.nanmedian(X, axis=0), X)
    for _ in range(n_sweeps):
        for j in range(X.shape[1]):
            design = np.c_[np.delete(Z, j, axis=1), np.ones(len(Z))]
            weights = np.linalg.lstsq(design[~gaps[:, j]], Z[~gaps[:, j], j], rcond=None)[0]
            Z[gaps[:, j], j] = design[gaps[:, j]] @ weights
    return Z
