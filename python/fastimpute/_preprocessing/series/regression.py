"""A column's regression on other columns, seasons and other series, with errors that persist."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._typing import Floats, Indices, Mask
from ..ordering.timeline import Timeline, windows
from ..step import are_among, have
from .covariates import N_CYCLE_MEANS, other_cycles, other_series, share_of_others_lacking
from .process import N_PARTS, fit_process

_MOST_INPUTS, _MOST_LAGGED = 40, 8
_FEWEST_CELLS, _MOST_CELLS = 12, 12_000
_N_WINDOWS = 100  # in which those are taken, so that they come from every part of the sample
_CAUTION = 4  # a slope is dropped unless its square is so many times its variance
_MOST_LEVERAGE = 5  # of a row, in typical surprises; a few shocks would else decide the slopes


class Standard(NamedTuple):
    """A panel, as the linear stage takes it."""

    timeline: Timeline
    values: Floats  # standardised columns × places
    is_gap: Mask
    known: list[Floats]  # complete covariates
    periods: Floats


@dataclass(frozen=True, eq=False)
class Regression(
    Saveable,
    tag="series-regression",
    keys="inputs intercept slopes known cycles peers process shares",
):
    inputs: Indices  # columns, the most alike first
    intercept: float
    slopes: Floats  # inputs × (now, before, after)
    known: Floats  # the slopes on those covariates,
    cycles: Floats  # on each period's other cycles,
    peers: Floats  # and on other series
    process: Floats  # of the errors
    shares: Floats  # of what the inputs, and last the other series, have to tell

    def fixed_trend(self, filled: Floats, panel: Standard, context: Context) -> Floats:
        """Give the terms that no other column's fills change. `filled` is the column's own."""
        trend, is_used = np.full(len(filled), self.intercept), self.cycles.any(axis=1)
        cycles = other_cycles(filled, panel.timeline, panel.periods[is_used], context)
        for slopes, covariates in [(self.known, panel.known), (self.cycles[is_used].flat, cycles)]:
            for slope, covariate in zip(slopes, covariates, strict=True):  # type: ignore[call-overload]
                if slope:
                    trend += slope * covariate
        return trend

    def moving_trend(self, filled: Floats, k: int, panel: Standard, context: Context) -> Floats:
        """Give the rest, from all the columns' fills."""
        timeline = panel.timeline
        trend = _native.lagged_sum(filled, self.inputs, self.slopes, timeline.series, context)
        if self.peers.any():
            mean, mix = other_series(filled[k], ~panel.is_gap[k], timeline, context)
            trend += self.peers[0] * mean + self.peers[1] * mix
        return trend

    def lacking(self, k: int, panel: Standard, places: Indices) -> Floats:
        """Give the share of the inputs that some gaps lack."""
        lacking = np.zeros(len(places))
        for j, share in zip(self.inputs, self.shares, strict=False):
            lacking += share * panel.is_gap[j, places]
        if self.shares[-1]:
            others = share_of_others_lacking(~panel.is_gap[k], panel.timeline)
            lacking += self.shares[-1] * others[places]
        return lacking.clip(0, 1)

    def is_sound(self, d: int, n_known: int, n_periods: int) -> bool:
        """Say whether arrays that were read from a file fit so many columns and covariates."""
        n = len(self.inputs)
        shapes = [(n, 3), (n_known,), (n_periods, N_CYCLE_MEANS), (2,), (N_PARTS,), (n + 1,)]
        parts = self.slopes, self.known, self.cycles, self.peers, self.process, self.shares
        return (
            are_among(self.inputs, d)
            and type(self.intercept) is float
            and all(map(have, ["f8"] * 6, shapes, parts))
        )


