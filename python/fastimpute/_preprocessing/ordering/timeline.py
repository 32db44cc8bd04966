"""Rows sorted by series and by time, and how they stand to each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2b
from itertools import pairwise, starmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._table.levels import Factor, key_of, tidy
from ..._typing import Floats, Indices, Mask

_N_WINDOWS = 4  # of a sample, so that it sees several seasons
MANY_WINDOWS = 16  # of a small one, so that it does not miss the spells in which a sensor is on
_FEWEST_SERIES = 24  # in a sample, if there are so many, for what they share
_SNIPPET = 24  # places, few of which are then at an edge
_FEWEST_PEERS = 1.5  # series at a typical time, for their values to say anything of each other


def scrambled(keys: NDArray[Any]) -> NDArray[np.uint64]:
    """Hash 64-bit words, by SplitMix64's finaliser."""
    x = keys.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        x ^= x >> np.uint64(shift)
        x *= np.uint64(factor)
    x ^= x >> np.uint64(31)
    return x


def name_series(labels: Sequence[Factor], n_rows: int) -> Indices:
    """Give each row a number that its labels alone decide, in any table; 0 if one is a gap."""
    names, is_known = np.ones(n_rows, np.uint64), np.ones(n_rows, dtype=bool)
    for factor in labels:
        digests = b"".join(map(_digest, [*factor.values, None]))
        names = scrambled(names ^ np.frombuffer(digests, "<u8")[factor.codes])
        is_known &= factor.codes >= 0
    return np.where(is_known, names.view(np.int64), 0)


def _digest(value: object) -> bytes:
    key = tidy(key_of(value))
    text = repr(int(key) if isinstance(key, float) and key.is_integer() else key)
    return blake2b(text.encode(errors="replace"), digest_size=8).digest()


