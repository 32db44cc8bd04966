"""Conditional means under a multivariate normal."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from .. import _native
from .._context import Context
from .._errors import check_count, check_number
from .._table import Units
from .._typing import Floats
from .base import MOST_DENSE_COLUMNS, Estimates, Learnt, Method, State, Summed


@dataclass(frozen=True, eq=False)
class GaussianState(State):
    mean: Floats
    precision: Floats

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        return Estimates(_native.solve_gaps(table, self.mean, self.precision, context))

    def covariance(self, context: Context) -> Floats:
        return _native.invert(self.precision, context)


@dataclass(frozen=True)
class Gaussian(Method):
    """Fit a multivariate normal by EM, and fill each gap with its conditional mean.

    Parameters
    ----------
    shrinkage : float or "auto", default "auto"
        The weight, from 0 to 1, of the columns' observed variances in the covariance. "auto"
        sets it by empirical Bayes: near 0 for a tall table, more as columns approach rows.
    max_iter : int, default 500
        The most EM iterations.
    tol : float, default 1e-5
        Stop when the negative log-likelihood per observed cell changes by no more than this.
    """

    shrinkage: float | Literal["auto"] = "auto"
    max_iter: int = 500
    tol: float = 1e-5

    _units = Units.STANDARD
    _most_columns = MOST_DENSE_COLUMNS

    def __post_init__(self) -> None:
        check_number("shrinkage", self.shrinkage, 0, 1, auto=True)
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        return self._learnt(*_native.fit_gaussian(table, *self._rule(), context))

    def _learn_by_sums(self, table: Summed, context: Context) -> Learnt:
        passes = (
            table.observed(),
            table.observed_counts,
            partial(table.solved, with_covariance=True),
        )
        return self._learnt(*_native.fit_gaussian_by_sums(*passes, *self._rule(), context))

    def _rule(self) -> tuple[float | None, int, float]:
        return None if self.shrinkage == "auto" else self.shrinkage, self.max_iter, self.tol

    @staticmethod
    def _learnt(
        mean: Floats, precision: Floats, shrinkage: float, trace: "_native.Trace"
    ) -> Learnt:
        return Learnt(GaussianState(mean, precision), trace, {"shrinkage": shrinkage})


def rough_gaussian(table: _native.Table, context: Context) -> GaussianState:
    """Fit well enough for another method to build on."""
    return GaussianState(*_native.fit_gaussian(table, None, 100, 1e-4, context)[:2])
