"""The lengths of a table's seasons, in steps."""

import numpy as np

from ..._table.times import DAY, NUMBER
from ..._typing import Floats
from ..ordering import Ordering
from ..ordering.timeline import Timeline

CALENDAR = np.array([1, 7, 365.2425]) * DAY
_SHORTEST, _LONGEST_FOUND = 2.5, 1500
_MOST_STEPS, _MOST_COLUMNS = 16_384, 8
_LEAST_CORRELATION, _LEAST_EVIDENCE = 0.1, 4.5  # at a period; in standard errors, over many lags
_MOST_HARMONICS = 24
_STEPS_IN_A_DAY = 24, 48, 96, 144, 288  # a table of such days has weeks too


def find_periods(values: Floats, timeline: Timeline, ordering: Ordering) -> tuple[Floats, Floats]:
    """Give the calendar's, and the lag at which the columns' changes are most alike.

    Also give those whose phase a later row's time will tell: not if rows are only in order, nor if
    the period is an estimate that would drift.
    """
    starts = np.flatnonzero(timeline.is_first)
    span = (np.maximum.reduceat(timeline.times, starts) - timeline.times[starts]).max()
    periods = [one / ordering.step for one in CALENDAR.tolist() if ordering.kind != NUMBER]
    n_known = len(periods)
    found = _likeliest(values, timeline, min(int(span / 2.5), _LONGEST_FOUND))
    if found and not any(abs(found / one - max(round(found / one), 1)) < 0.05 for one in periods):
        days = [one for one in _STEPS_IN_A_DAY if found in (one, 7 * one)]
        periods += [days[0], 7 * days[0]] if days else [found]
    lengths = np.array(periods, dtype=np.float64)
    is_shown = (lengths > _SHORTEST) & (lengths < span / 1.5)
    is_exact = (np.arange(len(lengths)) < n_known) | (lengths % 1 == 0)
    return lengths[is_shown], lengths[is_shown & is_exact & (ordering.time is not None)]


def _likeliest(values: Floats, timeline: Timeline, longest: int) -> float | None:
    if longest < _SHORTEST:
        return None
    # The series lie end to end on a grid of whole steps, with no lag reaching across a break.
    slots = np.rint(timeline.steps).clip(max=longest + 1).cumsum().astype(np.intp)
    n = int(slots.searchsorted(slots[0] + _MOST_STEPS))
    values = values[:: len(values) // _MOST_COLUMNS + 1, :n]
    changes = np.diff(values, prepend=np.nan)
    changes[:, np.rint(timeline.steps[:n]) != 1] = np.nan
    counts = (is_seen := ~np.isnan(changes)).sum(axis=1, keepdims=True).clip(1)
    changes = (np.nan_to_num(changes) - np.nansum(changes, axis=1)[:, None] / counts) * is_seen
    limit = 3 * np.abs(changes).sum(axis=1, keepdims=True) / counts
    grid = np.zeros((len(values), 2 ** int(np.log2(slots[n - 1] - slots[0] + longest + 1) + 1)))
    grid[:, slots[:n] - slots[0]] = changes.clip(-limit, limit)
    spectra = np.abs(np.fft.rfft(grid)) ** 2
    products = np.fft.irfft(spectra)[:, : longest + 1]
    correlations = products / products[:, :1].clip(1e-300)
    # A peak counts only after a dip: a smooth series is alike at all short lags.
    peaks = correlations.clip(0) * (np.minimum.accumulate(correlations, axis=1) < 0)
    peaks *= peaks > np.maximum(_LEAST_CORRELATION, _LEAST_EVIDENCE / counts**0.5)
    scores = np.square(peaks[:, 3:]).sum(axis=0)
    if not scores.any():
        return None
    lag = int(scores.argmax()) + 3
    return _refined(lag, peaks[:, lag] / products[:, 0].clip(1e-300) @ spectra)


def _refined(lag: int, spectrum: Floats) -> float:
    """Find the period near by whose harmonics have most power, or a multiple that is whole."""
    n, harmonics = (
        2 * (len(spectrum) - 1),
        np.arange(1, min(lag // 2, _MOST_HARMONICS) + 1)[:, None],
    )
    reach = max(0.05 * lag, 0.5)
    cycles = np.arange(
        n / (lag + reach), n / (lag - reach), 0.5 / len(harmonics)
    )  # in the whole grid
    powers = np.interp(harmonics * cycles, np.arange(len(spectrum)), spectrum, right=0).sum(axis=0)
    period = n / (best := cycles[powers.argmax()])
    wholes = [(round(k * period), k) for k in (1, 2, 3)]
    return float(next((whole for whole, k in wholes if abs(k * n / whole - best) < 1), period))
