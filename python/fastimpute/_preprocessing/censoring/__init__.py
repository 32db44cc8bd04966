"""Cells that lie beyond a detection limit, filled from a censored normal model of their rows.

The method gets them filled: by draws while it learns, so that no moment shrinks, and else by means.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from ..._errors import Finding, OptionError, listing, warn
from ..._methods.base import Needs
from ..._options import Options
from ..._table import Cells, Container, Schema
from ..._typing import Floats, Indices, Mask
from ..fences import find_fences
from ..source import Source
from ..step import Decoding, Rows, Step, Summary, are_among, have
from .cells import CensoredCells
from .limits import resolve_limits
from .normal import Block, fit_blocks
from .scales import Scales

__all__ = ["CensoredCells", "Censoring"]

_MOST_CELLS, _ROWS = 400_000, (500, 20_000)  # to learn from
_MOST_LEVELS = 8  # of a category, that get an indicator
# A normal model with so much of its mass below 0 is of a column that can be negative.
_MOST_NEGATIVE = NormalDist().inv_cdf(0.05)
_MOST_CENSORED = 0.8  # beyond, estimates rest on the shape of one tail (Helsel 2012)


@dataclass(frozen=True, eq=False)
class Censoring(Step, tag="censoring", keys="limits floors fences inputs levels scales blocks"):
    limits: Floats  # by column, below which its gaps lie; NaN unless they do
    floors: Floats  # by column, above which they lie
    fences: Floats  # (lowest, highest) × columns, beyond which a cell is not used
    inputs: Indices  # the model's columns
    levels: Indices  # which each of those indicates; 0 for a number
    scales: Scales
    blocks: tuple[Block, ...]

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Censoring | None":
        if options.detection_limit is None:
            return None
        if not needs.takes_limits:
            raise OptionError("Only 'auto' and 'gaussian' take detection_limit. Use one of them.")
        table, context, d = source.rows.table, source.context, len(source.table.schema.roles)
        is_number = np.array([role is None for role in table.schema.roles])
        fences = find_fences(table.values, np.flatnonzero(is_number))[1]
        is_seen = (table.values >= fences[0]) & (table.values <= fences[1])
        lowest, least = _least_values(source, np.where(is_seen, table.values, np.inf), fences)
        limits = resolve_limits(options.detection_limit, table, least)
        rows = context.sample(len(table.values), int(np.clip(_MOST_CELLS // d, *_ROWS)))
        rows = np.union1d(rows, is_seen.argmax(axis=0))
        inputs, _, levels = table.schema.indicators
        is_input = is_seen.any(axis=0) & (is_number | (table.n_levels > 1))
        is_input = is_input[inputs] & (levels < _MOST_LEVELS)
        if not is_input.any():
            return None
        inputs, levels, floors = inputs[is_input], levels[is_input], np.full(d, -np.inf)

        bounds = _bounds(table, rows, np.array([floors, limits]), fences, inputs, levels)
        scales = Scales.fit(bounds, context)
        is_positive = (lowest + table.origins >= 0)[inputs]
        # Only `gaussian` goes below 0, where its model does and the table is not one of amounts.
        if not (needs.is_robust or scales.is_logged[levels == 0].mean() > 0.5):
            is_positive &= scales.is_logged | (-scales.centre / scales.scale < _MOST_NEGATIVE)
        floors[inputs[is_positive]] = -table.origins[inputs[is_positive]]
        bounds = _bounds(table, rows, np.array([floors, limits]), fences, inputs, levels)
        is_censored = _are_censored(bounds)
        has_any = np.asarray(is_censored.any(axis=0))
        _warn_of_tails(table, inputs, is_censored.mean(axis=0))
        may_be = np.isfinite(limits[inputs]) | (table.schema.reads_marks & (levels == 0))
        # Those that are censored already choose their blocks first.
        targets = np.flatnonzero(may_be)[np.argsort(~has_any[may_be], kind="stable")]
        targets = targets[has_any[targets] | needs.for_later_rows]
        if len(targets) == 0:
            return None
        blocks = tuple(fit_blocks(scales.forward(bounds), targets, context))
        return cls(limits, floors, fences, inputs, levels, scales, blocks)

    def cells(self, rows: Rows, rng: np.random.Generator | None = None) -> CensoredCells:
        """Find a table's censored cells, and condition them on their rows."""
        table, context, marked = rows.table, rows.context, rows.table.marks
        has_any = np.isnan(table.values[:, np.isfinite(self.limits)]).any(axis=1)
        for marks in marked.values():
            has_any |= ~np.isnan(marks[0])
        chosen, ends = np.flatnonzero(has_any), np.array([self.floors, self.limits])
        bounds = _bounds(table, chosen, ends, self.fences, self.inputs, self.levels)
        at, k = _are_censored(bounds).nonzero()
        z = self.scales.forward(bounds)
        found = np.zeros((3, *z.shape[1:]))
        for block in self.blocks:
            centres, deviations, scores, _ = block.condition(z[..., block.columns], rng, context)
            found[..., block.columns] = (
                centres + block.mean,
                deviations,
                scores if rng else deviations,
            )
        centres, deviations, scores = found[:, at, k]
        deviations = np.where(deviations > 0, deviations, 1)
        figures = (
            bounds[:, at, k],
            (z[:, at, k] - centres) / deviations,
            centres,
            deviations,
            scores,
        )
        return CensoredCells(chosen[at], self.inputs[k], k, self.scales, *figures, context)

    def forward(self, rows: Rows) -> Rows:
        context, table = rows.context, rows.drawn_table
        rng = None
        if rows.is_fitted or table is not None:
            rng = context.for_block(context.rng("censored", 0 if table is None else table + 1))
        rows.notes[Censoring] = found = self.cells(rows, rng)
        at, columns, values = found.drawn() if rng else found.means()
        if len(at):
            rows = rows._replace(values=rows.values.astype(np.float64))
            rows.values[at, columns] = values
        return rows

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        """Add the censored cells, in their columns' types and within the caller's bounds."""
        found: CensoredCells = rows.notes[Censoring]
        own, table = found.drawn() if decoding.kind == "draw" else found.means(), rows.table
        lowest, highest, whole = (domain := decoding.steps.domain).limits(table)
        steps, k, (lower, upper) = whole.astype(np.float64), own.columns, found.limits
        for column, scale in table.schema.scales.items():
            steps[column] = max(steps[column], 10.0 ** -(scale or 0))
        values = _on_grid(own.values, found.limits, steps[k]).clip(lowest[k], highest[k])
        if len(against := np.unique(k[(domain.lower[k] > upper) | (domain.upper[k] < lower)])):
            warn(BoundsOverLimits(dict.fromkeys(map(table.label, against))))
        return cells.joined(own._replace(values=values).only(domain.is_wanted[k]))

    def alters(self, summary: Summary) -> bool:
        return True

    def describe(self, schema: Schema) -> dict[int, str]:
        notes = {}
        for k, is_logged in zip(self.inputs.tolist(), self.scales.is_logged, strict=True):
            if np.isfinite(limit := self.limits[k] + schema.origins.get(k, 0)):
                notes[k] = f"gaps below {limit:.6g}" + " (lognormal)" * bool(is_logged)
        return notes

    def is_sound(self, schema: Schema) -> bool:
        d, n_inputs = len(schema.roles), len(self.inputs)
        return (
            have("f8", (d,), self.limits, self.floors)
            and have("f8", (2, d), self.fences)
            and are_among(self.inputs, d)
            and have("i8", (n_inputs,), self.levels)
            and all(schema.roles[k] is None for k in np.flatnonzero(~np.isnan(self.limits)))
            and Scales.is_sound(self.scales, n_inputs)
            and all(Block.is_sound(one, n_inputs) for one in self.blocks)
        )


