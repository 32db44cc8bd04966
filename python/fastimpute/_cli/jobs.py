"""What the commands do, once their flags are read."""

import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl

from .. import _storage
from .._drawing import refuse_unless_draws
from .._errors import listing, needs_extra, warn
from .._fitted import FittedModel
from .._fitting import Purpose, training
from .._loading import load_fitted
from .._methods import DEFAULT, Method, resolve
from .._methods.auto import Auto
from .._model import Model
from .._options import Keywords, Options
from .._preprocessing import Preprocessor
from .._preprocessing.censoring import Censoring
from .._reject.estimate import report_on
from .._study import compare
from .._table import read
from .._table.libraries.polars import PolarsColumn
from .._typing import Floats, Mask
from .files import check_targets, open_source, write_draws, write_result
from .limits import limits_of, with_marks, without_marks
from .markers import markers_of, remembering, scales_into, shared_markers, without_markers
from .reading import Reading
from .summary import collected_findings, describe, outcome, tell, warnings_of
from .table_file import Fill, Fills, TableFile, find_columns, unused_name

_ERROR_COLUMN, _ERROR_STEPS = "estimated_error", 10**4


class _Result(NamedTuple):
    method: Method
    steps: Preprocessor
    tables: list[pl.DataFrame]
    model: FittedModel | None = None  # if it is to be saved
    errors: Floats | None = None


