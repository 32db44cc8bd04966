"""Which columns are filled, and the values that each may get: its bounds, its type, its digits."""

from dataclasses import dataclass, replace

import numpy as np

from .._errors import OptionError
from .._methods.base import Needs
from .._options import Options
from .._table import Cells, Container, Schema
from .._table.bounds import resolve_bounds
from .._table.declared import listed
from .._table.numbers import Limits
from .._table.roles import KEPT
from .._typing import Floats, Mask
from .source import Source
from .step import Decoding, Rows, Step, have
from .support import Support


def wanted_columns(table: Container, options: Options) -> Mask:
    """Find the columns that are to be filled."""
    is_wanted = np.full(len(table.schema.roles), options.only is None)
    for k in (table.position(one, "only") for one in listed(options, "only")):
        is_wanted[k] = True
        if table.schema.roles[k] == KEPT:
            raise OptionError(f"Column {table.label(k)!r} is in both only and keep. Choose one.")
    return is_wanted


@dataclass(frozen=True, eq=False)
class Domain(Step, tag="domain", keys="lower upper whole is_wanted support"):
    lower: Floats
    upper: Floats
    whole: Mask  # to be rounded, whatever their type
    is_wanted: Mask
    support: Support | None = None  # which only draws and intervals need

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "Domain":
        table, summary = source.table, source.summary
        is_wanted = wanted_columns(table, options)
        bounds = resolve_bounds(options.bounds, table, summary["minimum"], summary["maximum"])
        return cls(*bounds, (summary["fractional"] == 0) & options.round_integers, is_wanted)

    def with_support(self, source: Source) -> "Domain":
        """Learn the rest, from the rows that `fit` saw or from any later step's."""
        return replace(self, support=self.support or Support.fit(source.before(Domain)))

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        if not self.is_wanted.all():
            cells = cells.only(self.is_wanted[cells.columns])
        if decoding.kind == "draw" and self.support is not None:
            cells = self.support.snap(cells)
        _, columns, values = cells
        lower, upper, whole = self.limits(rows.table, decoding.kind != "mean")
        if whole.any():
            values = np.where(whole[columns], np.rint(values) + 0.0, values)  # never −0
        if values.min(initial=np.inf) < lower.max() or values.max(initial=-np.inf) > upper.min():
            values = np.minimum(np.maximum(values, lower[columns]), upper[columns])
        return cells._replace(values=values)

    def limits(self, table: Container, are_plausible: bool = False) -> Limits:
        """Narrow the bounds to a table's types. Those seldom change, so the last answer is kept."""
        key = table.number_types, are_plausible
        limits: Limits
        last_key, limits = vars(self).get("_last_limits", (None, None))
        if key == last_key:
            return limits
        lower, upper, whole = self.lower, self.upper, self.whole
        if are_plausible and self.support is not None:
            lower, upper = self.support.natural_limits.clip(lower, upper)
            whole = whole | (self.support.decimals == 0)
        lower, upper, is_integer = table.limits(lower, upper)
        is_code = (n_levels := table.schema.n_filled_levels) > 0
        whole = whole | is_integer | is_code
        lower = np.where(is_code, 0, np.where(whole, np.ceil(lower), lower))
        upper = np.where(is_code, n_levels - 1, np.where(whole, np.floor(upper), upper))
        for k in np.flatnonzero(whole & (lower > upper))[:1]:
            raise OptionError(
                f"Column {table.label(k)!r} holds whole numbers, but its bounds contain none. "
                "Widen them."
            )
        vars(self)["_last_limits"] = key, (limits := Limits(lower, upper, whole))
        return limits

    def grid(self, table: Container, kind: str) -> Floats:
        """Give (lowest, highest, step) × columns: the values that `inverse` would not change."""
        lower, upper, whole = self.limits(table, kind != "mean")
        steps = whole * 1.0
        if kind == "draw" and self.support is not None:
            steps = np.where(whole | (self.support.decimals < 0), steps, 0.1**self.support.decimals)
        return np.array([lower, upper, steps])

    def describe(self, schema: Schema) -> dict[int, str]:
        notes = dict.fromkeys(np.flatnonzero(~self.is_wanted).tolist(), "not filled")
        for k in np.flatnonzero(np.isfinite(self.lower) | np.isfinite(self.upper)).tolist():
            low, high = (one[k] + schema.origins.get(k, 0) for one in (self.lower, self.upper))
            if schema.roles[k] is None:
                notes.setdefault(k, f"within {low:g} to {high:g}")
        return notes

    def is_sound(self, schema: Schema) -> bool:
        shape = (len(schema.roles),)
        return (
            have("f8", shape, self.lower, self.upper)
            and have("?", shape, self.whole, self.is_wanted)
            and bool((self.lower <= self.upper).all())
            and (self.support is None or Support.is_sound(self.support, *shape))
        )
