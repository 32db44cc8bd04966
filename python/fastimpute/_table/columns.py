"""What a fit learns about each column: how to scale it for a method, and how to answer in it."""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .. import _native
from .._context import Context
from .._errors import OptionError, listing, warn
from .._options import Options
from .._storage import Saveable
from .._typing import Floats, Indices, Mask
from .bounds import resolve_bounds
from .container import Cells, Container
from .numbers import Limits
from .roles import FILLED_IF_DECLARED, FILLED_LABEL, KEPT, TICK_BOX

# Sums of squares of squares must stay within float64.
_LARGEST_UNSCALED = 1e60
_INDICATOR_SCALE = 0.5  # the standard deviation of an even split

# For each column: count, minimum, maximum, mean, deviation, and how many values are fractional.
Summary: TypeAlias = dict[str, Floats]


class Units(Enum):
    """The units in which a method wants its columns."""

    RAW = auto()  # units cannot affect it, and it should return observed values exactly
    CHOSEN = auto()  # standardised or raw, as the caller says
    CENTRED = auto()  # the same, but the origin cannot affect it, so it is always removed
    STANDARD = auto()  # units cannot affect it, and standard ones keep it accurate


@dataclass(frozen=True, eq=False)
class Columns(Saveable, tag="columns", keys="fallback lower upper whole modelled centre scale"):
    """The columns of the table that a model was fitted on.

    Empty and constant columns tell a method nothing, so it sees only the `modelled` ones, each
    as (x − centre) / scale.
    """

    fallback: Floats  # the observed mean; NaN for an empty column
    lower: Floats
    upper: Floats
    whole: Mask  # to be rounded
    modelled: Indices
    centre: Floats
    scale: Floats

    @classmethod
    def learn(
        cls,
        container: Container,
        units: Units,
        compares_rows: bool,
        options: Options,
        context: Context,
    ) -> "Columns":
        """Choose each column's scaling and fallback from a table's values."""
        summary = _native.summarise_columns(container.values, context)
        return cls.of_summary(
            container, len(container.values), summary, units, compares_rows, options
        )

    @classmethod
    def of_summary(
        cls,
        container: Container,
        n_rows: int,
        summary: Summary,
        units: Units,
        compares_rows: bool,
        options: Options,
    ) -> "Columns":
        """Choose each column's scaling from a summary of rows that the container need not hold."""
        if 0 in (shape := (n_rows, container.values.shape[1])):
            raise ValueError(f"The table has shape {shape}: nothing to learn from.")
        minimum, maximum = summary["minimum"], summary["maximum"]
        mean = np.where(minimum == maximum, minimum, summary["mean"])
        has_gaps = (summary["count"] > 0) & (summary["count"] < n_rows)
        modelled = np.flatnonzero((minimum < maximum) | (has_gaps & compares_rows))

        chosen = units in (Units.CHOSEN, Units.CENTRED)
        scaled = units is Units.STANDARD or (chosen and options.standardize)
        if chosen and not scaled:
            _refuse_extremes(container, modelled, np.maximum(-minimum, maximum))
        centred = scaled or units is Units.CENTRED
        is_code = container.n_levels > 0
        is_category = container.source_table.n_levels[container.sources] > 0
        # Indicators share one scale, or rare levels would outweigh every other column.
        scale = np.where(is_category, _INDICATOR_SCALE, summary["deviation"])
        return cls(
            np.where(is_code, 0, mean),  # the commonest level
            *resolve_bounds(options.bounds, container, minimum, maximum),
            whole=(summary["fractional"] == 0) & options.round_integers & ~is_category,
            modelled=modelled,
            centre=np.where(~is_code & centred, mean, 0)[modelled],
            scale=np.where(~is_code & scaled, scale, 1)[modelled],
        )

    def encode(self, container: Container, context: Context) -> _native.Table:
        """Make the table that the method sees."""
        container.check_width(len(self.fallback))
        return _native.Table(container.values, self.modelled, self.centre, self.scale, context)

    def decode(self, estimates: Cells) -> tuple[Cells, Mask]:
        """Put a method's estimates in the caller's units and columns.

        Those that are not finite fall back to the column's mean; their mask is returned too.
        """
        rows, columns, values = estimates
        with np.errstate(over="ignore", invalid="ignore"):
            values = values * self.scale[columns]
            values += self.centre[columns]
        if len(self.modelled) < len(self.fallback):
            columns = self.modelled[columns]
        failed = ~np.isfinite(values)
        values[failed] = self.fallback[columns[failed]]
        return Cells(rows, columns, values), failed

    def complete(self, container: Container, filled: Cells) -> Cells:
        """Add the gaps of constant columns, then round and clip every value."""
        if container.passed or self._has_empty:
            self.warn_of_gaps_left(container, self.gaps_left(container))
        is_constant = self._is_constant
        if is_constant.any():
            rows, which = np.nonzero(np.isnan(container.values[:, is_constant]))
            columns = np.flatnonzero(is_constant)[which]
            filled = filled.joined(Cells(rows, columns, self.fallback[columns]))
        return filled._replace(values=self._constrain(container, filled))

    def gaps_left(self, container: Container) -> Mask:
        """Find the columns with gaps that no method fills."""
        left = np.isnan(self.fallback)
        left[[k for k, why in container.passed.items() if why not in (KEPT, FILLED_LABEL)]] = True
        for k in np.flatnonzero(left).tolist():
            left[k] = container.is_gap(k).any()
        return left

    def warn_of_gaps_left(self, container: Container, has_gaps: Mask) -> None:
        """Name those of these columns that no method fills."""
        is_empty = has_gaps & np.isnan(self.fallback)
        empty = [container.label(k) for k in np.flatnonzero(is_empty).tolist()]
        if empty:
            warn(
                f"No observed value to learn from in column{'s' * (len(empty) > 1)} "
                f"{listing(empty)}: gaps there are left."
            )
        passed = {k: why for k, why in container.passed.items() if has_gaps[k]}
        warn_of_tick_boxes(container)
        left = [k for k, why in passed.items() if why not in (KEPT, FILLED_LABEL, TICK_BOX)]
        labels = [container.label(k) for k in left if passed[k] in FILLED_IF_DECLARED]
        if left:
            reasons = [f"{container.label(k)!r} ({passed[k]})" for k in left]
            warn(
                f"Gaps are left in {listing(reasons, quote=False)}: only numbers and categories "
                "are filled."
                + f" To fill {listing(labels)}, name it in categorical."
                * bool(labels)
            )

    @cached_property
    def _has_empty(self) -> bool:
        return bool(np.isnan(self.fallback).any())

    @cached_property
    def _is_constant(self) -> Mask:
        is_constant: Mask = ~np.isnan(self.fallback)
        is_constant[self.modelled] = False
        return is_constant

    def _constrain(self, container: Container, filled: Cells) -> Floats:
        _, columns, values = filled
        lower, upper, whole = self.limits(container)
        if whole.any():
            values = np.where(whole[columns], np.rint(values) + 0.0, values)  # never −0
        if values.min(initial=np.inf) < lower.max() or values.max(initial=-np.inf) > upper.min():
            values = np.minimum(np.maximum(values, lower[columns]), upper[columns])
        return values

    def limits(self, container: Container) -> Limits:
        """Narrow the bounds to a table's types. Those seldom change, so the last answer is kept."""
        types = container.number_types
        limits: Limits
        last_types, limits = vars(self).get("_last_limits", (None, None))
        if types == last_types:
            return limits
        lower, upper, whole = container.limits(self.lower, self.upper)
        whole = whole | self.whole
        lower, upper = (
            np.where(whole, np.ceil(lower), lower),
            np.where(whole, np.floor(upper), upper),
        )
        for column in np.flatnonzero(whole & (lower > upper))[:1]:
            raise OptionError(
                f"Column {container.label(column)!r} holds whole numbers, but its bounds "
                "contain none. Widen them."
            )
        vars(self)["_last_limits"] = types, (limits := Limits(lower, upper, whole))
        return limits


def warn_of_tick_boxes(container: Container) -> None:
    """Name the columns whose blanks are taken to mean "no"."""
    if boxes := [container.label(k) for k, why in container.passed.items() if why == TICK_BOX]:
        warn(
            f"Left as tick boxes, being mostly blank with one value: {listing(boxes, 5)}. "
            "To fill one, name it in categorical."
        )


def _refuse_extremes(container: Container, modelled: Indices, sizes: Floats) -> None:
    sizes = sizes[modelled]
    is_tiny = (sizes > 0) & (sizes < 1 / _LARGEST_UNSCALED)
    for k in np.flatnonzero((sizes > _LARGEST_UNSCALED) | is_tiny)[:1]:
        raise ValueError(
            f"Column {container.label(modelled[k])!r} has values of size {sizes[k]:.0e}, too "
            "extreme to compute with as they are. Rescale it, or use standardize=True."
        )
