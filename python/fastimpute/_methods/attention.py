"""Attention to every donor, which `auto` models of format 1 hold. See attention.hpp."""

from dataclasses import dataclass

from .. import _native
from .._context import Context
from .._native.prepared import prepared
from .._typing import Floats
from .base import Estimates, State
from .gaussian import GaussianState


@dataclass(frozen=True, eq=False)
class AttentionState(
    State,
    tag="attention-state",
    keys="gaussian knots donor_values donor_warped donor_baselines parameters",
):
    gaussian: GaussianState
    knots: Floats  # columns × (values, warped values) × knots
    donor_values: Floats  # NaN in the gaps
    donor_warped: Floats  # with the gaps filled
    donor_baselines: Floats  # the normal model's estimate of each cell, made without it
    parameters: Floats

    @prepared
    def native(self, context: Context) -> _native.AttentionModel:
        return _native.AttentionModel(
            values=self.donor_values,
            warped=self.donor_warped,
            baselines=self.donor_baselines,
            parameters=self.parameters,
            knots=self.knots,
        )

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        baselines = self.gaussian.fill(table, context).values
        return Estimates(self.native(context).fill(table, baselines, context))
