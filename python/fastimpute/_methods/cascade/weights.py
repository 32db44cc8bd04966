"""Blend weights, from the candidates' errors on held-out cells."""

from dataclasses import dataclass

import numpy as np

from ..._typing import Floats, Indices, Mask

STAGES = "linear", "trees", "donors"
STAGE_PRIOR = np.array([0.05, 0.35, 0.6])
# The prior counts as this many cells for the whole table, and the table's for each column.
_TABLE_PRIOR, _COLUMN_PRIOR = 10, 30
_LEAST_GAIN = 0.006  # in mean squared error, for which a large table keeps a candidate


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """For each column: its held-out cells, and the sums of products of the candidates' errors."""

    counts: Indices
    products: Floats  # columns × candidates × candidates

    @classmethod
    def of(cls, errors: Floats, columns: Indices, n_columns: int) -> "HeldOutErrors":
        """Sum up errors given as candidates × cells."""
        sums = [[np.bincount(columns, a * b, n_columns) for a in errors] for b in errors]
        return cls(np.bincount(columns, minlength=n_columns), np.array(sums, dtype=np.float64).T)

    def only(self, kept: list[int]) -> "HeldOutErrors":
        """Keep some candidates."""
        return HeldOutErrors(self.counts, self.products[:, kept][:, :, kept])

    def weights(self, prior: Floats, voters: Mask | slice = slice(None)) -> Floats:
        """Give columns × candidates: the weights of the voters together, adjusted for each."""
        pooled = self.products[voters].sum(axis=0)[None], self.counts[voters].sum(keepdims=True)
        table = _least_squares(*pooled, prior / prior.sum(), _TABLE_PRIOR)[0]
        return _least_squares(self.products, self.counts, table, _COLUMN_PRIOR)

    def squared_errors(self, weights: Floats) -> Floats:
        """Give each column's sum under these weights."""
        sums: Floats = np.einsum("ja,jab,jb->j", weights, self.products, weights).clip(0)
        return sums

    def worthwhile(self, prior: Floats) -> list[int]:
        """Drop candidates, last first, while the error stays near that of them all."""

        def error(kept: list[int]) -> float:
            held_out = self.only(kept)
            return float(held_out.squared_errors(held_out.weights(prior[kept])).sum())

        kept = list(range(len(prior)))
        limit = (1 + _LEAST_GAIN) * error(kept)
        for candidate in reversed(range(len(prior))):
            fewer = [other for other in kept if other != candidate]
            if fewer and error(fewer) <= limit:
                kept = fewer
        return kept


def _least_squares(products: Floats, counts: Indices, prior: Floats, strength: float) -> Floats:
    """Minimise wᵀ S w + λ |w − prior|² with Σ w = 1, dropping any candidate that goes negative."""
    identity = np.eye(len(prior))
    penalty = strength * (products @ prior @ prior) / np.maximum(counts, 1) + 1e-12
    matrices = products / penalty[:, None, None] + identity
    sides = np.c_[prior, np.ones(len(prior))]
    is_used = np.ones(products.shape[:2], dtype=bool)
    while True:
        systems = np.where(is_used[:, :, None] & is_used[:, None], matrices, identity)
        free, unit = np.linalg.solve(systems, sides * is_used[:, :, None]).transpose(2, 0, 1)
        weights: Floats = free + unit * ((1 - free.sum(axis=1)) / unit.sum(axis=1))[:, None]
        if not (weights < 0).any():
            return weights
        is_used &= (weights >= 0) | (weights > weights.min(axis=1, keepdims=True))
