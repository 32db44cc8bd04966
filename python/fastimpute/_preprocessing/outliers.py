"""Codes and slipped decimal points, which are kept out of a column's numbers.

A slip is hidden from the method. A code that repeats is a state of its row: the method gets a
category that says which code a cell holds, if any, and so both predicts from it and predicts it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._errors import Advice, Finding, listing, warn
from .._methods.base import Needs
from .._options import Options
from .._table import Cells, Container, Schema
from .._table.bounds import resolve_bounds
from .._typing import Floats, Indices, Mask
from .fences import MOST_SENTINELS, find_fences
from .source import Source, summarise
from .step import Decoding, Derived, Rows, Step, Summary, have

_MOST_NAMED, _MOST_ADVISED = 5, 20  # columns
# A rarer code would never be the likeliest state, and would cost a column's time.
_FEWEST_REPEATS, _LEAST_SHARE = 5, 0.001


@dataclass(frozen=True, eq=False)
class Outliers(Step, tag="outliers", keys="fences codes bounded"):
    fences: Floats  # (suspect, plain) × (lowest, highest) × columns; only plain ones are named
    # By column, its states, commonest first: the codes, and NaN for any number.
    codes: dict[int, Floats] = field(default_factory=dict)
    bounded: tuple[int, ...] = ()  # the columns whose codes lie outside the caller's bounds

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Outliers | None":
        if not needs.is_robust:
            return None
        rows, ends = source.rows, np.array([source.summary["minimum"], source.summary["maximum"]])
        fences = find_fences(rows.values, np.flatnonzero(rows.n_levels == 0))
        lower, upper = np.tile([[-np.inf], [np.inf]], fences.shape[2])
        if options.bounds is not None and not isinstance(options.bounds, str):
            lower, upper = resolve_bounds(options.bounds, source.table, *fences[0])
            # What the caller allows a fill to be is no outlier.
            fences[:, 0] = np.minimum(fences[:, 0], np.where(np.isfinite(lower), lower, np.inf))
            fences[:, 1] = np.maximum(fences[:, 1], np.where(np.isfinite(upper), upper, -np.inf))
        if (step := cls(fences)).alters(source.summary):
            wild, counts = step._wild_rows(rows), summarise(rows)["count"]
            codes = dict(step._find_codes(rows.values[wild], len(rows.values), counts))
            bounded = (k for k, x in codes.items() if ((x < lower[k]) | (x > upper[k])).any())
            step = cls(fences, codes, tuple(bounded))
            step._warn(source.table, rows.table.values[wild])
            step._warn(source.table, np.where(np.isfinite(ends), ends, np.nan))  # beyond a sample
        return step

    def forward(self, rows: Rows) -> Rows:
        if self.codes:
            rows = rows._replace(
                derived=tuple(self._states(k, rows.values[:, k]) for k in self.codes)
            )
        if len(wild := self._wild_rows(rows)) == 0:
            return rows
        if not rows.is_fitted:
            self._warn(rows.table, rows.table.values[wild])
        values = rows.values.copy("K")
        values[wild] = np.where(self.among(values[wild]), np.nan, values[wild])
        return rows._replace(values=values)

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        given, (lowest, highest) = rows.values[cells.rows, cells.columns], self.fences[0]
        is_outlier = (given < lowest[cells.columns]) | (given > highest[cells.columns])
        cells = cells.only(~is_outlier) if is_outlier.any() else cells
        for k, codes in self.codes.items():
            if k in self.bounded:
                continue
            by_row, states = np.full(len(rows.values), np.nan), decoding.levels[k]
            by_row[states.rows] = codes[states.values.round().astype(np.intp)]
            own = np.flatnonzero(cells.columns == k)
            own = own[~np.isnan(by_row[cells.rows[own]])]
            cells.values[own] = by_row[cells.rows[own]]
        return cells

    def alters(self, summary: Summary) -> bool:
        lowest, highest = self.fences[0]
        return bool(((summary["minimum"] < lowest) | (summary["maximum"] > highest)).any())

    def is_sound(self, schema: Schema) -> bool:
        return have("f8", (2, 2, len(schema.roles)), self.fences) and all(
            type(k) is int and schema.roles[k] is None and have("f8", (max(len(one), 2),), one)
            for k, one in self.codes.items()
        )

    def describe(self, schema: Schema) -> dict[int, str]:
        return {
            k: "codes " + " ".join(f"{x + schema.origins.get(k, 0):.7g}" for x in one[one == one])
            for k, one in self.codes.items()
        }

    def with_codes_as_numbers(self) -> "Outliers":
        """Give a step that hides only the slips."""
        fences = self.fences.copy()
        for k, codes in self.codes.items():
            fences[:, 0, k] = np.minimum(fences[:, 0, k], np.nanmin(codes))
            fences[:, 1, k] = np.maximum(fences[:, 1, k], np.nanmax(codes))
        return Outliers(fences)

    def among(self, values: NDArray[Any], *, plain: bool = False) -> Mask:
        """Find the cells that are suspect, or only those that are plainly outliers."""
        lowest, highest = self.fences[int(plain)]
        return np.asarray((values < lowest) | (values > highest))

    def _wild_rows(self, rows: Rows) -> Indices:
        return _native.rows_outside(rows.values, self.fences[0, 0], self.fences[0, 1], rows.context)

    def _find_codes(
        self, values: NDArray[Any], n_rows: int, n_seen: Floats
    ) -> Iterator[tuple[int, Floats]]:
        is_plain = self.among(values, plain=True)
        fewest = max(_FEWEST_REPEATS, _LEAST_SHARE * n_rows)
        for k in np.flatnonzero(is_plain.sum(axis=0) >= fewest).tolist():
            codes, counts = np.unique(values[is_plain[:, k], k], return_counts=True)
            kept = np.argsort(-counts, kind="stable")[
                : min(np.sum(counts >= fewest), MOST_SENTINELS)
            ]
            if len(kept):
                n_numbers = n_seen[k] - counts.sum()
                order = np.argsort(-np.r_[n_numbers, counts[kept]], kind="stable")
                yield k, np.r_[np.nan, codes[kept]].astype(np.float64)[order]

    def _states(self, column: int, cells: NDArray[Any]) -> Derived:
        codes, (lowest, highest) = self.codes[column], self.fences[0, :, column]
        states = np.where((cells >= lowest) & (cells <= highest), np.isnan(codes).argmax(), np.nan)
        at, which = np.nonzero(cells[:, None] == codes.astype(cells.dtype))
        states[at] = which
        return Derived(column, states[:, None], len(codes))

    def _warn(self, table: Container, values: NDArray[Any]) -> None:
        is_plain = self.among(values, plain=True)
        for k in np.flatnonzero(is_plain.any(axis=0)).tolist():
            distinct, counts = np.unique(values[is_plain[:, k], k], return_counts=True)
            commonest = distinct[np.lexsort((np.abs(distinct), counts))[::-1]][:MOST_SENTINELS]
            exact = (int(x) if x % 1 == 0 and abs(x) < 1e16 else float(str(x)) for x in commonest)
            origin = table.schema.origins.get(k, 0)
            kind = CodesFound if k in self.codes else OutliersFound
            warn(kind({table.label(k): ([origin + one for one in exact], len(distinct))}))


class OutliersFound(Finding):
    """By column: its commonest outliers, and how many distinct ones it has."""

    opening = "Wild cells, which auto leaves as they are and does not use, are in"

    def statement(self) -> str:
        found = [
            f"{name!r} ({listing(values + [0] * (count - len(values)), len(values))})"
            for name, (values, count) in self.columns.items()
        ]
        return f"{self.opening} {listing(found, _MOST_NAMED, quote=False)}."

    def advice(self) -> Advice:
        pairs = list(self.columns.items())[:_MOST_ADVISED]
        markers = {name: values if len(values) > 1 else values[0] for name, (values, _) in pairs}
        return Advice("If they mark gaps", "missing_values", markers)


class CodesFound(OutliersFound):
    opening = "Codes, which auto takes for states of a row and may fill a gap with, are in"
