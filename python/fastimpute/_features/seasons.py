"""Trends and seasons, as columns that a method can regress on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._storage import Saveable
from .._table.times import CLOCK, DATE_ORDERS, DAY
from .._typing import Floats
from .wild import find_fences

# Each cycle, with its harmonics. Three give every day of the week its own level.
_CYCLES = {365.2425 * DAY: 4, 7 * DAY: 3, DAY: 4}
_LEAST_SPAN = 0.9  # of a cycle; in less, a season cannot be told from a trend
_N_BENDS = 5  # slow waves over the whole span, which show a trend that is no straight line
_LEAST_SHARE = 0.01  # of some column's variance, that a term must explain
_SURPRISE = 9  # in χ², beyond what its degrees of freedom and the number of columns allow
_LEAST_SWING = 0.1  # a wave that varies less was sampled at one phase, as dates are at midnight


@dataclass(frozen=True)
class Trend(Saveable, tag="trend", keys="column since centre scale lowest highest"):
    """A time, or the time since another. A wild one, such as the year 9999, counts as a gap."""

    column: int
    since: int | None
    centre: float
    scale: float
    lowest: float
    highest: float

    def __call__(self, seconds: Mapping[int, Floats]) -> Floats:
        t = seconds[self.column] - (0 if self.since is None else seconds[self.since])
        return (
            np.where((t < self.lowest) | (t > self.highest), np.nan, t - self.centre) / self.scale
        )


@dataclass(frozen=True)
class Wave(Saveable, tag="wave", keys="column period phase"):
    """A cosine of time, with a variance of 1 over its period."""

    column: int
    period: float
    phase: float

    def __call__(self, seconds: Mapping[int, Floats]) -> Floats:
        wave: Floats = 2**0.5 * np.cos(2 * np.pi * seconds[self.column] / self.period - self.phase)
        return wave


def choose_terms(
    seconds: Mapping[int, Floats], kinds: Mapping[int, str], z: Floats
) -> Iterator[Trend | Wave]:
    """Give the terms that explain some column of `z`, which is standardised."""
    residuals = _Residuals(z)
    dates = [k for k in kinds if kinds[k] in DATE_ORDERS]
    for column, since in [*((k, None) for k in kinds), *((b, a) for a, b in pairwise(dates))]:
        trend = _trend(seconds, column, since)
        if trend is None:
            continue
        t = trend(seconds)
        ranks = np.searchsorted(np.sort(t), t) / np.sum(~np.isnan(t)) + 0 * t
        bends = np.cos(np.pi * ranks[:, None] * np.arange(1, _N_BENDS + 1))
        if residuals.explained_by(t[:, None]) or residuals.explained_by(bends, remove=False):
            yield trend
        if since is None:
            span = (np.nanmax(t) - np.nanmin(t)) * trend.scale
            for waves in _waves(seconds, column, kinds[column], span):
                if residuals.explained_by(np.column_stack([wave(seconds) for wave in waves])):
                    yield from waves


def _trend(seconds: Mapping[int, Floats], column: int, since: int | None) -> Trend | None:
    t = Trend(column, since, 0, 1, -np.inf, np.inf)(seconds)
    lowest, highest = find_fences(t[:, None], np.arange(1))[1, :, 0].tolist()
    t = t[(t >= lowest) & (t <= highest)]
    if len(t) == 0 or t.min() == t.max():
        return None
    return Trend(column, since, float(t.mean()), float(t.std()), lowest, highest)


def _waves(
    seconds: Mapping[int, Floats], column: int, kind: str, span: float
) -> Iterator[list[Wave]]:
    """Give the cosine and sine of each harmonic that the times can show."""
    for cycle, n_harmonics in _CYCLES.items():
        is_shown = (
            span >= _LEAST_SPAN * cycle if kind in DATE_ORDERS else (kind, cycle) == (CLOCK, DAY)
        )
        for harmonic in range(1, n_harmonics + 1) if is_shown else ():
            pair = (Wave(column, cycle / harmonic, phase) for phase in (0.0, np.pi / 2))
            if waves := [wave for wave in pair if np.nanstd(wave(seconds)) > _LEAST_SWING]:
                yield waves


class _Residuals:
    """Columns, less what earlier terms explain. Gaps count as 0."""

    def __init__(self, z: Floats) -> None:
        self._is_seen, self._z = ~np.isnan(z), np.nan_to_num(z)
        self._totals = np.square(self._z).sum(axis=0)

    def explained_by(self, terms: Floats, *, remove: bool = True) -> bool:
        """Regress every column on the terms, and say whether one gains more than by chance."""
        terms = np.nan_to_num(terms - np.nanmean(terms, axis=0))
        n_terms, counts = terms.shape[1], self._is_seen.sum(axis=0)
        products = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
        grams = (self._is_seen.T @ products).reshape(-1, n_terms, n_terms) + 1e-6 * np.eye(n_terms)
        moments = self._z.T @ terms
        slopes = np.linalg.solve(grams, moments[:, :, None])[:, :, 0]
        gains = (slopes * moments).sum(axis=1)
        shares = (gains / (np.square(self._z).sum(axis=0) + 1e-12)).clip(0, 1 - 1e-12)
        chi_squared = -(counts - n_terms - 2) * np.log1p(-shares)
        is_real = chi_squared > _SURPRISE + 2 * n_terms + 2 * np.log(len(counts))
        is_real &= gains > _LEAST_SHARE * self._totals
        if remove and is_real.any():
            self._z -= self._is_seen * (terms @ slopes.T)
        return bool(is_real.any())
