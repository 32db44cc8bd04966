"""The fitted steps of one model."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .. import _native
from .._context import Context
from .._errors import warn
from .._methods.base import ColumnLayout, Needs
from .._options import Options
from .._storage import Saveable
from .._table import Cells, Container, Schema
from .._typing import Floats, Mask
from .censoring import Censoring
from .domain import Domain
from .extrapolation import Extrapolation
from .fallback import Fallback
from .findings import gaps_left
from .groupings import Groupings
from .indicators import Indicators
from .log_scale import LogScale
from .ordering import Ordering
from .outliers import Outliers
from .rules import Rules
from .scaling import Scaling
from .seasons import Seasons
from .series import Series
from .source import Source
from .step import Decoding, Encoded, Rows, Step, back_through, forward_through
from .stretches import Stretches

_Step = TypeVar("_Step", bound=Step)

# Rows go down this list, and estimates come back up it.
STEPS: tuple[type[Step], ...] = (
    Ordering,
    Censoring,
    Outliers,
    Domain,
    Rules,
    Stretches,
    Series,
    Fallback,
    Extrapolation,
    LogScale,
    Groupings,
    Seasons,
    Indicators,
    Scaling,
)

_MOST_SAMPLES = 4  # of one table; each mends up to three regions of a column


def _sampled(
    whole: Source, size: int, needs: Needs, options: Options
) -> tuple[Source, Extrapolation | None]:
    """Take a sample that has evidence wherever the table has, and find where neither has any."""
    also = np.empty(0, np.intp)
    for _ in range(_MOST_SAMPLES):
        step = Extrapolation.fit(source := whole.sampled(size, also), needs, options)
        regions = step.regions if step and source is not whole else ()
        missed = [one.observed_in(whole.rows) for one in regions]
        if len(also) == len(also := np.unique(np.concatenate([also, *missed]))):
            break
    return source, step


@dataclass(frozen=True, eq=False)
class Preprocessor(Saveable, tag="preprocessor", keys="schema steps"):
    """A table's columns, and those of `STEPS` that had something to do."""

    schema: Schema
    steps: tuple[Step, ...]

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> tuple["Preprocessor", Source]:
        """Fit each step to the output of the one before. Also give the last one's."""
        for kind in STEPS:
            source.context.report(0, 0)
            step: Step | None
            if kind is Extrapolation and needs.most_rows:
                source, step = _sampled(source, needs.most_rows, needs, options)
            else:
                step = kind.fit(source, needs, options)
            if step is not None:
                source = source.through(step)
        return cls(source.table.schema, source.steps), source

    def find(self, kind: type[_Step]) -> _Step | None:
        """Give a step, if it is there."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def replacing(self, new: Step) -> "Preprocessor":
        """Give a copy with another step of one kind."""
        steps = (new if type(one) is type(new) else one for one in self.steps)
        return replace(self, steps=tuple(steps))

    def joining_rows(self, joins_rows: bool = True) -> "Preprocessor":
        """Give a copy in which the rows of one call inform each other, or do not."""
        steps = (
            replace(one, joins_rows=joins_rows) if isinstance(one, Rules | Series) else one
            for one in self.steps
        )
        return replace(self, steps=tuple(steps))

    @property
    def reads_other_rows(self) -> bool:
        """Whether a block of rows needs its neighbours' edges."""
        series, ordering = self.find(Series), self.find(Ordering)
        return bool((series and series.joins_rows) or (ordering and ordering.limits_runs))

    @cached_property
    def domain(self) -> Domain:
        """The values that each column may get."""
        return next(step for step in self.steps if isinstance(step, Domain))

    @cached_property
    def means(self) -> Floats:
        """Of the fitted table's columns; NaN for an empty one."""
        return next(step for step in self.steps if isinstance(step, Fallback)).means

    @cached_property
    def scaling(self) -> Scaling:
        """The columns that the method sees."""
        return next(step for step in self.steps if isinstance(step, Scaling))

    @cached_property
    def codes(self) -> dict[int, Floats]:
        """Of the columns that have any among their numbers."""
        return outliers.codes if (outliers := self.find(Outliers)) else {}

    def without_codes(self, values: Floats) -> Floats:
        """Give a filled table's numbers, with NaN for its codes."""
        outliers = self.find(Outliers)
        return (
            np.where(outliers.among(values), np.nan, values) if outliers and self.codes else values
        )

    @cached_property
    def covariates(self) -> set[int]:
        """The groupings and times from which the method predicts."""
        steps = (one for one in self.steps if isinstance(one, Groupings | Seasons))
        return {k for step in steps for k in step.describe(self.schema) if k >= 0}

    def encode(
        self,
        table: Container,
        context: Context,
        drawn_table: int | None = None,
        *,
        is_fitted: bool = False,
    ) -> Encoded:
        """Take any rows to the method."""
        table.check_width(len(self.schema.roles))
        rows = Rows.of(table, context, is_fitted=is_fitted)._replace(drawn_table=drawn_table)
        trace = forward_through(self.steps, rows)
        return Encoded.of(trace.pop(), trace)

    def outer(self, table: Container, context: Context) -> list[Rows]:
        """Give the inputs of the steps that may need every row, and then their output."""
        table.check_width(len(self.schema.roles))
        return forward_through(self.steps[: self.n_outer], Rows.of(table, context))

    @cached_property
    def n_outer(self) -> int:
        """Count those steps. The later ones take each row by itself."""
        return sum(isinstance(one, STEPS[: STEPS.index(LogScale)]) for one in self.steps)

    def estimate(
        self, outer: list[Rows], method: Callable[[_native.Table], Cells], in_blocks: bool
    ) -> Cells:
        """Take rows on to a method, and its means all the way back.

        Of a large table, only the rows with gaps need go, and `in_blocks`.
        """
        *inputs, rows = outer
        rows = rows._replace(is_fitted=False)
        outer_steps, later = self.steps[: self.n_outer], self.steps[self.n_outer :]
        parts, states = [], defaultdict(list)
        for places, some in rows.gappy_blocks() if in_blocks else [(np.empty(0, np.intp), rows)]:
            *inner, last = forward_through(later, some)
            assert last.encoded is not None
            cells, decoding = method(last.encoded), Decoding().through(self, {})
            del last  # to lower the peak of memory
            cells = back_through(later, cells, inner, decoding)
            if some is rows:
                return back_through(outer_steps, cells, inputs, decoding)
            parts.append(cells._replace(rows=places[cells.rows]))
            for k, own in decoding.levels.items():
                states[k].append(own._replace(rows=places[own.rows]))
        cells, levels = Cells.of(parts), {k: Cells.of(own) for k, own in states.items()}
        parts.clear()
        return back_through(outer_steps, cells, inputs, Decoding().through(self, levels))

    def decode(self, cells: Cells, inputs: list[Rows], decoding: Decoding) -> Cells:
        """Take values for the method's gaps back to the caller's cells."""
        return back_through(self.steps, cells, inputs, decoding.through(self, {}))

    def layout(self, rows: Rows) -> ColumnLayout:
        """Say what the method's columns stand for, given the input of the last step."""
        modelled, parts = self.scaling.modelled, rows.derived
        widths = [part.values.shape[1] for part in parts]
        filled = [*self.codes, *self.schema.filled_groupings]
        derived = [(one.source, one.n_levels) for one in parts]
        own = rows.sources[modelled], rows.n_levels[modelled]
        sources, n_levels = np.hstack([own, np.repeat(derived, widths, axis=0).T]) if parts else own
        n_filled = sum(one.n_levels > 0 and one.source in filled for one in parts)
        groups = rules.one_hot_groups if (rules := self.find(Rules)) else []
        members = tuple(np.flatnonzero(np.isin(sources, columns)) for columns in groups)
        targets = np.arange(len(modelled) + n_filled)
        return ColumnLayout(sources, n_levels, targets, sum(widths) - n_filled, members)

    @cached_property
    def unfilled(self) -> list[int]:
        """The wanted columns whose gaps are left: empty ones, and those that are passed through."""
        is_left = np.isnan(self.means)
        is_left[self.schema.unfilled] = True
        columns: list[int] = (is_left & self.domain.is_wanted).nonzero()[0].tolist()
        return columns

    def warn_of_gaps_left(self, table: Container, has_gaps: Mask | None = None) -> None:
        """Name those columns, if they have any."""
        left = [
            k for k in self.unfilled if (table.is_gap(k).any() if has_gaps is None else has_gaps[k])
        ]
        for finding in gaps_left(table, left) if left else ():
            warn(finding)
