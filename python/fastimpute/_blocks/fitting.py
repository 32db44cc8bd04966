"""Fitting to a table in blocks: exactly where sums over rows suffice, otherwise on a sample."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _native
from .._context import Context
from .._errors import warn
from .._fitting import FittedModel, diagnose, refuse_if_too_wide, train
from .._methods import Method, name_of
from .._methods.base import BlockwiseTable, FitResult
from .._methods.baseline import ConstantState
from .._native.results import Sums
from .._options import Options
from .._table import Columns, read
from .._typing import Floats, Mask
from .sources import MOST_WHOLE_CELLS, Blocks
from .survey import Reader, Survey, find_schema

_SAMPLE_ROWS = 1000, 100_000  # the least and the most
_MOST_MODEL_BYTES = 10**9  # every worker gets a copy
_FEWEST_ROWS = 20  # below which a smaller model would be of no use


def fit_blocks(blocks: Blocks, method: Method, options: Options) -> tuple[FittedModel, Mask]:
    """Fit a method. Also find which of the columns that it sees have gaps."""
    with options.context(name_of(method)) as context:
        n_threads = options.n_threads or blocks.threads_per_task
        reader = Reader(method, find_schema(blocks, options, context), n_threads)
        survey = blocks.reduce(partial(Survey.of_block, reader), Survey.merge, context)
        view, n_rows = reader.view(blocks.empty), sum(survey.lengths)
        columns = Columns.of_summary(
            view, n_rows, survey.summary, method._units, method._compares_rows, options
        )
        refuse_if_too_wide(method, len(columns.modelled))

        table = _EncodedBlocks(blocks, reader, survey, columns, context)
        nothing = FitResult(ConstantState(np.empty(0)))
        if result := method._learn_by_sums(table, context) if table.n_columns else nothing:
            diagnostics = diagnose(method, result, table.n_fallbacks, {})
            fitted = FittedModel(
                method, options.seed, columns, result.state, diagnostics, reader.schema
            )
            return fitted, survey.has_gaps
        size = _sample_size(method, view.values.shape[1])
        sample = read(survey.sample(blocks, size, context), schema=reader.schema)

    fitted, _ = train(sample, method, options, must_fill=False)
    if n_rows <= size:
        return fitted, survey.has_gaps
    warn(
        f"{name_of(method)} was fitted on a random sample of {size:,} of the {n_rows:,} rows. "
        "'mean', 'gaussian' and 'oli' fit on every row."
    )
    chosen = {**fitted.diagnostics.chosen, "sample_rows": size}
    # The method keeps its sample's units; the whole table sets the rest.
    own = fitted.columns
    return replace(
        fitted,
        columns=replace(columns, modelled=own.modelled, centre=own.centre, scale=own.scale),
        diagnostics=replace(fitted.diagnostics, chosen=chosen),
    ), survey.has_gaps


def _sample_size(method: Method, n_columns: int) -> int:
    size = int(np.clip(MOST_WHOLE_CELLS // n_columns, *_SAMPLE_ROWS))
    affordable = _MOST_MODEL_BYTES // (method._bytes_kept_per_cell * n_columns)
    return min(size, max(affordable, _FEWEST_ROWS))


class _EncodedBlocks(BlockwiseTable):
    def __init__(
        self, blocks: Blocks, reader: Reader, survey: Survey, columns: Columns, context: Context
    ) -> None:
        self._blocks, self._survey, self._context = blocks, survey, context
        self._reader, self._columns = reader, columns
        self.n_rows, self.n_columns = sum(survey.lengths), len(columns.modelled)
        self.observed_counts = survey.summary["count"][columns.modelled]
        self.n_fallbacks = 0  # the gaps of empty rows, once `observed` has counted them

    def observed(self) -> Sums:
        task = partial(_on_block, self._reader, self._columns, _sum_observed)
        sums: Sums
        sums, self.n_fallbacks = self._blocks.reduce(task, _add_both, self._context)
        return sums

    def solved(self, centre: Floats, matrix: Floats, with_covariance: bool) -> Sums:
        kernel = partial(_sum_solved, centre, matrix, with_covariance)
        task = partial(_on_block, self._reader, self._columns, kernel)
        sums: Sums = self._blocks.reduce(task, _add, self._context)
        return sums

    def sample(self, most_rows: int) -> _native.Table:
        rows = self._survey.sample(self._blocks, most_rows, self._context)
        return self._columns.encode(self._reader.view(rows), self._context)


def _on_block(reader: Reader, columns: Columns, kernel: Any, block: Any, number: int) -> Any:
    context = reader.context()
    return kernel(columns.encode(reader.view(block), context), context)


def _sum_observed(table: _native.Table, context: Context) -> tuple[Sums, int]:
    """Give the sums, and the number of gaps in empty rows."""
    n_empty = int(np.count_nonzero(np.bincount(table.gap_rows()) == table.n_columns))
    return _native.sum_observed(table, context), n_empty * table.n_columns


def _sum_solved(
    centre: Floats, matrix: Floats, with_covariance: bool, table: _native.Table, context: Context
) -> Sums:
    """Find the kernel where the task runs, as that machine may have another instruction set."""
    return _native.sum_solved(table, centre, matrix, with_covariance, context)


def _add(a: Sums, b: Sums) -> Sums:
    return Sums(
        a.n_rows + b.n_rows,
        a.total + b.total,
        a.cross + b.cross,
        a.log_determinant + b.log_determinant,
    )


def _add_both(a: tuple[Sums, int], b: tuple[Sums, int]) -> tuple[Sums, int]:
    return _add(a[0], b[0]), a[1] + b[1]
