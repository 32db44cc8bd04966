"""The linear stage of a series: three smoothers, each of which sees more than the last.

1. Each column alone is a Gaussian process in time.
2. What that process did not foresee in a row's other cells, it did not foresee in its gaps either.
3. Each column is a regression on the others, on its seasons and on other series, whose errors are a
   process of their own. Columns take turns, each using the others' latest fills.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._context import Context
from ..._methods.gaussian import GaussianState, fit_normal
from ..._storage import Saveable
from ..._typing import Floats, Indices, Mask
from ..ordering.timeline import Timeline, windows
from ..step import are_among, have
from .covariates import other_cycles, other_series, share_of_others_lacking

N_PARTS = 9  # of a process, with its noise
_START = np.r_[np.full(N_PARTS - 1, 0.05), 0.01]
_FITTED_CELLS, _FIRST_STEPS, _LATER_STEPS = 2048, 12, 4  # twice as many fill no better
_MOST_INPUTS, _MOST_LAGGED = 40, 8
_MOST_JOINT_COLUMNS, _JOINT_ROWS = 200, 3000
_FEWEST_CELLS = 12  # for a regression
_CAUTION = 4  # a slope is dropped unless its square is so many times its variance
_MOST_LEVERAGE = 5  # of a row, in typical surprises; a few shocks would else decide the slopes
_N_SWEEPS = 2
# A row's surprise carries to a gap in proportion to the gap's deviation, up to √2 times a lone
# gap's: most of a long run's error arose in other rows.
_MOST_CARRIED = 2
_VOLATILITY_DECAY, _ROOT_OF_NORMAL = 0.85, 0.822  # the mean of |z|^½
_LARGEST = 1e6  # in deviations; a wilder cell of a later row counts as this


@dataclass(frozen=True, eq=False)
class Regression(Saveable, tag="series-regression", keys="inputs slopes others process shares"):
    """One column's third smoother."""

    inputs: Indices  # columns, the most alike first
    slopes: Floats  # inputs × (now, before, after)
    others: Floats  # on the rest of the covariates
    process: Floats
    shares: Floats  # of what the inputs, and last the other series, have to tell


class Smoothed(NamedTuple):
    """At one column's gaps, in its standard units."""

    places: Indices
    means: Floats  # smoothers × gaps; the third has a row for each sweep
    alone: Floats  # the first's variances
    joint: Floats  # the third's, were its inputs known
    lacking: Floats  # the share of those that is not
    volatility: Floats  # of the misses near by, over what the process expects

    def only(self, is_kept: Mask) -> "Smoothed":
        """Keep the gaps at some of the timeline's places."""
        parts: Any = (one[..., is_kept[self.places]] for one in self)
        return Smoothed._make(parts)


class Standard(NamedTuple):
    """A panel, as the linear stage takes it."""

    timeline: Timeline
    values: Floats  # standardised columns × places
    known: list[Floats]  # complete covariates


