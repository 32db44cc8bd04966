"""Rules by brute force, and totals shared out by bisection."""

from itertools import permutations, product

import numpy as np


def totals(table):
    """Give every vector of 0 and ±1 that makes one sum of all the rows that have its terms."""
    found = set()
    for signs in map(np.array, product([0, 1, -1], repeat=table.shape[1])):
        if np.count_nonzero(signs) > 1 and signs[signs != 0][0] == 1:
            sums = table[:, signs != 0] @ signs[signs != 0]
            if np.nanmax(sums) - np.nanmin(sums) < 1e-9:
                found.add((*signs.tolist(), round(float(np.nanmax(sums)), 6)))
    return found


def orders(table):
    """Give the pairs (low, high)."""
    pairs = permutations(range(table.shape[1]), 2)
    return {(a, b) for a, b in pairs if not (table[:, a] > table[:, b]).any()}


def ranges(key, target):
    """Give rows of (key, lowest target, highest target)."""
    keys = np.unique(key[~np.isnan(key)])
    seen = [target[(key == one) & ~np.isnan(target)] for one in keys]
    ends = [(one.min(), one.max()) if len(one) else (np.nan, np.nan) for one in seen]
    return np.c_[keys, ends]


def shared(estimates, weights, total, is_whole):
    """Move parts by a multiple of their weights, none below 0, until they make the total."""
    low, high = -1e6, 1e6
    for _ in range(200):
        middle = (low + high) / 2
        parts = (estimates + middle * weights).clip(0)
        low, high = (middle, high) if parts.sum() < total else (low, middle)
    if not is_whole:
        return parts
    floors = np.floor(parts + 1e-9)
    floors[np.argsort(floors - parts)[: round(total - floors.sum())]] += 1
    return floors
