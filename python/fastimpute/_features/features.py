"""The saved result, which stands between a table's columns and a method's."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._methods.base import ColumnLayout
from .._storage import Saveable
from .._table import Cells, Columns, Container, Schema, as_numbers
from .._typing import Floats, Mask
from .groups import Groups, Nesting
from .partitions import Partition
from .seasons import Trend, Wave
from .skew import LogScale
from .support import Support
from .wild import is_beyond


class Rows:
    """A table as a model's features have it.

    Attributes
    ----------
    view : Container
        With the columns that the method takes.
    wild : ndarray of bool, optional
        The cells that are doubtful or wild; None if no cell is.
    values : ndarray
        The view's, with gaps for wild cells, and with skewed columns as logs.
    """

    def __init__(self, view: Container, features: "Features") -> None:
        self.view, self.values = view, view.values
        self.covariates = _Covariates(view.source_table)
        self.wild: Mask | None = None
        if features.fences is not None and (wild := is_beyond(view.values, features.fences)).any():
            self.wild, self.values = wild, np.where(wild, np.nan, view.values)
        if features.logs is not None:
            self.values = features.logs.forward(self.values)

    @cached_property
    def numbers(self) -> NDArray[Any]:
        """The values, with categories as indicators even if the method takes codes."""
        return as_numbers(self.view).values if self.view.n_levels.any() else self.values


class _Covariates(dict[int, Floats]):
    """A table's covariates, each read when it is first used."""

    def __init__(self, table: Container) -> None:
        self._table = table

    def __missing__(self, column: int) -> Floats:
        return self.setdefault(column, self._table.covariate(column))


@dataclass(frozen=True, eq=False)
class Features(
    Saveable,
    tag="features",
    keys="fences logs groups terms nestings partitions coded_labels support",
):
    """What was learnt of a table's columns. By default nothing, as in format 1.

    The method sees the modelled columns, then the derived ones: labels' codes, group means, and
    terms of time.
    """

    fences: Floats | None = None  # as `find_fences` gives them
    logs: LogScale | None = None
    groups: tuple[Groups, ...] = ()
    terms: tuple[Trend | Wave, ...] = ()
    nestings: tuple[Nesting, ...] = ()
    partitions: tuple[Partition, ...] = ()
    coded_labels: tuple[int, ...] = ()  # those to be filled come first
    support: Support | None = None  # for a method that draws

    @cached_property
    def n_derived(self) -> int:
        """The number of derived columns."""
        n_means = sum(one.n_predictors for one in self.groups)
        return len(self.coded_labels) + n_means + len(self.terms)

    def layout(self, view: Container, columns: Columns) -> ColumnLayout:
        """Say what the columns that the method sees stand for."""
        schema = view.source_table.schema or Schema(None, ())
        of_means = [one.label for one in self.groups for _ in range(one.n_predictors)]
        derived = [*self.coded_labels, *of_means, *(one.column for one in self.terms)]
        n_levels = np.zeros(len(derived), dtype=np.intp)
        n_levels[: len(self.coded_labels)] = [len(schema.labels[k]) for k in self.coded_labels]
        return ColumnLayout(
            np.concatenate([view.sources[columns.modelled], derived]).astype(np.intp),
            np.concatenate([view.n_levels[columns.modelled], n_levels]),
            len(derived) - len(set(self.coded_labels) & set(schema.filled_labels)),
            partitions=tuple(columns.modelled.searchsorted(one.columns) for one in self.partitions),
        )

    def encode(
        self, rows: Rows, columns: Columns, context: Context, *, were_fitted: bool = False
    ) -> _native.Table:
        """Make the table that the method sees."""
        values, modelled, centre, scale = (
            rows.values,
            columns.modelled,
            columns.centre,
            columns.scale,
        )
        if n := self.n_derived:
            groups = [one for one in self.groups if one.n_predictors]
            means = [
                one.means(rows.covariates[one.label], rows.numbers, were_fitted) for one in groups
            ]
            modelled = np.append(modelled, values.shape[1] + np.arange(n))
            centre, scale = np.append(centre, np.zeros(n)), np.append(scale, np.ones(n))
            codes = [rows.covariates[k] for k in self.coded_labels]
            terms = [one(rows.covariates) for one in self.terms]
            values = np.column_stack([values, *codes, *means, *terms])
        return _native.Table(values, modelled, centre, scale, context)

    def exact(self) -> "Features":
        """Give the same features for values that are no means, such as draws."""
        return replace(self, logs=self.logs and self.logs.exact())

    def is_wanted(self, rows: Rows, columns: Columns, gaps: Cells) -> Mask | None:
        """Find which of the method's gaps are the caller's, unless all are."""
        if rows.wild is None and not self.n_derived:
            return None
        is_wanted = gaps.columns < len(columns.modelled)
        if rows.wild is not None:
            own = gaps.only(is_wanted)
            is_wanted[is_wanted] = ~rows.wild[own.rows, columns.modelled[own.columns]]
        return is_wanted

    def decode(
        self, rows: Rows, columns: Columns, estimates: Cells, rng: np.random.Generator | None = None
    ) -> tuple[Cells, Mask]:
        """Do as `Columns.decode`, with logs undone and partitions kept."""
        if self.logs is not None:
            values = self.logs.backward(columns.modelled[estimates.columns], estimates.values)
            estimates = estimates._replace(values=values)
        filled, failed = columns.decode(estimates)
        for partition in self.partitions:
            partition.enforce(rows.view.values, filled, rng)
        return filled, failed

    def with_labels(
        self,
        rows: Rows,
        filled: Cells,
        derived: Cells | None = None,
        rng: np.random.Generator | None = None,
    ) -> Cells:
        """Add the codes for the gaps of labels. With nothing to go on, that is the commonest.

        `derived` has the method's estimates in the derived columns, numbered from 0. With `rng`,
        other labels are drawn by their chances.
        """
        table = rows.view.source_table
        for label in table.schema.filled_labels if table.schema else ():
            gaps = np.flatnonzero(table.is_gap(label))
            if len(gaps) == 0:
                continue
            codes = np.zeros(len(gaps))
            if derived and label in self.coded_labels:
                own = derived.only(derived.columns == self.coded_labels.index(label))
                codes[:] = np.nan_to_num(own.values[own.rows.searchsorted(gaps)])
            else:
                if rng and self.support:
                    counts = self.support.label_counts[label]
                    codes[:] = rng.choice(len(counts), len(gaps), p=counts / counts.sum())
                for groups in (one for one in self.groups if one.label == label):
                    codes[:] = groups.likeliest(rows.numbers[gaps], rng)
            for nesting in (one for one in self.nestings if one.outer == label):
                inner = np.nan_to_num(rows.covariates[nesting.inner][gaps], nan=-1).astype(np.intp)
                is_known = (inner >= 0) & (nesting.codes[inner] >= 0)
                codes[is_known] = nesting.codes[inner[is_known]]
            column = np.searchsorted(rows.view.sources, label)
            filled = filled.joined(Cells(gaps, np.full(len(gaps), column), codes))
        return filled
