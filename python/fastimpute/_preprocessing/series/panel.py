"""A table's columns in time order, and copies of it in which runs of cells are hidden."""

from dataclasses import dataclass

import numpy as np

from ..._context import Context
from ..._typing import Floats, Indices, Mask
from ..ordering.timeline import Timeline
from ..step import Rows

_HIDDEN_SHARE = 0.17  # of a column's cells; more would make a copy unlike the table
_MOST_SHIFTS = 12  # of the real gaps, in one copy
# Runs of every length are added, as later rows may have any: so many cells at least, and a third of
# them across all the columns.
_LEAST_ADDED, _ADDED_LENGTHS = 0.02, (1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3, 5, 10, 24)
_BORNE_OUT = 1 / 3  # of an outlier's distance from the mean, that a neighbour must reach too
_N_BLOCKS = (
    24  # of the rows; with more, like runs of different copies would fall in different folds
)


@dataclass(frozen=True, eq=False)
class Panel:
    """Some of a table's columns, as columns × places."""

    timeline: Timeline
    cells: Floats
    pieces: Indices | None = None  # of a sample: each place's unbroken stretch of the table

    @classmethod
    def of(cls, rows: Rows, timeline: Timeline, columns: Indices, centres: Floats) -> "Panel":
        """Take what rules fix for known, and an outlier for real if a neighbour is far out too."""
        table = rows.table
        cells, coded = np.empty((len(columns), len(timeline))), {one.source for one in rows.derived}
        for k, centre, own in zip(columns.tolist(), centres, cells, strict=True):
            rows.context.report(0, 0)
            values = table.covariate(k) if k in table.schema.groupings else rows.values[:, k]
            if rows.deduced is not None and (is_own := rows.deduced.columns == k).any():
                values = values.copy()
                values[rows.deduced.rows[is_own]] = rows.deduced.values[is_own]
            own[:] = values[timeline.rows]
            if rows.values is table.values or k in coded or k in table.passed:
                continue
            given = table.values[timeline.rows, k]
            if len(wild := np.flatnonzero(np.isnan(own) & ~np.isnan(given))):
                near = np.append(given, np.nan)[timeline.neighbours(given, rows.context)[:, wild]]
                with np.errstate(all="ignore"):
                    ratios = (near - centre) / (given[wild] - centre)
                # The same value again is as likely a marker of gaps.
                wild = wild[((ratios > _BORNE_OUT) & (ratios != 1)).any(axis=0)]
                own[wild] = given[wild]
        return cls(timeline, cells)

    def sample(self, most_rows: int) -> "Panel":
        """Keep some series and stretches, less the rows that repeat the one before."""
        places = self.timeline.sample(most_rows)
        cells, is_tie = self.cells[:, places], self.timeline.steps[places] == 0
        pieces = places - np.arange(len(places))
        if is_tie.any():
            is_copy = is_tie & ~(np.abs(np.diff(cells, prepend=0)) > 0).any(axis=0)
            places, pieces, cells = places[~is_copy], pieces[~is_copy], cells[:, ~is_copy]
        return Panel(self.timeline.take(places), np.ascontiguousarray(cells), pieces)

    def hiding(self, columns: Indices, n_copies: int, context: Context) -> tuple["Panel", Mask]:
        """Join copies in which those columns also lack runs like their real ones. Mark those."""
        is_gap, rng = np.isnan(self.cells), context.rng("runs", int(columns[0]))
        hidden, n = np.zeros_like(np.tile(is_gap, n_copies)), len(self.timeline)
        longest = max(n // (self.timeline.members[-1] + 1) // 4, 1)
        for copy in np.split(hidden, n_copies, axis=1):
            moved = _moved(is_gap[columns], rng)
            copy[columns] = (moved | _added(moved, longest, rng)) & ~is_gap[columns]
        cells = np.where(hidden, np.nan, np.tile(self.cells, n_copies))
        timeline = self.timeline.repeated(n_copies)
        if self.pieces is not None and self.pieces.any():
            pieces = np.tile(self.pieces, n_copies)
            for k in columns.tolist():  # a run that crosses a cut is longer than any real one
                sides = timeline.neighbours(cells[k], context)
                hidden[k] &= ((sides < 0) | (pieces[sides] == pieces)).all(axis=0)
        return Panel(timeline, cells), hidden

    def blocks(self, context: Context) -> Floats:
        """Give each place a random number below 1, which a stretch shares with its copies."""
        n = len(self.timeline) // self.timeline.n_copies
        size = n // _N_BLOCKS + 1
        ranks = context.rng("blocks").permutation(count := n // size + 1) / count
        return np.tile(ranks.repeat(size)[:n], self.timeline.n_copies)


def _moved(is_gap: Mask, rng: np.random.Generator) -> Mask:
    """Shift the gaps in time: several times over if they are few, and only some runs if many."""
    n, shares = is_gap.shape[1], is_gap.mean(axis=1, keepdims=True).clip(1e-9)
    moved = np.zeros_like(is_gap)
    for _ in range(int(np.clip(_HIDDEN_SHARE / np.median(shares), 1, _MOST_SHIFTS))):
        moved |= np.roll(is_gap, rng.integers(n), axis=1)
    chances = _HIDDEN_SHARE / moved.mean(axis=1, keepdims=True).clip(1e-9)
    if (chances >= 1).all():
        return moved
    # Runs that begin together stay or go together.
    starts = np.maximum.accumulate(np.arange(n) * (moved & ~np.roll(moved, 1, axis=1)), axis=1)
    return np.asarray(moved & (rng.random(size=int(n))[starts] < chances))


def _added(moved: Mask, longest: int, rng: np.random.Generator) -> Mask:
    n, lengths = moved.shape[1], np.minimum(_ADDED_LENGTHS, longest)
    shares = (_HIDDEN_SHARE - moved.mean(axis=1)).clip(_LEAST_ADDED)

    def runs(share: float) -> Mask:
        starts = rng.integers(n, size=rng.poisson(share * n / lengths.mean()))
        ends = np.minimum(starts + rng.choice(lengths, len(starts)), n)
        changes = np.bincount(starts, minlength=n + 1) - np.bincount(ends, minlength=n + 1)
        return np.asarray(changes.cumsum()[:n] > 0)

    across = shares.min() / 3
    return np.array([runs(share - across) for share in shares]) | runs(across)
