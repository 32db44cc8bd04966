"""Telling outliers from an honest long tail.

Sort a column's distances from its median, largest first. In a tail of index ξ, the i largest exceed
the next by logs that are exponential with mean ξ. Estimate ξ from the cells below them (the trimmed
Hill estimator of Bhattacharya, Kallitsis and Stoev, 2019), and let r be their mean excess over it.
Then i (r − 1 − log r) is the log-likelihood ratio for their being of another kind.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Indices, Mask

# A plain outlier is so many times as far out as the rest, with so much evidence.
_PLAIN_FACTOR, _PLAIN_EVIDENCE = 5, 9
# A suspect is not used either, unless its row bears it out; but it is not worth a warning.
_SUSPECT_FACTOR, _SUSPECT_EVIDENCE = 3, 1
_LEAST_FACTOR = 2  # nothing nearer is fenced off; it is enough for a repeated 999
_MOST_GRADES, _FACTOR_FROM_GRADES = 7, 20  # a few doses or codes are often far apart
_LONE_EXCESS = 12.5  # the r at which one cell alone is plainly an outlier
_LEAST_TAIL_INDEX = 0.15  # about a normal sample's; ties would suggest 0
_FEWEST_BELOW, _TAIL_SHARE = 12, 0.1  # of the distances that are not 0, from which to estimate ξ
_MOST_OUTLIERS = 0.02  # as a share of the cells; more are a second population
_MOST_SENTINEL_SHARE, MOST_SENTINELS = 0.4, 4  # which repeat, so there may be more of them
_HIGHEST_NEGATIVE_SENTINEL = -6  # a −1 or −2 is as often a real value
_FEWEST_GRADES = 3  # beside no more other values, a frequent 99 is one more setting
_CELLS_AT_ONCE = 2**21
_SAMPLE_ROWS, _OUTERMOST = 50_000, 20  # a value that a sample has less often may not show as a code


def find_fences(values: NDArray[Any], columns: Indices) -> Floats:
    """Give (suspect, plain) × (lowest, highest) × columns, for these rows and for later ones."""
    n_rows, width = values.shape
    medians, (floors, ceilings) = np.zeros(width), np.tile([[-np.inf], [np.inf]], width)
    spreads, reaches = np.full(width, np.inf), np.full((2, width), np.inf)
    with np.errstate(all="ignore"):
        for some, ordered in _sorted_columns(values, columns) if n_rows > _FEWEST_BELOW else ():
            cells = ordered
            floors[some] = np.maximum(_above_negative_sentinel(cells), -_below_far_nines(-cells))
            ceilings[some] = _below_far_nines(cells)
            is_sentinel = (cells < floors[some, None]) | (cells > ceilings[some, None])
            if is_sentinel.any():
                cells = np.sort(np.where(is_sentinel, np.nan, cells))
            medians[some], spreads[some], reaches[:, some] = _reaches(cells)
        for k in np.flatnonzero(reaches[0] < reaches[1]).tolist():
            distances = np.abs(values[:, k] - medians[k])
            rows = values[(distances > reaches[0, k]) & (distances <= reaches[1, k])]
            if _are_borne_out(np.abs(rows - medians) / spreads, k):
                reaches[0, k] = reaches[1, k]
        ends = np.fmax(medians - reaches, floors), np.fmin(medians + reaches, ceilings)
    return np.stack(ends, axis=1)


def _sorted_columns(values: NDArray[Any], columns: Indices) -> Iterator[tuple[Indices, Floats]]:
    """Give a few at a time. A sample stands for a long column whose ends lie near its own."""
    stride = len(values) // _SAMPLE_ROWS
    for rows in (values[::stride], values) if stride > 1 else (values,):
        size, doubtful = max(_CELLS_AT_ONCE // len(rows), 1), []
        for some in (columns[start : start + size] for start in range(0, len(columns), size)):
            cells = np.sort(rows[:, some].T.astype(np.float64, order="C"))
            if rows is not values:
                is_near = np.array([*map(_has_near_ends, (values[:, k] for k in some), cells)])
                doubtful += some[~is_near].tolist()
                some, cells = some[is_near], cells[is_near]
            if len(some):
                yield some, cells
        columns = np.array(doubtful, np.intp)


def _has_near_ends(column: NDArray[Any], sample: Floats) -> bool:
    if (n := int(np.count_nonzero(sample == sample))) < _SAMPLE_ROWS // 10:
        return False
    low, median, high = sample[[_OUTERMOST, n // 2, n - 1 - _OUTERMOST]]
    lowest, highest = np.fmin.reduce(column), np.fmax.reduce(column)
    farthest, usual = max(median - lowest, highest - median), max(median - low, high - median)
    return bool(farthest < _LEAST_FACTOR * usual and not lowest < 0 <= low)


def _reaches(cells: Floats) -> tuple[Floats, Floats, Floats]:
    """Give the medians, the spreads and (suspect, plain) distances of columns × sorted cells."""
    each, counts = np.arange(len(cells)), (~np.isnan(cells)).sum(axis=1)
    medians = cells[each, counts // 2]
    distances = -np.sort(-np.abs(cells - medians[:, None]))
    # A column that is nearly constant has no spread to go by, but its value is a scale.
    is_flat = distances[each, counts // 4] == 0
    distances[is_flat] = np.maximum(distances[is_flat], np.abs(medians[is_flat, None]))
    n_apart = (distances > 0).sum(axis=1)
    n_in_tail = int((_MOST_SENTINEL_SHARE + _TAIL_SHARE) * cells.shape[1]) + _FEWEST_BELOW + 1
    logs = np.log(distances[:, :n_in_tail])

    lengths = np.maximum(_TAIL_SHARE * n_apart, _FEWEST_BELOW - 1).astype(np.intp)
    means = logs[:, : lengths.max()].cumsum(axis=1)[each, lengths - 1] / lengths
    tail_indices = np.fmax(means - logs[each, lengths], _LEAST_TAIL_INDEX)
    factors = np.exp(_LONE_EXCESS * tail_indices)
    factors[is_flat] = np.maximum(factors[is_flat], _FACTOR_FROM_GRADES)
    reaches = np.tile(np.where(n_apart >= _FEWEST_BELOW, distances[:, 0] * factors, np.inf), (2, 1))

    most_far = np.minimum(n_apart - _FEWEST_BELOW, _MOST_SENTINEL_SHARE * counts).astype(np.intp)
    most_outliers = (
        np.minimum(most_far, np.maximum(_MOST_OUTLIERS * counts, 2)).astype(np.intp).clip(0)
    )
    is_jump = -np.diff(logs) >= np.log(_LEAST_FACTOR)
    is_jump &= np.arange(1, logs.shape[1]) <= most_far[:, None]
    is_spread = logs[:, 0] - logs[each, most_outliers] >= np.log(_SUSPECT_FACTOR)
    for k in np.flatnonzero(is_spread | is_jump.any(axis=1)).tolist():
        tail = _Tail(logs[k, : n_apart[k]], lengths[k])
        reaches[:, k] = np.minimum(reaches[:, k], tail.reaches_of_outliers(most_outliers[k]))
        for n_far in (np.flatnonzero(is_jump[k]) + 1).tolist():
            far = cells[k, np.abs(cells[k] - medians[k]) >= distances[k, n_far - 1]]
            if tail.ends_in_sentinels(far):
                reaches[:, k] = np.minimum(reaches[:, k], tail.reach(n_far))
    return medians, distances[each, lengths.clip(max=counts - 1)], reaches


class _Tail:
    """A column's log distances from its median, falling."""

    def __init__(self, logs: Floats, window: int) -> None:
        self._logs, self._window, self._sums = logs, window, np.append(0, logs.cumsum())

    def reach(self, n_far: int, factor: float = _LEAST_FACTOR) -> float:
        """Give a distance between the farthest cells and the rest, and so many times the rest's."""
        inner, outer = self._logs[n_far], self._logs[n_far - 1]
        return float(np.exp(max((inner + outer) / 2, inner + np.log(factor) - 1e-9)))

    def reaches_of_outliers(self, most: int) -> list[float]:
        """Give the distances beyond which a few cells are suspect, and plain outliers."""
        n_far = np.arange(1, most + 1)
        excess, evidence = self._judge(n_far)
        reaches = [np.inf, np.inf]
        for k, (factor, least) in enumerate(
            [(_SUSPECT_FACTOR, _SUSPECT_EVIDENCE), (self._plain_factor(most), _PLAIN_EVIDENCE)]
        ):
            if (passes := (excess >= np.log(factor)) & (evidence > least)).any():
                reaches[k] = self.reach(n_far[passes][evidence[passes].argmax()], factor)
        return [min(reaches), reaches[1]]

    def ends_in_sentinels(self, far: Floats) -> bool:
        """Say whether the farthest cells, beyond a jump, are a few values that stand for gaps."""
        distinct, jump = np.unique(far), self._logs[len(far) - 1] - self._logs[len(far)]
        if _is_nines(distinct).all():
            return bool(len(far) > 1 or jump >= np.log(_PLAIN_FACTOR))
        repeat = len(distinct) <= min(MOST_SENTINELS, len(far) // 2)
        if repeat and _is_customary(distinct).all():
            return True
        is_far = jump >= np.log(self._plain_factor(len(far)))
        return bool(repeat and is_far and self._judge(np.array([len(far)]))[1][0] > _PLAIN_EVIDENCE)

    def _plain_factor(self, n_far: int) -> float:
        is_graded = np.count_nonzero(np.diff(self._logs[n_far:])) < _MOST_GRADES
        return _FACTOR_FROM_GRADES if is_graded else _PLAIN_FACTOR

    def _judge(self, n_far: Indices) -> tuple[Floats, Floats]:
        """Give the mean excess of each number of far cells, and the evidence against them."""
        logs, sums = self._logs, self._sums
        ends = np.minimum(n_far + self._window, len(logs) - 1)
        tail_indices = (sums[ends] - sums[n_far]) / (ends - n_far) - logs[ends]
        excess = sums[n_far] / n_far - logs[n_far]
        ratios = np.maximum(excess / np.maximum(tail_indices, _LEAST_TAIL_INDEX), 1)
        return excess, n_far * (ratios - 1 - np.log(ratios))


def _are_borne_out(scores: Floats, column: int) -> bool:
    """Say whether most of some rows are far out in another column too, as an elephant's is."""
    others = np.fmax.reduce(np.delete(scores, column, axis=1), axis=1, initial=0)
    return bool(2 * np.sum(others**2 > scores[:, column]) > len(scores))


def _is_nines(values: Floats) -> Mask:
    """Find 99, −999, 9999 and so on."""
    digits = np.log10(np.abs(values) + 1)
    return np.asarray((digits >= 2) & (np.abs(values) + 1 == 10 ** np.rint(digits)))


def _is_customary(values: Floats) -> Mask:
    """Find what surveys put beside nines: 77, −888, 97, 9998 and so on."""
    sizes = np.abs(values)
    nines = 10 ** np.ceil(np.log10(sizes + 0.5)) - 1
    is_like = np.isin(nines - sizes, [0, 1, 2, 3]) | np.isin(9 * sizes / nines, [6, 7, 8])
    return np.asarray((nines >= 99) & is_like)


def _below_far_nines(cells: Floats) -> Floats:
    """Give a fence below codes such as 999, or 97 to 99, that lie far out, however many."""
    highest, fences = np.fmax.reduce(cells, axis=1), np.full(len(cells), np.inf)
    for k in np.flatnonzero((highest > 0) & _is_customary(highest)).tolist():
        sizes = np.abs(cells[k])  # the sentinel may come with either sign
        is_far = sizes > highest[k] / 2
        codes, others = np.unique(sizes[is_far]), np.unique(sizes[~is_far & (sizes == sizes)])
        are_many = len(others) > _FEWEST_GRADES and 4 * np.sum(is_far) > np.sum(sizes == sizes)
        factor = 3 if are_many else 10 if highest[k] >= 999 and _is_nines(codes).all() else np.inf
        if len(others) and len(codes) <= MOST_SENTINELS and _is_customary(codes).all():
            fences[k] = codes[0] / 2 if factor * others[-1] < codes[0] else np.inf
    return fences


def _above_negative_sentinel(cells: Floats) -> Floats:
    """Give a fence above a column's only negative values, if they are such as −200, or −7 to −9."""
    fences = np.full(len(cells), -np.inf)
    n_negative, steps = (cells < 0).sum(axis=1), np.diff(cells)
    highest = cells[np.arange(len(cells)), n_negative - 1]
    for k in np.flatnonzero((n_negative > 0) & (highest <= _HIGHEST_NEGATIVE_SENTINEL)).tolist():
        codes, rises = np.unique(cells[k, : n_negative[k]]), steps[k, n_negative[k] - 1 :]
        is_customary = _is_customary(codes) | (
            (codes >= -9) & (np.fmin.reduce(rises[rises > 0], initial=np.inf) <= 1)
        )
        is_customary = (is_customary | (codes == -9)).all()
        repeat = n_negative[k] > 2 * len(codes) or _is_nines(codes).all()
        # With a few other values, such as 0 and 10, it is one more setting.
        n_others = np.sum(rises > 0)
        is_apart = (
            n_others > 1 if is_customary else len(codes) == 1 and codes[0] < -9 and n_others > 5
        )
        if repeat and is_apart and len(codes) <= MOST_SENTINELS and (codes % 1 == 0).all():
            fences[k] = highest[k] / 2
    return fences
