"""A column of numbers in time: a blend of its smoothers, corrected by trees."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._context import Context
from ..._methods.stack.settings import EFFORTS
from ..._methods.stack.weights import HeldOutErrors
from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..ordering.timeline import Timeline
from ..step import have
from ..support import natural_limits
from .gaps import Gaps
from .learner import Learner
from .linear import Smoothed
from .powers import Power, deviation_of
from .spread import Spread

# The candidates: a straight line, a median, the smoothers, and last the method's, from the row.
_PRIOR = np.array([0.12, 0.03, 0.12, 0.15, 0.15, 0.35, 0.08])
_PRIOR_IF_ALONE = np.array([0, 0, 0.05, 0.05, 0.1, 0.2, 0.6])
_PRIOR_RUNS = 10
_LEAST_ROW_WEIGHT = 0.15  # less takes under 2% off the error, and would cost the method's fit
# Each has its own weights: (near, far) × (with its row, without), and then these.
_FLAT, _EDGE, _ALONE, _N_SETTINGS = 4, 5, 6, 7
_FAR, _BLANK = 1.7, 0.3  # in a lone gap's variances; in the share of the inputs that is lacking
_TREES = replace(
    EFFORTS["normal"], normal_work=2e7, most_features=0, filling_tiles=1, stage_prior=(0.3, 0.7, 0)
)
_FEWEST_RUNS, _MOST_CELLS, _TESTED_SHARE = 100, 6000, 0.25  # for trees
_LEAST_EVIDENCE = 2.5  # in standard errors, that they help
_WILDEST = 5  # deviations, beyond which a miss teaches the trees nothing more
_MOST_BREAKS = 0.03  # of the cells between equal values, in a column that holds its value
_MARGIN = 0.25  # of its range, by which a series may pass its ends in a gap
_FEWEST_STEPS, _MOST_RESETS = 10, 0.01  # for a meter, which may be replaced or roll over


@dataclass(frozen=True, eq=False)
class Candidates:
    """The estimates of some gaps, in the column's own units."""

    gaps: Gaps
    smoothed: Smoothed
    power: Power
    units: Floats  # (centre, scale) × gaps, of their series
    lone: float
    limits: Floats

    @cached_property
    def values(self) -> Floats:
        """Candidates × gaps, less the method's."""
        means = self._restored(self.smoothed.means).clip(*self.limits)
        plain = [
            np.where(self.gaps.n_sides, one, means[-1])
            for one in (self.gaps.line(), self.gaps.median())
        ]
        return np.vstack([plain, means])

    @cached_property
    def remoteness(self) -> Floats:
        """A gap's variance, were its column alone, over that of a lone gap."""
        return self.smoothed.alone / self.lone

    @cached_property
    def settings(self) -> Indices:
        """Which weights apply."""
        gaps = self.gaps
        usual = (self.remoteness > _FAR) + 2 * (self.smoothed.lacking > _BLANK)
        return np.select(
            [gaps.n_sides == 0, gaps.n_sides == 1, gaps.is_flat], [_ALONE, _EDGE, _FLAT], usual
        )

    @cached_property
    def lacking(self) -> Floats:
        """By run, so that a drawn path has no jumps."""
        return self.gaps.over_runs(self.smoothed.lacking)

    @cached_property
    def deviation(self) -> Floats:
        """In standard units. With no inputs, the third smoother is no better than the first."""
        own, shares = self.smoothed, self.lacking**2
        return np.sqrt((1 - shares) * own.joint + shares * own.alone)

    @cached_property
    def terms(self) -> Floats:
        """Those of a `Spread`."""
        means = (self.power.forward(self.values[-1]) - self.units[0]) / self.units[1]
        reach = np.minimum(self.deviation, 3 / self.units[1])
        lower, upper = self._restored(means - reach), self._restored(means + reach)
        width = ((upper - lower) / 2).clip(1e-12 * np.abs(upper) + 1e-300)
        logs = np.log([width, self.smoothed.volatility, self.remoteness])
        return np.array([logs[0], logs[1], self.lacking, logs[2]])

    @cached_property
    def unit(self) -> Floats:
        """The scale on which the trees see misses."""
        return np.asarray(np.exp(self.terms[0] + self.terms[1] / 2))

    @cached_property
    def kinds(self) -> Indices:
        """Those of a `Spread`."""
        return ~self.gaps.is_flat * (1 + (self.gaps.over_runs(self.remoteness) > _FAR))

    def inputs(self, blend: Floats, scene: Floats) -> Floats:
        """Give what the trees see. The `scene` is what they see of the rest of each row."""
        gaps = self.gaps
        offers = np.vstack([self.values, gaps.by_distance(gaps.values)])
        reach = np.log1p(gaps.by_distance(gaps.distances))
        own = self.smoothed.means[-1], self.smoothed.lacking, *self.terms[[1, 3]], *reach
        return np.vstack([np.arcsinh((offers - blend) / self.unit), *own, scene])

    def _restored(self, z: Floats) -> Floats:
        return self.power.inverse(z * self.units[1] + self.units[0])


