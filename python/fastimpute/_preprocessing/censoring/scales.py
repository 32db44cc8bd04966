"""Each column alone as a censored normal sample, of its values or of their logs."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._typing import Floats, Indices, Mask
from ..step import have

_MOST_STEPS, _TOL = 2000, 1e-7  # EM creeps where nearly all is censored, but a step is cheap
_FEW_VALUES = 5  # fewer observed ones cannot tell a spread, and get one made-up cell's help
# In log-likelihood, against logs: concentrations are mostly lognormal, and a column's lower tail
# is what it shows least. Less will do in a table that has negative numbers, as one of logs does.
_LEAST_EVIDENCE, _LEAST_IF_SIGNED = 8, 1
_FEWEST_ALIKE, _SHARE_ALIKE = 10, 0.8  # where so many are logged, the odd ones out are so by chance
_MOST_ZEROS = 0.2  # of the observed cells; more are a kind of their own
_LARGEST = 1e6  # in deviations; a wilder cell of a later row counts as this


class Marginals(NamedTuple):
    """By column."""

    mean: Floats
    deviation: Floats
    log_likelihood: Floats


@dataclass(frozen=True, eq=False)
class Scales(Saveable, tag="censored-scales", keys="is_logged centre scale floor"):
    """z = (x or log x − centre) / scale, by column."""

    is_logged: Mask
    centre: Floats
    scale: Floats
    floor: Floats  # the z of 0, in a column of logs

    @classmethod
    def fit(cls, bounds: Floats, context: Context) -> "Scales":
        """Take (lower, upper) × rows × columns, in which every column has an observed cell."""
        upper, is_seen = bounds[1], bounds[0] == bounds[1]
        # A few zeros count as half the least positive value.
        least = np.where(upper > 0, upper, np.inf).min(axis=0) / 2
        is_zero = is_seen & (upper == 0)
        is_zero &= is_zero.sum(axis=0) <= _MOST_ZEROS * is_seen.sum(axis=0)
        is_positive = ((upper > 0) | is_zero).all(axis=0)
        logs = _logs(np.where(is_zero, least, bounds), is_positive)
        plain, logged = fit_marginals(bounds, context), fit_marginals(logs, context)
        gain = logged.log_likelihood - np.where(is_seen, logs[0], 0).sum(axis=0)
        least_evidence = (
            _LEAST_IF_SIGNED if (upper < 0).any(axis=0).mean() > 0.3 else _LEAST_EVIDENCE
        )
        is_logged = is_positive & (gain > plain.log_likelihood - least_evidence)
        if is_logged.sum() >= max(_FEWEST_ALIKE, _SHARE_ALIKE * is_positive.sum()):
            is_logged = is_positive
        centre, scale, _ = np.where(is_logged, logged, plain)
        floor = np.where(is_logged, (np.log(least) - centre) / scale, -_LARGEST)
        return cls(is_logged, centre, scale, floor)

    def forward(self, bounds: Floats) -> Floats:
        """Standardise (lower, upper) × rows × columns."""
        with np.errstate(over="ignore"):
            z = (_logs(bounds, self.is_logged) - self.centre) / self.scale
        z = np.where(np.isinf(bounds), z, z.clip(-_LARGEST, _LARGEST))
        is_nothing = self.is_logged & (bounds[1] <= 0)
        z[1] = np.where(is_nothing, self.floor, z[1])
        z[0] = np.where(
            bounds[0] == bounds[1], z[1], np.where(self.is_logged & (bounds[0] <= 0), -np.inf, z[0])
        )
        return np.asarray(z)

    def inverse(self, z: Floats, columns: Indices) -> Floats:
        """Give some cells' values."""
        x = z * self.scale[columns] + self.centre[columns]
        return np.where(self.is_logged[columns], np.exp(x.clip(-700, 700)), x)

    def is_sound(self, d: int) -> bool:
        """Say whether arrays that were read from a file fit so many columns."""
        parts = self.centre, self.scale, self.floor
        is_whole = have("?", (d,), self.is_logged) and have("f8", (d,), *parts)
        return is_whole and bool(np.isfinite(parts).all() and (self.scale > 0).all())


def fit_marginals(bounds: Floats, context: Context) -> Marginals:
    """Maximise each column's likelihood by EM. Cells with the same bounds are taken together."""
    (lower, upper), d = bounds, bounds.shape[2]
    is_seen = lower == upper
    n_seen, origin = is_seen.sum(axis=0), lower[is_seen.argmax(axis=0), np.arange(d)]
    unit = np.where(np.isfinite(bounds), np.abs(bounds - origin), 0).max(axis=(0, 1))
    unit = np.where(unit > 0, unit, np.abs(origin) / 4 + (origin == 0))
    lower, upper = (bounds - origin) / unit
    sums, squares = (np.where(is_seen, lower**k, 0).sum(axis=0) for k in (1, 2))

    is_censored = ~is_seen & (np.isfinite(lower) | np.isfinite(upper))
    cells = np.c_[is_censored.nonzero()[1], lower[is_censored], upper[is_censored]]
    cells, counts = np.unique(cells, axis=0, return_counts=True)
    k, n = cells[:, 0].astype(np.intp), n_seen + is_censored.sum(axis=0)
    prior = (n_seen < _FEW_VALUES) | (squares * n_seen <= sums**2 * (1 + 1e-12))
    mean, deviation = sums / n_seen, np.ones(d)
    for _ in range(_MOST_STEPS):
        low, high = (cells[:, 1:].T - mean[k]) / deviation[k]
        masses, shifts, variances = _native.truncated_moments(low, high, context)
        means = mean[k] + deviation[k] * shifts
        second = np.bincount(k, counts * (means**2 + variances * deviation[k] ** 2), d)
        last, mean = deviation, (sums + np.bincount(k, counts * means, d)) / n
        deviation = np.sqrt((squares + second - n * mean**2 + prior).clip(1e-24) / (n + prior))
        if np.abs(deviation / last - 1).max(initial=0) < _TOL:
            break
    misses = (squares - 2 * mean * sums + n_seen * mean**2) / deviation**2
    densities = -misses / 2 - n_seen * (np.log(deviation) + np.log(unit) + np.log(2 * np.pi) / 2)
    return Marginals(
        origin + mean * unit, deviation * unit, densities + np.bincount(k, counts * masses, d)
    )


def _logs(bounds: Floats, which: Mask) -> Floats:
    logs = bounds.copy()
    with np.errstate(divide="ignore"):
        logs[..., which] = np.log(bounds[..., which].clip(0))
    return logs
