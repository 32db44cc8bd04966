"""Where a column's gaps lie apart from its observed cells, counted row by row."""

import numpy as np


def overlap_of(x, y):
    """Give the gaps below, above and in empty levels; and the evidence of each."""
    n_all, x, is_gap = len(x), x[~np.isnan(x)], np.isnan(y[~np.isnan(x)])
    if is_gap.all():
        return np.zeros(6)
    n, n_gaps, low, high = len(x), is_gap.sum(), x[~is_gap].min(), x[~is_gap].max()

    def least_rate(n_inside):
        return (1 - n_inside / n_gaps) / 2

    counts = [np.sum(x < low), np.sum(x > high)]
    evidence = [
        -sum(np.log(max((n_gaps - i) / (n - i), least_rate(count))) for i in range(count))
        for count in counts
    ]
    x = x.astype(float)
    if np.ptp(x) and ((x % 1).any() or np.ptp(x) >= n_all):
        x = np.floor((x - x.min()) / (np.ptp(x) / 64)).clip(max=63)
    levels, sizes = np.unique(x, return_counts=True)
    is_empty = ~np.isin(levels, x[~is_gap])
    n_inside, ratios = sizes[is_empty].sum(), [0]
    for least in np.unique(sizes) if n_inside else ():
        rate = max(n_gaps / n, least_rate(n_inside))
        found, expected = np.sum(is_empty[sizes >= least]), np.sum(rate ** sizes[sizes >= least])
        if found > expected:
            ratios.append(found * np.log(found / expected) - found + expected)
    return [*counts, n_inside, *evidence, max(ratios)]
