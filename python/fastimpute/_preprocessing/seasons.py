"""Trends and seasons, as columns that a method can regress on."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._methods.base import Needs
from .._options import Options
from .._storage import Saveable
from .._table import Schema
from .._table.times import CLOCK, DATE_ORDERS, DAY
from .._typing import Floats, Indices
from .fences import find_fences
from .groupings import room_for_derived
from .source import Source
from .step import Derived, Rows, Step

INDEX = -1  # stands for the dates of an index among the columns
# Each cycle, with its harmonics. Three give every day of the week its own level.
_CYCLES = {365.2425 * DAY: 4, 7 * DAY: 3, DAY: 4}
_LEAST_SPAN = 0.9  # of a cycle; in less, a season cannot be told from a trend
_N_BENDS = 5  # slow cosines over the whole span, which show a trend that is no straight line
_LEAST_SHARE = 0.01  # of some column's variance, that a term must explain
_LEAST_EVIDENCE = 9  # in χ², beyond what its degrees of freedom and the number of columns allow
_MOST_ROWS = 6000  # in which the least share gives twice the least evidence
_MOST_LEVELS = 4  # of one category; a season that moves any shows in its commonest
_LEAST_SWING = 0.1  # a term that varies less was sampled at one phase, as dates are at midnight


@dataclass(frozen=True)
class TimeTrend(Saveable, tag="trend", keys="column since centre scale lowest highest"):
    """A time, or the time since another. An outlier, such as the year 9999, counts as a gap."""

    column: int
    since: int | None
    centre: float
    scale: float
    lowest: float
    highest: float

    name = "trend"

    def __call__(self, seconds: Mapping[int, Floats]) -> Floats:
        t = seconds[self.column] - (0 if self.since is None else seconds[self.since])
        is_outlier = (t < self.lowest) | (t > self.highest)
        return np.where(is_outlier, np.nan, t - self.centre) / self.scale


@dataclass(frozen=True)
class FourierTerm(Saveable, tag="wave", keys="column period phase"):
    """A cosine of time, with a variance of 1 over its period."""

    column: int
    period: float
    phase: float

    @property
    def name(self) -> str:
        kind = "daily" if self.period <= DAY else "weekly" if self.period <= 7 * DAY else "yearly"
        return f"{kind} cycle"

    def __call__(self, seconds: Mapping[int, Floats]) -> Floats:
        wave: Floats = 2**0.5 * np.cos(2 * np.pi * seconds[self.column] / self.period - self.phase)
        return wave


@dataclass(frozen=True)
class Seasons(Step, tag="seasons", keys="terms"):
    terms: tuple[TimeTrend | FourierTerm, ...]

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Seasons | None":
        schema, kinds = source.table.schema, dict(source.table.schema.times)
        if needs.follows_time and (order := source.rows.ordering) and order.is_index_of_dates:
            kinds[INDEX] = order.kind
        if not (kinds and needs.takes_covariates):
            return None
        rows, sample = source.rows, source.sample()
        sample = sample[rows.context.sample(len(sample), _MOST_ROWS)]
        z = _standardised(rows, np.flatnonzero(schema.indicators.codes <= _MOST_LEVELS), sample)
        # A season that is faint beside the differences between groups shows once those are gone.
        means = [part for part in rows.derived if len(part.means_of)]
        within = [_standardised(rows, one.means_of, sample) - one.values[sample] for one in means]
        z = np.column_stack([z[:, np.nan_to_num(z).any(axis=0)], *within])
        seconds = {k: one[sample] for k, one in _seconds(rows).items()}
        room = room_for_derived(schema, needs) - sum(one.values.shape[1] for one in rows.derived)
        terms = (
            tuple(_choose_terms(seconds, kinds, z, rows.context))[: max(room, 0)] if z.size else ()
        )
        return cls(terms) if terms else None

    def forward(self, rows: Rows) -> Rows:
        seconds = _seconds(rows)
        added = (Derived(term.column, term(seconds)[:, None]) for term in self.terms)
        return rows._replace(derived=(*rows.derived, *added))

    def describe(self, schema: Schema) -> dict[int, str]:
        names: dict[int, dict[str, None]] = {}
        for term in self.terms:
            names.setdefault(term.column, {})[term.name] = None
        return {k: ", ".join(some) for k, some in names.items()}

    def is_sound(self, schema: Schema) -> bool:
        seconds = dict.fromkeys([*schema.times, INDEX], np.zeros(1))
        return all(type(one.column) is int and one(seconds).shape == (1,) for one in self.terms)


def _seconds(rows: Rows) -> dict[int, Floats]:
    seconds = {k: rows.table.covariate(k) for k in rows.table.schema.times}
    if rows.ordering is not None and rows.ordering.is_index_of_dates:
        seconds[INDEX] = rows.ordering.clock(rows.table)
    return seconds


def _standardised(rows: Rows, which: Indices, sample: Indices) -> Floats:
    numbers = rows.numbers(which, sample)
    summary = _native.summarise_columns(numbers, rows.context)
    scale = np.where(summary["deviation"] > 0, summary["deviation"], np.inf)
    return np.asarray((numbers - summary["mean"]) / scale)


def _choose_terms(
    seconds: Mapping[int, Floats], kinds: Mapping[int, str], z: Floats, context: Context
) -> Iterator[TimeTrend | FourierTerm]:
    """Give the terms that explain some column of `z`, which is standardised."""
    residuals = _Remainder(z, context)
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
            for pair in _harmonics(seconds, column, kinds[column], span):
                if residuals.explained_by(np.column_stack([term(seconds) for term in pair])):
                    yield from pair


def _trend(seconds: Mapping[int, Floats], column: int, since: int | None) -> TimeTrend | None:
    t = TimeTrend(column, since, 0, 1, -np.inf, np.inf)(seconds)
    lowest, highest = find_fences(t[:, None], np.arange(1))[1, :, 0].tolist()
    t = t[(t >= lowest) & (t <= highest)]
    if len(t) == 0 or t.min() == t.max():
        return None
    return TimeTrend(column, since, float(t.mean()), float(t.std()), lowest, highest)


def _harmonics(
    seconds: Mapping[int, Floats], column: int, kind: str, span: float
) -> Iterator[list[FourierTerm]]:
    """Give the cosine and sine of each harmonic that the times can show."""
    for cycle, n_harmonics in _CYCLES.items():
        is_shown = (
            span >= _LEAST_SPAN * cycle if kind in DATE_ORDERS else (kind, cycle) == (CLOCK, DAY)
        )
        for harmonic in range(1, n_harmonics + 1) if is_shown else ():
            both = (FourierTerm(column, cycle / harmonic, phase) for phase in (0.0, np.pi / 2))
            if pair := [term for term in both if np.nanstd(term(seconds)) > _LEAST_SWING]:
                yield pair


class _Remainder:
    """Columns, less what earlier terms explain. Gaps count as 0."""

    def __init__(self, z: Floats, context: Context) -> None:
        self._context = context
        self._is_seen, self._z = (
            np.asfortranarray(z == z, float),
            np.asfortranarray(np.nan_to_num(z)),
        )
        self._totals = np.square(self._z).sum(axis=0)

    def _times(self, a: NDArray[Any], b: Floats) -> Floats:
        """Give a bᵀ. NumPy's product would leave its threads spinning beside ours."""
        return _native.multiply_transposed(a, b, self._context)

    def explained_by(self, terms: Floats, *, remove: bool = True) -> bool:
        """Regress every column on the terms, and say whether one gains more than by chance."""
        terms = np.nan_to_num(terms - np.nanmean(terms, axis=0))
        n_terms, counts = terms.shape[1], self._is_seen.sum(axis=0)
        products = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)
        grams = self._times(self._is_seen.T, products.T).reshape(
            -1, n_terms, n_terms
        ) + 1e-6 * np.eye(n_terms)
        moments = self._times(self._z.T, terms.T)
        slopes = np.linalg.solve(grams, moments[:, :, None])[:, :, 0]
        gains = (slopes * moments).sum(axis=1)
        shares = (gains / (np.square(self._z).sum(axis=0) + 1e-12)).clip(0, 1 - 1e-12)
        chi_squared = -(counts - n_terms - 2) * np.log1p(-shares)
        is_real = chi_squared > _LEAST_EVIDENCE + 2 * n_terms + 2 * np.log(len(counts))
        is_real &= gains > _LEAST_SHARE * self._totals
        if remove and is_real.any():
            self._z -= self._is_seen * self._times(slopes, terms).T
        return bool(is_real.any())
