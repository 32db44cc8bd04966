"""What a column of numbers can hold, and the way to and from float64 that loses no digit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import MAX_PREC, Context, Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats, Mask

FLOAT64 = np.dtype(np.float64)
EXACT_FLOATS = 2**53  # float64 holds every integer below this
_EXACT = Context(prec=MAX_PREC)
_LARGEST = float(np.finfo(np.float64).max)


@dataclass(frozen=True)
class FixedPoint:
    """Decimals with `scale` places, or integers if that is None; of `precision` digits at most."""

    scale: int | None
    precision: int | None = None
    is_signed: bool = True

    @classmethod
    def of_decimals(cls, values: Sequence[Decimal | int]) -> "FixedPoint":
        """Take the most places that any value has."""
        exponents = {Decimal(value).as_tuple().exponent for value in set(values)}
        return cls(max([0, *(-one for one in exponents if isinstance(one, int))]))


NumberType: TypeAlias = np.dtype[Any] | FixedPoint


class Limits(NamedTuple):
    """What each column's type can hold."""

    lower: Floats
    upper: Floats
    whole: Mask


@dataclass(frozen=True)
class Extent:
    """The range of a column of integers or decimals, and its places: None for integers."""

    lowest: float
    highest: float
    scale: int | None

    @classmethod
    def of(cls, read: Callable[[], Floats], kind: NumberType) -> "Extent | None":
        """Read the numbers, or give None for a type of floats."""
        if isinstance(kind, np.dtype) and kind.kind == "f":
            return None
        numbers = read()
        lowest = np.fmin.reduce(numbers, initial=np.inf)
        highest = np.fmax.reduce(numbers, initial=-np.inf)
        return cls(float(lowest), float(highest), getattr(kind, "scale", None))

    def merge(self, other: "Extent") -> "Extent":
        """Pool two sets of rows."""
        lowest, highest = min(self.lowest, other.lowest), max(self.highest, other.highest)
        scales = [scale for scale in (self.scale, other.scale) if scale is not None]
        return Extent(lowest, highest, max(scales, default=None))

    def origin(self) -> int:
        """Choose what to take off values that differ only in digits that float64 would drop."""
        # Places beyond the fourth are usually the type's, and not the data's.
        is_far = EXACT_FLOATS / 10 ** min(self.scale or 0, 4) <= abs(self.lowest) < np.inf
        is_narrow = self.highest - self.lowest < min(abs(self.lowest), EXACT_FLOATS)
        return int(self.lowest) if is_far and is_narrow else 0


def limits_of(kind: NumberType, lower: Floats, upper: Floats, origin: int = 0) -> Limits:
    """Narrow bounds to the nearest values inside them that a type can hold, less an origin."""
    if isinstance(kind, FixedPoint):
        return _fixed_point_limits(kind, lower, upper, origin)
    whole = np.full(lower.shape, kind.kind in "biu")
    if kind.kind == "b":
        return Limits(lower.clip(0, 1), upper.clip(0, 1), whole)
    if kind.kind in "iu":
        least, most = _within(np.iinfo(kind).min - origin, np.iinfo(kind).max - origin)
        return Limits(lower.clip(least, most), upper.clip(least, most), whole)
    narrow = kind if kind.kind == "f" and kind.itemsize < 8 else FLOAT64
    largest = np.finfo(narrow).max
    low, high = (bound.clip(-largest, largest).astype(narrow) for bound in (lower, upper))
    if narrow == FLOAT64:
        return Limits(low, high, whole)
    low = np.where(low < lower, np.nextafter(low, largest), low)
    high = np.where(high > upper, np.nextafter(high, -largest), high)
    return Limits(low.astype(np.float64), high.astype(np.float64), whole)


def _fixed_point_limits(kind: FixedPoint, lower: Floats, upper: Floats, origin: int) -> Limits:
    least, most, places = -_LARGEST, _LARGEST, kind.scale or 0
    if kind.precision is not None:
        largest = Decimal(10**kind.precision - 1).scaleb(-places, _EXACT)
        ends = _EXACT.minus(largest) if kind.is_signed else Decimal(0), largest
        least, most = _within(*(_EXACT.subtract(end, origin) for end in ends))
    with np.errstate(over="ignore", invalid="ignore"):  # a bound beyond float64 needs no rounding
        unit = 10.0 ** min(places, 300)
        low, high = np.ceil(lower * unit - 1e-6) / unit, np.floor(upper * unit + 1e-6) / unit
    is_usable = np.isfinite(low) | np.isfinite(high)
    low, high = np.where(is_usable, low, lower), np.where(is_usable, high, upper)
    return Limits(low.clip(least, most), high.clip(least, most), np.full(lower.shape, places == 0))


def _within(least: int | Decimal, most: int | Decimal) -> tuple[float, float]:
    """Give the widest range of floats that two exact numbers enclose."""
    low, high = float(least), float(most)
    return (
        float(np.nextafter(low, np.inf)) if low < least else low,
        float(np.nextafter(high, -np.inf)) if high > most else high,
    )


def exactly(values: Floats, origin: int, kind: NumberType, observed: Sequence[Any]) -> NDArray[Any]:
    """Give `origin` + `values` as Python integers or decimals.

    A value that is an observed one as far as float64 can tell gets all of that one's digits.
    """
    distinct, codes = np.unique(values, return_inverse=True)
    scale = kind.scale if isinstance(kind, FixedPoint) else None
    known = {float(one - origin): one for one in set(observed)}
    if known and (top := max(known)) >= 2.0**63:  # the type's limit holds it to the float below
        known.setdefault(float(np.nextafter(top, 0)), known[top])

    def convert(value: float) -> Any:
        if scale is None:
            return known.get(value, origin + round(value))
        unit = Decimal(1).scaleb(-scale)
        # The shortest text, or a type of many places would show float64's binary error.
        exact = known.get(value, _EXACT.add(origin, Decimal(repr(value))))
        return _EXACT.plus(_EXACT.quantize(exact, unit))

    converted: NDArray[Any] = np.frompyfunc(convert, 1, 1)(distinct)[codes]
    return converted