@dataclass(frozen=True, eq=False)
class LinearStage(
    Saveable, tag="series-linear", keys="periods has_peers processes lone normal regressions"
):
    periods: Floats
    has_peers: bool
    processes: Floats  # columns × parts
    lone: Floats  # by column, the first smoother's typical variance in a lone gap
    normal: GaussianState | None  # of the standardised surprises
    regressions: dict[int, Regression]

    @classmethod
    def fit(
        cls, whole: Floats, timeline: Timeline, sample: Standard, periods: Floats, context: Context
    ) -> "LinearStage":
        """Fit the first two smoothers. A sparse column needs more rows than the sample."""
        processes = [_fit(_START, one, timeline, _FIRST_STEPS, context) for one in whole]
        d, has_peers = len(processes), sample.timeline.grid is not None
        stage = cls(periods, has_peers, np.reshape(processes, (d, N_PARTS)), np.ones(d), None, {})
        means, variances = stage._alone(sample, context)
        seen = [one[~np.isnan(z)] for one, z in zip(variances, sample.values, strict=True)]
        lone = np.array([np.median(one) if len(one) else 1.0 for one in seen])
        if not 1 < d <= _MOST_JOINT_COLUMNS:
            return replace(stage, lone=lone)
        rows = context.sample(len(sample.timeline), _JOINT_ROWS)
        surprises = ((sample.values[:, rows] - means[:, rows]) / np.sqrt(variances[:, rows])).T
        # Two made-up rows, so that no column is empty or constant.
        table = _native.Table(np.vstack([surprises, np.eye(2, 1) * 2 - np.ones(d)]), context)
        return replace(stage, lone=lone, normal=fit_normal(table, 20, 1e-4, context))

    def with_regressions(
        self, sample: Standard, columns: Indices, context: Context
    ) -> "LinearStage":
        """Fit the third smoother of some columns, on what the first makes of the others' gaps.

        Later fills would hold the column's own values, and make its slopes too steep.
        """
        timeline, is_gap = sample.timeline, np.isnan(sample.values)
        filled = np.array(
            [
                _smooth(process, z, timeline, False, context)[0] if np.isnan(z).any() else z
                for process, z in zip(self.processes, sample.values, strict=True)
            ]
        ).reshape(is_gap.shape)
        changes = np.diff(filled, prepend=0) * ~timeline.is_first
        likeness = (
            _squared_correlations(changes, context) + _squared_correlations(filled, context) / 5
        )
        np.fill_diagonal(likeness, -1)
        near = np.where(timeline.adjacent < 0, np.arange(len(timeline)), timeline.adjacent)
        found = {}
        for k in columns.tolist():
            inputs = np.argsort(-likeness[k].round(9), kind="stable")[
                : min(len(filled) - 1, _MOST_INPUTS)
            ]
            others, places = (
                list(self._others(filled[k], sample, k, context)),
                np.flatnonzero(~is_gap[k]),
            )
            lagged = filled[inputs[:_MOST_LAGGED]]
            parts = [filled[inputs], lagged[:, near[0]], lagged[:, near[1]], *others, filled[k]]
            design = np.vstack(parts).T[places]
            coefficients, process = _regress(
                design, self.processes[k], timeline.take(places), context
            )
            ends = np.cumsum([len(inputs), len(lagged), len(lagged)])
            now, before, after, rest = np.split(coefficients, ends)
            slopes = np.zeros((len(inputs), 3))
            slopes[:, 0], slopes[: len(lagged), 1:] = now, np.c_[before, after]
            shares = np.r_[likeness[k, inputs], 0]
            if self.has_peers:
                peers = np.diff(others[-1], prepend=0) * ~timeline.is_first
                shares[-1] = 2 * _squared_correlations(np.array([changes[k], peers]), context)[0, 1]
            found[k] = Regression(inputs, slopes, rest, process, shares / max(shares.sum(), 1e-12))
        return replace(self, regressions=found)

    def smooth(self, panel: Standard, context: Context) -> tuple[Floats, dict[int, Smoothed]]:
        """Fill every column. Give the estimates of those with a regression and with gaps."""
        timeline, values, _ = panel
        filled, variances = self._alone(panel, context)
        gaps = {k: np.flatnonzero(np.isnan(values[k])) for k in self.regressions}
        gaps = {k: places for k, places in gaps.items() if len(places)}
        means = {k: [filled[k, places]] for k, places in gaps.items()}
        alone = {k: variances[k, places] for k, places in gaps.items()}
        self._carry_surprises(values, filled, variances, context)
        del variances
        for k, places in gaps.items():
            means[k].append(filled[k, places])

        found = {}
        for sweep in range(_N_SWEEPS):
            for k, places in gaps.items():
                own, is_last = self.regressions[k], sweep == _N_SWEEPS - 1
                trend = _native.lagged_sum(filled, own.inputs, own.slopes, timeline.series, context)
                others = self._others(filled[k], panel, k, context)
                for slope, covariate in zip(own.others, others, strict=True):
                    trend += slope * covariate
                rest = values[k] - trend
                expected, joint = _smooth(own.process, rest, timeline, is_last, context)
                filled[k, places] = (expected[places] + trend[places]).clip(-_LARGEST, _LARGEST)
                means[k].append(filled[k, places])
                if is_last:
                    volatility = _volatility((rest - expected) / np.sqrt(joint), timeline, context)
                    lacking = self._lacking(panel, k, places)
                    figures = alone[k], joint[places], lacking, volatility[places]
                    found[k] = Smoothed(places, np.array(means.pop(k)), *figures)
        return filled, found

    def is_sound(self, n_known: int, d: int) -> bool:
        """Say whether arrays that were read from a file fit so many covariates and columns."""
        n_others = n_known + 2 * len(self.periods) + 2 * bool(self.has_peers)
        return (
            have("f8", (d, N_PARTS), self.processes)
            and have("f8", (d,), self.lone)
            and (self.normal is None or have("f8", (d, d), self.normal.precision))
            and all(
                type(k) is int
                and 0 <= k < d
                and are_among(one.inputs, d)
                and have("f8", (len(one.inputs), 3), one.slopes)
                and have("f8", (len(one.inputs) + 1,), one.shares)
                and have("f8", (n_others,), one.others)
                for k, one in self.regressions.items()
            )
        )

    def _alone(self, panel: Standard, context: Context) -> tuple[Floats, Floats]:
        """Give each cell's mean and variance, given its column's other cells."""
        means, variances = np.empty((2, *panel.values.shape))
        for k, process in enumerate(self.processes):
            means[k], variances[k] = _smooth(
                process, panel.values[k], panel.timeline, True, context
            )
        return means, variances

    def _carry_surprises(
        self, values: Floats, means: Floats, variances: Floats, context: Context
    ) -> None:
        """Turn the first smoother's `means` into the second's, with the observed cells."""
        is_gap = np.isnan(values)
        if self.normal is not None:
            rows = np.flatnonzero(is_gap.any(axis=0))
            surprises = (values[:, rows] - means[:, rows]) / np.sqrt(variances[:, rows])
            table = _native.Table(surprises.T, context)
            k, places = table.gap_columns(), rows[table.gap_rows()]
            carried = self.normal.fill(table, context).values - self.normal.mean[k]
            reach = np.minimum(variances[k, places], _MOST_CARRIED * self.lone[k])
            means[k, places] += carried * np.sqrt(reach)
        np.copyto(means, values, where=~is_gap)

    def _others(
        self, filled: Floats, panel: Standard, k: int, context: Context
    ) -> Iterator[Floats]:
        yield from panel.known
        yield from other_cycles(filled, panel.timeline, self.periods, context)
        if self.has_peers:
            yield from other_series(filled, ~np.isnan(panel.values[k]), panel.timeline, context)

    def _lacking(self, panel: Standard, k: int, places: Indices) -> Floats:
        inputs, (*shares, of_peers) = self.regressions[k].inputs, self.regressions[k].shares
        lacking = np.zeros(len(places))
        for j, share in zip(inputs, shares, strict=True):
            lacking += share * np.isnan(panel.values[j, places])
        if self.has_peers:
            is_seen = ~np.isnan(panel.values[k])
            lacking += of_peers * share_of_others_lacking(is_seen, panel.timeline)[places]
        return lacking.clip(0, 1)