@dataclass(frozen=True)
class FillJob:
    """The flags of ``fastimpute fill``."""

    source: str
    output: str | None
    in_place: bool
    method: str | None
    effort: Literal["quick", "normal", "thorough"] | None
    model: str | None
    save_model: str | None
    max_error: float | None
    draws: int | None
    only: tuple[str, ...]
    time: str | None
    group: tuple[str, ...]
    max_gap: str | None
    limits: tuple[str, ...]
    seed: int
    threads: int | None
    reading: Reading

    def run(self) -> None:
        """Read, fill, write, and sum up."""
        target = self._check()
        model = None if self.model is None else load_fitted(self.model)
        reading = self.reading if model is None else _as_model_reads(self.reading, model)
        reads_marks = model.schema.reads_marks if model else "marked" in self.limits
        with collected_findings() as findings:
            source = open_source(self.source, replace(reading, reads_marks=reads_marks))
            order = self._order(source)
            axes = [] if model else _axes(source, order, self._method())
            frame = _frame_to_fill(source, list(reading.roles), axes)
            markers = markers_of(source, self.reading, model)
            frame = without_markers(frame, markers)
            scales = {} if model is None else scales_into(model, source)
            frame = frame.with_columns(frame[name] * scale for name, scale in scales.items())
            given = with_marks(frame, source.marks)
            result = self._fit(source, given, order) if model is None else self._apply(model, given)
        tables = [without_marks(one, source) for one in result.tables]
        if censoring := result.steps.find(Censoring):
            limited = np.flatnonzero(np.isfinite(censoring.limits)).tolist()
            source.censored = {*source.marks, *(frame.columns[k] for k in limited)}

        accepted, added = np.ones(len(frame), dtype=bool), None
        remarks = warnings_of(findings, source.frame.with_columns(frame))
        if result.errors is not None and self.max_error is not None:
            errors = np.ceil(result.errors * _ERROR_STEPS) / _ERROR_STEPS  # as written
            accepted = errors <= self.max_error
            added = pl.Series(unused_name(_ERROR_COLUMN, source.frame.columns), errors)
            remarks.append(f"Rows above --max-error, which keep their gaps: {np.sum(~accepted):,}.")
        fills, *others = (_changes(frame, one, accepted, scales) for one in tables)
        if self.save_model is not None and result.model is not None:
            whole = remembering(result.model, markers, self.reading.missing, source.wholes)
            _storage.save(whole, self.save_model)
        if self.draws is None:
            fills = write_result(source, self.source, target, fills, added)
        else:
            remarks.append(write_draws(source, self.source, target, [fills, *others]))
        lines = outcome(source, result.method, result.steps, frame, fills)
        tell([describe(source), *lines, *source.remarks, *remarks])

    def _check(self) -> str:
        """Refuse flags that clash, and give the path to write."""
        fitting = {
            "--method": self.method,
            "--effort": self.effort,
            "--max-error": self.max_error,
            "--only": self.only or None,
            "--save-model": self.save_model,
            "--time": self.time,
            "--group": self.group or None,
            "--max-gap": self.max_gap,
            "--detection-limit": self.limits or None,
        }
        for flag, value in fitting.items():
            if self.model is not None and value is not None:
                raise ValueError(f"{flag} needs a new fit, so it cannot go with --model. Drop one.")
        if self.in_place and (self.source == "-" or self.output not in (None, self.source)):
            raise ValueError("--in-place replaces the file IN. Give a file, and no --output.")
        if self.draws is not None and (self.in_place or self.max_error is not None):
            raise ValueError("--draws writes a longer file, with no --in-place or --max-error.")
        if self.draws is not None and self.model is None:
            refuse_unless_draws(self._method())
        if self.max_error is not None and np.isnan(self.max_error):
            raise ValueError("--max-error must be a number.")
        self._method()
        target = self.source if self.in_place else self.output or "-"
        inputs = [None if self.in_place else self.source, self.model]
        check_targets(inputs, [target, self.save_model])
        return target

    def _method(self) -> Method:
        method = resolve(self.method or DEFAULT)
        if self.effort is None:
            return method
        if not isinstance(method, Auto):
            raise ValueError(f"--effort is an option of auto, not of {self.method}. Drop one.")
        return Auto(self.effort)

    def _order(self, source: TableFile) -> Keywords:
        names, order = source.frame.columns, Keywords()
        if self.time is not None:
            flag = {"true": True, "false": False}.get(self.time.lower())
            is_flag = flag is not None and self.time not in names
            order["time"] = flag if is_flag else find_columns([self.time], names, "--time")[0]
        if self.group:
            order["group"] = [*find_columns(self.group, names, "--group")]
        if self.max_gap is not None:
            order["max_gap"] = int(self.max_gap) if self.max_gap.isdecimal() else self.max_gap
        return order

    def _apply(self, fitted: FittedModel, frame: pl.DataFrame) -> _Result:
        model = Model(fitted, Options(seed=fitted.seed, n_threads=self.threads))
        draws = self.draws
        tables = model.draw(frame, draws, seed=self.seed) if draws else [model.transform(frame)]
        return _Result(fitted.method, fitted.preprocessor, tables)

    def _fit(self, source: TableFile, frame: pl.DataFrame, order: Keywords) -> _Result:
        method, keywords = self._method(), _keywords(source, self.seed, self.threads) | order
        keywords["detection_limit"] = limits_of(self.limits, source)
        if kept := [name for name in _named(order) if name in source.kept]:
            keywords["keep"] = kept
        if self.only:
            keywords["only"] = only = find_columns(self.only, source.frame.columns, "--only")
            if kept := [name for name in only if name in source.kept]:
                raise ValueError(f"--only names {listing(kept)}, which is kept as it is.")
        # Rounding rules out the fastest error estimates, so it is asked for only where it acts.
        rounds = self.reading.rounds and source.format != "parquet" and self.draws is None
        numbers = (one for one in frame if one.dtype.is_float())
        keywords["round_integers"] = rounds and (
            self.max_error is None or any((one == one.round()).all() for one in numbers)
        )
        purpose: Purpose = "keep" if self.save_model else "draw" if self.draws else "fill"
        options = Options.parse(keywords)
        with training(read(frame, options), method, options, purpose) as trained:
            tables = trained.drawn(self.draws) if self.draws else [trained.filled()]
            model = None if self.save_model is None else trained.model()
        if self.max_error is None:
            return _Result(method, trained.preprocessor, tables, model)
        report = report_on(frame, trained, tables[0])
        if report._flags.any() and not method._needs.allows_for_shift:
            warn("With this method, unlike auto, --max-error makes no allowance for extrapolation.")
        return _Result(method, trained.preprocessor, tables, model, report.error)


