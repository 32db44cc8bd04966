"""Several models of one table, with weights for each column."""

from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._typing import Floats
from ..base import Estimates, State
from ..cascade.scores import LevelScores


@dataclass(frozen=True, eq=False)
class BlendState(State, tag="blend-state", keys="members weights limits takes_codes"):
    members: tuple[State, ...]
    weights: Floats  # members × columns
    limits: Floats  # (lowest, highest) × columns
    takes_codes: bool = False  # in format 1, `auto` took categories as indicators

    @property
    def needs_indicators(self) -> bool:
        return not self.takes_codes

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        columns, values = table.gap_columns(), np.zeros(table.n_gaps)
        limits, is_fallback = self.limits[:, columns], np.zeros(table.n_gaps, dtype=bool)
        for member, weights in zip(self.members, self.weights, strict=True):
            estimates = estimate_within(member, table, limits, context)
            values += weights[columns] * estimates.values
            is_fallback |= estimates.is_fallback & (weights > 0)[columns]
        return Estimates(values, is_fallback)


@dataclass(frozen=True, eq=False)
class ScoredState(State, tag="scored-state", keys="scores inner"):
    """A model of the table of scores. It estimates the numbers, and leaves 0 for the categories."""

    scores: LevelScores
    inner: State

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        embedded, values = self.scores.embed(table, context), np.zeros(table.n_gaps)
        self.scores.copy_numbers(self.inner.fill(embedded, context).values, embedded, values, table)
        return Estimates(values)


def estimate_within(
    member: State, table: _native.Table, limits: Floats, context: Context
) -> Estimates:
    """Give a member's values within each gap's limits; the column's mean where it has none."""
    values, is_fallback = member.fill(table, context)
    failed = ~np.isfinite(values)
    values = np.minimum(np.maximum(np.where(failed, 0, values), limits[0]), limits[1])
    return Estimates(values, failed | is_fallback)