def standardised(z: Floats) -> Floats:
    """Keep a later row's wild cell from overflowing the filter."""
    return z.clip(-_LARGEST, _LARGEST)


def bridge(
    process: Floats, normals: Floats, places: Indices, line: Timeline, context: Context
) -> Floats:
    """Draw the errors of a smoother at the gaps (Durbin and Koopman 2002)."""
    path = _native.draw_path(process, line.times, line.series, normals, context)
    hidden, path[places] = path[places], np.nan
    return hidden - _smooth(process, path, line, False, context)[0][places]


def _smooth(
    process: Floats, values: Floats, timeline: Timeline, with_variances: bool, context: Context
) -> tuple[Floats, Floats]:
    return _native.smooth(process, timeline.times, timeline.series, values, with_variances, context)


def _fit(
    start: Floats, values: Floats, timeline: Timeline, n_steps: int, context: Context
) -> Floats:
    places = np.flatnonzero(~np.isnan(values))
    places = places[windows(len(places), _FITTED_CELLS)]
    times, series = timeline.times[places], timeline.series[places]
    return _native.fit_process(start, times, series, values[places], n_steps, context)


def _regress(
    design: Floats, process: Floats, timeline: Timeline, context: Context
) -> tuple[Floats, Floats]:
    """Fit the last column's slopes, by generalised least squares, and its errors' process."""
    slopes = np.zeros(design.shape[1] - 1)
    if len(design) < _FEWEST_CELLS or len(slopes) == 0:
        return slopes, process
    start = process + process.mean() / 500  # a part that has died out could not grow back
    for _ in range(2):
        products = _native.whitened_products(
            process, timeline.times, timeline.series, design, _MOST_LEVERAGE, context
        )
        slopes = _relevant_slopes(products, len(design), context)
        errors = np.einsum("ij,j->i", design, np.r_[-slopes, 1])
        start = process = _fit(start, errors, timeline, _LATER_STEPS, context)
    return slopes, process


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
    return np.asarray(slopes * sizes[-1] / sizes[:-1] * (sizes[:-1] > 1e-9 * sizes[-1]))


def _squared_correlations(columns: Floats, context: Context) -> Floats:
    centred = columns - columns.mean(axis=1, keepdims=True)
    products = _native.multiply_transposed(centred, centred, context)
    sizes = products.diagonal().clip(1e-100)
    return np.asarray(products**2 / sizes / sizes[:, None])


def _volatility(misses: Floats, timeline: Timeline, context: Context) -> Floats:
    """Average roots, so that no one miss rules."""
    excess = np.sqrt(np.abs(misses)) / _ROOT_OF_NORMAL - 1
    return np.square(
        1 + _native.linked_means(excess, timeline.adjacent, _VOLATILITY_DECAY, 1, context)
    )