def run_comparison(
    source: str,
    plot: str | None,
    methods: tuple[str, ...],
    repeats: int,
    seed: int,
    threads: int | None,
    reading: Reading,
) -> None:
    """Print a ranking of methods, and perhaps draw it."""
    check_targets([source], [plot])
    if plot is not None:
        with needs_extra("cli"):
            from matplotlib.figure import Figure

            from ..plot import results
        figure, kind = Figure(figsize=(8, 5), layout="constrained"), Path(plot).suffix[1:].lower()
        if kind not in figure.canvas.get_supported_filetypes():
            raise ValueError(f"--plot cannot write {plot!r}. End it in .png, .pdf or .svg.")
    with collected_findings() as findings:
        table = open_source(source, reading)
        table.kept |= {one.name: "empty" for one in table.frame if one.count() == 0}
        frame, keywords = _frame_to_fill(table, [], []), _keywords(table, seed, threads)
        frame = without_markers(frame, markers_of(table, reading, None))
        result = compare(frame, list(methods) or None, n_repeats=repeats, **keywords)
    print(str(result).encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    if plot is not None:
        results(result, ax=figure.subplots())
        with _storage.replacing(plot) as temporary:
            figure.savefig(temporary, format=kind)
    tell([describe(table), *table.remarks, *warnings_of(findings, table.frame.with_columns(frame))])


def _as_model_reads(reading: Reading, model: FittedModel) -> Reading:
    if not (schema := model.schema).names:
        return reading
    names = list(map(str, schema.names))
    orders = {names[k]: order for k, order in schema.orders.items()}
    roles = {name: schema.levels_to_fill(k) or schema.roles[k] for k, name in enumerate(names)}
    missing = *reading.missing, *shared_markers(schema)
    return replace(reading, roles=roles, orders=orders, missing=missing)


def _keywords(source: TableFile, seed: int, threads: int | None) -> Keywords:
    categorical = [name for name in source.categorical if name not in source.kept]
    return {"seed": seed, "n_threads": threads, "categorical": categorical}


def _named(order: Keywords) -> list[str]:
    groups: Any = order.get("group") or []
    return [one for one in [order.get("time"), *groups] if isinstance(one, str)]


def _axes(source: TableFile, order: Keywords, method: Method) -> list[str]:
    """List the columns that put rows in order: those named, and row names among which are dates."""
    labels = [source.frame[name] for name, why in source.kept.items() if why == "row names"]
    if order.get("time") is not None or not method._needs.follows_time or not labels:
        return _named(order)
    is_dated = read(pl.DataFrame(labels)).schema.times and not any(
        one.has_nulls() for one in labels
    )
    return _named(order) + [one.name for one in labels if is_dated]


def _frame_to_fill(source: TableFile, model_names: list[str], axes: list[str]) -> pl.DataFrame:
    """Take the columns that a saved model knows, or the axes and all that are not to be kept."""
    names = source.frame.columns
    if absent := sorted(set(model_names) - set(names), key=model_names.index):
        raise ValueError(f"The model needs {listing(absent)}, but the file has {listing(names)}.")
    known = set(model_names or names)
    source.kept = {name: "not in the model" for name in names if name not in known} | source.kept
    wanted = model_names or [name for name in names if name not in source.kept or name in axes]
    if not wanted:
        raise ValueError("No column is left to fill. Check --keep and --row-names.")
    return pl.DataFrame([source.frame[name] for name in wanted])


def _changes(
    frame: pl.DataFrame, filled: pl.DataFrame, accepted: Mask, scales: dict[str, float]
) -> Fills:
    fills = {}
    for before, after in zip(frame, filled, strict=True):
        is_new = np.zeros(len(before), dtype=bool)
        if before.null_count() != after.null_count():
            is_new = PolarsColumn(before).is_gap() & ~PolarsColumn(after).is_gap()
        if before.dtype == after.dtype == pl.String:  # marks of limits, in a file that keeps types
            is_new |= (before != after).fill_null(False).to_numpy()
        rows = np.flatnonzero(is_new & accepted)
        if len(rows):
            scale = scales.get(before.name)
            fills[before.name] = Fill(rows, after[rows] / scale if scale else after[rows])
    return fills
