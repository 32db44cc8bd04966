"""Group means, row by row."""

import numpy as np


def standard_numbers(cells, sources, codes, centre, scale):
    x = cells[:, sources].astype(float)
    return (np.where((codes > 0) & ~np.isnan(x), x == codes, x) - centre) / scale


def group_totals(z, groups, n_groups):
    members = [z[groups == group] for group in range(n_groups)]
    counts = np.array([(~np.isnan(one)).sum(axis=0) for one in members])
    sums = np.array([np.nansum(one, axis=0) for one in members])
    return counts, sums, np.nansum(z[groups >= 0] ** 2, axis=0)


def means_of_others(z, groups, priors):
    means = np.full(z.shape, np.nan)
    for i, k in np.ndindex(z.shape):
        others = z[(groups == groups[i]) & (np.arange(len(z)) != i), k]
        if n := np.count_nonzero(~np.isnan(others)):
            means[i, k] = np.nansum(others) / (n + priors[k])
    return means
