"""Truncated normals by numerical integration, and expectation propagation by dense algebra."""

import numpy as np
from scipy.integrate import quad


def integrals(lower, upper, functions, end=None):
    """Integrate against the density over its value at the mode, in steps from the mode."""
    mode = np.clip(0, lower, upper)
    reach = 40 / max(abs(mode), 3)
    ends = max(lower - mode, -reach), min((upper if end is None else end) - mode, reach)
    weighed = (lambda t, f=f: f(t) * np.exp(-t * (mode + t / 2)) for f in functions)
    return mode, [
        quad(one, *ends, epsabs=1e-14 * np.ptp(ends) ** 3, epsrel=1e-11)[0] for one in weighed
    ]


def moments(lower, upper):
    mode, (mass, first) = integrals(lower, upper, [lambda t: 1, lambda t: t])
    [second] = integrals(lower, upper, [lambda t: (t - first / mass) ** 2])[1]
    return np.log(mass / np.sqrt(2 * np.pi)) - mode**2 / 2, mode + first / mass, second / mass


def rank(lower, upper, x):
    below, whole = (integrals(lower, upper, [lambda t: 1], end)[1][0] for end in (x, None))
    return below / whole


def condition(lower, upper, precision):
    """Give one row's cavities (centres, deviations), and the mean and covariance of its gaps."""
    gaps = lower != upper
    own, pull = precision[np.ix_(gaps, gaps)], -precision[np.ix_(gaps, ~gaps)] @ lower[~gaps]
    sites, cavities = np.zeros((2, 2, gaps.sum()))
    for _ in range(12):
        for k, (low, high) in enumerate(zip(lower[gaps], upper[gaps], strict=True)):
            sites[:, k] = 0
            covariance = np.linalg.inv(own + np.diag(sites[0]))
            centre, deviation = covariance[k] @ (pull + sites[1]), covariance[k, k] ** 0.5
            _, shift, variance = moments((low - centre) / deviation, (high - centre) / deviation)
            narrowed = np.array([1, centre + deviation * shift]) / variance
            sites[:, k], cavities[:, k] = (
                (narrowed - [1, centre]) / deviation**2,
                (centre, deviation),
            )
    covariance = np.linalg.inv(own + np.diag(sites[0]))
    return cavities, covariance @ (pull + sites[1]), covariance
