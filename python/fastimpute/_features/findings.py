"""Things about a table that change no fit, but that its owner should hear of."""

from collections.abc import Iterator
from math import lgamma, log
from typing import Any

import numpy as np

from .._errors import listing, warn
from .._table import Container
from .._table.columns import warn_of_tick_boxes
from .._table.levels import Key
from .._table.roles import TICK_BOX
from .._typing import Floats, Indices, Mask

_FEWEST_GAPS, _FEWEST_OBSERVED = 5, 2
_LEAST_SHARE = 0.9  # of a column's gaps; a few more are ordinary ones
_SURPRISE = 7  # a chance pair is named once in e⁷ tables
_MOST_COLUMNS = 300  # on each side of a pair, which keeps the search linear
_N_PROBES = 16  # rows of each kind, which rule out nearly every pair
_N_SKIMMED = 10_000  # rows, among which they are sought first
_MOST_TRIED, _MOST_NAMED = 8, 3


def report_findings(table: Container, *, seeks_causes: bool) -> None:
    """Warn of tick boxes, of doubtful spellings, and of gaps that another column decides."""
    warn_of_tick_boxes(table)
    if pairs := list(_differing_in_case(table)):
        warn(
            f"Levels that differ only in case are kept apart: "
            f"{listing(pairs, _MOST_NAMED, quote=False)}. Spell them alike if they are one."
        )
    if seeks_causes and (causes := dict(_decided_gaps(table))):
        found = [f"{name!r} where {cause}" for name, cause in causes.items()]
        warn(
            f"Nothing was ever observed of {listing(found, _MOST_NAMED, quote=False)}, so those "
            f"fills are guesses. If the blanks mean none, pass keep={list(causes)!r}."
        )


def _differing_in_case(table: Container) -> Iterator[str]:
    schema = table.schema
    for k, role in enumerate(schema.roles if schema else ()):
        levels = role if isinstance(role, tuple) else schema.labels.get(k, ()) if schema else ()
        spellings: dict[str, Key] = {}
        for level in (level for level in levels if isinstance(level, str)):
            if (first := spellings.setdefault(level.strip().casefold(), level)) != level:
                yield f"{first!r} and {level!r} in {table.label(k)!r}"
                break


def _decided_gaps(table: Container) -> Iterator[tuple[Any, str]]:
    """Find columns whose gaps are just the rows in which another column has certain values."""
    values, n_rows = table.values, len(table.values)
    n_gaps = np.count_nonzero(gaps := np.isnan(values), axis=0)
    gappy = np.flatnonzero((n_gaps >= _FEWEST_GAPS) & (n_rows - n_gaps >= _FEWEST_OBSERVED))
    gappy = np.sort(gappy[np.argsort(-n_gaps[gappy], kind="stable")][:_MOST_COLUMNS])
    boxes = [k for k, why in table.passed.items() if why == TICK_BOX]
    is_coded = table.n_levels > 0
    is_coded[boxes] = True
    causes = np.argsort(~is_coded, kind="stable")[:_MOST_COLUMNS]
    blanks = {k: table.is_gap(k) * 1.0 for k in boxes}
    for column in gappy.tolist():
        is_gap = gaps[:, column]
        probes = [values[np.ix_(_spread_over(kind), causes)] for kind in (is_gap, ~is_gap)]
        suspects = causes[_look_apart(probes[0], probes[1], is_coded[causes])].tolist()
        for k in [*boxes[:_MOST_TRIED], *suspects[:_MOST_TRIED]]:
            cause = blanks.get(k, values[:, k])
            region = _unobserved(cause, is_gap, bool(is_coded[k]))
            if _is_decisive(region, cause, is_gap, table.n_levels[k], len(gappy) * len(causes)):
                yield table.label(column), _describe(table, k, cause[region], cause[~is_gap])
                break


def _spread_over(is_chosen: Mask) -> Indices:
    """Take some of the chosen rows, from first to last. Skipping through them is quicker."""
    step = len(is_chosen) // _N_SKIMMED | 1
    rows = step * np.flatnonzero(is_chosen[::step])
    rows = rows if len(rows) >= _N_PROBES else np.flatnonzero(is_chosen)
    return rows[np.arange(_N_PROBES) * len(rows) // _N_PROBES]


def _look_apart(at_gaps: Floats, elsewhere: Floats, is_coded: Mask) -> Mask:
    """Find the columns in which most of some rows with a gap lie outside some rows without."""
    is_new = (at_gaps[:, None] != elsewhere).all(axis=1) & ~np.isnan(at_gaps)
    is_below, is_above = at_gaps < np.fmin.reduce(elsewhere), at_gaps > np.fmax.reduce(elsewhere)
    n_beyond = np.maximum(is_below.sum(axis=0), is_above.sum(axis=0))
    n_outside = np.where(is_coded, is_new.sum(axis=0), n_beyond)
    return np.asarray(n_outside > 0.7 * np.maximum((~np.isnan(at_gaps)).sum(axis=0), _N_PROBES / 2))


def _unobserved(cause: Floats, is_gap: Mask, is_coded: bool) -> Mask:
    """Find the rows whose level, or whose end of the range, no observed row shares."""
    seen = cause[~is_gap]
    if is_coded:
        return np.asarray(~np.isin(cause, seen) & ~np.isnan(cause))
    return max(cause < np.fmin.reduce(seen), cause > np.fmax.reduce(seen), key=np.sum)


def _is_decisive(
    region: Mask, cause: Floats, is_gap: Mask, n_levels: Indices, n_pairs: int
) -> bool:
    is_known = ~np.isnan(cause)
    n, m, n_seen = int(is_known.sum()), int(region.sum()), int((is_known & ~is_gap).sum())
    if n_seen < _FEWEST_OBSERVED or m < max(_LEAST_SHARE * (n - n_seen), _FEWEST_GAPS):
        return False
    # The hypergeometric chance that every observed cell misses the region.
    surprise = (
        lgamma(n + 1) - lgamma(n - n_seen + 1) - lgamma(n - m + 1) + lgamma(n - m - n_seen + 1)
    )
    return surprise > _SURPRISE + log(n_pairs) + max(int(n_levels), 1) * log(2)


def _describe(table: Container, column: int, inside: Floats, outside: Floats) -> str:
    name, role = table.label(column), table.schema.roles[column] if table.schema else None
    if role == TICK_BOX:
        return f"{name!r} is {'blank' if inside[0] else 'ticked'}"
    if isinstance(role, tuple):
        levels = [repr(role[code]) for code in np.unique(inside).astype(np.intp).tolist()]
        return f"{name!r} is {' or '.join(levels[:2])}{' and so on' * (len(levels) > 2)}"
    low, high = inside.min() + table.origins[column], inside.max() + table.origins[column]
    if low == high:
        return f"{name!r} is {low:g}"
    is_above = inside[0] > np.nanmax(outside)
    return f"{name!r} is {f'{low:g} or more' if is_above else f'{high:g} or less'}"
