"""How many validation fills and refits a method can afford on a table."""

from typing import NamedTuple

import numpy as np

from .._typing import Mask
from .estimator import CORRECTION_FILLS
from .reference import Reference
from .validation import Folds, Refitting

_MOST_KNOWN_PATTERNS = 500  # every estimate sums over all of them
_MOST_FUNCTION_PATTERNS = 100  # a function is called once for each pattern and fold
_FEWEST_TRIED, _MOST_TRIED = 100, 2000  # rows; each estimate weighs every one
_NATIVE_FILLS, _REFITTED_FILLS = 10_000_000, 500_000
_FOLDS = 5
# For a method that is costly to fit. A refit that lacks a fifth of the rows errs much as the fit.
_HELD_SHARE, _ROWS_FOR_ONE_REFIT = 0.2, 600
_FEWEST_PATTERNS, _FEWEST_HIDDEN_CELLS = 20, 10_000
_MOST_COSTLY_TRIED = 500
_HIDDEN_CELLS = 0.2  # for each cell of a column with gaps; thrice as many rank rows hardly better


class Plan(NamedTuple):
    """A validation fill is of one pattern on one row."""

    n_fills: int
    n_tried: int  # rows
    most_known: int  # patterns
    folds: Folds
    on_table: bool  # whether refits take the whole table, and not the reference rows alone


def plan_fills(
    imputer: Refitting, reference: Reference, is_gap: Mask, patterns: Mask, folds: Folds | None
) -> Plan:
    """Give most methods a fixed budget, and one that is costly to fit a multiple of its fit."""
    n_rows, n_columns = reference.standard.shape
    if not imputer.method._fits_by_column:
        most = _NATIVE_FILLS if imputer.leaves_out_exactly else _REFITTED_FILLS
        n_fills = int(most / imputer.method._fill_cost(n_rows)) - CORRECTION_FILLS
        most_known = _MOST_FUNCTION_PATTERNS if imputer.method._mixes_rows else _MOST_KNOWN_PATTERNS
        n_patterns = len(patterns) or min(n_columns, most_known)
        n_tried = int(np.clip(n_fills // n_patterns, _FEWEST_TRIED, _MOST_TRIED))
        return Plan(n_fills, n_tried, most_known, folds or _FOLDS, on_table=False)

    n_gaps = max(_HIDDEN_CELLS * len(is_gap) * is_gap.any(axis=0).sum(), _FEWEST_HIDDEN_CELLS)
    n_fills = min(int(n_gaps * max(len(patterns), 1) / max(patterns.sum(), 1)), _REFITTED_FILLS)
    # A column that few rows observe must keep most of them.
    in_a_fold = max(min(_HELD_SHARE * len(is_gap), (~is_gap).sum(axis=0).min() / 3), 1)
    folds = folds or (1 if min(n_rows, 5 * in_a_fold) >= _ROWS_FOR_ONE_REFIT else 2)
    most_tried = min(n_rows, n_rows if folds == "loo" else int(in_a_fold * folds))
    wanted = max(n_fills / (len(patterns) or n_columns), 1.5 * n_fills**0.5)  # rows vary more
    n_tried = min(int(np.clip(wanted, _FEWEST_TRIED, _MOST_COSTLY_TRIED)), most_tried)
    most_known = int(np.clip(n_fills // n_tried, _FEWEST_PATTERNS, _MOST_KNOWN_PATTERNS))
    return Plan(n_fills, n_tried, most_known, folds, on_table=True)
