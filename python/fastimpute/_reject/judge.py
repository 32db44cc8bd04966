"""From the errors of the trials to an estimate for any row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _native
from .._context import Context
from .._errors import silenced
from .._typing import Floats, Indices, Mask
from .trials import Trials, as_table

GRID = np.linspace(0, 10, 21)
_PATTERNS_AT_ONCE = 1000
_CASE_BUDGET = 8_000_000  # cases × reference rows, in the grid search
_CORRECTION_ROWS, _CORRECTION_PATTERNS, _LEAST_CORRECTION = 200, 40, 0.05

Statistic = Callable[[Floats], Floats]


class Cases(NamedTuple):
    """Standardised rows with gaps, their patterns' places, and the row tried that each one is."""

    rows: Floats
    patterns: Indices
    excluded: Indices  # the number of rows tried, for none


def distinct_patterns(is_gap: Mask) -> tuple[Mask, Indices, Indices]:
    """Give the distinct rows, the place of each row among them, and their counts."""
    _, first, places, counts = np.unique(
        _keys(is_gap), return_index=True, return_inverse=True, return_counts=True
    )
    return is_gap[first], places, counts


def _keys(patterns: Mask) -> np.typing.NDArray[np.void]:
    packed = np.ascontiguousarray(np.packbits(patterns, axis=1))
    return packed.view(f"V{packed.shape[1]}").ravel()


@dataclass(frozen=True, eq=False)
class Matrix:
    """The known patterns, and their errors on the rows tried."""

    trials: Trials
    patterns: Mask
    errors: Floats  # patterns × rows

    def sample_cases(self, context: Context) -> Cases:
        """Pick cells of the matrix, all of them if it is small, to test the estimate on."""
        n_tried = self.errors.shape[1]
        most = _CASE_BUDGET // max(n_tried, self.patterns.shape[1])
        cells = np.arange(self.errors.size)
        if len(cells) > most:
            cells = np.sort(context.rng("cases").choice(cells, most, replace=False))
        patterns, rows = np.divmod(cells, n_tried)
        gappy = np.where(self.patterns[patterns], np.nan, self.trials.standard[rows])
        return Cases(gappy, patterns, rows)

    def correction(self, table: Floats, counts: Indices, context: Context) -> float:
        """Find how much larger errors are when the method is fitted on the whole table.

        The trials fit on complete rows alone, but the table is filled by a fit to all of it. That
        can be clearly worse (incomplete rows look near to a neighbour search) or better. A ratio
        within two standard errors of 1 is taken as 1. `counts` are the rows with each pattern.
        """
        trials, rng = self.trials, context.rng("correction")
        n_held = min(len(table) // 10, len(trials.reference.rows) // 5, _CORRECTION_ROWS)
        held = rng.permutation(len(trials.tried))[:n_held]
        chosen = rng.choice(len(counts), _CORRECTION_PATTERNS, p=counts / counts.sum())
        rest = np.delete(table, trials.reference.sources[trials.tried[held]], axis=0)
        before = self.errors[np.ix_(chosen, held)].mean(axis=0)
        loses_column = np.isnan(rest).all(axis=0).sum() > np.isnan(trials.columns.fallback).sum()
        if len(held) < 10 or loses_column or not before.any():
            return 1.0
        with silenced():  # the fit to the whole table has warned already
            model = trials.imputer.fit_rows(rest)
        few = replace(trials, tried=trials.tried[held])
        after = few.errors_of(model, self.patterns[chosen], context).mean(axis=0)
        ratio = after.mean() / before.mean()
        standard_error = np.std(after - ratio * before) / np.sqrt(len(held)) / before.mean()
        return float(ratio) if abs(ratio - 1) > max(2 * standard_error, _LEAST_CORRECTION) else 1.0

    def search_grid(self, cases: Cases, context: Context) -> Floats:
        """Give the root mean square miss of the estimate for each γ and δ of `GRID`."""
        known = as_table(self.patterns, context)
        grid = GRID[1], len(GRID)
        return _native.search_grid(self.trials.standard, known, self.errors, cases, *grid, context)


@dataclass(frozen=True, eq=False)
class Judge:
    """Equation 1, with its two scales, on errors multiplied by `correction`."""

    matrix: Matrix
    gamma: float
    delta: float
    correction: float

    def expect(
        self, statistics: Sequence[Statistic], rows: Floats, excluded: Indices, context: Context
    ) -> Floats:
        """Give each standardised row's weighted mean of each statistic of the error.

        The sum runs over the known patterns and the row's own, so no other row affects it. A
        complete row has error 0.
        """
        means = np.tile(np.concatenate([one(np.zeros(1)) for one in statistics]), (len(rows), 1))
        incomplete = np.flatnonzero(np.isnan(rows).any(axis=1))
        patterns, places, _ = distinct_patterns(np.isnan(rows[incomplete]))
        is_known = np.isin(_keys(patterns), _keys(self.matrix.patterns))
        is_new = ~is_known & (not self.matrix.trials.imputer.mixes_rows)
        blocks = [
            (kind[start : start + _PATTERNS_AT_ONCE], are_new)
            for kind, are_new in [(np.flatnonzero(~is_new), False), (np.flatnonzero(is_new), True)]
            for start in range(0, len(kind), _PATTERNS_AT_ONCE)
        ]
        order = np.argsort(places, kind="stable")
        sorted_places = places[order]
        for block, are_new in context.steps(blocks):
            nearby = order[slice(*np.searchsorted(sorted_places, [block[0], block[-1] + 1]))]
            nearby = nearby[is_new[places[nearby]] == are_new]
            here = incomplete[nearby]
            cases = Cases(rows[here], np.searchsorted(block, places[nearby]), excluded[here])
            means[here] = self._expect_block(statistics, patterns[block], are_new, cases, context)
        return means

    def _expect_block(
        self,
        statistics: Sequence[Statistic],
        patterns: Mask,
        are_new: bool,
        cases: Cases,
        context: Context,
    ) -> Floats:
        trials, errors = self.matrix.trials, self.correction * self.matrix.errors
        own = self.correction * trials.errors(patterns, context) if are_new else None
        known, table = as_table(self.matrix.patterns, context), as_table(patterns, context)
        mixed = [
            _native.mix_patterns(
                known, one(errors), table, None if own is None else one(own), self.gamma, context
            )
            for one in statistics
        ]
        return _native.weigh_rows(trials.standard, mixed, cases, self.delta, context)

    def validate(self, cases: Cases, context: Context) -> tuple[Floats, Floats]:
        """Give the estimated and the true error of cells of the matrix."""
        estimated = self._expect_block([np.asarray], self.matrix.patterns, False, cases, context)
        return estimated[:, 0], self.correction * self.matrix.errors[cases.patterns, cases.excluded]
