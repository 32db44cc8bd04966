"""Fitting to a table in blocks: exactly where sums over rows suffice, otherwise on a sample."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _native
from .._context import Context
from .._errors import one_warning, warn
from .._fitted import FittedModel
from .._fitting import Purpose, Training
from .._methods import Method, name_of
from .._methods.base import BlockwiseTable, FitResult
from .._methods.baseline import ConstantState
from .._native.results import Sums
from .._options import Options
from .._preprocessing import Rows, Source
from .._preprocessing.source import sample_size
from .._typing import Floats
from .row_blocks import MOST_WHOLE_CELLS, RowBlocks
from .source import BlockSource, find_schema

_SAMPLE_ROWS = 1000, 100_000  # the least and the most
_MOST_MODEL_BYTES = 10**9  # every worker gets a copy
_FEWEST_ROWS = 20  # below which a smaller model would be of no use


def fit_blocks(blocks: RowBlocks, method: Method, options: Options) -> FittedModel:
    """Fit a method to every column."""
    with one_warning() as findings, options.context(name_of(method)) as context:
        schema, needs = find_schema(blocks, options, context), method._needs
        n_threads = options.n_threads or blocks.threads_per_task
        if method._learns_by_sums:
            size = sample_size(len(schema.roles))
            source = BlockSource(blocks, schema, size, None, n_threads, context)
            return _SummedTraining(source, method, options, findings, "keep").model()
        columns = schema.roles if needs.takes_codes else schema.indicators.sources
        size = _sample_size(method, len(columns))
        source = BlockSource(blocks, schema, size, needs, n_threads, context)
        if source.n_rows <= size:
            whole = Source(source.gather(), context, drops_copies=needs.is_robust)
            return Training(whole, method, options, findings, "keep").model()
        fit = Training(source, method, options, findings, "keep")
        warn(
            f"{name_of(method)} was fitted on a random sample of {size:,} of the {source.n_rows:,} "
            "rows. 'mean', 'gaussian' and 'oli' fit on every row."
        )
        fitted = fit.model()
    chosen = {**fitted.diagnostics.chosen, "sample_rows": size}
    return replace(fitted, diagnostics=replace(fitted.diagnostics, chosen=chosen))


def _sample_size(method: Method, n_columns: int) -> int:
    size = int(np.clip(MOST_WHOLE_CELLS // max(n_columns, 1), *_SAMPLE_ROWS))
    affordable = _MOST_MODEL_BYTES // (method._bytes_kept_per_cell * max(n_columns, 1))
    return min(size, max(affordable, _FEWEST_ROWS))


class _SummedTraining(Training, BlockwiseTable):
    source: BlockSource

    def _learn(self, purpose: Purpose) -> FitResult:
        modelled, self._n_fallbacks = self.preprocessor.scaling.modelled, 0
        self.observed_counts = self.source.summary["count"][modelled]
        if len(modelled) == 0:
            return FitResult(ConstantState(np.empty(0)))
        if self._table.covariates and self.source.rows.derived:
            self.observed_counts = self._reduce(_count_observed, np.add)
        self.n_rows, self.n_columns = self.source.n_rows, len(self.observed_counts)
        return self._method._learn_by_sums(self, self._context)

    def observed(self) -> Sums:
        sums: Sums
        sums, n_empty_rows = self._reduce(_sum_observed, _add_both)
        self._n_fallbacks = n_empty_rows * len(self.preprocessor.scaling.modelled)
        return sums

    def solved(self, centre: Floats, matrix: Floats, with_covariance: bool) -> Sums:
        sums: Sums = self._reduce(partial(_sum_solved, centre, matrix, with_covariance), _add)
        return sums

    def sample(self, most_rows: int) -> _native.Table:
        rows = self.source.gather(most_rows)
        return self.preprocessor.encode(rows, self._context, is_fitted=True).table

    def _reduce(self, kernel: Callable[[_native.Table, Context], Any], merge: Any) -> Any:
        return self.source.reduce(partial(_on_encoded, kernel), merge)


def _on_encoded(kernel: Any, rows: Rows) -> Any:
    return kernel(rows.encoded, rows.context)


def _count_observed(table: _native.Table, context: Context) -> Floats:
    return table.observed_counts()


def _sum_observed(table: _native.Table, context: Context) -> tuple[Sums, int]:
    """Give the sums, and the number of empty rows."""
    n_empty = int(np.count_nonzero(np.bincount(table.gap_rows()) == table.n_columns))
    return _native.sum_observed(table, context), n_empty


def _sum_solved(
    centre: Floats, matrix: Floats, with_covariance: bool, table: _native.Table, context: Context
) -> Sums:
    """Find the kernel where the task runs, as that machine may have another instruction set."""
    return _native.sum_solved(table, centre, matrix, with_covariance, context)


def _add(a: Sums, b: Sums) -> Sums:
    return Sums(*map(operator.add, a, b))


def _add_both(a: tuple[Sums, int], b: tuple[Sums, int]) -> tuple[Sums, int]:
    return _add(a[0], b[0]), a[1] + b[1]
