"""Mixtures, and regression with learnt weights, one row at a time."""

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_normal

from tests.reference.linear import condition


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


def attend(places, base, column, donors, parameters, excluded=None):
    """Estimate one cell of a row whose places have NaN in the gaps."""
    values, donor_places, bases = donors
    logs, (own_score, slope) = parameters[column, :-2], parameters[column, -2:]
    weights = np.where(logs > -50, np.exp(logs), 0)
    distances = np.abs(places - donor_places)
    scores = np.nansum(
        weights[::2] * (1 - distances.clip(max=3)) + weights[1::2] * (1 - distances / 0.02).clip(0),
        axis=1,
    )
    offers = values[:, column] + slope * (base - bases[:, column])
    able = ~np.isnan(offers) & (np.arange(len(offers)) != excluded)
    return softmax(np.r_[own_score, scores[able]]) @ np.r_[base, offers[able]]


def attention_loss(donors, parameters, rows):
    values, places, bases = donors
    total = 0
    for i in rows:
        own = np.where(np.isnan(values[i]), np.nan, places[i])
        for j in np.flatnonzero(~np.isnan(own)):
            miss = abs(attend(own, bases[i, j], j, donors, parameters, i) - values[i, j])
            total += miss**2 / 2 if miss < 1 else miss - 0.5
    return total


def train_attention(donors, start, batches, decay):
    """Run Adam on gradients from finite differences."""
    parameters, mean, square = start.copy(), 0, 0
    rates = 0.25 * np.r_[np.ones(start.shape[1] - 2), 2, 0.3]
    for step, rows in enumerate(batches, 1):
        gradient = np.zeros_like(start)
        for place in zip(*np.nonzero(start > -50), strict=True):
            nudge = np.zeros_like(start)
            nudge[place] = 1e-5
            ends = [attention_loss(donors, parameters + sign * nudge, rows) for sign in (1, -1)]
            gradient[place] = (ends[0] - ends[1]) / 2e-5
        mean, square = 0.8 * mean + 0.2 * gradient, 0.95 * square + 0.05 * gradient**2
        move = mean / (np.sqrt(square / (1 - 0.95**step)) + 1e-3)
        move[:, :-2] += decay * (parameters - start)[:, :-2]
        parameters -= rates * (1 - step / (len(batches) + 1)) * move
    return parameters
