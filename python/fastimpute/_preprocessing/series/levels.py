"""A category in time: its neighbours' level, its twin series' level, or a stack's guess."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._context import Context
from ..._methods.stack.settings import EFFORTS
from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..ordering.timeline import Timeline, scrambled
from ..step import have
from .gaps import Gaps
from .learner import Learner

_STACK = replace(EFFORTS["normal"], normal_work=2e7, most_rounds=40, n_steps=45, filling_tiles=8)
_FEWEST_CELLS, _MOST_CELLS, _TESTED_SHARE = 60, 6000, 0.2  # for a stack
_MOST_TWINNED, _TWINNED_TIMES = 64, 2000  # series, each of which is compared with all the others
_N_SETTINGS = 4


@dataclass(frozen=True, eq=False)
class Offers:
    """The levels that some gaps may copy; NaN where there is none."""

    gaps: Gaps
    twins: Floats  # 2 × gaps: at the same time, in the two series that most often agree

    @classmethod
    def of(cls, codes: Floats, places: Indices, timeline: Timeline, context: Context) -> "Offers":
        """Look round some of a category's gaps."""
        gaps, grid = Gaps.of(codes, places, timeline, context), timeline.grid
        if grid is None or grid.shape[1] > _MOST_TWINNED or np.prod(grid.shape) > 8 * len(codes):
            return cls(gaps, np.full((2, len(places)), np.nan))
        table = np.full((grid.shape[1] + 1, grid.shape[0]), np.nan, np.float32)
        table[grid.members, grid.slots] = codes
        some = table[:, :: grid.shape[0] // _TWINNED_TIMES + 1]
        n_alike, n_unlike = (some[:, None] == some).sum(axis=2), (some[:, None] < some).sum(axis=2)
        agreement = n_alike / (n_alike + n_unlike + n_unlike.T + 10)
        np.fill_diagonal(agreement, -1)
        best = np.argsort(-agreement, axis=1, kind="stable")[:, :2]
        return cls(gaps, table[best[grid.members[places]].T, grid.slots[places]].astype(np.float64))

    @cached_property
    def levels(self) -> Floats:
        """(The nearer neighbour's, the first twin's) × gaps."""
        return np.array([self.gaps.by_distance(self.gaps.values)[0], self.twins[0]])

    @cached_property
    def settings(self) -> Indices:
        """For each of those, what bears it out."""
        is_close = self.gaps.by_distance(self.gaps.distances)[0] <= 1.5
        borne_out = 2 * (self.twins[0] == self.twins[1]) + (self.levels[0] == self.levels[1])
        return np.array([2 * self.gaps.is_flat + is_close, borne_out])

    def inputs(self, scene: Floats) -> Floats:
        """Give what the stack sees: two numbers, the scene, and four levels."""
        gaps = self.gaps
        reach = np.log1p(gaps.by_distance(gaps.distances))
        return np.vstack([reach, scene, gaps.by_distance(gaps.values), self.twins])


@dataclass(frozen=True, eq=False)
class LevelModel(Saveable, tag="series-level", keys="accuracies stack n_learnt rate error"):
    accuracies: Floats  # offers × settings
    stack: Learner | None
    n_learnt: int
    rate: float  # at which a level is drawn afresh, for each step of time
    error: float  # the share of held-out cells that is wrong, then over that of the commonest level

    @classmethod
    def fit(
        cls,
        held: Offers,
        truth: Floats,
        n_levels: int,
        scene: tuple[Floats, Indices],
        blocks: Floats,
        context: Context,
    ) -> "LevelModel":
        """Learn from hidden cells. `scene` comes with its rows' numbers of levels."""
        accuracies = np.empty((2, _N_SETTINGS))
        for own, levels, settings in zip(accuracies, held.levels, held.settings, strict=True):
            n_right = np.bincount(settings, levels == truth, _N_SETTINGS)
            n_offered = np.bincount(settings, ~np.isnan(levels), _N_SETTINGS)
            own[:] = (n_right + (n_right.sum() + 0.5) / (n_offered.sum() + 1)) / (n_offered + 1)
        order, stack = np.argsort(blocks, kind="stable")[:_MOST_CELLS], None
        tested, learnt = np.split(order, [int(_TESTED_SHARE * len(order))])
        if len(learnt) >= _FEWEST_CELLS and (held.levels[0] != truth).any():
            cells = np.vstack([truth, held.inputs(scene[0])])
            sizes = np.zeros(len(cells), np.intp)
            sizes[-4 - len(scene[1]) :], sizes[0] = np.r_[scene[1], [n_levels] * 4], n_levels
            stack = Learner.fit(cells[:, learnt], sizes, np.arange(1), _STACK, context)
        model = cls(accuracies, stack, len(learnt), 1.0, 0.0)
        tested = order if stack is None else tested
        guesses = np.nan_to_num(model.estimate(held, scene[0], context)[0])
        return replace(model, error=float((guesses != truth)[tested].sum() / max(len(tested), 1)))

    def fitted_to(self, codes: Floats, timeline: Timeline) -> "LevelModel":
        """Add what the whole column shows."""
        places = np.flatnonzero(~np.isnan(codes))
        is_step, seen = np.diff(timeline.series[places]) == 0, codes[places].astype(np.intp)
        shares = np.bincount(seen) / len(seen)
        changes = np.mean(np.diff(seen)[is_step] != 0) / (1 - shares @ shares)
        rate = -np.log1p(-min(changes, 0.99)) / np.diff(timeline.times[places])[is_step].mean()
        return replace(
            self, rate=float(rate), error=float(np.sqrt(self.error / (1 - shares.max())))
        )

    def needs_rows(self, offers: Offers) -> bool:
        """Say whether the method must fill any of these gaps."""
        return bool(np.isnan(offers.levels).all(axis=0).any())

    def estimate(self, offers: Offers, scene: Floats, context: Context) -> tuple[Floats, Floats]:
        """Give the likeliest offers and their chances; NaN where the row alone can tell."""
        levels = offers.levels
        chances = np.take_along_axis(self.accuracies, offers.settings, axis=1) * ~np.isnan(levels)
        if self.stack is not None:
            inputs = offers.inputs(scene)
            guesses, own = (self.stack.predict(inputs, context, chances=k) for k in (False, True))
            # The stack can tell when an offer is less sure than usual, so only a sure one stands.
            chances = np.where(levels == guesses, own, chances * (chances > 0.9))
            levels, chances = np.vstack([levels, guesses]), np.vstack([chances, own])
        best, each = chances.argmax(axis=0), np.arange(levels.shape[1])
        is_blind = np.isnan(offers.levels).all(axis=0)
        return np.where(is_blind, np.nan, levels[best, each]), chances[best, each]

    def draw(
        self, offers: Offers, scene: Floats, timeline: Timeline, seed: int, context: Context
    ) -> Floats:
        """Hold a level from one moment of change to the next. The stack draws those in between."""
        gaps, runs = offers.gaps, offers.gaps.runs
        levels, chances = self.estimate(offers, scene, context)
        fresh = levels
        if self.stack is not None:
            fresh = self.stack.draw(offers.inputs(scene), self.n_learnt, seed, context)
        keys = scrambled(timeline.keys[gaps.places] ^ np.uint64(seed))
        odds = np.array([keys, scrambled(keys), scrambled(~keys)]) / 2.0**64
        is_first = np.diff(runs, prepend=-1) > 0
        firsts, lasts = np.flatnonzero(is_first), np.flatnonzero(np.roll(is_first, -1))
        changes = odds[0] < -np.expm1(
            -self.rate * timeline.steps[gaps.places].clip(max=1e300) - 1e-300
        )
        changes |= is_first & (gaps.neighbours[0] < 0)
        is_cut_off = ~(odds[1] > -np.expm1(-self.rate * gaps.distances[1]))[lasts]
        n_changes = changes.cumsum() - (changes.cumsum() - changes)[firsts][runs]
        held = fresh[np.maximum.accumulate(np.arange(len(runs)) * changes)]
        is_last_spell = (n_changes == n_changes[lasts][runs]) & ~is_cut_off[runs]
        # With no change drawn between different neighbours, it falls anywhere.
        is_late = gaps.distances[0] > odds[2, firsts][runs] * gaps.distances.sum(axis=0)
        takes_after = is_last_spell & ((n_changes > 0) | is_late)
        drawn = np.select([takes_after, n_changes == 0], [gaps.values[1], gaps.values[0]], held)
        # A twin that is surer than any neighbour is left to the stack.
        is_twinned = (levels == offers.twins[0]) & (levels != offers.levels[0]) & (chances > 0.5)
        return np.where(np.isnan(levels), np.nan, np.where(is_twinned, fresh, drawn))

    def is_sound(self) -> bool:
        """Say whether what was read from a file fits together."""
        has_stack = self.stack is None or Learner.is_sound(self.stack)
        return has_stack and have("f8", (2, _N_SETTINGS), self.accuracies) and self.rate >= 0
