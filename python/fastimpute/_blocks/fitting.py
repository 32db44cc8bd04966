"""Fitting to a table in blocks: exactly where sums over rows suffice, otherwise on a sample."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import _native
from .._context import Context
from .._errors import one_warning, warn
from .._features import Features, Rows, learn_covariates, report_findings
from .._features.groups import GroupSums
from .._features.learning import sample_size, sums_of
from .._features.partitions import binary_columns
from .._features.support import Support
from .._features.wild import is_beyond, warn_of_wild_cells
from .._fitting import FittedModel, diagnose, refuse_if_too_wide, seeks_causes, train, view_for
from .._methods import Method, name_of
from .._methods.base import BlockwiseTable, FitResult
from .._methods.baseline import ConstantState
from .._native.results import Sums
from .._options import Options
from .._table import Columns, Container, Schema, read
from .._typing import Floats, Mask
from .sources import MOST_WHOLE_CELLS, Blocks
from .survey import Reader, Survey, find_schema

_SAMPLE_ROWS = 1000, 100_000  # the least and the most
_MOST_MODEL_BYTES = 10**9  # every worker gets a copy
_FEWEST_ROWS = 20  # below which a smaller model would be of no use


def fit_blocks(blocks: Blocks, method: Method, options: Options) -> tuple[FittedModel, Mask]:
    """Fit a method. Also find which of the columns that it sees have gaps."""
    with one_warning() as findings, options.context(name_of(method)) as context:
        n_threads = options.n_threads or blocks.threads_per_task
        reader = Reader(method, find_schema(blocks, options, context), n_threads)
        survey = blocks.reduce(partial(Survey.of_block, reader), Survey.merge, context)
        table = _EncodedBlocks(blocks, reader, survey, options, context)
        refuse_if_too_wide(method, len(table.columns.modelled))
        fitted = _fit_by_sums(table, options, context) or _fit_to_sample(table, options)
    diagnostics = replace(fitted.diagnostics, findings=tuple(findings))
    return replace(fitted, diagnostics=diagnostics), survey.has_gaps


def _fit_by_sums(table: "_EncodedBlocks", options: Options, context: Context) -> FittedModel | None:
    method, schema = table.reader.method, table.reader.schema
    result: FitResult | None = FitResult(ConstantState(np.empty(0)))
    if len(table.columns.modelled):
        if type(method)._learn_by_sums is Method._learn_by_sums:
            return None
        table.learn_features()
        result = method._learn_by_sums(table, context)
    if result is None:
        return None
    diagnostics = diagnose(method, result, table.n_fallbacks, {})
    features = replace(table.features, support=table.support() if method._draws else None)
    parts = table.columns, result.state, diagnostics, schema, features
    return FittedModel(method, options.seed, *parts)


def _fit_to_sample(table: "_EncodedBlocks", options: Options) -> FittedModel:
    method, n_rows = table.reader.method, table.n_rows
    size = _sample_size(method, len(table.columns.fallback))
    sum_groups = table.sum_groups if n_rows > size else None
    fitted, _ = train(
        table.read_sample(size), method, options, must_fill=False, sum_groups=sum_groups
    )
    if n_rows <= size:
        return fitted
    warn(
        f"{name_of(method)} was fitted on a random sample of {size:,} of the {n_rows:,} rows. "
        "'mean', 'gaussian' and 'oli' fit on every row."
    )
    # The method keeps its sample's units. The whole table sets the rest, unless it has wild cells.
    own, whole = fitted.columns, table.columns
    is_tame = ~table.warn_of_wild_cells(fitted.features.fences)
    columns = replace(
        own,
        fallback=np.where(is_tame, whole.fallback, own.fallback),
        lower=np.where(is_tame, whole.lower, own.lower),
        upper=np.where(is_tame, whole.upper, own.upper),
        whole=whole.whole,
    )
    chosen = {**fitted.diagnostics.chosen, "sample_rows": size}
    return replace(fitted, columns=columns, diagnostics=replace(fitted.diagnostics, chosen=chosen))


def _sample_size(method: Method, n_columns: int) -> int:
    size = int(np.clip(MOST_WHOLE_CELLS // n_columns, *_SAMPLE_ROWS))
    affordable = _MOST_MODEL_BYTES // (method._bytes_kept_per_cell * n_columns)
    return min(size, max(affordable, _FEWEST_ROWS))


class _EncodedBlocks(BlockwiseTable):
    def __init__(
        self, blocks: Blocks, reader: Reader, survey: Survey, options: Options, context: Context
    ) -> None:
        self._blocks, self._survey, self._context = blocks, survey, context
        self.reader, self._template = reader, reader.view(blocks.empty)
        self.n_rows, self.features, method = sum(survey.lengths), Features(), reader.method
        self.columns = Columns.of_summary(
            self._template,
            self.n_rows,
            survey.summary,
            method._units,
            method._compares_rows,
            options,
        )
        self.n_columns = len(self.columns.modelled)
        self.observed_counts = survey.summary["count"][self.columns.modelled]
        self.n_fallbacks = 0  # the gaps of empty rows, once `observed` has counted them

    def learn_features(self) -> None:
        """Choose them on a sample, unless the table can have none."""
        method, summary = self.reader.method, self._survey.summary
        if self.reader.schema is None and len(binary_columns(self._template, summary)[0]) < 2:
            return
        sample = self.read_sample(sample_size(len(self.columns.fallback)))
        report_findings(sample, seeks_causes=seeks_causes(sample, method))
        rows = Rows(view_for(method, sample), self.features)
        self.features = learn_covariates(
            self.features, rows, self.columns, summary, method, self._context, None, self.sum_groups
        )
        if self.features.n_derived:
            self.n_columns += self.features.n_derived
            self.observed_counts = self._reduce(_count_observed, np.add)

    def support(self) -> Support:
        """Give what the summary shows, with a label's levels equally likely."""
        schema = self.reader.schema or Schema(None, ())
        labels = {k: np.ones(len(schema.labels[k])) for k in schema.filled_labels}
        no_rows = np.empty((0, len(self.columns.fallback)))
        return Support.of(self.observed_counts, self._survey.summary, no_rows, labels)

    def read_sample(self, most_rows: int) -> Container:
        rows = self._survey.sample(self._blocks, most_rows, self._context)
        return read(rows, schema=self.reader.schema)

    def sum_groups(self, features: Features, centre: Floats, scale: Floats) -> dict[int, GroupSums]:
        task = partial(_sum_groups, self.reader, features, centre, scale)
        return self._blocks.reduce(task, _add_groups, self._context)

    def warn_of_wild_cells(self, fences: Floats | None) -> Mask:
        """Name the farthest, which a sample may miss, and find the columns that have any."""
        if fences is None:
            return np.zeros(len(self.columns.fallback), dtype=bool)
        ends = np.array([self._survey.summary["minimum"], self._survey.summary["maximum"]])
        warn_of_wild_cells(self._template, ends, fences)
        return np.asarray(is_beyond(ends, fences).any(axis=0))

    def observed(self) -> Sums:
        sums: Sums
        sums, n_empty_rows = self._reduce(_sum_observed, _add_both)
        self.n_fallbacks = n_empty_rows * len(self.columns.modelled)
        return sums

    def solved(self, centre: Floats, matrix: Floats, with_covariance: bool) -> Sums:
        sums: Sums = self._reduce(partial(_sum_solved, centre, matrix, with_covariance), _add)
        return sums

    def sample(self, most_rows: int) -> _native.Table:
        rows = Rows(view_for(self.reader.method, self.read_sample(most_rows)), self.features)
        return self.features.encode(rows, self.columns, self._context, were_fitted=True)

    def _reduce(self, kernel: Any, merge: Any) -> Any:
        task = partial(_on_block, self.reader, self.columns, self.features, kernel)
        return self._blocks.reduce(task, merge, self._context)


def _on_block(
    reader: Reader, columns: Columns, features: Features, kernel: Any, block: Any, number: int
) -> Any:
    context, rows = reader.context(), Rows(reader.view(block), features)
    return kernel(features.encode(rows, columns, context, were_fitted=True), context)


def _sum_groups(
    reader: Reader, features: Features, centre: Floats, scale: Floats, block: Any, number: int
) -> dict[int, GroupSums]:
    return sums_of(Rows(reader.view(block), features), centre, scale)


def _add_groups(a: dict[int, GroupSums], b: dict[int, GroupSums]) -> dict[int, GroupSums]:
    return {label: a[label].plus(b[label]) for label in a}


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
    return Sums(
        a.n_rows + b.n_rows,
        a.total + b.total,
        a.cross + b.cross,
        a.log_determinant + b.log_determinant,
    )


def _add_both(a: tuple[Sums, int], b: tuple[Sums, int]) -> tuple[Sums, int]:
    return _add(a[0], b[0]), a[1] + b[1]