@dataclass(frozen=True, eq=False)
class NumberModel(
    Saveable, tag="series-number", keys="weights trees trust farthest spread direction error"
):
    weights: Floats  # settings × candidates
    trees: Learner | None
    trust: float  # the share of their correction that is taken
    farthest: float  # the remoteness beyond which they have seen too few gaps, and fade
    spread: Spread
    direction: int  # 1 if it never falls, −1 if it never rises, else 0
    error: float  # on held-out cells, in the column's deviations

    @classmethod
    def fit(
        cls,
        held: Candidates,
        truth: Floats,
        by_row: Floats,
        scene: tuple[Floats, Indices],
        blocks: Floats,
        runs: Indices,
        context: Context,
    ) -> "NumberModel":
        """Learn from hidden cells. `scene` comes with its rows' numbers of levels."""
        offers = np.vstack([held.values, by_row])
        weights = _weigh((offers - truth) / np.sqrt(held.unit), held.settings, runs)
        blend = _blended(offers, weights[held.settings])
        misses, trees, trust = truth - blend, None, 0.0
        if np.count_nonzero(np.bincount(runs)) >= _FEWEST_RUNS:
            inputs, n_levels = held.inputs(blend, scene[0]), scene[1]
            trees, trust, left = _fit_trees(
                inputs, n_levels, misses, held.unit, blocks, runs, context
            )
            misses = misses * left
        spread = Spread.fit(misses, held.terms, held.kinds, runs)
        farthest = float(np.quantile(held.remoteness, 0.99))
        size = float(np.abs(misses).max(initial=0)) or 1.0
        error = size * float(np.sqrt(np.square(misses / size).sum() / max(len(misses), 1)))
        return cls(weights, trees, trust, farthest, spread, 0, error)

    def fitted_to(self, values: Floats, timeline: Timeline) -> "NumberModel":
        """Add what the whole column shows."""
        places = np.flatnonzero(~np.isnan(values))
        is_step = (np.diff(timeline.series[places]) == 0) & (np.diff(timeline.times[places]) > 0)
        changes = np.diff(values[places])
        n_up, n_down = (np.count_nonzero(is_step & one) for one in (changes > 0, changes < 0))
        most = max(n_up, n_down)
        is_meter = most >= _FEWEST_STEPS and min(n_up, n_down) <= _MOST_RESETS * most
        return replace(
            self,
            direction=int(np.sign(n_up - n_down) * is_meter),
            error=self.error / deviation_of(values[places]),
        )

    def needs_rows(self, candidates: Candidates) -> bool:
        """Say whether the method's estimates count at any of these gaps."""
        return bool(self.weights[candidates.settings, -1].any())

    def estimate(
        self, candidates: Candidates, by_row: Floats, scene: Floats | None, context: Context
    ) -> Floats:
        """Fill the gaps."""
        offers = np.vstack(
            [candidates.values, np.where(np.isnan(by_row), candidates.values[-1], by_row)]
        )
        blend = _blended(offers, self.weights[candidates.settings])
        if self.trees is not None and scene is not None:
            steps = self.trees.predict(candidates.inputs(blend, scene), context)
            is_held = candidates.gaps.is_flat & (self.weights[_FLAT, :2].sum() > 0.99)
            trust = self.trust * np.minimum(self.farthest / candidates.remoteness, 1)
            blend += trust * candidates.unit * steps * (~is_held & (candidates.gaps.n_sides > 0))
        return self.constrained(blend, candidates)

    def constrained(
        self, values: Floats, candidates: Candidates, *, is_path: bool = True
    ) -> Floats:
        """Keep within the limits, and keep a meter in order between its readings."""
        gaps, runs = candidates.gaps, candidates.gaps.runs
        if self.direction == 0:
            return values.clip(*candidates.limits)
        (before, after), rising = self.direction * gaps.values, self.direction * values
        if is_path:  # drop its falls, and share out the rise between the readings by what is left
            is_first = np.diff(runs, prepend=-1) > 0
            rises = np.nan_to_num(rising - np.where(is_first, before, np.roll(rising, 1))).clip(0)
            closing = np.nan_to_num(after - rising)[np.roll(is_first, -1)].clip(0)
            shares = rises / (np.bincount(runs, rises) + closing + 1e-300)[runs]
            shares = shares.cumsum() - (shares.cumsum() - shares)[is_first][runs]
            rising = np.where(gaps.n_sides == 2, before + (after - before) * shares, rising)
        rising = np.fmin(np.fmax(rising, before), after)
        rising = self.direction * rising[np.lexsort((rising, runs))]
        is_free = (before > after) | (gaps.n_sides == 0)
        return np.asarray(np.where(is_free, values, rising).clip(*candidates.limits))

    def is_sound(self) -> bool:
        """Say whether what was read from a file fits together."""
        return (
            have("f8", (_N_SETTINGS, len(_PRIOR)), self.weights)
            and (self.trees is None or Learner.is_sound(self.trees))
            and Spread.is_sound(self.spread)
            and self.direction in (-1, 0, 1)
            and 0 <= self.trust <= 1
            and self.farthest > 0
        )


