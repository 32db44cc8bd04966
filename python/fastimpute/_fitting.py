"""A method being fitted to a table, and what comes of it: fills, draws or a model."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ._drawing import draw, refuse_unless_draws
from ._errors import ConvergenceWarning, Finding, one_warning, silenced, warn
from ._fitted import (
    UNCOUNTED,
    Diagnostics,
    FittedModel,
    count_fallbacks,
    fill_rows,
    locate,
    rebuild,
)
from ._methods import Method, name_of
from ._methods.base import Estimates, FitResult, Needs, RowState
from ._methods.baseline import ConstantState
from ._options import Options
from ._preprocessing import Decoding, Encoded, Preprocessor, Rows, Source
from ._preprocessing.censoring import Censoring
from ._preprocessing.domain import Domain
from ._preprocessing.extrapolation import Extrapolation
from ._preprocessing.fallback import Fallback
from ._preprocessing.findings import report_findings
from ._preprocessing.log_scale import LogScale
from ._preprocessing.ordering import Ordering
from ._preprocessing.rules import Rules
from ._preprocessing.scaling import Scaling
from ._preprocessing.series import Series, SeriesEstimates
from ._preprocessing.source import SampledSource
from ._preprocessing.step import Step, forward_through
from ._table import Container, by_position, read
from ._table.levels import label_key
from ._typing import Floats, Indices, Mask

# A method that fits one column at a time fits the wanted ones with gaps, to fill a table; all with
# gaps, to draw it, as a row's are drawn jointly; and every wanted one, to keep a model.
Purpose: TypeAlias = Literal["fill", "draw", "keep"]

_LONG_TABLE = 200_000  # rows, whose preparation takes about as long as the fit to a sample of them


@contextmanager
def training(
    table: Container, method: Method, options: Options, purpose: Purpose = "fill"
) -> Iterator["Training"]:
    """Fit a method. One warning and one progress bar cover all that is then done with it."""
    with one_warning() as findings, options.context(name_of(method)) as context:
        source = Source(table, context, drops_copies=method._needs.is_robust)
        yield Training(source, method, options, findings, purpose)


def fit_and_draw(table: Container, n_tables: int, method: Method, options: Options) -> list[Any]:
    """Draw a table's gaps, with a model of only those columns."""
    refuse_unless_draws(method)
    with training(table, method, options, "draw") as fit:
        return fit.drawn(n_tables)


