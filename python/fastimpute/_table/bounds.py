"""The ``bounds`` option."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import OptionError, check_choice
from .._options import Options
from .._typing import Floats
from .container import Container
from .declared import BareOptions

_FORMS = '"observed", a pair (low, high), a pair for each column, or a dict from column to pair'


def resolve_bounds(
    bounds: Any, container: Container, minimum: Floats, maximum: Floats
) -> tuple[Floats, Floats]:
    """Give each column's lowest and highest filled value. Only numbers have any."""
    if bounds is None:
        return np.full(len(minimum), -np.inf), np.full(len(minimum), np.inf)
    is_free = np.array([role is not None for role in container.schema.roles])
    if isinstance(bounds, str):
        check_choice("bounds", bounds, ["observed"])
        lower, upper, is_free = minimum, maximum, is_free | (minimum > maximum)
    else:
        lower, upper = _given_bounds(bounds, container)
    return np.where(is_free, -np.inf, lower), np.where(is_free, np.inf, upper)


def by_position(options: Options, container: Container) -> Options:
    """Restate the options that name columns, so that they fit the container's bare values."""
    bounds = options.bounds
    if bounds is not None and not isinstance(bounds, str):
        bounds = np.column_stack(_given_bounds(bounds, container))
    schema = container.schema
    restated = {
        "bounds": bounds,
        "categorical": np.flatnonzero(container.n_levels).tolist(),
        "keep": list(container.passed),
        "missing_values": None,
        "only": None,
        "time": False,
        "group": None,
        "max_gap": None,
        "detection_limit": None,
        "groupings": tuple(schema.groupings),
        "times": schema.times,
    }
    return BareOptions(**vars(options) | restated)


def _given_bounds(bounds: Any, container: Container) -> tuple[Floats, Floats]:
    """Read bounds that are given as numbers, and count them from the origins of the values."""
    n_columns = container.values.shape[1]
    if isinstance(bounds, Mapping):
        given = {container.position(column, "bounds"): bounds[column] for column in bounds}
        bounds = [given.get(column, (None, None)) for column in range(n_columns)]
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
    return lower - container.origins, upper - container.origins
