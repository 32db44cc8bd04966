"""What every method is: options that can learn, and a fitted state that can fill."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from enum import Enum, auto
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

import numpy as np

from .. import _native
from .._context import Context
from .._errors import unknown
from .._native.prepared import HasNativeModel
from .._native.results import Estimates as Estimates
from .._native.results import Sums, Trace
from .._storage import Saveable
from .._typing import Floats, Indices
from .._vocabulary import METHOD_OPTION_WORDS

# A columns × columns matrix of this size is 32 MB and takes under a second to factorise.
MOST_DENSE_COLUMNS = 2000
# Leaving a row out of a normal model costs a columns × columns factorisation.
MOST_DOWNDATED_COLUMNS = 200


class Units(Enum):
    """The units in which a method wants its columns."""

    RAW = auto()  # units cannot affect it, and it should return observed values exactly
    CHOSEN = auto()  # standardised or raw, as the caller says
    CENTRED = auto()  # the same, but the origin cannot affect it, so it is always removed
    STANDARD = auto()  # units cannot affect it, and standard ones keep it accurate


class Needs(NamedTuple):
    """What a method wants to be given. Each step of preprocessing reads its own part."""

    units: Units = Units.CHOSEN
    most_columns: int | None = None
    # The constant columns that it sees. Those with gaps decide which rows can be compared.
    constants: Literal["none", "with gaps", "all"] = "none"
    takes_codes: bool = False  # for categories, and it must answer in codes; others get indicators
    takes_groupings: bool = False  # as codes too
    takes_covariates: bool = True  # group means, trends and seasons
    is_robust: bool = False  # it is kept from outliers and copied rows, and gets skew as logs
    obeys_rules: bool = False  # of every kind; a paper's method is otherwise to keep its values
    allows_for_shift: bool = False  # its errors grow beyond the evidence, which a paper's do not
    follows_time: bool = False  # columns that persist in time are filled as series
    takes_limits: bool = False  # it may be given cells that a censored normal model has filled
    for_later_rows: bool = False  # `Training` sets this: columns with no gaps yet need models too
    most_rows: int | None = None  # and this, from `Method._most_rows`


class ColumnLayout(NamedTuple):
    """What a table's columns stand for."""

    sources: Indices  # the caller's column, shared by its indicators or by a grouping's means
    n_levels: Indices  # 0 unless the column holds a category's codes
    targets: Indices  # those that need a model
    n_derived: int = 0  # the last so many only predict the others
    one_hot_groups: tuple[Indices, ...] = ()

    @classmethod
    def numeric(cls, n_columns: int) -> "ColumnLayout":
        return cls(np.arange(n_columns), np.zeros(n_columns, dtype=np.intp), np.arange(n_columns))


class BlockwiseTable(ABC):
    """A table that is known only by passes over its blocks."""

    n_rows: int
    n_columns: int
    observed_counts: Floats

    @abstractmethod
    def observed(self) -> Sums:
        """Add up the rows' moments, with zeros in the gaps."""

    @abstractmethod
    def solved(self, centre: Floats, matrix: Floats, with_covariance: bool) -> Sums:
        """Add up the rows' moments, with gaps that minimise (z − centre)ᵀ matrix (z − centre)."""

    @abstractmethod
    def sample(self, most_rows: int) -> _native.Table:
        """Gather the rows that `sample_rows` would take."""


class LeaveOneOut(NamedTuple):
    """Complete rows, each of which is to be filled under gap patterns by a fit to the others."""

    rows: _native.Table  # centred
    tried: Indices
    patterns: _native.Table
    standardize: bool
    chosen: Callable[[], Mapping[str, Any]]  # the options that a fit to all the rows chooses


