"""Conditional means under mixtures of normals."""

from collections.abc import Sequence
from dataclasses import dataclass

from .. import _native
from .._context import Context
from .._errors import check_count
from .._table import Units
from .base import Estimates, Learnt, Method, State
from .gaussian import GaussianState, rough_gaussian

_PRIOR_SHARE = 0.5  # of the table's covariance, towards which each component's is drawn
_TOL = 1e-5


@dataclass(frozen=True, eq=False)
class MixtureState(State):
    runs: "tuple[_native.Arrays, ...]"  # each with log weights, means and precisions

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        return Estimates(_native.fill_mixtures(table, self.runs, context))


@dataclass(frozen=True)
class Mixture(Method):
    """Fit mixtures of normals by EM, and fill each gap with the mean of their conditional means.

    This suits tables with clusters or curved relations. Each run starts from its own rough
    k-means clustering, and every covariance is drawn towards half the table's.

    Parameters
    ----------
    n_components : int, default 10
        In each mixture; cut to half the number of rows.
    n_runs : int, default 3
        The mixtures to average.
    max_iter : int, default 12
        The most EM iterations of a run. Reaching it is normal, and gives no warning: short runs
        fill better than converged ones.
    """

    n_components: int = 10
    n_runs: int = 3
    max_iter: int = 12

    _units = Units.STANDARD
    _most_columns = 500

    def __post_init__(self) -> None:
        check_count("n_components", self.n_components, most=1000)
        check_count("n_runs", self.n_runs, most=1000)
        check_count("max_iter", self.max_iter)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        sizes = [self.n_components] * self.n_runs
        return fit_mixtures(table, rough_gaussian(table, context), sizes, self.max_iter, context)


def fit_mixtures(
    table: _native.Table,
    gaussian: GaussianState,
    sizes: Sequence[int],
    max_iter: int,
    context: Context,
) -> Learnt:
    """Fit one mixture of each size. The trace is that of the first."""
    rng, most = context.rng(f"mixtures {sizes}"), max(table.n_rows // 2, 1)
    seeds = [rng.choice(table.n_rows, min(size, most), replace=False) for size in sizes]
    prior = _PRIOR_SHARE * gaussian.covariance(context), table.n_columns / 2 + 1
    start = gaussian.fill(table, context).values
    runs, traces = _native.fit_mixtures(table, start, seeds, *prior, max_iter, _TOL, context)
    return Learnt(MixtureState(runs), (traces[0][0], True), {"n_components": len(seeds[0])})
