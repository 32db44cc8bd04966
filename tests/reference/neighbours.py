"""The neighbour search, Gower's medians and attention, in slow and plain NumPy."""

import numpy as np
from scipy.special import softmax


def attend(warped, baseline, column, donors, parameters):
    """Estimate one cell of a row whose warped have NaN in the gaps."""
    values, donor_places, baselines = donors
    logs, (own_score, slope) = parameters[column, :-2], parameters[column, -2:]
    weights = np.where(logs > -50, np.exp(logs), 0)
    distances = np.abs(warped - donor_places)
    scores = np.nansum(
        weights[::2] * (1 - distances.clip(max=3)) + weights[1::2] * (1 - distances / 0.02).clip(0),
        axis=1,
    )
    offers = values[:, column] + slope * (baseline - baselines[:, column])
    able = ~np.isnan(offers)
    return softmax(np.r_[own_score, scores[able]]) @ np.r_[baseline, offers[able]]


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
