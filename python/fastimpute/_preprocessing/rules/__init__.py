"""The rules that a table's observed rows obey, and that its fills and draws are held to."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _native
from ..._context import Context
from ..._errors import Advice, Finding, listing, warn
from ..._methods.base import Needs
from ..._native.prepared import HasNativeModel, prepared
from ..._options import Options
from ..._table import Cells, Container, Schema
from ..._table.roles import MOST_LEVELS
from ..._typing import Floats, Indices
from ..domain import wanted_columns
from ..outliers import Outliers
from ..series import Series
from ..source import Source
from ..step import Decoding, Rows, Step, Summary, have
from .search import beyond_values, essential, find_one_hot, find_rules
from .shapes import CONSTANT, ONCE, ONE_HOT, ORDER, TOTAL, LinearRule, Lookup, Words

_TASKS = {"bound": 0, "mean": 1, "draw": 2}  # `RuleBook::Task`
_MOST_MENDS = 40  # each about halves what is left
_FEWEST_DOUBTS = 20  # fills; a few may all be near their bound
_FEW_ROWS = 10_000  # which are held to the rules sooner than those with gaps are picked out


@dataclass(frozen=True, eq=False)
class Rules(
    Step, HasNativeModel, tag="rules", keys="linear lookups figures codes is_full joins_rows"
):
    """The table's columns are numbered first, and then the states of those that hold codes."""

    linear: tuple[LinearRule, ...]
    lookups: tuple[Lookup, ...]
    figures: Floats  # (lowest, highest, mean, number of levels) × columns
    codes: dict[int, Floats]  # as in `Outliers`
    is_full: bool  # or else it mends only one-hot groups and nested labels, for a paper's method
    joins_rows: bool = True  # whether the rows of a new group inform each other

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Rules | None":
        table, summary, is_full = source.table, source.summary, needs.obeys_rules
        linear, lookups = list(find_one_hot(source)), list[Lookup]()
        if is_full:
            found, lookups = find_rules(source, of_labels=False)
            linear, lookups = essential(linear + found, lookups)
        elif not needs.takes_covariates:  # means sum to 1 as they are, unless they are rounded
            limits = table.limits(summary["minimum"], summary["maximum"])
            is_rounded = limits.whole | (table.n_levels > 0) | options.round_integers
            linear = [one for one in linear if is_rounded[one.columns].any()]
        elif table.schema.filled_groupings and len(table.schema.groupings) > 1:
            lookups = find_rules(source, of_labels=True)[1][::-1]
        if not (linear or lookups):
            return None
        outliers = next((one for one in source.steps if isinstance(one, Outliers)), None)
        n_levels, codes = table.schema.n_filled_levels, outliers.codes if outliers else {}
        figures = np.array([summary["minimum"], summary["maximum"], summary["mean"], n_levels])
        states = [(0, len(one) - 1, 0, len(one)) for one in codes.values()]
        figures = np.nan_to_num(np.column_stack([figures, *states]), posinf=0, neginf=0)
        is_wanted = wanted_columns(table, options)
        carried = (one for one in lookups if one.kind == ONCE and one.target < len(is_wanted))
        keys = {one.target: one.key for one in carried if is_wanted[one.target]}
        if keys := {k: key for k, key in keys.items() if key < len(is_wanted)}:
            warn(CarriedThrough({table.label(k): table.label(key) for k, key in keys.items()}))
        return cls(tuple(linear), tuple(lookups), figures, codes, is_full)

    def forward(self, rows: Rows) -> Rows:
        """Find the gaps that the rules fix, and show the method those of `_carrying`."""
        if not self.is_full:
            return rows
        rows = rows._replace(deduced=self._deduce(rows, self._limits))
        if (carrying := self._carrying) is None:
            return rows
        cells = carrying._deduce(
            rows, np.repeat([[-np.inf], [np.inf], [0]], len(carrying._columns), 1)
        )
        rows.notes[Rules] = cells = cells.only(~np.isin(cells.columns, list(rows.table.passed)))
        if len(cells.rows):
            rows = rows._replace(values=rows.values.copy("K"))
            rows.values[cells.rows, cells.columns] = cells.values
        return rows

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        cells = cells.joined(rows.notes[Rules]) if Rules in rows.notes else cells
        cells = self._held(cells, rows, decoding)
        paths = None if decoding.kind == "bound" else Series.kept_by(rows)
        for _ in range(_MOST_MENDS if paths else 0):  # a rule may turn a meter back, and so on
            if not (paths and paths.mend_meters(cells, len(rows.values))):
                break
            cells = self._held(cells, rows, decoding)
        return cells

    def _held(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        width, own = rows.values.shape[1], np.flatnonzero(self._places[cells.columns] >= 0)
        if rows.values is not rows.table.values:  # an outlier's estimate is nothing to balance
            own = own[
                np.isnan(rows.table.values[cells.rows[own], cells.columns[own]])
                | np.isin(cells.columns[own], list(rows.table.passed))
            ]
        parts = [(cells, own, self._places[cells.columns[own]])]
        for place, k in zip(self._places[width:].tolist(), self.codes, strict=True):
            if place >= 0 and (states := decoding.levels.get(k)) is not None:
                parts.append(
                    (states, np.arange(len(states.rows)), np.full(len(states.rows), place))
                )
        if not any(len(which) for _, which, _ in parts):
            return cells
        chosen, known = self._cells(rows)
        estimates, ranks = np.full(known.shape, np.nan), np.empty(len(rows.values), np.intp)
        ranks[chosen] = np.arange(len(chosen))
        for some, which, places in parts:
            estimates[ranks[some.rows[which]], places] = some.values[which]
        if decoding.kind != "bound":
            self._break_ties(estimates, decoding.rng)
        if decoding.kind == "mean" and len(known) >= _FEWEST_DOUBTS:
            self._doubt_orders(known, estimates, rows.table)

        limits, is_own = self._limits.copy(), self._columns < width
        allowed = decoding.steps.domain.grid(rows.table, decoding.kind)[:, self._columns[is_own]]
        allowed[:2] = np.where(abs(allowed[:2]) > 2**53, [[-np.inf], [np.inf]], allowed[:2])
        limits[:2, is_own], limits[2, is_own] = limits[:2, is_own].clip(*allowed[:2]), allowed[2]
        task = _TASKS[decoding.kind]
        values = self._book(rows.context).apply(
            known, estimates, limits, task, self.joins_rows, rows.context
        )
        values = np.where(np.isnan(values), estimates, values)
        for some, which, places in parts:
            some.values[which] = values[ranks[some.rows[which]], places]
        return cells

    def alters(self, summary: Summary) -> bool:
        return self._carrying is not None

    @property
    def one_hot_groups(self) -> list[Indices]:
        """The columns of each."""
        return [one.columns for one in self.linear if one.kind == ONE_HOT]

    def lines(self, schema: Schema) -> tuple[str, ...]:
        """Write each rule."""
        width, coded = len(schema.roles), list(self.codes)

        def name(k: int) -> str:
            own = k if k < width else coded[k - width]
            text = repr(schema.names[own]) if schema.names else f"column {own}"
            return text if k < width else f"the code in {text}"

        def value(k: int, x: float) -> str:
            if k >= width:
                k, x = coded[k - width], self.codes[coded[k - width]][int(x)]
            if levels := schema.levels_to_fill(k) or schema.groupings.get(k):
                return repr(levels[int(x)])
            return "none" if np.isnan(x) else f"{x + schema.origins.get(k, 0):.7g}"

        return tuple(one.text(Words(name, value)) for one in self._rules)

    def is_sound(self, schema: Schema) -> bool:
        width = len(schema.roles) + len(self.codes)
        return (
            have("f8", (4, width), self.figures)
            and bool(np.isfinite(self.figures).all())
            and all(LinearRule.is_sound(one, width) for one in self.linear)
            and all(Lookup.is_sound(one, width) for one in self.lookups)
            and len(self._rules) > 0
        )

    @property
    def _rules(self) -> tuple[LinearRule | Lookup, ...]:
        return *self.linear, *self.lookups

    @cached_property
    def _columns(self) -> Indices:
        """Those in any rule, in the order in which to settle them: the easier to tell, the sooner.

        That is categories, by their number of levels; numbers that stand for levels; other
        numbers; and those that name groups.
        """
        n_levels, ranks = self.figures[3], np.full(self.figures.shape[1], MOST_LEVELS + 0.5)
        for one in self.lookups:
            ranks[one.key] = len(one.entries)
        used = np.unique(np.concatenate([one.columns for one in self._rules]))
        return used[np.lexsort((np.where(n_levels, n_levels, ranks)[used], n_levels[used] == 0))]

    @cached_property
    def _places(self) -> Indices:
        """Of each column among those; −1 for the others."""
        places = np.full(self.figures.shape[1], -1)
        places[self._columns] = np.arange(len(self._columns))
        return places

    @cached_property
    def _limits(self) -> Floats:
        """(Lowest, highest, step) × those columns. A part that was never negative stays so."""
        lowest, _, _, n_levels = self.figures[:, self._columns]
        ceilings = np.where(n_levels > 0, n_levels - 1, np.inf)
        for columns in self.one_hot_groups:
            ceilings[self._places[columns]] = 1
        return np.array([np.where(lowest >= 0, 0, -np.inf), ceilings, n_levels > 0])

    @prepared
    def _book(self, context: Context) -> _native.RuleBook:
        places, (lowest, highest, _, n_levels) = self._places, self.figures[:, self._columns]
        spans = highest / 2 - lowest / 2
        return _native.RuleBook(
            [(one.kind, places[one.columns], one.signs, one.constant) for one in self.linear],
            [(one.kind, *places[one.columns].tolist(), one.entries) for one in self.lookups],
            int(np.count_nonzero(n_levels)),
            np.square(spans / max(spans.max(), 1e-300)).clip(1e-200),  # as the errors' variances
            self.is_full,
        )

    @cached_property
    def _group_keys(self) -> set[int]:
        return {one.key for one in self.lookups if one.kind in (CONSTANT, ONCE)}

    @cached_property
    def _carrying(self) -> "Rules | None":
        """Totals, and groups too many or too sparse for a method to learn.

        With no limits, they close a gap whatever the row's values. Other rules close it for some
        values only, and a method would learn to read those from the gaps that are left.
        """
        linear = tuple(one for one in self.linear if one.kind == TOTAL)
        lookups = (
            one for one in self.lookups if one.kind == ONCE or len(one.entries) > MOST_LEVELS
        )
        some = replace(self, linear=linear, lookups=tuple(lookups))
        return some if self.is_full and some._rules else None

    def _deduce(self, rows: Rows, limits: Floats) -> Cells:
        (chosen, cells), book = self._cells(rows), self._book(rows.context)
        fixed = book.apply(
            cells,
            np.full(cells.shape, np.nan),
            limits,
            _TASKS["bound"],
            self.joins_rows,
            rows.context,
        )
        at, places = np.nonzero(~np.isnan(fixed) & (self._columns < rows.values.shape[1]))
        return Cells(chosen[at], self._columns[places], fixed[at, places])

    def _needed(self, rows: Rows) -> Indices:
        """Find the rows that have a gap in a rule; or all, if its group may close one."""
        width = rows.values.shape[1]
        sources = np.r_[:width, list(self.codes)].astype(np.intp)
        shared = [one.target for one in self.lookups if one.kind in (CONSTANT, ONCE)]
        if self.joins_rows and len(rows.with_gaps(sources[shared])):
            return np.arange(len(rows.values))
        return rows.with_gaps(sources[self._columns])

    def _cells(self, rows: Rows) -> tuple[Indices, Floats]:
        """Give some rows, among which are those, and their cells in the rules."""
        n, width = rows.values.shape
        chosen = self._needed(rows) if n > _FEW_ROWS else np.arange(n)
        rows = rows.take(chosen) if len(chosen) < n else rows
        cells = rows.values.take(self._columns, axis=1, mode="clip").astype(np.float64, copy=False)
        covariates = [k for k in rows.table.covariates if self._places[k] >= 0]
        if covariates or self.codes:
            places = self._places[[*covariates, *range(width, len(self._places))]]
            cells[:, places[places >= 0]] = beyond_values(rows, covariates)[:, places >= 0]
        schema = rows.table.schema
        for k in self._group_keys if self.is_full and not rows.is_fitted else ():
            is_coded = k < width and (schema.n_levels[k] or k in schema.groupings)
            if is_coded and (is_unknown := np.isnan(own := cells[:, self._places[k]])).any():
                numbers = rows.table.value_numbers(k)[is_unknown]  # a new patient is a group too
                own[is_unknown] = np.where(numbers < 0, np.nan, -1 - numbers)
        return chosen, cells

    def _doubt_orders(self, known: Floats, estimates: Floats, table: Container) -> None:
        """Warn of an order that most estimates break: the rows that would may be the gappy ones."""
        for rule in (one for one in self.linear if one.kind == ORDER):
            given, guessed = (one[:, self._places[rule.columns]] for one in (known, estimates))
            low, high = np.where(np.isnan(given), guessed, given)[
                np.isnan(given).sum(axis=1) == 1
            ].T
            slack = 0.01 * np.ptp(self.figures[:2, rule.columns], axis=0).min()
            if np.sum(low > high + slack) >= max(_FEWEST_DOUBTS, len(low) / 2):
                low_name, high_name = map(table.label, rule.columns.tolist())
                warn(
                    f"Fills are held to {low_name!r} <= {high_name!r}, as every observed row is, "
                    "but most would not be otherwise. If the rows that break it are the ones with "
                    "gaps, use a method such as 'gaussian'."
                )

    def _break_ties(self, estimates: Floats, rng: np.random.Generator | None) -> None:
        """Favour a one-hot group's commoner flags; in draws, at random, and evenly among 1s."""
        for rule in (one for one in self.linear if one.kind == ONE_HOT):
            places, means = self._places[rule.columns], self.figures[2, rule.columns]
            own, shares = estimates[:, places], np.where(rule.signs > 0, means, 1 - means)
            ties = 1e-9 * shares
            if rng:
                own, is_gap = own.round(), ~np.isnan(own)
                odds = np.where((own >= 1) == (rule.signs > 0), 1, shares + 1e-9)
                ties = np.zeros(own.shape)
                ties[is_gap] = 1e-3 * rng.gumbel(np.log(odds[is_gap]))
            estimates[:, places] = own + rule.signs * ties


class CarriedThrough(Finding):
    """By column, the one that names its groups."""

    def statement(self) -> str:
        pairs = [f"{name!r} (for each {key!r})" for name, key in self.columns.items()]
        return (
            f"Recorded once, and copied to the group's other rows: {listing(pairs, quote=False)}."
        )

    def advice(self) -> Advice:
        return Advice("If they vary within a group", "keep", list(self.columns))