def limits_of(values: Floats, fitted: Floats) -> Floats:
    """Give the range, with a margin at any end that is no natural limit and no plateau."""
    ends = np.array(
        [np.fmin.reduce(values, initial=fitted[0]), np.fmax.reduce(values, initial=fitted[1])]
    )
    is_open = np.array([np.count_nonzero(values == end) < 3 for end in ends])
    wider = ends + is_open * _MARGIN * (ends - ends[::-1])
    return np.asarray(wider.clip(*natural_limits(ends[:1], ends[1:])[:, 0]))


def _blended(offers: Floats, weights: Floats) -> Floats:
    """Work from the line, so that equal candidates give their value exactly."""
    return np.asarray(offers[0] + np.einsum("ai,ia->i", offers - offers[0], weights))


def _weigh(errors: Floats, settings: Indices, runs: Indices) -> Floats:
    """Shrink each setting's weights towards those of all. A run counts as one cell."""
    errors = errors / (np.abs(errors).max(initial=0) or 1) * 1e3

    owns = (errors[:, settings == k] for k in range(_N_SETTINGS))
    products = np.array([np.einsum("ai,bi->ab", own, own) for own in owns])
    counts = np.bincount(
        np.unique(runs * _N_SETTINGS + settings) % _N_SETTINGS, minlength=_N_SETTINGS
    )

    def weighed(counts: Indices, products: Floats, prior: Floats) -> Floats:
        sums, without = HeldOutErrors(counts, products), np.r_[prior[:-1], 0]
        weights = sums.weights(prior / prior.sum(), _PRIOR_RUNS)
        if (is_slight := (weights[:, -1] > 0) & (weights[:, -1] < _LEAST_ROW_WEIGHT)).any():
            weights[is_slight] = sums.weights(without / without.sum(), _PRIOR_RUNS)[is_slight]
        return weights

    usual = counts[:_ALONE], products[:_ALONE]
    pooled = weighed(usual[0].sum()[None], usual[1].sum(axis=0)[None], _PRIOR)[0]
    alone = weighed(counts[_ALONE:], products[_ALONE:], _PRIOR_IF_ALONE)
    weights = np.vstack([weighed(*usual, pooled + _PRIOR / 10), alone])
    between_equals = errors[0, settings == _FLAT]
    if np.count_nonzero(between_equals) < _MOST_BREAKS * len(between_equals):
        weights[_FLAT] = np.eye(len(_PRIOR))[0]
    return weights


def _fit_trees(
    inputs: Floats,
    n_levels: Indices,
    misses: Floats,
    units: Floats,
    blocks: Floats,
    runs: Indices,
    context: Context,
) -> tuple[Learner | None, float, float]:
    """Give the trees, the trust that other blocks of rows show, and the share of the error left."""
    order = np.argsort(blocks, kind="stable")[:_MOST_CELLS]
    tested, learnt = np.split(order, [int(_TESTED_SHARE * len(order))])
    targets = (misses / units)[learnt]
    targets = targets.clip(*np.array([-1, 1]) * _WILDEST * targets.std())
    n_levels = np.r_[np.zeros(1 + len(inputs) - len(n_levels), np.intp), n_levels]
    trees = Learner.fit(
        np.vstack([targets, inputs[:, learnt]]), n_levels, np.arange(1), _TREES, context
    )
    size = np.abs(misses[tested]).max()
    if trees is None or size == 0:
        return None, 0.0, 1.0
    steps = trees.predict(inputs[:, tested], context) * units[tested] / size
    misses, stretches = misses[tested] / size, np.unique(runs[tested], return_inverse=True)[1]
    total = np.square(steps).sum() + 1e-300
    slope = (steps * misses).sum() / total
    # The slope, less its standard error by runs, if it stands clear of 0.
    error = (
        np.sqrt(np.square(np.bincount(stretches, steps * (misses - slope * steps))).sum()) / total
    )
    trust = float(min(slope - error, 1)) if slope > _LEAST_EVIDENCE * error else 0.0
    left = float(np.sqrt(np.square(misses - trust * steps).sum() / np.square(misses).sum()))
    return (trees, trust, left) if left < 0.995 else (None, 0.0, 1.0)
