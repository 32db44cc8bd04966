"""What the method would make of the hidden cells, from their rows and the calendar alone."""

from dataclasses import dataclass, replace

import numpy as np

from ... import _native
from ..._context import Context
from ..._methods.stack.settings import EFFORTS
from ..._table.roles import MOST_LEVELS
from ..._typing import Floats, Indices, Mask
from .covariates import waves
from .layout import Layout
from .learner import Learner
from .linear import fit_any_normal
from .panel import Panel

_SETTINGS = replace(EFFORTS["quick"], normal_work=1e7)
_MOST_COLUMNS = 100  # the cost grows with their square
_LEARNT_ROWS, _TRIAL_ROWS, _TRIED_ROWS = 1000, 400, 1000
_HOPELESS = 1.6  # times the smoother's error in a trial; such an estimate would get no weight


@dataclass(frozen=True, eq=False)
class Probe:
    """Quick stacks, each fitted to one half of the rows and tried on the other."""

    seen: Floats  # columns × the sample's places: numbers, labels, and the calendar's waves
    cells: Floats  # the same in the copies
    hidden: Mask
    n_levels: Indices
    halves: Mask

    @classmethod
    def of(
        cls,
        layout: Layout,
        sample: Panel,
        copies: Panel,
        calendar: Floats,
        hidden: Mask,
        halves: Mask,
    ) -> "Probe":
        """Leave out a series' own labels, which would lend it the level that it has elsewhere."""
        d, timeline = len(layout.powers), sample.timeline
        seen, cells = (
            np.vstack(
                [
                    *map(layout.scaled, range(d), one.cells),
                    one.cells[d:],
                    *waves(one.timeline, calendar),
                ]
            )
            for one in (sample, copies)
        )
        hidden = hidden.copy()
        hidden[:d][layout.is_uneven] = False  # its errors would swamp the small series
        n_waves = len(seen) - len(hidden)
        hidden, n_levels = (
            np.pad(hidden, [(0, n_waves), (0, 0)]),
            np.pad(layout.n_levels, (0, n_waves)),
        )
        changes = (np.abs(np.diff(seen, prepend=0)) > 0) & ~timeline.is_first
        is_used = (changes.any(axis=1) & (n_levels <= MOST_LEVELS)) | (n_levels == 0)
        seen[~is_used & ~hidden.any(axis=1)] = 0
        return cls(seen, cells, hidden, n_levels, halves)

    def ratios(self, smoothed: Floats, context: Context) -> Floats:
        """Give the share that time leaves of each number's error in a normal model of the rows."""
        columns, places = np.flatnonzero(self.n_levels == 0), self._tried(context)
        if not (1 < len(columns) <= _MOST_COLUMNS and len(places)):
            return np.zeros(len(smoothed))
        rows = self.seen[columns].T[context.sample(self.seen.shape[1], _LEARNT_ROWS)]
        cells = self.cells[np.ix_(columns, places)].T.copy()
        table = _native.Table(cells, context)
        cells[np.isnan(cells)] = fit_any_normal(rows, context).fill(table, context).values
        by_row = self._squares(cells.T[: len(smoothed)], places)
        return np.asarray(self._squares(smoothed[:, places], places) / by_row.clip(1e-100)) ** 0.5

    def estimates(self, smoothed: Floats, is_contested: Mask, context: Context) -> Floats:
        """Fill the copies; with 0, the mean or the commonest level, where the row is no rival."""
        filled, targets = np.nan_to_num(self.cells), np.flatnonzero(self.hidden.any(axis=1))
        if not (1 < len(self.seen) <= _MOST_COLUMNS and len(targets)):
            return filled
        if len(self.halves) > 10 * _TRIED_ROWS:  # a small trial may spare most of the work
            places = self._tried(context)
            tried = self._fill(self.halves, places, targets, _TRIAL_ROWS, context)
            by_row = self._squares(np.nan_to_num(tried[: len(smoothed)]), places)
            is_hopeless = by_row > _HOPELESS**2 * self._squares(smoothed[:, places], places)
            targets = np.setdiff1d(targets, np.flatnonzero(is_hopeless & ~is_contested))
        for half in (self.halves, ~self.halves) if len(targets) else ():
            places = np.flatnonzero(half & self.hidden[targets].any(axis=0))
            found = self._fill(half, places, targets, _LEARNT_ROWS, context)
            filled[np.ix_(targets, places)] = np.nan_to_num(found[targets])
        return filled

    def _tried(self, context: Context) -> Indices:
        places = np.flatnonzero(self.hidden.any(axis=0) & self.halves)
        return places[context.sample(len(places), _TRIED_ROWS)]

    def _squares(self, numbers: Floats, places: Indices) -> Floats:
        """Sum each number's squared errors at its hidden cells."""
        errors = numbers - self.seen[: len(numbers), places % self.seen.shape[1]]
        return np.asarray(
            np.square(np.where(self.hidden[: len(numbers), places], errors, 0)).sum(1)
        )

    def _fill(
        self, half: Mask, places: Indices, targets: Indices, n_rows: int, context: Context
    ) -> Floats:
        others = context.rng("probe").permutation(np.flatnonzero(~half[: self.seen.shape[1]]))
        some, cells = self.seen[:, others[:n_rows]], self.cells[:, places]
        learner = (
            Learner.fit(some, self.n_levels, targets, _SETTINGS, context) if some.size else None
        )
        return learner.fill(cells, context) if learner else cells
