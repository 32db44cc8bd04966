"""Several models of one table, with weights for each column."""

from dataclasses import dataclass

import numpy as np

from ... import _native
from ..._context import Context
from ..._typing import Floats
from ..base import Estimates, RowState, State
from ..stack.scores import LevelScores
from ..stack.state import StackState


@dataclass(frozen=True, eq=False)
class BlendState(State, tag="blend-state", keys="members weights limits"):
    members: tuple[State, ...]
    weights: Floats  # members × columns
    limits: Floats  # (lowest, highest) × columns

    @property
    def always_estimates(self) -> bool:
        return all(map(_can_draw, self.members))  # only neighbours can be lacking

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        columns, values = table.gap_columns(), np.zeros(table.n_gaps)
        limits, is_fallback = self.limits[:, columns], np.zeros(table.n_gaps, dtype=bool)
        for member, weights in zip(self.members, self.weights, strict=True):
            estimates = estimate_within(member, table, limits, context)
            values += weights[columns] * estimates.values
            is_fallback |= estimates.is_fallback & (weights > 0)[columns]
        return Estimates(values, is_fallback)

    def draw(
        self, table: _native.Table, counts: Floats, n_tables: int, seed: int, context: Context
    ) -> Floats:
        """Draw numbers from the weightiest member that can, then categories from the stack."""
        stack = self.members[-1] if isinstance(self.members[-1], StackState) else None
        is_number = ~stack.is_category if stack else np.ones(table.n_columns, dtype=bool)
        shares = self.weights[:, is_number].sum(axis=1)
        leader = self.members[np.where(list(map(_can_draw, self.members)), shares, -1).argmax()]
        columns = table.gap_columns()
        values = leader.draw(table, counts, n_tables, seed, context)
        np.clip(values, self.limits[0, columns], self.limits[1, columns], out=values)
        if stack is not None and leader is not stack and not is_number[columns].all():
            rows = table.to_numpy()
            is_gap = np.isnan(rows)
            for k, own in enumerate(values):
                rows[is_gap] = np.where(is_number[columns], own, np.nan)
                rest = _native.Table(rows, context)
                own[~is_number[columns]] = stack.draw(rest, counts, 1, seed + k, context)[0]
        return values


@dataclass(frozen=True, eq=False)
class ScoredState(State, tag="scored-state", keys="scores inner"):
    """A model of the table of scores. It estimates the numbers, and leaves 0 for the categories."""

    scores: LevelScores
    inner: State

    def fill(self, table: _native.Table, context: Context) -> Estimates:
        embedded, values = self.scores.embed(table, context), np.zeros(table.n_gaps)
        self.scores.copy_numbers(self.inner.fill(embedded, context).values, embedded, values, table)
        return Estimates(values)

    def draw(
        self, table: _native.Table, counts: Floats, n_tables: int, seed: int, context: Context
    ) -> Floats:
        embedded, values = self.scores.embed(table, context), np.zeros((n_tables, table.n_gaps))
        draws = self.inner.draw(embedded, counts[self.scores.sources], n_tables, seed, context)
        self.scores.copy_numbers(draws.T, embedded, values.T, table)
        return values


def _can_draw(member: State) -> bool:
    return not isinstance(member.inner if isinstance(member, ScoredState) else member, RowState)


def estimate_within(
    member: State, table: _native.Table, limits: Floats, context: Context
) -> Estimates:
    """Give a member's values within each gap's limits; the column's mean where it has none."""
    values, is_fallback = member.fill(table, context)
    failed = ~np.isfinite(values)
    values = np.minimum(np.maximum(np.where(failed, 0, values), limits[0]), limits[1])
    return Estimates(values, failed | is_fallback)
