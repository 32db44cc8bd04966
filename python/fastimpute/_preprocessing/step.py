"""What every step is, and what passes between steps."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._methods.base import Needs
from .._options import Options
from .._storage import Saveable
from .._table import Cells, Container, Schema
from .._table.part import Part
from .._typing import Floats, Indices

if TYPE_CHECKING:
    from .extrapolation.drift import Drift
    from .ordering import Ordering
    from .preprocessor import Preprocessor
    from .series import Series
    from .source import Source

_BLOCK_CELLS = 2**20  # work enough for every thread, in little memory

# For each column: count, minimum, maximum, mean, deviation, and how many values are fractional.
Summary: TypeAlias = dict[str, Floats]


class Derived(NamedTuple):
    """Columns that a step makes from a grouping, a time or codes, for the method to see."""

    source: int
    values: Floats  # rows × columns, already standardised
    n_levels: int = 0  # if they hold levels, which are filled too
    means_of: Indices = np.empty(0, np.intp)  # the `Rows.numbers` of which they are group means


class Rows(NamedTuple):
    """Some rows of a table, on their way to a method."""

    table: Container
    context: Context
    values: NDArray[Any]  # a column for each of the table's, until `Indicators`
    sources: Indices  # the table's column behind each
    n_levels: Indices  # 0 unless a column holds codes
    is_fitted: bool  # whether the steps learnt from these rows
    notes: dict[object, Any]  # what a step found out, and will need again
    distinct: Indices | None = None  # those to learn from, unless all are
    deduced: Cells | None = None  # the gaps that rules fix
    derived: tuple[Derived, ...] = ()
    drawn_table: int | None = None  # its number, if censored cells are to be drawn for it
    ordering: "Ordering | None" = None
    series: "Series | None" = None  # if these rows inform each other
    encoded: _native.Table | None = None  # made by the last step

    @classmethod
    def of(cls, table: Container, context: Context, *, is_fitted: bool = False) -> "Rows":
        """Begin."""
        schema = table.schema
        return cls(table, context, table.values, schema.positions, schema.n_levels, is_fitted, {})

    def take(self, rows: Indices) -> "Rows":
        """Keep some, which ascend. They no longer inform each other."""
        table = Part(self.table, rows, _native.take_rows(self.table.values, rows, self.context).T)
        values = table.values
        if self.values is not self.table.values:
            values = _native.take_rows(self.values, rows, self.context).T
        if (deduced := self.deduced) is not None:
            deduced = deduced.only(np.isin(deduced.rows, rows, kind="table"))
            deduced = deduced._replace(rows=rows.searchsorted(deduced.rows))
        derived = tuple(one._replace(values=one.values[rows]) for one in self.derived)
        return self._replace(
            table=table,
            values=values,
            notes={},
            distinct=None,
            deduced=deduced,
            derived=derived,
            series=None,
        )

    def with_gaps(self, columns: Indices | None = None) -> Indices:
        """List the rows that have one: in any column that is filled, or in some."""
        schema = self.table.schema
        columns = schema.positions if columns is None else columns
        rows = _native.rows_with_gaps(self.values, columns, self.context)
        if labels := [k for k in schema.filled_groupings if k in columns]:
            has_gaps = np.any([np.isnan(self.table.covariate(k)) for k in labels], axis=0)
            has_gaps[rows] = True
            return np.flatnonzero(has_gaps)
        return rows

    def gappy_blocks(self) -> Iterator[tuple[Indices, "Rows"]]:
        """Give the rows with gaps and their positions, a block at a time; or a small table."""
        if self.values.size <= _BLOCK_CELLS:
            yield np.arange(len(self.values)), self
            return
        gappy = self.with_gaps()
        blocks = np.array_split(gappy, len(gappy) * self.values.shape[1] // _BLOCK_CELLS + 1)
        yield from ((block, self.take(block)) for block in self.context.steps(blocks))

    def numbers(self, which: Indices | slice, rows: Indices | None = None) -> NDArray[Any]:
        """Give some columns of the table that has indicators for its categories."""
        layout = self.table.schema.indicators
        sources, codes = layout.sources[which], layout.codes[which]
        values = self.values[:, sources] if rows is None else self.values[np.ix_(rows, sources)]
        np.equal(values, codes, out=values, where=(values == values) & (codes > 0))
        return values


class Encoded(NamedTuple):
    """A table as a method sees it, and the way back."""

    table: _native.Table
    inputs: list[Rows]  # of each step

    @classmethod
    def of(cls, output: Rows, inputs: list[Rows]) -> "Encoded":
        """Take the output of the last step."""
        assert output.encoded is not None
        return cls(output.encoded, inputs)


@dataclass
class Decoding:
    """What the values are that go back through the steps."""

    kind: Literal["mean", "draw", "bound"] = "mean"
    rng: np.random.Generator | None = None  # if levels are to be drawn, and not the likeliest
    drift: "Drift | None" = None  # to be drawn,
    table: int = 0  # for the table of this number
    steps: "Preprocessor" = field(init=False)
    levels: dict[int, Cells] = field(init=False)  # the estimates of derived ones, by source

    def through(self, steps: "Preprocessor", levels: dict[int, Cells]) -> "Decoding":
        """Set out on the way back."""
        self.steps, self.levels = steps, levels
        return self


class Step(Saveable, ABC):
    """A fitted transformation: a frozen dataclass of arrays, which model files hold."""

    @classmethod
    @abstractmethod
    def fit(cls, source: "Source", needs: Needs, options: Options) -> "Step | None":
        """Learn from the output of the steps before, or give None if there is nothing to do."""

    def forward(self, rows: Rows) -> Rows:
        """Take rows one step nearer to the method."""
        return rows

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        """Take estimates one step back, to `rows` as `forward` was given them."""
        return cells

    def alters(self, summary: Summary) -> bool:
        """Say whether `forward` changes the values of such a table."""
        return False

    def describe(self, schema: Schema) -> dict[int, str]:
        """Say what is done with some columns."""
        return {}

    @abstractmethod
    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""


def forward_through(steps: Iterable[Step], rows: Rows) -> list[Rows]:
    """Give the input of each step, and then the last one's output."""
    return list(accumulate(steps, lambda before, step: step.forward(before), initial=rows))


def back_through(
    steps: Sequence[Step], cells: Cells, inputs: list[Rows], decoding: Decoding
) -> Cells:
    """Take estimates back, given the input of each step."""
    for step, rows in zip(steps[::-1], inputs[::-1], strict=True):
        cells = step.inverse(cells, rows, decoding)
    return cells


def have(kind: str, shape: tuple[int, ...], *arrays: NDArray[Any]) -> bool:
    """Say whether arrays have a shape, and a type such as "f8"."""
    return all((one.shape, one.dtype) == (shape, np.dtype(kind)) for one in arrays)


def are_among(positions: Indices, size: int) -> bool:
    """Say whether an array is a list of positions below a size."""
    is_within = (positions >= 0) & (positions < size)
    return have("i8", (len(positions),), positions) and bool(is_within.all())
