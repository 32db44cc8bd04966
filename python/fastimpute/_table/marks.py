"""Cells such as "<0.05" and ">200", which give a limit in place of a number."""

import math
import re

import numpy as np

from .._typing import Floats
from .levels import Factor, Key, as_number, key_of

_MARK = re.compile(r"\s*([<≤>≥])=?\s*([-+]?\.?\d.*)")
BELOW = "<≤"


def is_mark(key: Key) -> bool:
    """Say whether a value begins as one does."""
    return isinstance(key, str) and bool(_MARK.fullmatch(key))


def bounds_of(key: Key) -> tuple[float, float] | None:
    """Give what a mark says of its number; None if it is no mark, or has no plain number."""
    found = _MARK.fullmatch(key) if isinstance(key, str) else None
    limit = as_number(found[2]) if found else ""
    if found is None or isinstance(limit, str) or not math.isfinite(limit):
        return None
    return (-math.inf, limit) if found[1] in BELOW else (limit, math.inf)


def read_marks(factor: Factor) -> tuple[tuple[Key, ...], Floats]:
    """Give a column's marks, and (lower, upper) × cells; NaN where a cell has none."""
    found = {key: bounds_of(key) for key in map(key_of, factor.values)}
    pairs = [found.get(key_of(value)) or (np.nan, np.nan) for value in factor.values]
    bounds = np.array([factor.per_cell([pair[side] for pair in pairs]) for side in (0, 1)])
    return tuple(key for key, pair in found.items() if pair), bounds
