"""Learning a table's features, in the order in which each depends on the last."""

from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._methods import Method
from .._methods.cascade.scores import most_scored_levels
from .._options import Options
from .._table import Columns, Container, Schema
from .._table.bounds import resolve_bounds
from .._table.columns import Summary
from .._typing import Floats, Indices
from .features import Features, Rows
from .groups import Groups, GroupSums, Nesting
from .partitions import binary_columns, find_partitions
from .repeats import distinct_rows
from .seasons import choose_terms
from .skew import LogScale
from .support import Support
from .wild import find_fences, warn_of_wild_cells

_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (200, 20_000)  # from which scales and seasons are chosen
_SUPPORT_ROWS = 2000
_MOST_DERIVED = 200  # columns; every method's time grows with their number
_ROOM_FOR_TIME = 24  # of those: a trend and every wave of one date

# Adds up a table that is larger than the rows at hand, given each number's centre and scale.
SumGroups: TypeAlias = Callable[[Features, Floats, Floats], dict[int, GroupSums]]


class Prepared(NamedTuple):
    """A table that is ready for a method."""

    features: Features
    columns: Columns
    rows: Rows
    distinct: Indices | None  # the rows to learn from, unless all are


def prepare(
    view: Container,
    method: Method,
    options: Options,
    context: Context,
    sum_groups: SumGroups | None = None,
) -> Prepared:
    """Learn all that a model knows before its method is fitted."""
    features, values = tame(view, options) if method._adapts_to_data else (Features(), view.values)
    summary = _native.summarise_columns(values, context)
    columns = Columns.of_summary(
        view, len(values), summary, method._units, method._compares_rows, options
    )
    distinct = None
    if method._adapts_to_data:
        schema = view.source_table.schema or Schema(None, ())
        distinct = distinct_rows(view.source_table.bare_values(), schema.times)
        sample = values[_sample(values, distinct, context)].astype(np.float64)
        ends = np.array([summary["minimum"], summary["maximum"]])
        if logs := LogScale.choose(sample, columns.modelled, _is_number(view), ends, context):
            features, is_logged = (
                replace(features, logs=logs),
                np.isin(columns.modelled, logs.columns),
            )
            columns.centre[is_logged], columns.scale[is_logged] = 0, 1
    rows = Rows(view, features)
    features = learn_covariates(
        features, rows, columns, summary, method, context, distinct, sum_groups
    )
    return Prepared(features, columns, rows, distinct)


def tame(view: Container, options: Options) -> tuple[Features, NDArray[Any]]:
    """Fence off wild cells, warn of them, and give the values without them."""
    fences = find_fences(view.values, np.flatnonzero(_is_number(view)))
    if options.bounds is not None and not isinstance(options.bounds, str):
        lower, upper = resolve_bounds(options.bounds, view, *fences[0])
        # What the caller allows a fill to be is no wild value.
        fences[:, 0] = np.minimum(fences[:, 0], np.where(np.isfinite(lower), lower, np.inf))
        fences[:, 1] = np.maximum(fences[:, 1], np.where(np.isfinite(upper), upper, -np.inf))
    rows = Rows(view, features := Features(fences))
    if rows.wild is not None:
        warn_of_wild_cells(view, view.values, fences)
    return features, rows.values