class Training:
    """The steps and the method, fitted."""

    def __init__(
        self,
        source: Source,
        method: Method,
        options: Options,
        findings: dict[object, Finding],
        purpose: Purpose,
    ) -> None:
        self._method, self.options, self._findings = method, options, findings
        self._context, self._table, needs = source.context, source.table, method._needs
        self._context.begin_phase(0.4 if source.n_rows > _LONG_TABLE else 0.05)
        if 0 in (shape := (source.n_rows, len(source.table.schema.roles))):
            raise ValueError(f"The table has shape {shape}: nothing to learn from.")
        most_rows = method._most_rows(source.count_gaps().sum(), shape[1])
        self.preprocessor, self.source = Preprocessor.fit(
            source, needs._replace(for_later_rows=purpose == "keep", most_rows=most_rows), options
        )
        if len(modelled := self.preprocessor.scaling.modelled) > (needs.most_columns or np.inf):
            raise ValueError(
                f"{type(method).__name__} takes at most {needs.most_columns:,} columns, "
                f"but the table has {len(modelled):,}. Use 'ppca', which has no such limit."
            )
        if not self._table.schema.is_plain or self._table.names is not None or needs.is_robust:
            report_findings(self.source.before(Fallback), self.preprocessor.domain.is_wanted)
        if extrapolation := self.preprocessor.find(Extrapolation):
            extrapolation.warn_of(self.source.before(Fallback).rows)

        self._context.begin_phase(1 if purpose == "keep" else 0.7)
        self._n_fallbacks: int | None = None
        self._series_estimates: SeriesEstimates | None = None
        self.unaided = np.empty(0, np.intp)  # the columns that series fill without the method
        self._purpose, self._result = purpose, self._learn(purpose)
        self._context.begin_phase(1)
        if (logs := self.preprocessor.find(LogScale)) is not None:
            self.preprocessor = self.preprocessor.replacing(logs.with_errors(*self._held_out))
        history, converged = self._result.trace
        if not converged:
            warn(
                f"{type(method).__name__} did not converge in {len(history)} iterations; this is "
                f"its best result so far. {self._result.advice}",
                ConvergenceWarning,
            )

    def _learn(self, purpose: Purpose) -> FitResult:
        self._encoded: Encoded | None = self.source.encoded()
        table, inputs = self._encoded
        self.observed_counts, layout = table.observed_counts(), self.preprocessor.layout(inputs[-1])
        if table.n_columns == 0:
            return FitResult(ConstantState(np.empty(0)))
        is_target = self.preprocessor.domain.is_wanted[layout.sources] | (purpose == "draw")
        for members in layout.one_hot_groups:  # one's fill depends on the others'
            is_target[members] = is_target[members].any()
        is_target &= (self.observed_counts < table.n_rows) | (purpose == "keep")
        if purpose == "fill" and (series := self.preprocessor.find(Series)):
            self.unaided = series.unaided(self.source.before(Series).rows)
            n_own = len(self.preprocessor.scaling.modelled)
            is_target[:n_own] &= ~np.isin(layout.sources[:n_own], self.unaided)
            if not is_target[layout.targets].any():
                return FitResult(ConstantState(np.zeros(table.n_columns)))
        if (distinct := inputs[-1].distinct) is not None:
            table = table.take(distinct, self._context)
        targets = layout.targets[is_target[layout.targets]]
        return self._method._fit(table, layout._replace(targets=targets), self._context)

    def filled(self) -> Any:
        """Fill the table."""
        estimates = self._result.estimates
        if estimates is None and not self._is_learnt_as_is:
            self._encoded, outer = None, self._outer_rows()
            filled = fill_rows(self.preprocessor, self._method, self._result.fitted, outer)
            self._series_estimates = Series.kept_by(outer[0])
            return filled
        table, inputs = self._learnt_rows()
        estimates = estimates or self._result.fitted.fill(table, self._context)
        cells = locate(estimates, table, self._method)
        if self._purpose == "keep":
            self._n_fallbacks = count_fallbacks(cells, estimates, self.preprocessor, inputs[-1])
        del table, estimates  # to lower the peak of memory
        rng = self._context.rng("labels") if self._method._fills_by_drawing else None
        filled = rebuild(self.preprocessor, cells, inputs, Decoding("mean", rng))
        self._series_estimates = Series.kept_by(inputs[0])
        return filled

    def drawn(self, n_tables: int) -> list[Any]:
        """Draw the table's gaps."""
        method, context = self._method, self._context
        if not method._fills_by_drawing:
            return draw(self._drawing().joining_rows(), self._own_rows, n_tables, context)
        # Chains of their own differ as much as the model is uncertain.
        is_whole = self.source.before(Domain).summary["fractional"] == 0
        domain = replace(self.preprocessor.domain, whole=is_whole)  # even at a bound
        tables = []
        for k in context.steps(range(n_tables)):
            options = replace(self.options, seed=context.kernel_seed(f"chain {k}"), progress=False)
            with training(self._table, method, options) if k else nullcontext(copy(self)) as chain:
                chain.preprocessor = chain.preprocessor.replacing(domain)
                tables.append(chain.filled())
        return tables

    @cached_property
    def fitted(self) -> FittedModel:
        """What fills other rows, without the diagnostics that take time."""
        result, (squares, counts) = self._result, self._held_out
        errors = {
            label_key(self._table.label(k)): float(np.sqrt(squares[k] / counts[k]))
            for k in np.flatnonzero(counts).tolist()
            if k not in self._table.passed
        }
        ordering = self.preprocessor.find(Ordering)
        steps = self.preprocessor.joining_rows(ordering is not None and ordering.is_named)
        if series := steps.find(Series):
            errors |= {label_key(self._table.label(k)): one for k, one in series.errors.items()}
            rows = self.source.before(Series).rows
            is_recalled = not series.joins_rows and len(rows.values) == self.source.n_rows
            if is_recalled and (estimates := self.series_estimates()):
                steps = steps.replacing(series.remembering(estimates, rows))
        chosen, history = dict(result.chosen), tuple(result.trace.history)
        if isinstance(self.source, SampledSource):
            chosen["sample_rows"] = len(self.source.before(Scaling).rows.values)
        found = Diagnostics(
            result.trace.converged, len(history), UNCOUNTED, chosen, history, errors
        )
        if extrapolation := steps.find(Extrapolation):
            steps = steps.replacing(extrapolation.with_ranges(self.source.before(Fallback)))
        return FittedModel(self._method, self.options.seed, steps, result.fitted, found)

    def model(self) -> FittedModel:
        """Give all that a model file holds."""
        fitted = self._drawing() if self._method._draws else self.fitted
        n_fallbacks = self._count_fallbacks() if self._n_fallbacks is None else self._n_fallbacks
        findings, gaps = tuple(map(str, self._findings.values())), self.source.count_gaps()
        rules = step.lines(fitted.schema) if (step := self.preprocessor.find(Rules)) else ()
        diagnostics = replace(
            fitted.diagnostics, n_fallbacks=n_fallbacks, findings=findings, rules=rules
        )
        return replace(fitted, diagnostics=diagnostics, n_rows=self.source.n_rows, n_gaps=gaps)

    def series_estimates(self) -> SeriesEstimates | None:
        """Give those of the table, settled."""
        if self._series_estimates is None and self.preprocessor.find(Series):
            with silenced():
                self.filled()
        return self._series_estimates

    @cached_property
    def extrapolation(self) -> Extrapolation | None:
        """That step, backtested. A method that had no use for all of it gets one for its report."""
        source, step = self.source.before(Fallback), self.fitted.preprocessor.find(Extrapolation)
        with silenced():
            if not self._method._needs.allows_for_shift:
                step = Extrapolation.fit(source, Needs(allows_for_shift=True), self.options)
                step = step and step.with_ranges(source)
            return step and step.backtested(source.rows, partial(self._refill, source.rows.table))

    def _refill(self, table: Container, rows: Indices, hidden: Mask) -> Floats:
        """Fit to some rows, and fill the columns in which cells are hidden."""
        only = np.flatnonzero(hidden.any(axis=0)).tolist()
        options = replace(by_position(self.options, table), only=only, progress=False)
        values = np.where(hidden, np.nan, table.bare_values()[rows])
        with training(read(values, options), self._method._for_backtest, options) as refit:
            return refit.preprocessor.without_codes(np.asarray(refit.filled()))

    def _drawing(self) -> FittedModel:
        steps = self.fitted.preprocessor
        steps = steps.replacing(steps.domain.with_support(self.source))
        if self._method._needs.allows_for_shift and self.extrapolation:
            steps = steps.replacing(self.extrapolation)
        return replace(self.fitted, preprocessor=steps, observed_counts=self.observed_counts)

    @cached_property
    def _is_learnt_as_is(self) -> bool:
        """Whether the method saw every row, with no drawn cells and no means that lack the row."""
        has_means = any(len(part.means_of) for part in self.source.before(Scaling).rows.derived)
        is_sampled = isinstance(self.source, SampledSource)
        return not (has_means or is_sampled or self.preprocessor.find(Censoring))

    def _learnt_rows(self) -> Encoded:
        encoded, self._encoded = self._encoded or self.source.encoded(), None
        return encoded

    def _outer_rows(self) -> list[Rows]:
        if self.preprocessor.find(Censoring):
            with silenced():
                return self.preprocessor.outer(self.source.before(Step).rows.table, self._context)
        whole, steps = self.source.before(Fallback), self.preprocessor.steps
        rest = forward_through(steps[len(whole.steps) : self.preprocessor.n_outer], whole.rows)
        return whole.inputs() + rest

    def _own_rows(self, drawn_table: int | None = None) -> Encoded:
        """Hand over the table, as later rows would be encoded."""
        if self._is_learnt_as_is:
            return self._learnt_rows()
        self._encoded = None
        with silenced():
            table = self.source.before(Step).rows.table
            return self.preprocessor.encode(table, self._context, drawn_table)

    def _count_fallbacks(self) -> int:
        state, estimates = self._result.fitted, self._result.estimates
        table, inputs = self._learnt_rows()
        if estimates is None and isinstance(state, RowState) and not inputs[-1].derived:
            return UNCOUNTED
        if state.always_estimates:
            estimates = Estimates(np.zeros(table.n_gaps))
        estimates = estimates or state.fill(table, self._context)
        cells = locate(estimates, table, self._method)
        return count_fallbacks(cells, estimates, self.preprocessor, inputs[-1])

    @cached_property
    def _held_out(self) -> Floats:
        """(Squared errors, number of cells) × the table's columns."""
        modelled = self.preprocessor.scaling.modelled
        sums = np.zeros((2, len(self._table.schema.roles)))
        if self._result.held_out is not None:
            sums[:, modelled] = [one[: len(modelled)] for one in self._result.held_out]
        return sums
