"""The ``bounds`` option."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import OptionError, check_choice
from .._typing import Floats
from .container import Container

_FORMS = '"observed", a pair (low, high), a pair for each column, or a dict from column to pair'


def resolve_bounds(
    bounds: Any, container: Container, minimum: Floats, maximum: Floats
) -> tuple[Floats, Floats]:
    """Give each column's lowest and highest filled value, from its observed range."""
    n_columns = len(minimum)
    if isinstance(bounds, str):
        check_choice("bounds", bounds, ["observed"])
        is_empty = minimum > maximum
        return np.where(is_empty, -np.inf, minimum), np.where(is_empty, np.inf, maximum)
    if bounds is None:
        return np.full(n_columns, -np.inf), np.full(n_columns, np.inf)
    if isinstance(bounds, Mapping):
        by_position = {container.position(column, "bounds"): bounds[column] for column in bounds}
        bounds = [by_position.get(column, (None, None)) for column in range(n_columns)]
    try:
        pairs = np.array(bounds, dtype=np.float64)  # None becomes NaN
    except (TypeError, ValueError):
        raise OptionError(f"bounds must be {_FORMS}, not {bounds!r}.") from None
    if pairs.shape not in [(2,), (n_columns, 2)]:
        raise OptionError(
            f"bounds must be {_FORMS}. The table has {n_columns} columns, "
            f"but bounds has shape {pairs.shape}."
        )
    pairs = np.where(np.isnan(pairs), [-np.inf, np.inf], pairs)
    lower, upper = np.broadcast_to(pairs, (n_columns, 2)).T.copy()
    for column in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        raise OptionError(
            f"bounds for column {container.label(column)!r} are ({lower[column]:g}, "
            f"{upper[column]:g}), which no number meets. Give the low bound first."
        )
    return lower, upper