def fit_regressions(
    sample: Standard, filled: Floats, processes: Floats, columns: Indices, context: Context
) -> Iterator[tuple[int, Regression]]:
    """Take each column as `filled` from its own cells alone.

    Better fills would hold the target's values, and make its slopes too steep.
    """
    timeline = sample.timeline
    changes = np.diff(filled, prepend=0) * ~timeline.is_first
    likeness = _squared_correlations(changes, context) + _squared_correlations(filled, context) / 5
    np.fill_diagonal(likeness, -1)
    near = np.where(timeline.adjacent < 0, np.arange(len(timeline)), timeline.adjacent)
    for k in columns.tolist():
        ranked = np.argsort(-likeness[k].round(9), kind="stable")[:-1]
        inputs, lagged = ranked[:_MOST_INPUTS], filled[ranked[:_MOST_LAGGED]]
        is_seen = ~sample.is_gap[k]
        places = np.flatnonzero(is_seen)
        places = places[windows(len(places), _MOST_CELLS, _N_WINDOWS)]
        peers = other_series(filled[k], is_seen, timeline, context)
        cycles = list(other_cycles(filled[k], timeline, sample.periods, context))
        parts = filled[inputs], lagged[:, near[0]], lagged[:, near[1]], sample.known, cycles, peers
        design = np.array([*(one for part in parts for one in part), filled[k]]).T[places]
        found, intercept, process = _regress(design, processes[k], timeline.take(places), context)
        now, before, after, known, seasonal, shared = np.split(
            found, np.cumsum([len(one) for one in parts[:-1]])
        )
        slopes = np.zeros((len(inputs), 3))
        slopes[:, 0], slopes[: len(lagged), 1:] = now, np.c_[before, after]
        both = np.array([changes[k], np.diff(peers[1], prepend=0) * ~timeline.is_first])
        shares = np.r_[likeness[k, inputs], 2 * _squared_correlations(both, context)[0, 1]]
        shares /= max(shares.sum(), 1e-12)
        seasonal = seasonal.reshape(-1, N_CYCLE_MEANS)
        yield k, Regression(inputs, intercept, slopes, known, seasonal, shared, process, shares)


def _regress(
    design: Floats, process: Floats, timeline: Timeline, context: Context
) -> tuple[Floats, float, Floats]:
    """Fit the last column's slopes, by generalised least squares, and its errors' process."""
    slopes, line = np.zeros(design.shape[1] - 1), (timeline.times, timeline.series)
    intercept, start = (
        0.0,
        process + process.mean() / 500,
    )  # a part that has died out could not grow back
    for _ in range(2 * (len(design) >= _FEWEST_CELLS)):
        products = _native.whitened_products(process, *line, design, _MOST_LEVERAGE, context)
        if not (slopes := _relevant_slopes(products, len(design), context)).any():
            break
        errors = np.einsum("ij,j->i", design, np.r_[-slopes, 1])
        intercept = float(errors.mean())
        start = process = fit_process(errors - intercept, timeline, context, start)
    return slopes, intercept, process


def _relevant_slopes(products: Floats, n: int, context: Context) -> Floats:
    """Give each slope a ridge of its own, by automatic relevance determination (MacKay 1992)."""
    sizes = np.sqrt(products.diagonal().clip(1e-100))
    scaled = products / sizes / sizes[:, None]
    gram, moments, ridge = scaled[:-1, :-1], scaled[:-1, -1], np.full(len(sizes) - 1, 3 / n)
    for _ in range(7):
        inverse = _native.invert(gram + np.diag(ridge), context)
        slopes, used = inverse @ moments, (1 - ridge * inverse.diagonal()).clip(1e-6)
        noise = max(1 - slopes @ (2 * moments - gram @ slopes), 1e-9) / max(n - used.sum(), 1)
        ridge = (_CAUTION * used * noise / (slopes**2 + 1e-30)).clip(1e-9, 1e4)
    is_kept = (sizes[:-1] > 1e-9 * sizes[-1]) & (ridge < 100)
    return np.asarray(slopes * sizes[-1] / sizes[:-1] * is_kept)


def _squared_correlations(columns: Floats, context: Context) -> Floats:
    centred = columns - columns.mean(axis=1, keepdims=True)
    products = _native.multiply_transposed(centred, centred, context)
    sizes = products.diagonal().clip(1e-100)
    return np.asarray(products**2 / sizes / sizes[:, None])
