"""A table as plain numbers with column names, for studying it rather than filling it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._typing import Floats
from .container import Container, find_column
from .reading import read

# One column or several, each by name or position.
Selection: TypeAlias = Hashable | Iterable[Hashable]


@dataclass(frozen=True, eq=False)
class Labelled:
    """Float64 cells with NaN in the gaps. An array's columns are named by position."""

    values: Floats
    names: tuple[Hashable, ...]
    categories: tuple[int, ...] = ()  # the columns that hold codes
    passed: tuple[int, ...] = ()  # those that no method fills
    covariates: dict[int, Floats] = field(default_factory=dict)  # of which some predict

    @classmethod
    def of(cls, table: Any) -> "Labelled":
        """Copy a table. A column of neither numbers nor categories is 0 outside its gaps."""
        if isinstance(table, Labelled):
            return table
        container = table if isinstance(table, Container) else read(table)
        values = np.array(container.values, dtype=np.float64, order="C")
        values += 0 if container is table else container.origins
        passed = tuple(container.passed)
        for column in passed:
            values[container.is_gap(column), column] = np.nan
        names = container.names or tuple(range(values.shape[1]))
        covariates = {k: container.covariate(k) for k in container.covariates}
        categories = tuple(np.flatnonzero(container.n_levels).tolist())
        return cls(values, names, categories, passed, covariates)

    def positions(self, selection: Selection) -> list[int]:
        """Find columns. A name is tried before a position."""
        if isinstance(selection, tuple) and selection in self.names:
            return [self.position(selection)]
        if isinstance(selection, str) or not isinstance(selection, Iterable):
            return [self.position(selection)]
        return [self.position(column) for column in selection]

    def position(self, column: Hashable) -> int:
        """Find one column."""
        return find_column(column, self.names, "the selection")
