"""Gradient-boosted trees, one ensemble for each column."""

from dataclasses import dataclass, replace
from typing import Literal

from .. import _native
from .._context import Context
from .._errors import OptionError, check_count, check_number
from .base import ColumnLayout, FitResult, Method, Needs, Units
from .holdout import shuffled
from .stack.settings import TREES_ALONE
from .stack.training_set import TrainingSet

_MOST_LEAVES = 256  # a row's leaf is one byte


@dataclass(frozen=True)
class Boosting(Method, tag="boosting", keys="learning_rate max_leaves max_rounds"):
    """Predict each column from the others with gradient-boosted histogram trees.

    The trees take gaps and categories as they are, and a category is classified. Each column stops
    when its error on held-out rows no longer falls. A small table gets four ensembles, each
    without a quarter of the rows, and their mean.

    Parameters
    ----------
    learning_rate : float, default 0.1
        The share of each tree's step that is taken, above 0 and at most 1.
    max_leaves : int or "auto", default "auto"
        Of one tree, from 2 to 256. "auto" is a quarter of the square root of the number of rows.
    max_rounds : int, default 500
        The most trees of an ensemble. Reaching it gives no warning.

    References
    ----------
    .. [1] Friedman, J. H. (2001). Greedy function approximation: a gradient boosting machine.
       The Annals of Statistics 29(5), 1189-1232.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = [[k, k // 50, k % 7] for k in range(200)] + [[120, None, 3]]
    >>> fi.impute(X, fi.Boosting(learning_rate=0.3))[-1].round()
    array([120.,   2.,   3.])
    """

    learning_rate: float = 0.1
    max_leaves: int | Literal["auto"] = "auto"
    max_rounds: int = 500

    _needs = Needs(
        Units.STANDARD,
        most_columns=20_000,
        takes_codes=True,
        obeys_rules=True,
        allows_for_shift=True,
    )
    _draws = _fits_by_column = True

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate, 0, 1)
        if self.learning_rate == 0:
            raise OptionError("learning_rate must be above 0, or no tree would count.")
        check_count("max_leaves", self.max_leaves, auto=True)
        check_number("max_leaves", self.max_leaves, 2, _MOST_LEAVES, auto=True)
        check_count("max_rounds", self.max_rounds, most=100_000)

    def _fit(self, table: _native.Table, layout: ColumnLayout, context: Context) -> FitResult:
        settings = replace(
            TREES_ALONE,
            most_rounds=self.max_rounds,
            most_leaves=0 if self.max_leaves == "auto" else self.max_leaves,
            rate=self.learning_rate,
            least_progress=self.learning_rate / 1000,
        ).sized_for(table)
        rows = TrainingSet.of(shuffled(table, table.n_rows, context), layout, settings, context)
        state, _, held_out, _ = rows.fit(layout.targets, settings, context)
        return FitResult(state, chosen={"max_leaves": settings.most_leaves}, held_out=held_out)
