"""What predicts a column besides the other columns: its own seasons, and other series."""

from collections.abc import Iterator

import numpy as np

from ... import _native
from ..._context import Context
from ..._typing import Floats, Mask
from ..ordering.timeline import Timeline

_N_HARMONICS = 3
_CYCLE_DECAYS = 0.0, 0.85  # the next cycle on each side alone, and about seven
N_CYCLE_MEANS = len(_CYCLE_DECAYS)
_MOST_WEIGHED, _FEWEST_TIMES = 200, 60  # for each series to weigh the others in its own way
_PEER_RIDGE = 4  # times the number of series over the number of times


def waves(timeline: Timeline, periods: Floats) -> Iterator[Floats]:
    """Give the first Fourier terms of each period."""
    for period in periods.tolist():
        angles = (timeline.times / period % 1 * (2 * np.pi)).astype(np.float32)
        for harmonic in range(1, min(_N_HARMONICS + 1, int(np.ceil(period / 2)))):
            yield from (np.cos(harmonic * angles), np.sin(harmonic * angles))


def other_cycles(
    values: Floats, timeline: Timeline, periods: Floats, context: Context
) -> Iterator[Floats]:
    """Give the mean at the same phase of other cycles, less their levels."""
    for period in periods.tolist():
        level = _native.linked_means(values, timeline.adjacent, 1 - 1 / period, 1e-9, context)
        swings, links = values - level, timeline.links(period)
        for decay in _CYCLE_DECAYS:
            yield _native.linked_means(swings, links, decay, 1e-9, context)


def other_series(
    values: Floats, is_seen: Mask, timeline: Timeline, context: Context
) -> tuple[Floats, Floats]:
    """Give their mean at the same time, and the mix of them that best follows each one's changes.

    Each is taken less its own mean, as series come and go.
    """
    if (grid := timeline.grid) is None:
        return np.zeros(len(values)), np.zeros(len(values))
    members, (n_slots, n_members) = timeline.members, grid.shape
    counts = (np.bincount(members, is_seen) > 0)[members]
    own = (values - (np.bincount(members, values) / np.bincount(members))[members]) * counts
    totals, sizes = np.bincount(grid.slots, own), np.bincount(grid.slots, counts)
    mean = (totals[grid.slots] - own) / (sizes[grid.slots] - counts).clip(1)
    n_times = n_slots // timeline.n_copies
    if n_members > _MOST_WEIGHED or n_times < _FEWEST_TIMES or n_slots * n_members > 8 * len(own):
        return mean, mean
    table, changes = np.zeros((2, n_members, n_slots))
    table[grid.members, grid.slots] = own
    changes[grid.members, grid.slots] = np.diff(own, prepend=0) * ~timeline.is_first
    # Each half of the times gets the mix that suits the other, or the mix would flatter itself.
    is_late = np.arange(n_slots) % n_times >= n_times // 2
    early, late = (
        _mixes(table, changes[:, half], n_times, context) for half in (is_late, ~is_late)
    )
    joins = (early - late)[n_times // 2 :: n_times].repeat(n_times, axis=0)
    return mean, np.where(is_late[:, None], late + joins, early)[grid.slots, grid.members]


def _mixes(table: Floats, changes: Floats, n_times: int, context: Context) -> Floats:
    """Regress each series' changes on the others', and apply that to series × times."""
    products = _native.multiply_transposed(changes, changes, context)
    ridge = products.diagonal() * _PEER_RIDGE * len(table) / n_times + 1e-9 * products.trace()
    precision = _native.invert(products + np.diag(ridge + 1e-100), context)
    slopes = np.eye(len(table)) - precision / precision.diagonal()[:, None]
    return _native.multiply_transposed(table.T, slopes, context)


def share_of_others_lacking(is_seen: Mask, timeline: Timeline) -> Floats:
    """Give that of the other series at each place's time, where the place itself is a gap."""
    if (grid := timeline.grid) is None:
        return np.ones(len(is_seen))
    n_seen, sizes = np.bincount(grid.slots, is_seen), np.bincount(grid.slots)
    return np.asarray((1 - n_seen / (sizes - 1).clip(1))[grid.slots]).clip(0)
