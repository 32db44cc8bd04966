"""From the errors of the validation fills to an estimate for any row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import _native
from .._context import Context
from .._typing import Floats, Indices, Mask
from .validation import ValidationFills, WholeTableFills, as_table

GRID = np.linspace(0, 10, 21)
_PATTERNS_AT_ONCE = 1000  # each holds a mixed error for every row tried
# Cases × reference rows, in the grid search; and for a method that is tried on few rows.
_CASE_BUDGET, _COSTLY_CASE_BUDGET = 8_000_000, 1_500_000
# The validation fills that measure the correction, and the least that is not put down to noise.
_CORRECTION_ROWS, _CORRECTION_PATTERNS, _LEAST_CORRECTION = 200, 40, 0.05
CORRECTION_FILLS = _CORRECTION_ROWS * _CORRECTION_PATTERNS
_MOST_KEPT_DIFFERENCES = 1_000_000  # 8 MB, for as long as a report lives

Statistic = Callable[[Floats], Floats]


class Cases(NamedTuple):
    """Standardised rows with gaps; for each, its pattern's position and which tried row it is."""

    rows: Floats
    patterns: Indices
    excluded: Indices  # the number of rows tried, for none


def distinct_patterns(is_gap: Mask) -> tuple[Mask, Indices, Indices]:
    """Give the distinct rows, the position of each row among them, and their counts."""
    _, first, positions, counts = np.unique(
        _keys(is_gap), return_index=True, return_inverse=True, return_counts=True
    )
    return is_gap[first], positions, counts


def similarities(patterns: Mask, others: Mask) -> np.typing.NDArray[np.float32]:
    """Count the columns in which each pair agrees, less those in which it differs."""
    ours, theirs = (np.where(one, np.float32(1), np.float32(-1)) for one in (patterns, others))
    return ours @ theirs.T


def _keys(patterns: Mask) -> np.typing.NDArray[np.void]:
    packed = np.ascontiguousarray(np.packbits(patterns, axis=1))
    return packed.view(f"V{packed.shape[1]}").ravel()


