"""Asking the kernels for a table's rules, and keeping those that say something of their own."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._table.roles import MOST_LEVELS
from ..._typing import Indices, Mask
from ..source import Source
from ..step import Rows
from .shapes import BAND, CONSTANT, IMPLIED, ONE_HOT, ORDER, TOTAL, LinearRule, Lookup

_UNUSED, _NUMBER, _WHOLE, _CATEGORY, _GROUPING, _LABEL, _TIME = range(7)  # `RuleColumn::Role`
_MOST_TOTALS = 500  # that are reduced by each other, which takes the square of their number
_FEWEST_ROWS = 8  # that observe each pair of flags; two coins disagree so often once in 256 times
# Unless so many observe them all, the flags' shares of ones must nearly add up to 1.
_FEWEST_ONES, _LEAST_TOTAL = 30, 0.9


def beyond_values(rows: Rows, covariates: list[int]) -> NDArray[Any]:
    """Give what rules read besides `rows.values`: some covariates, and then the states."""
    parts = [*map(rows.table.covariate, covariates), *(one.values for one in rows.derived)]
    return np.column_stack(parts) if parts else np.empty((len(rows.values), 0))


def find_rules(source: Source, *, of_labels: bool) -> tuple[list[LinearRule], list[Lookup]]:
    """Search all the columns, or only for groupings that are nested."""
    rows, schema, summary = source.rows, source.table.schema, source.summary
    roles = np.where(schema.n_levels > 0, _CATEGORY, _NUMBER + (summary["fractional"] == 0))
    roles = np.r_[
        roles * (summary["minimum"] < summary["maximum"]), [_CATEGORY] * len(rows.derived)
    ]
    roles[list(schema.times)] = _TIME
    roles *= not of_labels
    roles[list(schema.groupings)], roles[schema.filled_groupings] = _LABEL, _GROUPING

    covariates, width = rows.table.covariates, len(schema.roles)
    places = np.r_[:width, width + len(covariates) : len(covariates) + len(roles)]
    places[covariates] = width + np.arange(len(covariates))
    evidence = np.arange(len(rows.values)) if rows.distinct is None else rows.distinct
    arrays = rows.values, beyond_values(rows, covariates), places, roles.astype(np.intp), evidence
    linear, lookups = _native.find_rules(*arrays, rows.context)
    return (
        [LinearRule(kind, np.array(k), np.array(signs), c) for kind, k, signs, c in linear],
        [Lookup(*parts) for parts in lookups if parts[0] == CONSTANT or not of_labels],
    )


def find_one_hot(source: Source) -> Iterator[LinearRule]:
    """Find the totals that gaps may leave no row to show: runs of flags that add up to 1."""
    summary, roles = source.summary, source.table.schema.roles
    is_flag = (summary["minimum"] == 0) & (summary["maximum"] == 1) & (summary["fractional"] == 0)
    is_flipped = np.zeros_like(is_flag)  # a category whose code 1 stands for 0, or False
    for k in np.flatnonzero(is_flag).tolist():
        if isinstance(levels := roles[k], tuple):
            is_flag[k], is_flipped[k] = set(levels) == {0, 1}, levels[0] == 1
    if len(flags := np.flatnonzero(is_flag)) > 1:
        cells = source.rows.values[:, flags].T
        for run in _exclusive_runs(cells == ~is_flipped[flags, None], np.isnan(cells)):
            flips = is_flipped[flags[run]]
            yield LinearRule(ONE_HOT, flags[run], 1.0 - 2 * flips, 1.0 - int(flips.sum()))


def _exclusive_runs(is_one: Mask, is_gap: Mask) -> Iterator[slice]:
    shares, end = is_one.sum(axis=1) / np.maximum((~is_gap).sum(axis=1), 1), 0
    for start in np.flatnonzero(~(is_one[:-1] & is_one[1:]).any(axis=1)).tolist():
        if start < end:
            continue
        has_one, has_gap = is_one[start].copy(), is_gap[start].copy()
        for k in range(start + 1, len(is_one)):
            if (has_one & is_one[k]).any():
                break
            has_one |= is_one[k]
            has_gap |= is_gap[k]
            is_seen_whole = np.sum(~has_gap) >= _FEWEST_ROWS
            together = () if is_seen_whole else (~(is_gap[start:k] | is_gap[k])).sum(axis=1)
            if min(together, default=_FEWEST_ROWS) < _FEWEST_ROWS:
                break  # columns that are never seen together cannot clash
            adds_up = has_one.sum() >= _FEWEST_ONES and shares[start : k + 1].sum() >= _LEAST_TOTAL
            if (has_one | has_gap).all() and (adds_up or is_seen_whole):
                end = k + 1
        if start < end:
            yield slice(start, end)


def essential(
    linear: list[LinearRule], lookups: list[Lookup]
) -> tuple[list[LinearRule], list[Lookup]]:
    """Drop the rules that follow from others."""
    totals = _shortest([one for one in linear if one.kind != ORDER])
    memberships = defaultdict[int, set[int]](set)
    for number, rule in enumerate(totals):
        for k in rule.columns.tolist():
            memberships[k].add(number)

    def are_apart(pair: Indices) -> bool:
        return not memberships[pair[0]] & memberships[pair[1]]

    by_pair = {(one.key, one.target): one for one in lookups if are_apart(one.columns)}
    # Of columns that fix each other, the first stands for the rest.
    constant = {pair for pair, one in by_pair.items() if one.kind == CONSTANT}
    few = {(a, b) for a, b in constant if len(by_pair[a, b].entries) <= MOST_LEVELS}
    firsts = {b: a for a, b in sorted(few, reverse=True) if a < b and (b, a) in few}
    for key, target in list(by_pair):
        stand_in = firsts.get(key, key), firsts.get(target, target)
        if stand_in[0] == stand_in[1]:
            stand_in = (key, target) if stand_in[0] in (key, target) else (key, stand_in[0])
        if stand_in != (key, target) and stand_in in by_pair:
            del by_pair[key, target]
    for (key, target), lookup in list(by_pair.items()):
        if (reverse := by_pair.get((target, key))) is not None and _covers(reverse, lookup):
            del by_pair[key, target]
    orders = {(one.columns[0], one.columns[1]): one for one in linear if one.kind == ORDER}
    above, below = defaultdict[int, set[int]](set), defaultdict[int, set[int]](set)
    for low, high in orders:
        above[low].add(high)
        below[high].add(low)
    direct = [
        rule
        for (low, high), rule in orders.items()
        if are_apart(rule.columns) and not above[low] & below[high]
    ]
    return totals + direct, sorted(by_pair.values(), key=lambda one: one.kind)


def _covers(rule: Lookup, reverse: Lookup) -> bool:
    """Say whether a lookup, which also rules out keys, does all that its reverse does."""
    if rule.kind == BAND:
        return True
    are_pairs = len(rule.entries) == len(reverse.entries) == 2
    return reverse.kind == IMPLIED and (rule.kind == CONSTANT or are_pairs)


def _shortest(rules: list[LinearRule]) -> list[LinearRule]:
    """Shorten each total by the others, so that a grand total is one of subtotals."""
    distinct = {frozenset(one.columns.tolist()): one for one in rules[::-1]}
    ordered = sorted(distinct.values(), key=lambda one: (one.kind == TOTAL, len(one.columns)))
    kept = [one for one in ordered[::-1] if one.kind == ONE_HOT]
    for rule in ordered[len(kept) :][:_MOST_TOTALS]:
        terms = dict(zip(rule.columns.tolist(), rule.signs.tolist(), strict=True))
        constant = rule.constant
        for other in kept * 2:
            pairs = list(zip(other.columns.tolist(), other.signs.tolist(), strict=True))
            shared = [terms[k] * sign for k, sign in pairs if k in terms]
            if 2 * len(shared) > len(pairs) and len(set(shared)) == 1:
                terms |= {k: terms.get(k, 0) - shared[0] * sign for k, sign in pairs}
                terms = {k: sign for k, sign in terms.items() if sign}
                constant -= shared[0] * other.constant
        if len(terms) > 1:
            columns, signs = map(np.array, zip(*sorted(terms.items()), strict=True))
            kept.append(LinearRule(TOTAL, columns, signs, constant))
    return sorted(kept, key=lambda one: one.columns[0])
