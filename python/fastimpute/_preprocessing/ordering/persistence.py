"""Whether a column's neighbours in time are alike: von Neumann's (1941) ratio, of ranks."""

from typing import NamedTuple

import numpy as np

from ..._typing import Floats
from .timeline import MANY_WINDOWS, Timeline, windows

_MOST_CELLS = 2000
_LAGS = 1, 4, 7, 12  # a season may show where neighbours do not: quarters, weekdays, months
_MOST_RATIO = 0.75  # at which both neighbours take an eighth off the squared error
_LEAST_EVIDENCE = 4  # in standard errors, as many columns and orders are tried
_LEAST_IF_EXPECTED = 2.5  # where the caller or an index points to the time;
_FEW_CELLS = 30  # so few cannot show even that, and get the benefit of the doubt
_FEWEST_PAIRS = 10  # with fewer, the ratio itself is mostly chance


class Persistence(NamedTuple):
    """The mean squared difference of neighbours, over that of any two cells."""

    ratio: float
    n_pairs: int

    @classmethod
    def of(cls, values: Floats, is_level: bool, timeline: Timeline, within: bool) -> "Persistence":
        """Measure a column in the timeline's order. The two cells may be `within` one series.

        If that shows nothing, the neighbours are those in other series at the same time.
        """
        along = cls._along(values, is_level, timeline, within)
        if along.is_shown(is_expected=False) or (grid := timeline.grid) is None:
            return along
        if not is_level:
            is_seen = ~np.isnan(values)
            totals = np.bincount(grid.members, np.where(is_seen, values, 0))
            values = values - (totals / np.bincount(grid.members, is_seen).clip(1))[grid.members]
        last = grid.shape[0] * 2 * _MOST_CELLS / len(values)
        places = np.flatnonzero(grid.slots <= last)
        across = Timeline.of(grid.members.astype(np.float64), grid.slots + 1, places)
        found = cls._along(values[across.rows], is_level, across, within=False)
        return found if found.is_shown(is_expected=False) else along

    @classmethod
    def _along(
        cls, values: Floats, is_level: bool, timeline: Timeline, within: bool
    ) -> "Persistence":
        places = np.flatnonzero(~np.isnan(values))
        places = places[windows(len(places), _MOST_CELLS, MANY_WINDOWS)]
        _, codes, counts = np.unique(values[places], return_inverse=True, return_counts=True)
        if len(counts) < 2:
            return cls(1, 0)
        members, times = timeline.members[places], timeline.times[places]
        pools = np.cumsum(np.diff(members, prepend=members[0]) != 0) * within
        sizes = np.bincount(pools)
        x: Floats = codes.astype(np.float64)
        if is_level:
            pairs, repeats = np.unique(pools * len(counts) + codes, return_counts=True)
            squares = sizes - np.bincount(pairs // len(counts), repeats**2) / sizes
        else:
            x = (counts.cumsum() - counts / 2)[codes]
            squares = 2 * (np.bincount(pools, x**2) - np.bincount(pools, x) ** 2 / sizes)
        expected, found = (squares / (sizes - 1).clip(1))[pools], [cls(1, 0)]
        for lag in _LAGS[: 1 + 3 * (len(places) > _FEW_CELLS)]:
            is_pair = (members[lag:] == members[:-lag]) & (times[lag:] != times[:-lag])
            is_pair &= expected[lag:] > 1e-6
            if n_pairs := int(is_pair.sum()):
                changes = (x[lag:] - x[:-lag])[is_pair]
                observed = np.count_nonzero(changes) if is_level else np.square(changes).sum()
                ratio = max(observed / expected[lag:][is_pair].sum(), 1e-4)
                # A value that is nearly always the same is no evidence.
                found.append(cls(ratio, min(n_pairs, 2 * (len(places) - counts.max()))))
        return max(found[1:] or found, key=lambda one: one.evidence)

    @property
    def evidence(self) -> float:
        """In standard errors."""
        return float(-np.log(self.ratio) * self.n_pairs**0.5)

    def is_shown(self, *, is_expected: bool) -> bool:
        """Say whether time says enough to be modelled."""
        if is_expected and 0 < self.n_pairs < _FEWEST_PAIRS:
            return True
        least = _LEAST_IF_EXPECTED * (self.n_pairs > _FEW_CELLS) if is_expected else _LEAST_EVIDENCE
        return self.ratio < _MOST_RATIO and self.evidence > least
