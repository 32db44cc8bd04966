"""A column's gaps, with the observed cells on each side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._context import Context
from ..._typing import Floats, Indices, Mask
from ..ordering.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Gaps:
    """Each array is (before, after) × gaps, with NaN or −1 where a series has no such cell."""

    places: Indices
    neighbours: Indices
    values: Floats
    distances: Floats
    beyond: Floats  # the values of the neighbours' neighbours
    members: Indices

    @classmethod
    def of(cls, values: Floats, places: Indices, timeline: Timeline, context: Context) -> "Gaps":
        """Look round some of a column's gaps."""
        links = timeline.neighbours(values, context)
        near = links[:, places]
        further = np.where(near < 0, -1, np.take_along_axis(links, near, axis=1))
        own, beyond = (np.where(one < 0, np.nan, values[one]) for one in (near, further))
        distances = np.where(
            near < 0, np.nan, np.abs(timeline.times[near] - timeline.times[places])
        )
        return cls(places, near, own, distances, beyond, timeline.members[places])

    @cached_property
    def runs(self) -> Indices:
        """Each gap's run, counted from 0."""
        changes = np.diff([self.neighbours[0], self.members], prepend=-2) != 0
        return np.asarray(changes.any(axis=0).cumsum() - 1)

    @cached_property
    def n_sides(self) -> Indices:
        """On which there is a neighbour."""
        return np.asarray((self.neighbours >= 0).sum(axis=0))

    @cached_property
    def is_flat(self) -> Mask:
        """Whether both neighbours hold one value."""
        return np.asarray(self.values[0] == self.values[1])

    def by_distance(self, pairs: Floats) -> Floats:
        """Put the nearer side of some (before, after) first."""
        before, after = self.distances
        return np.where(np.isnan(before) | (after < before), pairs[::-1], pairs)

    def over_runs(self, figures: Floats) -> Floats:
        """Give each gap its run's mean."""
        return np.asarray((np.bincount(self.runs, figures) / np.bincount(self.runs))[self.runs])

    def line(self) -> Floats:
        """Interpolate, or hold the one neighbour's value."""
        (before, after), (since, until) = self.values, self.distances + 1e-12
        line = before + (after - before) * (since / (since + until))
        return np.asarray(np.where(self.n_sides == 2, line, np.fmax(before, after)))

    def median(self) -> Floats:
        """Give that of two cells on each side, which no one slip can move."""
        cells = np.sort(np.vstack([self.values, self.beyond]), axis=0)
        counts, each = (cells == cells).sum(axis=0), np.arange(cells.shape[1])
        return np.asarray(cells[(counts - 1) // 2, each] / 2 + cells[counts // 2, each] / 2)