class State(Saveable, HasNativeModel, ABC):
    """What a method has learnt: a frozen dataclass of arrays and numbers."""

    @property
    def always_estimates(self) -> bool:
        """Whether fallbacks can be counted without filling."""
        return False

    @abstractmethod
    def fill(self, table: _native.Table, context: Context) -> Estimates:
        """Estimate the gaps of any rows."""

    def draw(
        self, table: _native.Table, counts: Floats, n_tables: int, seed: int, context: Context
    ) -> Floats:
        """Give tables × gaps of plausible values. `counts` are the observed cells of the fit."""
        raise NotImplementedError

    def intervals(self, table: _native.Table, level: float, context: Context) -> Floats | None:
        """Give each gap's bounds, or twice its level's probability, if the state can tell them."""
        return None

    def is_bounded(self, method: "Method") -> bool:
        """Say whether `fill` does no more rounds than a fit could have asked, as a file may lie."""
        return True


class RowState(State):
    """A state that keeps the fitted rows. Filling is its whole cost, so `fit` puts that off."""

    reference: Floats  # NaN in the gaps


@dataclass(frozen=True, eq=False)
class FitResult:
    """The outcome of a fit."""

    state: State | Callable[[], State]  # a function, if only other rows would need it
    trace: Trace = field(default_factory=lambda: Trace([], converged=True))
    chosen: Mapping[str, Any] = field(default_factory=dict)
    estimates: Estimates | None = None  # for the fitted table, if `fill` is not to give them
    advice: str = "Raise max_iter or tol."  # for a fit that did not converge
    held_out: tuple[Floats, Indices] | None = None  # each column's squared errors, and their number

    @cached_property
    def fitted(self) -> State:
        """The state itself."""
        return self.state if isinstance(self.state, State) else self.state()


class Method(Saveable, ABC):
    """The base of the options classes: frozen dataclasses that check their fields."""

    _needs: ClassVar[Needs] = Needs()
    # Otherwise a row with no observed value gets the column means, counted as fallbacks.
    _fills_empty_rows: ClassVar[bool] = False
    _fits_by_column: ClassVar[bool] = False  # only its targets, and that is most of its cost
    _draws: ClassVar[bool] = False  # its state has `draw`
    _fills_by_drawing: ClassVar[bool] = False  # so that each fit gives one draw of its own table

    if not TYPE_CHECKING:  # checkers should keep the dataclass's own signature

        def __new__(cls, *args: object, **options: object) -> "Method":
            names = [option.name for option in fields(cls)]
            for name in options:
                if name not in names:
                    raise unknown(f"option of {cls.__name__}", name, names, METHOD_OPTION_WORDS)
            return super().__new__(cls)

    @property
    def _bytes_kept_per_cell(self) -> int:
        """At most, by a state, for each cell of the fitted table."""
        return 24  # its value, and two estimates of it

    @abstractmethod
    def _fit(self, table: _native.Table, layout: ColumnLayout, context: Context) -> FitResult:
        """Fit to a table in which every column has an observed value."""

    def _most_rows(self, n_gaps: int, n_columns: int) -> int | None:
        """Give the rows that are worth learning from, unless all are."""
        return None

    @property
    def _for_backtest(self) -> "Method":
        """A method that fails where this one does, and may be quicker."""
        return self

    @property
    def _mixes_rows(self) -> bool:
        """Whether rows that are filled in one call could inform each other."""
        return False

    @property
    def _learns_by_sums(self) -> bool:
        return type(self)._learn_by_sums is not Method._learn_by_sums

    def _learn_by_sums(self, table: BlockwiseTable, context: Context) -> FitResult:
        """Give the result of `_fit` without gathering the rows."""
        raise NotImplementedError

    def _leaves_out_exactly(self, n_columns: int) -> bool:
        """Say whether `_leave_out` serves a table of this width, so that no refit is needed."""
        return False

    def _leave_out(self, problem: LeaveOneOut, context: Context) -> Floats:
        """Give filled − true, for each row tried and each gap of each pattern."""
        raise NotImplementedError

    def _fill_cost(self, n_rows: int) -> float:
        """Give the work of filling one row after a fit to so many, where a regression's is 1."""
        return 1
