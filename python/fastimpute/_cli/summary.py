"""What a command tells the user on standard error."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from .._errors import counted, listing
from .._methods import name_of
from .._model import Model, schema_of
from .footer import is_subtotal
from .table_file import Fills, TableFile

_MOST_LISTED = 40  # columns, which is about one screen
_HIGHEST_SENTINEL = -9  # a −1 or −2 is as often a real value


def describe(source: TableFile) -> str:
    """Say what was read."""
    notes = f" ({'; '.join(source.notes)})" * bool(source.notes)
    n_rows, n_columns = source.frame.shape
    return f"Read {counted(n_rows, 'row')} and {counted(n_columns, 'column')}{notes}."


def outcome(source: TableFile, model: Model, frame: pl.DataFrame, fills: Fills) -> list[str]:
    """Say what was filled, and what was not and why."""
    schema = schema_of(model)
    passed = {one.name: "no values" for one in frame if one.count() == 0 and one.name not in fills}
    if schema is not None:
        roles = zip(frame.columns, schema.roles, strict=True)
        passed |= {name: role for name, role in roles if isinstance(role, str)}
    total = sum(len(fill.rows) for fill in fills.values())
    lines = [f"Filled {counted(total, 'cell')} with {name_of(model.method)}{':' if fills else '.'}"]
    lines += _columns({name: f"{len(fill.rows):,}" for name, fill in fills.items()})
    reasons = {
        name: f"{why}; {counted(n, 'gap')} left" if (n := source.frame[name].null_count()) else why
        for name, why in (source.kept | passed).items()
    }
    return lines + ["Passed through:"] * bool(reasons) + _columns(reasons)


def _columns(remarks: dict[str, str]) -> list[str]:
    shown = list(remarks)[:_MOST_LISTED]
    width, n_more = max(map(len, shown), default=0), len(remarks) - len(shown)
    lines = [f"  {name:<{width}}  {remarks[name]}" for name in shown]
    return lines + [f"  and {n_more:,} more columns"] * bool(n_more)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep warnings for the summary, less those that it gives in its own words."""
    remarks: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", UserWarning)
        warnings.filterwarnings("ignore", "Gaps are left|No observed value")
        yield remarks
    remarks += [f"Warning: {one.message}" for one in caught]


def tell(lines: list[str]) -> None:
    """Print the summary."""
    print(*lines, sep="\n", file=sys.stderr)


def suspicions(source: TableFile) -> list[str]:
    """Point out cells that were read as data, but may not be."""
    return _suspected_sentinels(source.frame) + _suspected_totals(source.frame)


def _suspected_totals(frame: pl.DataFrame) -> list[str]:
    """Find subtotals, which lie among the rows of data."""
    columns = [one for one in frame.get_columns()[:2] if one.dtype == pl.String]
    labels = (
        label for one in columns for label in one.filter(one.str.contains("(?i)total")).unique()
    )
    return [
        f"Warning: rows that say {label!r} were read as data. Remove them if they are not."
        for label in sorted(filter(is_subtotal, labels))[:1]
    ]


def _suspected_sentinels(frame: pl.DataFrame) -> list[str]:
    """Find a number such as -200 that recurs in columns with no other below zero."""
    found: dict[float, list[str]] = {}
    for column in frame:
        least = column.min() if column.dtype.is_numeric() else None
        if isinstance(least, int | float) and least <= _HIGHEST_SENTINEL and least % 1 == 0:
            n_least = (column == least).sum()
            if n_least > 1 and n_least == (column < 0).sum():
                found.setdefault(least, []).append(column.name)
    return [
        f"Warning: {value:.0f} is the only negative value in {listing(names)}. "
        f"If it marks a gap, give --missing={value:.0f}."
        for value, names in found.items()
    ]