class BoundsOverLimits(Finding):
    def statement(self) -> str:
        return (
            f"bounds keep some fills of {listing(list(self.columns))} on the wrong side of a limit."
        )


class MostlyCensored(Finding):
    """By column, the share."""

    def statement(self) -> str:
        found = [f"{name!r} ({share:.0%})" for name, share in self.columns.items()]
        return (
            f"Most cells are beyond the limit in {listing(found, quote=False)}, so those fills "
            "rest on the shape of one tail."
        )


def _least_values(source: Source, seen: Floats, fences: Floats) -> tuple[Floats, Floats]:
    """Give each column's least that is no outlier, and the same but for a 0, which is no limit."""
    minimum = source.summary["minimum"]  # of all the rows, of which `seen` may be a sample
    lowest = np.where(minimum >= fences[0], minimum, seen.min(axis=0))
    positive = np.where(seen > 0, seen, np.inf).min(axis=0)
    return lowest, np.where((lowest == 0) & np.isfinite(positive), positive, lowest)


def _bounds(
    table: Container, rows: Indices, ends: Floats, fences: Floats, inputs: Indices, levels: Indices
) -> Floats:
    """Give (lower, upper) × rows × inputs. `ends` are (floors, limits) by column."""
    values = table.values[np.ix_(rows, inputs)].astype(np.float64)
    floors, limits = ends[:, inputs]
    is_below = np.isnan(values) & ~np.isnan(limits)
    is_seen = (values >= fences[0, inputs]) & (values <= fences[1, inputs])
    values = np.where(levels > 0, values == levels, values)
    bounds = np.array([np.where(is_seen, values, -np.inf), np.where(is_seen, values, np.inf)])
    np.copyto(bounds[1], limits, where=is_below)
    for k in np.flatnonzero(np.isin(inputs, list(table.marks))):
        marks = table.marks[inputs[k]][:, rows]
        np.copyto(bounds[..., k], marks, where=~np.isnan(marks))
    np.copyto(bounds[0], floors, where=~is_seen & np.isfinite(bounds[1]) & (bounds[1] > floors))
    return bounds


def _are_censored(bounds: Floats) -> Mask:
    return np.asarray((bounds[0] != bounds[1]) & np.isfinite(bounds).any(axis=0))


def _on_grid(values: Floats, limits: Floats, steps: Floats) -> Floats:
    """Round to the steps that a type holds, if any, but neither to a limit nor past it."""
    size = np.where(steps > 0, steps, 1)
    lower, upper = (limits / size).round(9)
    first = np.where(np.isinf(upper), np.floor(lower) + 1, np.ceil(lower))
    nearest = np.fmax(np.fmin(np.rint(values / size), np.ceil(upper) - 1), first)
    return np.where(steps > 0, nearest * size, values)


def _warn_of_tails(table: Container, inputs: Indices, shares: Floats) -> None:
    if len(many := np.flatnonzero(shares > _MOST_CENSORED)):
        warn(MostlyCensored({table.label(inputs[k]): shares[k] for k in many}))
