"""Gaps that lie apart from the rows in which their column is observed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import OptionError, check_number
from .._table.labelled import Labelled
from .._typing import Floats, Mask
from ._scenarios import ColumnRule

_USUAL_GROUPS = 12  # a drawn grouping has as near to so many levels as may be
_MOST_IN_A_GROUP = 0.6  # of the rows; otherwise one group decides how many cells are hidden


@dataclass(frozen=True, repr=False)
class Beyond(ColumnRule):
    """Hide every cell of some columns where another is high, as when a series stops early.

    Parameters
    ----------
    columns, n_columns, candidate_columns
        As for `MCAR`.
    driver : name or position, optional
        That other column. By default each one's closest relative by rank correlation, among the
        numbers that are not hidden.
    share : float, default 0.4
        Of the driver's values. Ties may make it less.
    low : bool, default False
        Hide where the driver is low instead, as when a series starts late.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> hidden = simulate.Beyond([0], driver=1).mask(X)[:, 0]
    >>> bool(X[hidden, 1].min() > X[~hidden, 1].max())
    True
    """

    driver: Hashable = None
    share: float = 0.4
    low: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("share", self.share, 0, 1)

    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence[ColumnRule]:
        rules = super()._settle(table, rng)
        targets = [k for one in rules for k in table.positions(one.columns)]
        if self.driver is not None:
            drivers = [_other_than(targets, table, self.driver, "driver")] * len(targets)
        elif numbers := _numbers(table, targets):
            links = np.abs(_ranks(table, targets).T @ _ranks(table, numbers))
            drivers = [numbers[k] for k in links.argmax(axis=1)]
        else:
            raise OptionError("No column of numbers is left to drive the gaps. Hide fewer.")
        pairs = zip(rules, drivers, strict=True)
        return [Beyond(one.columns, table.names[k], self.share, self.low) for one, k in pairs]

    def _probabilities(self, table: Labelled, column: int) -> Floats:
        values = _values(table, table.position(self.driver))
        return _is_high(-values if self.low else values, self.share).astype(np.float64)


@dataclass(frozen=True, repr=False)
class ByGroup(ColumnRule):
    """Hide every cell of some columns in some groups, as when a country never reports a figure.

    Parameters
    ----------
    columns, n_columns, candidate_columns
        As for `MCAR`.
    group : name or position, optional
        The column whose values are the groups. By default one with about a dozen.
    share : float, default 0.3
        Of the groups, which are drawn for each column. At least one is hidden, and one is not.

    Examples
    --------
    >>> from fastimpute import simulate
    >>> X = simulate.netlab_mixture(100, 4)
    >>> X[:, 3] = [k // 10 for k in range(100)]
    >>> int(simulate.ByGroup([0], group=3).mask(X).sum())
    30
    """

    group: Hashable = None
    share: float = 0.3

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("share", self.share, 0, 1)

    def _settle(self, table: Labelled, rng: np.random.Generator) -> Sequence[ColumnRule]:
        named = [] if self.columns is None else table.positions(self.columns)
        if self.group is not None:
            group = _other_than(named, table, self.group, "group")
        elif others := [k for k in range(len(table.names)) if k not in named]:
            group = min(others, key=lambda k: _unlikeness(_values(table, k)))
        else:
            raise OptionError("No column is left to group the rows by. Hide fewer.")
        if len(_levels(_values(table, group))[0]) < 2:
            raise OptionError(f"Column {table.names[group]!r} has fewer than two groups.")
        rule = replace(self, group=table.names[group])
        if self.columns is None:
            given = self.candidate_columns
            pool = set(range(len(table.names))) - set(table.passed)
            pool = (pool if given is None else set(table.positions(given))) - {group}
            rule = replace(rule, candidate_columns=[table.names[k] for k in sorted(pool)])
        return ColumnRule._settle(rule, table, rng)

    def _hide(self, table: Labelled, hidden: Mask, rng: np.random.Generator) -> None:
        [column], groups = table.positions(self.columns), _values(table, table.position(self.group))
        levels, _ = _levels(groups)
        count = int(np.clip(round(self.share * len(levels)), 1, len(levels) - 1))
        hidden[:, column] |= np.isin(groups, rng.choice(levels, count, replace=False))


def later_rows(X: Any, driver: Hashable = None, share: float = 0.4) -> Mask:
    """Choose the rows in which a column is high, to serve them to a model fitted on the others.

    Parameters
    ----------
    X : table
    driver : name or position, optional
        That column. By default the number with the largest rank correlations to the others.
    share : float, default 0.4
        Of its values. Ties may make it less.

    Returns
    -------
    ndarray of bool, shape (n_rows,)

    Examples
    --------
    >>> from fastimpute import simulate
    >>> int(simulate.later_rows(simulate.netlab_mixture(100, 4)).sum())
    40
    """
    check_number("share", share, 0, 1)
    table = Labelled.of(X)
    if driver is not None:
        return _is_high(_values(table, table.position(driver)), share)
    if not (numbers := _numbers(table, [])):
        raise OptionError("The table has no column of numbers that varies. Name a driver.")
    ranks = _ranks(table, numbers)
    return _is_high(table.values[:, numbers[np.abs(ranks.T @ ranks).sum(axis=0).argmax()]], share)


def _values(table: Labelled, column: int) -> Floats:
    return table.covariates.get(column, table.values[:, column])


def _levels(values: Floats) -> tuple[Floats, Any]:
    return np.unique(values[~np.isnan(values)], return_counts=True)


def _numbers(table: Labelled, without: list[int]) -> list[int]:
    others = sorted(set(range(len(table.names))) - {*without, *table.categories, *table.passed})
    return [k for k in others if len(_levels(table.values[:, k])[0]) > 1]


def _other_than(targets: list[int], table: Labelled, column: Hashable, option: str) -> int:
    if (position := table.position(column)) in targets:
        raise OptionError(f"Column {column!r} cannot be both hidden and the {option}.")
    return position


def _is_high(values: Floats, share: float) -> Mask:
    known = values[~np.isnan(values)]
    return np.asarray(values > (np.quantile(known, 1 - share) if len(known) else np.inf))


def _ranks(table: Labelled, columns: list[int]) -> Floats:
    """Give centred ranks of unit length, with 0 in the gaps."""
    ranks = np.zeros((len(table.values), len(columns)))
    for own, values in zip(ranks.T, table.values[:, columns].T, strict=True):
        ordered = np.sort(known := values[~np.isnan(values)])
        twice = ordered.searchsorted(known) + ordered.searchsorted(known, "right")
        own[~np.isnan(values)] = twice - len(known)
    return np.asarray(ranks / np.linalg.norm(ranks, axis=0).clip(1))


def _unlikeness(values: Floats) -> tuple[bool, bool, float]:
    _, sizes = _levels(values)
    is_uneven = sizes.max(initial=0) > _MOST_IN_A_GROUP * sizes.sum()
    return len(sizes) < 2, bool(is_uneven), abs(np.log(max(len(sizes), 1) / _USUAL_GROUPS))