@dataclass(frozen=True, eq=False)
class ErrorMatrix:
    """The known patterns, and their errors on the rows tried."""

    fills: ValidationFills
    patterns: Mask
    errors: Floats  # patterns × rows
    kept_patterns: Mask  # some of them, evenly spread
    kept_differences: Floats  # rows × those patterns' gaps: filled − true

    @classmethod
    def of(cls, fills: ValidationFills, patterns: Mask, context: Context) -> "ErrorMatrix":
        """Try the patterns."""
        step = -(-len(fills.tried) * int(patterns.sum()) // _MOST_KEPT_DIFFERENCES)
        errors, kept_patterns, kept_differences = [], [], []
        for differences, part in fills.run(patterns, context):
            errors.append(fills.score(differences, part, context))
            is_kept = np.arange(len(part)) % max(step, 1) == 0
            kept_patterns.append(part[is_kept])
            kept_differences.append(differences[:, is_kept.repeat(part.sum(axis=1))])
        kept = np.vstack(kept_patterns), np.hstack(kept_differences)
        return cls(fills, patterns, np.vstack(errors), *kept)

    def borrowed_errors(self, patterns: Mask, context: Context) -> Floats:
        """Estimate the errors of patterns without trying them.

        Each gap takes the miss in its column under the most alike pattern that has that gap too.
        """
        kept = self.kept_patterns
        first_gaps = np.r_[0, kept.sum(axis=1).cumsum()]
        gap_numbers = kept.cumsum(axis=1) - 1 + first_gaps[:-1, None]
        errors = []
        for part in self.fills.batches(patterns, int(patterns.sum(axis=1).max())):
            similarity = similarities(part, kept)
            # If no kept pattern has a gap in the column, any gap of the most alike one will do.
            chosen = np.tile(first_gaps[similarity.argmax(axis=1), None], part.shape[1])
            for k in np.flatnonzero(part.any(axis=0) & kept.any(axis=0)):
                takers, lenders = np.flatnonzero(part[:, k]), np.flatnonzero(kept[:, k])
                nearest = lenders[similarity[np.ix_(takers, lenders)].argmax(axis=1)]
                chosen[takers, k] = gap_numbers[nearest, k]
            errors.append(self.fills.score(self.kept_differences[:, chosen[part]], part, context))
        return np.vstack(errors)

    def sample_cases(self, context: Context) -> Cases:
        """Pick cells of the matrix, all of them if it is small, to test the estimate on."""
        n_tried = self.errors.shape[1]
        budget = _COSTLY_CASE_BUDGET if isinstance(self.fills, WholeTableFills) else _CASE_BUDGET
        most = budget // max(n_tried, self.patterns.shape[1])
        cells = np.arange(self.errors.size)
        if len(cells) > most:
            cells = np.sort(context.rng("cases").choice(cells, most, replace=False))
        patterns, rows = np.divmod(cells, n_tried)
        gappy = np.where(self.patterns[patterns], np.nan, self.fills.standard[rows])
        return Cases(gappy, patterns, rows)

    def correction(self, table: Floats, counts: Indices, context: Context) -> float:
        """Find how much larger errors are when the method is fitted on the whole table.

        Validation fits on complete rows alone, but the table is filled by a fit to all of it. That
        can be clearly worse (incomplete rows look near to a neighbour search) or better. A ratio
        within two standard errors of 1 is taken as 1. `counts` are the rows with each pattern.
        """
        fills, rng = self.fills, context.rng("correction")
        if isinstance(fills, WholeTableFills):
            return 1.0
        n_held = min(len(table) // 10, len(fills.reference.rows) // 5, _CORRECTION_ROWS)
        held = rng.permutation(len(fills.tried))[:n_held]
        chosen = rng.choice(len(counts), _CORRECTION_PATTERNS, p=counts / counts.sum())
        rest = np.delete(table, fills.reference.sources[fills.tried[held]], axis=0)
        before = self.errors[np.ix_(chosen, held)].mean(axis=0)
        loses_column = np.isnan(rest).all(axis=0).sum() > np.isnan(table).all(axis=0).sum()
        if len(held) < 10 or loses_column or not before.any():
            return 1.0
        model = fills.imputer.fit(rest)
        few = replace(fills, tried=fills.tried[held])
        after = few.errors_of(model, self.patterns[chosen], context).mean(axis=0)
        ratio = after.mean() / before.mean()
        standard_error = np.std(after - ratio * before) / np.sqrt(len(held)) / before.mean()
        return float(ratio) if abs(ratio - 1) > max(2 * standard_error, _LEAST_CORRECTION) else 1.0

    def search_grid(self, cases: Cases, context: Context) -> Floats:
        """Give the root mean square miss of the estimate for each γ and δ of `GRID`."""
        known = as_table(self.patterns, context)
        return _native.search_grid(
            self.fills.standard, known, self.errors, cases, GRID[1], len(GRID), context
        )


@dataclass(frozen=True, eq=False)
class RowQuery:
    """Standardised rows whose errors are wanted, their patterns, and the errors of new ones."""

    rows: Floats
    excluded: Indices  # as for `Cases`
    incomplete: Indices
    patterns: Mask
    pattern_of: Indices  # for each incomplete row
    known: Indices  # these three split the patterns
    tried: Indices
    borrowed: Indices
    tried_errors: Floats


@dataclass(frozen=True, eq=False)
class ErrorEstimator:
    """Equation 1, with its two scales, on errors multiplied by `correction`."""

    matrix: ErrorMatrix
    gamma: float
    delta: float
    correction: float
    most_new_patterns: int  # that one table may have tried, beyond the known ones

    def query(self, rows: Floats, excluded: Indices, context: Context) -> RowQuery:
        """Try the rows' new patterns, the commonest first, as far as the budget goes."""
        fills, incomplete = self.matrix.fills, np.flatnonzero(np.isnan(rows).any(axis=1))
        patterns, pattern_of, counts = distinct_patterns(np.isnan(rows[incomplete]))
        is_new = ~np.isin(_keys(patterns), _keys(self.matrix.patterns))
        is_new &= not fills.imputer.method._mixes_rows
        new = context.rng("new patterns").permutation(np.flatnonzero(is_new))
        new = new[np.argsort(-counts[new], kind="stable")]
        tried, borrowed = map(np.sort, np.split(new, [self.most_new_patterns]))
        errors = np.empty((len(tried), len(fills.tried)))
        for start in context.steps(range(0, len(tried), _PATTERNS_AT_ONCE)):
            block = slice(start, start + _PATTERNS_AT_ONCE)
            errors[block] = fills.errors(patterns[tried[block]], context)
        kinds = np.flatnonzero(~is_new), tried, borrowed
        return RowQuery(rows, excluded, incomplete, patterns, pattern_of, *kinds, errors)

    def expect(self, statistics: Sequence[Statistic], query: RowQuery, context: Context) -> Floats:
        """Give each row's weighted mean of each statistic of the error.

        The sum runs over the known patterns and the row's own. A complete row has error 0.
        """
        of_zero = np.concatenate([one(np.zeros(1)) for one in statistics])
        means = np.tile(of_zero, (len(query.rows), 1))
        blocks = [
            (kind, slice(start, start + _PATTERNS_AT_ONCE))
            for kind in (query.known, query.tried, query.borrowed)
            for start in range(0, len(kind), _PATTERNS_AT_ONCE)
        ]
        order = np.argsort(query.pattern_of, kind="stable")
        in_order = query.pattern_of[order]
        for kind, part in context.steps(blocks):
            block, own = kind[part], None
            patterns = query.patterns[block]
            if kind is query.tried:
                own = query.tried_errors[part]
            elif kind is query.borrowed:
                own = self.matrix.borrowed_errors(patterns, context)
            nearby = order[slice(*np.searchsorted(in_order, [block[0], block[-1] + 1]))]
            nearby = nearby[np.isin(query.pattern_of[nearby], block)]
            here, positions = query.incomplete[nearby], block.searchsorted(query.pattern_of[nearby])
            cases = Cases(query.rows[here], positions, query.excluded[here])
            means[here] = self._expect_block(statistics, patterns, own, cases, context)
        return means

    def _expect_block(
        self,
        statistics: Sequence[Statistic],
        patterns: Mask,
        own_errors: Floats | None,
        cases: Cases,
        context: Context,
    ) -> Floats:
        fills, errors = self.matrix.fills, self.correction * self.matrix.errors
        own = None if own_errors is None else self.correction * own_errors
        known, table = as_table(self.matrix.patterns, context), as_table(patterns, context)
        mixed = [
            _native.mix_patterns(
                known, one(errors), table, None if own is None else one(own), self.gamma, context
            )
            for one in statistics
        ]
        return _native.weigh_rows(fills.standard, mixed, cases, self.delta, context)

    def validate(self, cases: Cases, context: Context) -> tuple[Floats, Floats]:
        """Give the estimated and the true error of cells of the matrix."""
        estimated = self._expect_block([np.asarray], self.matrix.patterns, None, cases, context)
        return estimated[:, 0], self.correction * self.matrix.errors[cases.patterns, cases.excluded]
