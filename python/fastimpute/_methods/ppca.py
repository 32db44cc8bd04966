"""Conditional means under probabilistic PCA."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .. import _native
from .._context import Context
from .._errors import check_count, check_number
from .._table import Units
from .._typing import Floats
from .base import Estimates, Learnt, Method, State

_MOST_AUTO_COMPONENTS = 32
_MOST_COMPONENTS = 500
_TALL = 4  # rows for each column
_LEAST_NOISE = 1e-8  # of the mean variance


@dataclass(frozen=True, eq=False)
class PPCAState(State):
    mean: Floats
    loadings: Floats
    noise: float

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        return Estimates(_native.fill_ppca(table, self.mean, self.loadings, self.noise, context))


@dataclass(frozen=True)
class PPCA(Method):
    """Fit probabilistic PCA by EM, and fill each gap with its conditional mean.

    Time and memory are linear in the number of columns, so this suits wide tables.

    Parameters
    ----------
    n_components : int or "auto", default "auto"
        The rank of the model, at most 500, and cut to below the number of rows and of columns.
        "auto" chooses up to 32 from the spectrum of the mean-filled table.
    max_iter : int, default 1000
        The most EM iterations.
    tol : float, default 1e-5
        Stop when the negative log-likelihood per observed cell changes by no more than this.
    """

    n_components: int | Literal["auto"] = "auto"
    max_iter: int = 1000
    tol: float = 1e-5

    _units = Units.CENTRED

    def __post_init__(self) -> None:
        check_count("n_components", self.n_components, auto=True)
        check_number("n_components", self.n_components, 1, _MOST_COMPONENTS, auto=True)
        check_count("max_iter", self.max_iter)
        check_number("tol", self.tol)

    def _learn(self, table: _native.Table, context: Context) -> Learnt:
        n_rows, n_columns = table.n_rows, table.n_columns
        wanted = _MOST_AUTO_COMPONENTS if self.n_components == "auto" else self.n_components
        rank = min(wanted, n_rows - 1, n_columns - 1)
        variances, axes = _native.leading_axes(table, rank, context.kernel_seed("ppca"), context)
        total = table.sum_of_squares() / n_rows
        if self.n_components == "auto":
            rank = _choose_rank(variances, total, table)

        # Start from the exact solution for the mean-filled table.
        variances, axes = variances[:rank], axes[:rank]
        noise = max(
            (total - variances.sum()) / (n_columns - rank), _LEAST_NOISE * total / n_columns
        )
        loadings = axes.T * np.sqrt(np.maximum(variances - noise, 0.01 * noise))
        mean, loadings, noise, trace = _native.fit_ppca(
            table, np.zeros(n_columns), loadings, noise, self.max_iter, self.tol, context
        )
        return Learnt(PPCAState(mean, loadings, noise), trace, {"n_components": rank})


def _choose_rank(variances: Floats, total: float, table: _native.Table) -> int:
    """Choose how many of the leading variances are signal."""
    size, n_samples = sorted((table.n_rows - 1, table.n_columns))
    ranks = np.arange(1, min(len(variances), size - 1) + 1)
    if len(ranks) == 0:
        return len(variances)
    floor = _LEAST_NOISE * total
    kept = np.maximum(variances[: len(ranks)], floor)
    noise = np.maximum((total - kept.cumsum()) / (size - ranks), floor)
    if table.n_rows < _TALL * table.n_columns:
        # Few rows fix each loading, so a component must clear the noise by the margin at which
        # it starts to lower the error (Gavish and Donoho 2014).
        aspect = size / n_samples
        margin = 2 * (aspect + 1) + 8 * aspect / (aspect + 1 + np.sqrt(aspect**2 + 14 * aspect + 1))
        is_trusted = 2 * ranks <= size  # the last variances of a near-square table are near zero
        return int(ranks[(kept > margin * noise) & is_trusted].max(initial=1))
    deviance = n_samples * (np.log(kept).cumsum() + (size - ranks) * np.log(noise))
    n_parameters = ranks * size - ranks * (ranks - 1) / 2
    return int(ranks[np.argmin(deviance + 2 * n_parameters)])  # Akaike's criterion