def windows(n: int, most: int, count: int = _N_WINDOWS) -> Indices:
    """Choose at most so many of `n` places, in a few stretches that are evenly spread."""
    if n <= most:
        return np.arange(n)
    starts = np.linspace(0, n - (size := most // count), count).astype(np.intp)
    return np.asarray((starts[:, None] + np.arange(size)).ravel())


def sample_series(
    times: Floats, series: Indices, most_rows: int, fewest: int, n_windows: int = _N_WINDOWS
) -> Indices:
    """Choose about so many rows, in any order: some whole series, cut to some stretches of time."""
    if len(times) <= most_rows:
        return np.arange(len(times))
    names = np.sort(series[:: len(series) // 20_000 + 1])
    distinct = names[np.r_[True, names[1:] != names[:-1]]]
    last = max(names[len(names) * most_rows // len(times)], distinct[:fewest][-1])
    rows = np.flatnonzero(series <= last)
    if len(rows) <= 1.5 * most_rows:
        return rows
    share = most_rows / len(rows) / n_windows
    starts = np.linspace(0, 1 - share, n_windows)
    some = times[rows[:: len(rows) // 20_000 + 1]]
    is_chosen, own = np.zeros(len(rows), dtype=bool), times[rows]
    for low, high in np.quantile(some, np.c_[starts, starts + share].clip(0, 1)):
        is_chosen |= (own >= low) & (own <= high)
    rows = rows[is_chosen]
    return rows[windows(len(rows), 2 * most_rows, n_windows)]  # a few times may hold them all


def known_sample(times: Floats, series: Indices, most_rows: int, fewest: int = 1) -> Indices:
    """Do the same among the rows that have a time and a series, in many stretches."""
    if (is_known := np.isfinite(times) & (series != 0)).all():
        return sample_series(times, series, most_rows, fewest, MANY_WINDOWS)
    known = np.flatnonzero(is_known)
    return known[sample_series(times[known], series[known], most_rows, fewest, MANY_WINDOWS)]


class Grid(NamedTuple):
    """Each place's position in a table of times × series."""

    slots: Indices
    members: Indices
    shape: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The places of the rows that have a time and a series."""

    rows: Indices  # the table's, at each place
    times: Floats  # in typical steps
    series: Indices  # as `name_series` gives them
    n_copies: int = 1  # of the same rows, one after another, as other series
    _links: dict[float, Indices] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, times: Floats, series: Indices, rows: Indices | None = None) -> "Timeline":
        """Sort all of a table's rows, or some. Ties keep their order, or reverse with the rest."""
        rows = np.arange(len(times)) if rows is None else rows
        rows = rows[np.isfinite(times[rows]) & (series[rows] != 0)]
        steps = np.diff(times[rows])
        rows = rows[::-1] if np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0) else rows
        for key in (times, series):
            if ((own := key[rows])[1:] < own[:-1]).any():
                rows = rows[np.argsort(own, kind="stable")]
        return cls(rows, times[rows], series[rows])

    @classmethod
    def sampled(cls, times: Floats, series: Indices, most_rows: int) -> "Timeline":
        """Sort about so many rows, in long stretches of some series."""
        return cls.of(times, series, known_sample(times, series, most_rows, _FEWEST_SERIES))

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, places: Indices | slice) -> "Timeline":
        """Keep some places, which ascend."""
        return Timeline(self.rows[places], self.times[places], self.series[places])

    def sample(self, most_rows: int) -> Indices:
        """Choose places to learn from: long stretches of some series, and snippets from all over.

        What holds in a few series, such as two columns that move together, may not in the others.
        """
        places = sample_series(self.times, self.series, most_rows, _FEWEST_SERIES)
        if len(places) == len(self):
            return places
        return np.union1d(places, windows(len(self), most_rows // 4, most_rows // 4 // _SNIPPET))

    def blocks(self, size: int) -> list[slice]:
        """Cut the places into runs of about so many, each of whole series, and enough of those."""
        if len(self) <= size:
            return [slice(0, len(self))]
        firsts = np.flatnonzero(self.is_first)
        count = max(min(len(self) // size, len(firsts) // _FEWEST_SERIES), 1)
        cuts = [int(one[0]) for one in np.array_split(firsts, count)]
        return list(starmap(slice, pairwise([*cuts, len(self)])))

    def repeated(self, n: int) -> "Timeline":
        """Join copies."""
        series = (self.series + np.arange(n)[:, None]).ravel()
        return Timeline(np.tile(self.rows, n), np.tile(self.times, n), series, n)

    @cached_property
    def is_first(self) -> Mask:
        """The places that begin a series."""
        return np.asarray(np.diff(self.series, prepend=self.series[:1] - 1) != 0)

    @cached_property
    def members(self) -> Indices:
        """Each place's series, counted from 0."""
        return self.is_first.cumsum() - 1

    @cached_property
    def steps(self) -> Floats:
        """The time since the place before; infinite where a series begins."""
        return np.where(self.is_first, np.inf, np.diff(self.times, prepend=0))

    @cached_property
    def adjacent(self) -> Indices:
        """(Before, after) × places: the next place of the same series, or −1."""
        places = np.arange(len(self))
        links = np.array([places - 1, places + 1])
        links[0, self.is_first] = links[1, np.roll(self.is_first, -1)] = -1
        return links

    def links(self, period: float) -> Indices:
        """Give the same for the places a period away, within half a step."""
        if period not in self._links:
            keys = self.times + self.members * (np.ptp(self.times) + 2 * period)
            wanted = keys + np.array([[-period], [period]])
            found = keys.searchsorted(wanted - 0.5).clip(max=len(keys) - 1)
            self._links[period] = np.where(np.abs(keys[found] - wanted) <= 0.5, found, -1)
        return self._links[period]

    def neighbours(self, values: Floats, context: Context) -> Indices:
        """Give the same for the nearest places that hold a value."""
        return _native.find_neighbours(values, self.series, context)

    @cached_property
    def grid(self) -> Grid | None:
        """The times that series share, if they do. Copies share their series, but no times."""
        n = len(self) // self.n_copies
        if n == 0 or self.members[n - 1] == 0:
            return None
        times, slots = np.unique(self.times[:n], return_inverse=True)
        if np.count_nonzero(self.steps[:n]) < _FEWEST_PEERS * len(times):
            return None
        slots = (slots + len(times) * np.arange(self.n_copies)[:, None]).ravel()
        shape = len(times) * self.n_copies, int(self.members[n - 1]) + 1
        return Grid(slots, np.tile(self.members[:n], self.n_copies), shape)

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """A hash of each place's series, time and rank among its ties."""
        places = np.arange(len(self))
        ranks = places - np.maximum.accumulate(places * (self.steps > 0))
        return scrambled(scrambled(self.times + 0.0) ^ scrambled(self.series + ranks))
