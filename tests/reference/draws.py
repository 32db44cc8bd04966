"""Draws, intervals and pooling, in slow and plain NumPy."""

import numpy as np


def conditional_normal(mean, covariance, row):
    """Give the mean and the covariance of a row's gaps."""
    gaps, seen = np.isnan(row), ~np.isnan(row)
    slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, gaps)]).T
    rest = covariance[np.ix_(gaps, gaps)] - slopes @ covariance[np.ix_(seen, gaps)]
    return mean[gaps] + slopes @ (row - mean)[seen], rest


def terms_of(inputs):
    x = np.atleast_2d(inputs).clip(-3, 3).T
    return np.array([1 + 0 * x[0], *x, *(x[a] * x[b] for a in range(4) for b in range(a + 1))]).T


def fit_trend(inputs, errors, toll):
    """Give the coefficients of the terms, from shrunken ones of orthonormal terms."""
    terms, kept = terms_of(inputs), []
    for k, term in enumerate(terms.T):
        new = term - terms[:, kept] @ np.linalg.lstsq(terms[:, kept], term, rcond=None)[0]
        if 8 * len(kept) < len(terms) and new @ new > 0.01 * max(term @ term, len(terms)):
            kept.append(k)
    basis, triangle = np.linalg.qr(terms[:, kept])
    t, coefficients = basis.T @ errors, np.zeros(terms.shape[1])
    coefficients[kept] = np.linalg.solve(triangle, np.where(t**2 > toll, t - toll / t, 0))
    return coefficients


def calibrated(model, weights, probabilities):
    """Give the probabilities by which a cell's level is drawn, from its stages', given no trend."""
    k = len(probabilities)
    tallies = model["level_tallies"].reshape(5, k).astype(float)
    held, counts = tallies[3:]
    factors = (held + 0.5) / (weights @ tallies[:3] + 0.5)
    if len(cells := model["held"].view(np.float32).reshape(-1, 10).astype(float)):
        errors = weights @ model["held_errors"].reshape(-1, 3, k)
        rows = np.eye(k)[cells[:, -1].astype(int)] + errors
        for _ in range(8):
            raked = rows * factors / (rows @ factors)[:, None]
            factors *= (held + 0.5) / (raked.sum(axis=0) + 0.5)
    chi_square = np.sum((counts - counts.mean()) ** 2) / counts.mean()
    shrunk = counts + max(k - 3, 0) / max(chi_square, k - 0.5) * (counts.mean() - counts)
    factors = factors ** (held.sum() / counts.sum()) * (shrunk + 0.5) / (counts + 0.5)
    return probabilities * factors / (probabilities @ factors)


def interval(held, weights, cell, level):
    """Bound a cell from under 250 held ones.

    A cell is three estimates, two variances and four inputs. A held one then has its value.
    """
    cells = np.vstack([held[:, :-1], cell])
    estimates, terms = cells[:, :3] @ weights, terms_of(cells[:, 5:])
    errors = held[:, -1] - estimates[:-1]
    sizes, variance = np.abs(errors), np.mean(errors**2)
    doubts = np.c_[cells[:, 3:5], (cells[:, 1] - cells[:, 2]) ** 2]
    signs = np.log(doubts + variance * np.array([0.01, 0.01, 0.1]))
    signs -= signs[:-1].mean(axis=0)

    design, restraint = np.c_[signs[:-1], np.ones(len(held))], np.array([10, 10, 10, 0])
    fit = prior = np.r_[0.25, 0.25, 0, np.log(sizes.mean())]
    for _ in range(8):
        slope = design.T @ ((sizes / np.exp(design @ fit)).clip(max=8) - 1)
        slope += restraint * (prior - fit)
        fit = fit + np.linalg.solve(design.T @ design + np.diag(restraint), slope)
    powers = fit[:3].clip(0)
    spreads = np.exp(signs @ powers * 0.55 / max(powers.sum(), 0.55))
    spreads *= np.mean(sizes / spreads[:-1])
    excess = (sizes / spreads[:-1]).clip(max=6) - 1
    spreads *= np.exp((terms @ fit_trend(held[:, 5:9], excess, 3)).clip(-0.7, 0.7)) / 0.8
    spreads = spreads.clip(max=min(spreads[:-1].max(), sizes.max()))

    trend = fit_trend(held[:, 5:9], (errors / spreads[:-1]).clip(-5, 5), 1)
    centres = estimates + spreads * (terms @ trend)
    scaled = (held[:, -1] - centres[:-1]) / spreads[:-1]
    ends = np.quantile(scaled, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    return centres[-1] + spreads[-1] * (1 + 15 / len(held)) * ends


def energy(X, Y):
    def mean_distance(A, B):
        return np.mean([np.linalg.norm(a - b) for a in A for b in B])

    return len(X) / 2 * (2 * mean_distance(X, Y) - mean_distance(X, X) - mean_distance(Y, Y))
