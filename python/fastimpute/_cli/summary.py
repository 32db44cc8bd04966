"""What a command tells the user on standard error."""

import re
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from .._errors import Advice, Finding, counted, gathering, listing
from .._methods import Method, name_of
from .._preprocessing import Preprocessor
from .._preprocessing.ordering import Ordering
from .._preprocessing.outliers import OutliersFound
from .._preprocessing.series import Series
from .._table.libraries.polars import PolarsColumn
from .._table.roles import FILLED_GROUPING
from .table_file import Fills, TableFile

_MOST_LISTED = 40  # columns, which is about one screen
_HIGHEST_SENTINEL = -9  # a −1 or −2 is as often a real value
_SUBTOTAL = re.compile(r"\W*((sub|grand)\W?)?totals?\W*")


def describe(source: TableFile) -> str:
    """Say what was read."""
    notes = f" ({'; '.join(source.notes)})" * bool(source.notes)
    n_rows, n_columns = source.frame.shape
    return f"Read {counted(n_rows, 'row')} and {counted(n_columns, 'column')}{notes}."


def outcome(
    source: TableFile, method: Method, steps: Preprocessor, frame: pl.DataFrame, fills: Fills
) -> list[str]:
    """Say what was filled, and what was not and why."""
    passed = {one.name: "no values" for one in frame if one.count() == 0 and one.name not in fills}
    names = frame.columns
    passed |= {names[k]: why for k, why in steps.schema.passed.items() if why != FILLED_GROUPING}
    others = {names[k]: "not in --only" for k in np.flatnonzero(~steps.domain.is_wanted).tolist()}
    total = sum(len(fill.rows) for fill in fills.values())
    lines = [f"Filled {counted(total, 'cell')} with {name_of(method)}{':' if fills else '.'}"]
    counts = {name: _count_and_share(len(fill.rows), len(frame)) for name, fill in fills.items()}
    lines += _columns(counts)
    if (ordering := steps.find(Ordering)) and steps.find(Series):
        lines.append(f"{ordering.line(steps.schema)}.")
    elif n_blind := _count_blind_rows(frame, fills, passed, steps.covariates):
        lines.append(f"{counted(n_blind, 'row')} had nothing to go on, and got typical values.")
    reasons = {
        name: f"{why}; {counted(n, 'gap')} left" if (n := source.frame[name].null_count()) else why
        for name, why in (source.kept | others | passed).items()
    }
    return lines + ["Passed through:"] * bool(reasons) + _columns(reasons)


def _count_and_share(n_filled: int, n_rows: int) -> str:
    share = f"{n_filled / n_rows:.0%}" if 200 * n_filled > n_rows else "<1%"
    return f"{n_filled:,} ({share})"


def _count_blind_rows(
    frame: pl.DataFrame, fills: Fills, passed: dict[str, str], predictors: set[int]
) -> int:
    """Count the filled rows in which every column that predicts is a gap."""
    is_blind = np.zeros(len(frame), dtype=bool)
    for fill in fills.values():
        is_blind[fill.rows] = True
    for k, column in enumerate(frame.get_columns()):
        if (column.name not in passed or k in predictors) and is_blind.any():
            is_blind &= PolarsColumn(column).is_gap()
    return int(is_blind.sum())


def _columns(remarks: dict[str, str]) -> list[str]:
    shown = list(remarks)[:_MOST_LISTED]
    width, n_more = max(map(len, shown), default=0), len(remarks) - len(shown)
    lines = [f"  {name:<{width}}  {remarks[name]}" for name in shown]
    return lines + [f"  and {n_more:,} more columns"] * bool(n_more)


@contextmanager
def collected_findings() -> Iterator[list[Finding]]:
    """Keep findings and warnings for the summary, less those that it gives in its own words."""
    found: list[Finding] = []
    with warnings.catch_warnings(record=True) as caught, gathering() as findings:
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", UserWarning)
        yield found
    found += [Finding(text=str(one.message)) for one in caught]
    found += [one for one in findings.values() if not one.is_routine]


def warnings_of(findings: list[Finding], frame: pl.DataFrame) -> list[str]:
    """Give findings with their advice as flags, and other cells that may not be data."""

    def in_flags(advice: Advice) -> str:
        if advice.option == "missing_values":
            return f"give {' '.join(dict.fromkeys(_missing_flags(advice.value, frame)))}"
        if advice.option == "detection_limit":
            return f"give --detection-limit={advice.value}"
        flags = (f"--{advice.option}={shlex.quote(name)}" for name in advice.value or ())
        return f"give {' '.join(flags) or f'--{advice.option}'}"

    outliers = (one.columns.values() for one in findings if isinstance(one, OutliersFound))
    named = {value for pairs in outliers for values, _ in pairs for value in values}
    lines = [f"Warning: {one.words(in_flags)}" for one in findings]
    return lines + _suspected_sentinels(frame, named) + _suspected_totals(frame)


def _missing_flags(markers: dict[str, Any], frame: pl.DataFrame) -> Iterator[str]:
    """Mark a value everywhere, unless it occurs in a column where it is no outlier."""
    outliers = {name: some if isinstance(some, list) else [some] for name, some in markers.items()}
    numbers = [one for one in frame.get_columns() if one.dtype.is_numeric()]
    for name, values in outliers.items():
        for value in values:
            others = (one for one in numbers if value not in outliers.get(one.name, ()))
            is_real_elsewhere = any((one.cast(float) == value).any() for one in others)
            in_column = f"--missing-in {shlex.quote(name)} {value}"
            yield in_column if is_real_elsewhere else f"--missing={value}"


def tell(lines: list[str]) -> None:
    """Print the summary."""
    print(*lines, sep="\n", file=sys.stderr)


def _suspected_totals(frame: pl.DataFrame) -> list[str]:
    """Find subtotals, which lie among the rows of data."""
    columns = [one for one in frame.get_columns()[:2] if one.dtype == pl.String]
    suspects = (one.filter(one.str.contains("(?i)total")).unique() for one in columns)
    labels = [label for label in chain(*suspects) if _SUBTOTAL.fullmatch(label.lower())]
    text = "Warning: rows that say {!r} were read as data. Remove them if they are not."
    return [text.format(min(labels))] if labels else []


def _suspected_sentinels(frame: pl.DataFrame, named: set[float]) -> list[str]:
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
        if value not in named
    ]
