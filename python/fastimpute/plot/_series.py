"""A series with its fills."""

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from .._errors import OptionError, listing
from .._reject import ErrorEstimates
from .._table import Container, read
from .._table.axes import read_labels
from .._table.levels import identity, key_of
from .._table.times import DATE_ORDERS, NUMBER
from .._typing import Floats
from ._colours import BACKGROUND_OPACITY, BLUE, VERMILION
from ._style import labelled


def series(
    report: ErrorEstimates,
    column: Hashable = None,
    *,
    group: Hashable = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column against time: its observed values, its fills, and their intervals.

    Parameters
    ----------
    report : ErrorReport or ErrorEstimates
        From `fastimpute.estimate_error`. If that found no time, the rows are taken in order.
    column : name or position, optional
        By default, the column of numbers with most fills.
    group : label or tuple of labels, optional
        The series to draw, if there are several. By default, the one with most fills.
    level : float, default 0.9
        The share of true values that the intervals should hold.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> import numpy as np, fastimpute as fi
    >>> from fastimpute import plot
    >>> X = np.random.default_rng(0).normal(size=(300, 2)).cumsum(axis=0)
    >>> X[100:130, 0] = X[::7, 1] = np.nan
    >>> axes = plot.series(fi.estimate_error(X, time=True), 0)
    """
    schema, ordering = report._fitted.judged.schema, report._fitted.ordering
    tables = report._table, report.filled, *report.interval(level)
    given, *others = (read(one, schema=schema) for one in tables)
    is_filled = np.isnan(given.values) & ~np.isnan(others[0].values) & (schema.n_levels == 0)
    k = int(is_filled.sum(axis=0).argmax()) if column is None else given.position(column, "column")
    if schema.roles[k] is not None:
        raise OptionError(f"Column {given.label(k)!r} does not hold numbers. Choose one that does.")

    timeline = ordering.timeline(given)
    if len(timeline) == 0:
        raise ValueError(f"No row can be put in order. {ordering.line(schema)}.")
    labels = [one for axis in ordering.groups if (one := read_labels(given, axis))]
    firsts = timeline.rows[timeline.is_first].tolist()
    names = [tuple(one.values[one.codes[row]] for one in labels) for row in firsts]
    chosen = int(np.bincount(timeline.members, is_filled[timeline.rows, k]).argmax())
    if group is not None:
        chosen = _position(group if isinstance(group, tuple) else (group,), names)
    rows = timeline.rows[timeline.members == chosen]

    times = ordering.clock(given)[rows]
    x = (times * 1e6).astype("datetime64[us]") if ordering.kind in DATE_ORDERS else times
    observed, filled, lower, upper = (_cells(one, k)[rows] for one in (given, *others))
    is_fill = is_filled[rows, k]
    is_shown = is_fill | np.r_[is_fill[1:], False] | np.r_[False, is_fill[:-1]]
    title = ", ".join(map(str, [given.label(k), *names[chosen]]))
    unit = "" if ordering.kind in (*DATE_ORDERS, NUMBER) else " in seconds"
    ax = labelled(ax, title, "Row" if ordering.time is None else f"Time{unit}", str(given.label(k)))
    band = {"color": VERMILION, "alpha": BACKGROUND_OPACITY, "linewidth": 0}
    ax.fill_between(x, lower, upper, is_shown.tolist(), label=f"{level:.0%} interval", **band)  # type: ignore[arg-type]
    ax.plot(x, np.where(is_shown, filled, np.nan), color=VERMILION, linewidth=1, label="Filled")
    ax.plot(x, observed, ".-", color=BLUE, linewidth=1, markersize=2, label="Observed")
    if ordering.kind in DATE_ORDERS:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]
    ax.legend()
    return ax


def _cells(table: Container, column: int) -> Floats:
    return np.asarray(table.values[:, column] + table.origins[column])


def _position(wanted: tuple[Hashable, ...], names: list[tuple[Hashable, ...]]) -> int:
    keys = [[identity(key_of(label)) for label in name] for name in [wanted, *names]]
    if keys[0] not in keys[1:]:
        shown = listing(sorted((one[0] if len(one) == 1 else one for one in names), key=str))
        found = f"The series are {shown}." if names[0] else "The table is one series."
        raise OptionError(
            f"There is no series {wanted[0] if len(wanted) == 1 else wanted!r}. {found}"
        )
    return keys.index(keys[0], 1) - 1
