"""The linear stage of a series: three smoothers, each of which sees more than the last.

1. Each column alone is a Gaussian process in time.
2. What that process did not foresee in a row's other cells, it did not foresee in its gaps either.
3. Each column is a regression on the others, on its seasons and on other series, whose errors are a
   process of their own. Columns take turns, each using the others' latest fills.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ... import _native
from ..._context import Context
from ..._methods.gaussian import GaussianState, fit_normal
from ..._storage import Saveable
from ..._typing import Floats, Indices, Mask
from ..ordering.timeline import Timeline
from ..step import have
from .process import N_PARTS, smooth
from .regression import Regression, Standard, fit_regressions

LARGEST = 1e6  # in deviations; a wilder cell of a later row counts as this
_MOST_JOINT_COLUMNS, _JOINT_ROWS = 200, 2000
_N_SWEEPS = 2
# A row's surprise carries to a gap in proportion to the gap's deviation, up to √2 times a lone
# gap's: most of a long run's error arose in other rows.
_MOST_CARRIED = 2
_VOLATILITY_DECAY, _ROOT_OF_NORMAL = 0.85, 0.822  # the mean of |z|^½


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


@dataclass(frozen=True, eq=False)
class LinearStage(Saveable, tag="series-linear", keys="processes lone normal regressions"):
    processes: Floats  # columns × parts
    lone: Floats  # by column, the first smoother's typical variance in a lone gap
    normal: GaussianState | None  # of the standardised surprises
    regressions: dict[int, Regression]

    @classmethod
    def fit(
        cls, processes: Floats, sample: Standard, columns: Indices, context: Context
    ) -> "LinearStage":
        """Take each column's own process. Only `columns` get the third smoother."""
        is_gap, d, normal = sample.is_gap, len(processes), None
        means, variances = np.empty((2, *is_gap.shape))
        for k, z in enumerate(sample.values):
            means[k], variances[k] = smooth(processes[k], z, sample.timeline, True, context)
        seen = (one[~gaps] for one, gaps in zip(variances, is_gap, strict=True))
        lone = np.array([np.median(one) if len(one) else 1.0 for one in seen])
        if 1 < d <= _MOST_JOINT_COLUMNS:
            rows = context.sample(len(sample.timeline), _JOINT_ROWS)
            surprises = ((sample.values[:, rows] - means[:, rows]) / np.sqrt(variances[:, rows])).T
            normal = fit_any_normal(surprises, context)
        filled = np.where(is_gap, means, sample.values)
        regressions = fit_regressions(sample, filled, processes, columns, context)
        return cls(processes, lone, normal, dict(regressions))

    def smooth(self, panel: Standard, context: Context) -> dict[int, Smoothed]:
        """Fill every column in place. Give the estimates of those with a regression and gaps."""
        timeline, filled = panel.timeline, panel.values
        gaps = {k: np.flatnonzero(panel.is_gap[k]) for k in self.regressions}
        gaps = {k: places for k, places in gaps.items() if len(places)}
        rows = np.flatnonzero(panel.is_gap.any(axis=0))
        surprises, variances = np.empty((2, len(filled), len(rows)))
        for k, z in enumerate(filled):
            expected, variance = smooth(self.processes[k], z, timeline, True, context)
            surprises[k], variances[k] = (z - expected)[rows], variance[rows]
            np.copyto(z, expected, where=panel.is_gap[k])
        means = {k: [filled[k, places]] for k, places in gaps.items()}
        alone = {k: variances[k, panel.is_gap[k, rows]] for k in gaps}
        if self.normal is not None:
            surprises /= np.sqrt(variances)
            table = _native.Table(surprises.T, context)
            which, at = table.gap_columns(), table.gap_rows()
            carried = self.normal.fill(table, context).values - self.normal.mean[which]
            reach = np.minimum(variances[which, at], _MOST_CARRIED * self.lone[which])
            filled[which, rows[at]] += carried * np.sqrt(reach)
            del table
        del surprises, variances
        for k, places in gaps.items():
            means[k].append(filled[k, places])

        found, fixed = (
            {},
            {k: self.regressions[k].fixed_trend(filled[k], panel, context) for k in gaps},
        )
        for sweep in range(_N_SWEEPS):
            for k, places in gaps.items():
                own, is_last = self.regressions[k], sweep == _N_SWEEPS - 1
                trend = own.moving_trend(filled, k, panel, context) + fixed[k]
                rest = np.where(panel.is_gap[k], np.nan, filled[k] - trend)
                expected, joint = smooth(own.process, rest, timeline, is_last, context)
                filled[k, places] = (expected[places] + trend[places]).clip(-LARGEST, LARGEST)
                means[k].append(filled[k, places])
                if is_last:
                    volatility = _volatility((rest - expected) / np.sqrt(joint), timeline, context)
                    lacking = own.lacking(k, panel, places)
                    figures = alone[k], joint[places], lacking, volatility[places]
                    found[k] = Smoothed(places, np.array(means.pop(k)), *figures)
        return found

    def correlation_root(self, context: Context) -> Floats:
        """Give the Cholesky factor of the surprises' correlations."""
        if self.normal is None:
            return np.eye(len(self.processes))
        covariance = self.normal.covariance(context)
        return np.asarray(_native.cholesky(covariance) / np.sqrt(covariance.diagonal())[:, None])

    def is_sound(self, d: int, n_known: int, n_periods: int) -> bool:
        """Say whether arrays that were read from a file fit so many columns and covariates."""
        return (
            have("f8", (d, N_PARTS), self.processes)
            and have("f8", (d,), self.lone)
            and have("f8", (d, d), self.correlation_root(Context(n_threads=1)))
            and all(
                type(k) is int and 0 <= k < d and Regression.is_sound(one, d, n_known, n_periods)
                for k, one in self.regressions.items()
            )
        )


def fit_any_normal(rows: Floats, context: Context) -> GaussianState:
    """Fit roughly, with two made-up rows, so that no column is empty or constant."""
    table = _native.Table(np.vstack([rows, np.eye(2, 1) * 2 - np.ones(rows.shape[1])]), context)
    return fit_normal(table, 20, 1e-4, context)


def _volatility(misses: Floats, timeline: Timeline, context: Context) -> Floats:
    """Average roots, so that no one miss rules."""
    excess = np.sqrt(np.abs(misses)) / _ROOT_OF_NORMAL - 1
    return np.square(
        1 + _native.linked_means(excess, timeline.adjacent, _VOLATILITY_DECAY, 1, context)
    )
