"""A series' Gaussian process by dense algebra, and its surroundings by loops."""

import numpy as np

ROUGH, SMOOTH = [3, 30, 2000, 1e15], [1, 3, 12, 120]


def parts(times, series):
    """Give each part's covariance for a unit variance, and last that of the noise."""
    lags, together = np.abs(times[:, None] - times), series[:, None] == series
    rough = [np.exp(-lags / scale) for scale in ROUGH]
    smooth = [(1 + lags / scale) * np.exp(-lags / scale) for scale in SMOOTH]
    return np.array([*rough, *smooth, np.eye(len(times))]) * together


def covariance(process, times, series):
    return np.tensordot(process, parts(times, series), 1)


def smooth(process, times, series, values):
    """Condition each cell on all the others that are observed."""
    K, means, variances = covariance(process, times, series), [], []
    for i in range(len(values)):
        others = ~np.isnan(values) & (np.arange(len(values)) != i)
        weights = np.linalg.solve(K[np.ix_(others, others)], K[others, i])
        means.append(weights @ values[others])
        variances.append(K[i, i] - weights @ K[others, i])
    return np.array(means), np.array(variances)


def whitened_products(process, times, series, columns, most_leverage):
    z = np.linalg.solve(np.linalg.cholesky(covariance(process, times, series)), columns)
    leverage = np.abs(z / np.sqrt(np.mean(z**2, axis=0))).max(axis=1) / most_leverage
    z /= leverage.clip(1)[:, None]
    return z.T @ z


def fit_step(process, times, series, values):
    seen = ~np.isnan(values)
    each = parts(times[seen], series[seen])
    precision = np.linalg.inv(np.tensordot(process, each, 1))
    u = precision @ values[seen]
    return process * np.clip([u @ one @ u / np.trace(precision @ one) for one in each], 0.01, 100)


def neighbours(values, series):
    found = np.full((2, len(values)), -1)
    for i in range(len(values)):
        seen = np.flatnonzero(~np.isnan(values) & (series == series[i]))
        found[:, i] = max(seen[seen < i], default=-1), min(seen[seen > i], default=-1)
    return found


def linked_means(values, links, decay, prior):
    means = []
    for i in range(len(values)):
        total, weights = 0, prior
        for chain in links:
            at, weight = chain[i], 1
            while at >= 0:
                if not np.isnan(values[at]):
                    total, weights = total + weight * values[at], weights + weight
                    weight *= decay
                at = chain[at]
        means.append(total / weights)
    return np.array(means)


def lagged_sum(columns, inputs, slopes, series):
    sums = np.zeros(len(series))
    for i in range(len(series)):
        near = [j if 0 <= j < len(series) and series[j] == series[i] else i for j in (i - 1, i + 1)]
        sums[i] = np.sum(columns[np.ix_(inputs, [i, *near])] * slopes)
    return sums
