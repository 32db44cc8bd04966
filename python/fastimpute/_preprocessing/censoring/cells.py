"""A table's censored cells, each as a truncated normal."""

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ... import _native
from ..._context import Context
from ..._table import Cells
from ..._typing import Floats, Indices
from .scales import Scales


@dataclass(frozen=True, eq=False)
class CensoredCells:
    rows: Indices
    columns: Indices  # the table's
    own_columns: Indices  # the model's
    scales: Scales
    limits: Floats  # (lower, upper) × cells, in the table's units
    standard: Floats  # the same, in deviations from the centres
    centres: Floats
    deviations: Floats
    scores: Floats  # of one joint draw, if that was asked for
    context: Context

    def means(self) -> Cells:
        """Give the conditional means."""
        return self._cells(self._moments()[0])

    def drawn(self) -> Cells:
        """Give the draw."""
        return self._quantiles(self.scores)

    def errors(self) -> Iterator[Cells]:
        """Give the conditional deviations."""
        yield Cells(self.rows, self.columns, self._moments()[1])

    def bounds(self, share: float) -> Iterator[Cells]:
        """Give the values below which a share of the true ones lie."""
        yield self._quantiles(np.full(len(self.rows), NormalDist().inv_cdf(share)))

    def _moments(self) -> tuple[Floats, Floats]:
        (lower, upper), k = self.standard, self.own_columns
        masses, shifts, variances = _native.truncated_moments(lower, upper, self.context)
        is_logged, spreads = self.scales.is_logged[k], self.deviations * self.scales.scale[k]
        # E exp(t z) = exp(t² / 2) × the mass between the bounds less t, over that between them.
        first, second = (
            t**2 / 2 + _native.truncated_moments(lower - t, upper - t, self.context)[0] - masses
            for t in (spreads * is_logged, 2 * spreads * is_logged)
        )
        offsets = np.where(is_logged, first / self.scales.scale[k], self.deviations * shifts)
        means = self.scales.inverse(self.centres + offsets, k)
        relative = np.sqrt(np.expm1((second - 2 * first).clip(0, 50)))
        return means, np.where(is_logged, means * relative, spreads * np.sqrt(variances))

    def _quantiles(self, scores: Floats) -> Cells:
        z = _native.truncated_quantiles(self.standard[0], self.standard[1], scores, self.context)[0]
        return self._cells(
            self.scales.inverse(self.centres + self.deviations * z, self.own_columns)
        )

    def _cells(self, values: Floats) -> Cells:
        return Cells(
            self.rows, self.columns, np.fmin(np.fmax(values, self.limits[0]), self.limits[1])
        )