def learn_covariates(
    features: Features,
    rows: Rows,
    columns: Columns,
    summary: Summary,
    method: Method,
    context: Context,
    distinct: Indices | None = None,
    sum_groups: SumGroups | None = None,
) -> Features:
    """Add what every method may use: partitions, trends and seasons, and groups."""
    view, schema = rows.view, rows.view.source_table.schema
    binary, is_flipped = binary_columns(view, summary)
    if len(binary) > 1:
        partitions = find_partitions(view.values, binary, is_flipped)
        if not method._uses_other_columns:  # means sum to 1 as they are, unless they are rounded
            is_rounded = columns.limits(view).whole | ~_is_number(view)
            partitions = (one for one in partitions if is_rounded[one.columns].any())
        features = replace(features, partitions=tuple(partitions))
    if not (schema and (schema.labels or schema.times) and method._uses_other_columns):
        return features

    chosen = _sample(rows.values, distinct, context)
    sample = rows.numbers[chosen]
    spread = _native.summarise_columns(sample, context)
    centre, varies = np.nan_to_num(spread["mean"]), spread["deviation"] > 0
    scale = np.where(varies, spread["deviation"], np.inf)
    room = max(min(_MOST_DERIVED, (method._most_columns or 2**62) - len(columns.modelled)), 0)
    if schema.labels:
        sums = (
            sum_groups(features, centre, scale)
            if sum_groups
            else sums_of(rows, centre, scale, distinct)
        )
        most = (room - min(room // 2, _ROOM_FOR_TIME) * bool(schema.times)) // len(sums)
        most_scored = most_scored_levels(len(rows.values)) * method._takes_labels
        groups = (
            Groups.of(k, totals, centre, scale, most * (len(totals.sizes) > most_scored))
            for k, totals in sums.items()
        )
        nestings = (
            Nesting.find(inner, outer, rows.covariates, len(schema.labels[inner]))
            for inner, outer in product(schema.labels, schema.filled_labels)
            if inner != outer
        )
        features = replace(
            features,
            groups=tuple(one for one in groups if len(one.columns)),
            nestings=tuple(filter(None, nestings)),
        )
        if method._takes_labels:
            labels = sorted(schema.labels, key=lambda k: k not in schema.filled_labels)
            features = replace(features, coded_labels=tuple(labels))
    if schema.times and varies.any():
        # A season that is faint beside the differences between groups shows once those are gone.
        within = (
            one.residuals(rows.covariates[one.label][chosen], sample) for one in features.groups
        )
        z = np.column_stack([((sample - centre) / scale)[:, varies], *within])
        terms = choose_terms({k: rows.covariates[k][chosen] for k in schema.times}, schema.times, z)
        features = replace(features, terms=tuple(terms)[: room - features.n_derived])
    return features


def learn_support(rows: Rows, table: _native.Table, context: Context) -> Support:
    """Find what draws will need. `table` is the method's."""
    values, schema = rows.view.values, rows.view.source_table.schema or Schema(None, ())
    if rows.wild is not None:
        values = np.where(rows.wild, np.nan, values)
    label_counts: dict[int, Any] = {}
    for k in schema.filled_labels:
        codes = rows.covariates[k][~np.isnan(rows.covariates[k])].astype(np.intp)
        label_counts[k] = np.bincount(codes, minlength=len(schema.labels[k])) + 1e-9
    sample = values[context.sample(len(values), min(sample_size(values.shape[1]), _SUPPORT_ROWS))]
    summary = _native.summarise_columns(values, context)
    return Support.of(table.observed_counts(), summary, sample, label_counts)


def sums_of(
    rows: Rows, centre: Floats, scale: Floats, distinct: Indices | None = None
) -> dict[int, GroupSums]:
    """Add up the groups of each label."""
    schema, some = rows.view.source_table.schema, slice(None) if distinct is None else distinct
    return {
        k: GroupSums.of(rows.covariates[k][some], len(levels), rows.numbers[some], centre, scale)
        for k, levels in (schema.labels.items() if schema else ())
    }


def sample_size(n_columns: int) -> int:
    """Give the most rows from which features are chosen."""
    return int(np.clip(_SAMPLE_CELLS // max(n_columns, 1), *_SAMPLE_ROWS))


def _sample(values: NDArray[Any], distinct: Indices | None, context: Context) -> Indices:
    rows = np.arange(len(values)) if distinct is None else distinct
    return rows[context.sample(len(rows), sample_size(values.shape[1]))]


def _is_number(view: Container) -> Any:
    return view.source_table.n_levels[view.sources] == 0
