"""A normal model of standardised columns, fitted to cells that may be known only by bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..step import are_among, have

# A wider table is cut into blocks of alike columns, which also see its principal components.
_MOST_COLUMNS, _BLOCK_COLUMNS, _N_COMPONENTS = 120, 40, 12
_COMPONENT_ROWS = 500
_MOST_STEPS, _TOL = 60, 2e-3  # in the means and covariances, of standard units
_PRIOR_ROWS = 1.5  # for each column, as in `gaussian`


@dataclass(frozen=True, eq=False)
class Block(Saveable, tag="censored-block", keys="columns mean precision"):
    columns: Indices  # which the components follow
    mean: Floats
    precision: Floats

    @classmethod
    def fit(cls, columns: Indices, bounds: Floats, context: Context) -> "Block":
        """Run EM, with the correlations shrunk by empirical Bayes."""
        n, d = bounds.shape[1:]
        mean, covariance, precision = np.zeros(d), np.eye(d), np.eye(d)
        shrinkage = share = _PRIOR_ROWS * d / (n + _PRIOR_ROWS * d)
        for _ in range(_MOST_STEPS):
            lower, upper = bounds - mean
            sums = (
                _native.condition_on_bounds(lower, upper, precision, np.empty((0, d)), context)[3]
                / n
            )
            last, mean = covariance, mean + sums[-1]
            covariance = sums[:-1] - np.outer(sums[-1], sums[-1])
            variances = covariance.diagonal().clip(1e-6)
            covariance = (1 - shrinkage) * covariance
            np.fill_diagonal(covariance, variances)
            precision = _native.invert(covariance, context)
            ratio = share * d / (precision.diagonal() * variances).sum() / (1 - shrinkage)
            shrinkage = float(np.clip(ratio / (1 + ratio), 1e-6, 0.95))
            if max(np.abs(covariance - last).max(), np.abs(sums[-1]).max()) < _TOL:
                break
        return cls(columns, mean, precision)


@dataclass(frozen=True, eq=False)
class CensoredNormal(Saveable, tag="censored-normal", keys="axes blocks"):
    axes: Floats  # components × columns
    blocks: tuple[Block, ...]

    @classmethod
    def fit(cls, bounds: Floats, targets: Indices, context: Context) -> "CensoredNormal":
        """Take (lower, upper) × rows × columns. Only blocks with one of the `targets` are fitted."""
        d = bounds.shape[2]
        axes, groups = np.empty((0, d)), [np.arange(d)]
        if d > _MOST_COLUMNS:
            rough = _rough(bounds[:, context.sample(bounds.shape[1], _COMPONENT_ROWS)], context)
            axes, groups = _axes(rough, context), list(_alike(rough, targets, context))
        scores = _scores(bounds, axes, context)
        parts = ((own, np.dstack([bounds[..., own], scores])) for own in context.steps(groups))
        return cls(axes, tuple(Block.fit(*one, context) for one in parts))

    def condition(
        self, bounds: Floats, rng: np.random.Generator | None, context: Context
    ) -> Floats:
        """Give (centre, deviation, drawn score) × rows × columns, before each cell's own bounds."""
        found, scores = np.zeros((3, *bounds.shape[1:])), _scores(bounds, self.axes, context)
        for block in self.blocks:
            own, d = (
                np.dstack([bounds[..., block.columns], scores]) - block.mean,
                len(block.columns),
            )
            normals = rng.normal(size=own.shape[1:]) if rng else np.empty((0, own.shape[2]))
            centres, deviations, drawn, _ = _native.condition_on_bounds(
                own[0], own[1], block.precision, normals, context
            )
            found[:2, :, block.columns] = (centres + block.mean)[:, :d], deviations[:, :d]
            if rng:
                found[2][:, block.columns] = drawn[:, :d]
        return found

    def is_sound(self, d: int) -> bool:
        """Say whether arrays that were read from a file fit so many columns."""
        return have("f8", (len(self.axes), d), self.axes) and all(
            are_among(one.columns, d)
            and have("f8", shape := (len(one.columns) + len(self.axes),), one.mean)
            and have("f8", shape * 2, one.precision)
            for one in self.blocks
        )


def _rough(bounds: Floats, context: Context) -> Floats:
    """Give each gap its mean, were its column alone."""
    rough, is_gap = bounds[0].copy(), bounds[0] != bounds[1]
    rough[is_gap] = _native.truncated_moments(bounds[0][is_gap], bounds[1][is_gap], context)[1]
    return np.asarray(rough)


def _scores(bounds: Floats, axes: Floats, context: Context) -> Floats:
    """Give the components, as observed cells' bounds."""
    scores = np.empty((bounds.shape[1], 0))
    if len(axes):
        scores = _native.multiply_transposed(_rough(bounds, context), axes, context)
    return np.array([scores, scores])


def _axes(rough: Floats, context: Context) -> Floats:
    """Find those that stand above the noise of so many rows and columns (Marchenko and Pastur)."""
    n, d = rough.shape
    values, vectors = np.linalg.eigh(_native.multiply_transposed(rough, rough, context))
    top = np.flatnonzero(values > 0.7 * (n**0.5 + d**0.5) ** 2)[-_N_COMPONENTS:]
    weights = vectors[:, top].T * (n**0.5 / values[top, None])
    return _native.multiply_transposed(weights, rough.T, context) if len(top) else np.empty((0, d))


def _alike(rough: Floats, targets: Indices, context: Context) -> Iterator[Indices]:
    """Give each target that is left over the columns that are left and most correlated with it."""
    columns = np.ascontiguousarray(rough.T)
    is_left = np.ones(len(columns), dtype=bool)
    for k in targets.tolist():
        if is_left[k]:
            likeness = np.abs(_native.multiply_transposed(columns[k, None], columns, context)[0])
            likeness[k], left = np.inf, np.flatnonzero(is_left)
            own = np.sort(
                left[np.argsort(-likeness[left].round(9), kind="stable")[:_BLOCK_COLUMNS]]
            )
            is_left[own] = False
            yield own
