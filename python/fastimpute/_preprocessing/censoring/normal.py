"""A normal model of standardised columns, fitted to cells that may be known only by bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._typing import Floats, Indices
from ..step import are_among, have

_MOST_COLUMNS = 100  # of a block; a row's cost grows with the cube of its gaps
_COMPARED_ROWS = 500
_MOST_STEPS, _TOL = 60, 2e-3  # in the means and covariances, of standard units
_PRIOR_ROWS = 5  # for each column; the prior keeps the strong factors, so it can be a firm one


@dataclass(frozen=True, eq=False)
class Block(Saveable, tag="censored-block", keys="columns mean precision"):
    """The model of some columns."""

    columns: Indices
    mean: Floats
    precision: Floats

    @classmethod
    def fit(cls, columns: Indices, bounds: Floats, context: Context) -> "Block":
        """Run EM. The covariance is shrunk as in `gaussian`, but towards its strong factors."""
        bounds, n, d = bounds[..., columns], bounds.shape[1], len(columns)
        block, covariance = cls(columns, np.zeros(d), np.eye(d)), np.eye(d)
        shrinkage = share = _PRIOR_ROWS * d / (n + _PRIOR_ROWS * d)
        for _ in range(_MOST_STEPS):
            sums = block.condition(bounds, None, context)[3] / n
            last, own = covariance, sums[:-1] - np.outer(sums[-1], sums[-1])
            covariance = own + shrinkage * (_strong_factors(own, n) - own)
            np.fill_diagonal(covariance, variances := own.diagonal() + 1e-9)
            block = cls(columns, block.mean + sums[-1], _native.invert(covariance, context))
            ratio = share * d / (block.precision.diagonal() @ variances) / (1 - shrinkage)
            shrinkage = float(np.clip(ratio / (1 + ratio), 1e-6, 0.95))
            if max(np.abs(covariance - last).max(), np.abs(sums[-1]).max()) < _TOL:
                break
        return block

    def condition(
        self, bounds: Floats, rng: np.random.Generator | None, context: Context
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Take its own columns' bounds. Centres and sums are counted from the mean."""
        lower, upper = bounds - self.mean
        normals = rng.normal(size=lower.shape) if rng else lower[:0]
        return _native.condition_on_bounds(lower, upper, self.precision, normals, context)

    def is_sound(self, d: int) -> bool:
        """Say whether arrays that were read from a file fit so many columns."""
        shape = (len(self.columns),)
        has_shapes = have("f8", shape, self.mean) and have("f8", shape * 2, self.precision)
        return has_shapes and are_among(self.columns, d)


def fit_blocks(bounds: Floats, targets: Indices, context: Context) -> Iterator[Block]:
    """Take (lower, upper) × rows × columns. Each target gets the likest columns that are left."""
    lower, upper = bounds[:, context.sample(bounds.shape[1], _COMPARED_ROWS)].transpose(0, 2, 1)
    rough, is_gap, is_left = lower.copy(), lower != upper, np.ones(len(lower), dtype=bool)
    rough[is_gap] = _native.truncated_moments(lower[is_gap], upper[is_gap], context)[1]
    for k in targets.tolist():
        if is_left[k]:
            likeness = np.abs(_native.multiply_transposed(rough[k, None], rough, context)[0])
            likeness[k], left = np.inf, np.flatnonzero(is_left)
            size = -(-len(left) // -(-len(left) // _MOST_COLUMNS))  # so that the last is not small
            own = np.sort(left[np.argsort(-likeness[left].round(9), kind="stable")[:size]])
            is_left[own] = False
            yield Block.fit(own, bounds, context)


def _strong_factors(covariance: Floats, n_rows: int) -> Floats:
    """Keep what stands above the noise of so many rows (Marchenko and Pastur 1967)."""
    values, vectors = np.linalg.eigh(covariance)
    is_strong = values > values.mean() * (1 + (len(values) / n_rows) ** 0.5) ** 2
    weights = is_strong * (values - values[~is_strong].mean())
    return np.asarray(np.einsum("ak,bk->ab", vectors * weights, vectors))
