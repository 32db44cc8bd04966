"""The rows that a step learns from."""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import TypeVar

import numpy as np

from .. import _native
from .._context import Context
from .._table import Container
from .._typing import Indices
from .duplicates import distinct_rows
from .sampling import learning_sample
from .step import Encoded, Rows, Step, Summary, forward_through

_Result = TypeVar("_Result")

# A sample of so many cells shows a scale or a season as well as the whole table would.
_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (200, 20_000)
_N_BLOCKS = 8  # in a pass, so that the steps' copies take little memory


def sample_size(n_columns: int) -> int:
    """Give the most rows from which a step chooses what to do."""
    return int(np.clip(_SAMPLE_CELLS // max(n_columns, 1), *_SAMPLE_ROWS))


def summarise(rows: Rows) -> Summary:
    """Describe each column."""
    return _native.summarise_columns(rows.values, rows.context)


class Source:
    """A table as blocks of rows, after some steps. This class has one block, which is in memory.

    Attributes
    ----------
    table : Container
        For its columns' names and types. It need not hold any rows.
    n_rows : int
    steps : tuple of Step
    """

    def __init__(self, table: Container, context: Context, *, drops_copies: bool = False) -> None:
        self.table, self.context, self.n_rows = table, context, len(table.values)
        self.steps: tuple[Step, ...] = ()
        self.drops_copies = drops_copies
        self._before: Source | None = None

    def through(self, step: Step) -> "Source":
        """Give the output of one more step."""
        after = object.__new__(type(self))
        vars(after).update(vars(self), steps=(*self.steps, step), _before=self)
        for name in ("rows", "summary"):
            vars(after).pop(name, None)
        return after

    def before(self, kind: type) -> "Source":
        """Give the input of one of the steps."""
        is_later = any(isinstance(step, kind) for step in self.steps)
        return self._before.before(kind) if self._before and is_later else self

    def reduce(
        self, function: Callable[[Rows], _Result], merge: Callable[[_Result, _Result], _Result]
    ) -> _Result:
        """Make one pass over every row."""
        return function(self.rows)

    @cached_property
    def rows(self) -> Rows:
        """The rows at hand: all of them, or else a random sample."""
        if self._before is not None:
            return self.steps[-1].forward(self._before.rows)
        rows = Rows.of(table := self.gather(), self.context, is_fitted=True)
        if self.drops_copies:
            return rows._replace(distinct=distinct_rows(table, self.context))
        return rows

    @cached_property
    def summary(self) -> Summary:
        """Of every row."""
        if self._before is not None and not self.steps[-1].alters(self._before.summary):
            return self._before.summary
        return self._summarise()

    def encoded(self) -> Encoded:
        """Take the rows at hand through the last step. The result is not kept, as it is large."""
        inputs = self.inputs()
        return Encoded.of(self.steps[-1].forward(inputs[-1]), inputs)

    def inputs(self) -> list[Rows]:
        """Give the rows at hand before each step."""
        return [*self._before.inputs(), self._before.rows] if self._before else []

    def learnt(self) -> tuple[int, Summary]:
        """Count and describe the rows that the method is to be fitted on."""
        return self.n_rows, self.summary

    def count_gaps(self) -> Indices:
        """Count those of each of the table's columns."""
        counts = self.n_rows - self.before(Step).summary["count"].astype(np.intp)
        for k in self.table.passed:
            counts[k] = np.count_nonzero(self.table.is_gap(k))
        return counts

    def sample(self) -> Indices:
        """Choose distinct rows among those at hand."""
        distinct = self.rows.distinct
        rows = np.arange(len(self.rows.values)) if distinct is None else distinct
        return rows[self.context.sample(len(rows), sample_size(len(self.table.schema.roles)))]

    def sampled(self, size: int, also: Indices | None = None) -> "Source":
        """Leave about so many rows at hand, and `also` some, unless there are not many more."""
        rows = self.rows
        if (len(rows.values) if rows.distinct is None else len(rows.distinct)) <= 1.5 * size:
            return self
        sample = object.__new__(SampledSource)
        chosen = learning_sample(rows, self.summary, size)
        if also is not None:
            chosen = np.union1d(
                chosen, also if rows.distinct is None else np.intersect1d(also, rows.distinct)
            )
        vars(sample).update(vars(self), rows=rows.take(chosen), whole=self)
        return sample

    def in_order(self) -> Rows:
        """Give rows that have their neighbours with them: all, or else a few long stretches."""
        return self.rows

    def gather(self) -> Container:
        """Read the rows that are to be at hand."""
        return self.table

    def _summarise(self) -> Summary:
        return summarise(self.rows)


class SampledSource(Source):
    """A table in memory, of which the later steps and the method have a sample at hand."""

    whole: Source

    def reduce(
        self, function: Callable[[Rows], _Result], merge: Callable[[_Result, _Result], _Result]
    ) -> _Result:
        rows, later = self.whole.rows, self.steps[len(self.whole.steps) :]
        chosen = np.arange(self.n_rows) if rows.distinct is None else rows.distinct
        blocks = np.array_split(chosen, _N_BLOCKS)
        return reduce(
            merge, (function(forward_through(later, rows.take(one))[-1]) for one in blocks)
        )

    def learnt(self) -> tuple[int, Summary]:
        return len(self.rows.values), summarise(self.rows)
