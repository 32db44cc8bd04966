"""Conditional means under a multivariate normal."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from .. import _native
from .._context import Context
from .._errors import check_count, check_number
from .._native.prepared import prepared
from .._native.results import GaussianFit
from .._typing import Floats
from .base import (
    MOST_DENSE_COLUMNS,
    MOST_DOWNDATED_COLUMNS,
    BlockwiseTable,
    ColumnLayout,
    Estimates,
    FitResult,
    LeaveOneOut,
    Method,
    Needs,
    State,
    Units,
)

_TAIL_WEIGHT = 2  # ν − 2, for ν = 4 degrees of freedom


@dataclass(frozen=True, eq=False)
class GaussianState(State, tag="gaussian-state", keys="mean precision"):
    mean: Floats
    precision: Floats

    @prepared
    def native(self, context: Context) -> _native.GaussianModel:
        return _native.GaussianModel(mean=self.mean, precision=self.precision)

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        return Estimates(self.native(context).fill(table, context))

    def draw(
        self, table: _native.Table, counts: Floats, n_tables: int, seed: int, context: Context
    ) -> Floats:
        return _native.draw_normal(
            table, self.mean, self.precision, counts, n_tables, seed, context
        )

    def covariance(self, context: Context) -> Floats:
        return _native.invert(self.precision, context)

    def draw_noise(self, rows: Floats, rng: np.random.Generator, context: Context) -> Floats:
        """Draw from the centred model, once for each row.

        Rows whose observed cells fit the model badly draw more widely, as under Student's t.
        """
        root = np.asarray(np.linalg.cholesky(self.precision), dtype=np.float64)
        noise = np.linalg.solve(root.T, rng.normal(size=rows.shape).T).T
        is_gap, completed = np.isnan(rows), rows.copy()
        completed[is_gap] = self.fill(_native.Table(rows, context), context).values
        distances = np.square((completed - self.mean) @ root).sum(axis=1, keepdims=True)
        n_observed = (~is_gap).sum(axis=1, keepdims=True)
        scaled: Floats = noise * np.sqrt((_TAIL_WEIGHT + distances) / (_TAIL_WEIGHT + n_observed))
        return scaled


@dataclass(frozen=True)
class Gaussian(Method, tag="gaussian", keys="shrinkage max_iter tol"):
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

    References
    ----------
    .. [1] Dempster, A. P., Laird, N. M. and Rubin, D. B. (1977). Maximum likelihood from
       incomplete data via the EM algorithm. Journal of the Royal Statistical Society B 39, 1-38.

    Examples
    --------
    >>> import fastimpute as fi
    >>> X = [[k, 2 * k, 30 - k] for k in range(20)] + [[5.2, None, 24.8]]
    >>> fi.impute(X, fi.Gaussian(shrinkage=0.01))[-1].round()
    array([ 5., 10., 25.])
    """

    shrinkage: float | Literal["auto"] = "auto"
    max_iter: int = 500
    tol: float = 1e-5

    _needs = Needs(Units.STANDARD, most_columns=MOST_DENSE_COLUMNS, takes_limits=True)
    _draws = True

    def __post_init__(self) -> None:
        check_number("shrinkage", self.shrinkage, 0, 1, auto=True)
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _fit(self, table: _native.Table, layout: ColumnLayout, context: Context) -> FitResult:
        stopping = _native.Stopping(self.max_iter, self.tol)
        return _result(_native.fit_gaussian(table, self._given_shrinkage, stopping, context))

    def _learn_by_sums(self, table: BlockwiseTable, context: Context) -> FitResult:
        fit = _native.fit_gaussian_by_sums(
            table.observed(),
            table.observed_counts,
            partial(table.solved, with_covariance=True),
            self._given_shrinkage,
            _native.Stopping(self.max_iter, self.tol),
            context,
        )
        return _result(fit)

    def _leaves_out_exactly(self, n_columns: int) -> bool:
        return n_columns <= MOST_DOWNDATED_COLUMNS

    def _leave_out(self, problem: LeaveOneOut, context: Context) -> Floats:
        shrinkage = problem.chosen().get("shrinkage", 1.0)
        return _native.leave_out_gaussian(
            problem.rows, problem.tried, problem.patterns, context, shrinkage
        )

    @property
    def _given_shrinkage(self) -> float | None:
        return None if self.shrinkage == "auto" else self.shrinkage


def _result(fit: GaussianFit) -> FitResult:
    return FitResult(
        GaussianState(fit.mean, fit.precision), fit.trace, {"shrinkage": fit.shrinkage}
    )


def fit_normal(table: _native.Table, max_iter: int, tol: float, context: Context) -> GaussianState:
    """Fit a normal model for other code to build on."""
    fit = _native.fit_gaussian(table, None, _native.Stopping(max_iter, tol), context)
    return GaussianState(fit.mean, fit.precision)


def rough_gaussian(table: _native.Table, context: Context) -> GaussianState:
    """Fit only as closely as a start needs: the likelihood's last digits change no estimate."""
    return fit_normal(table, 100, 1e-4, context)
