"""What the rest of the package sees of a caller's table, whatever holds it."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import OptionError
from .._typing import Floats, Indices, Mask


class Cells(NamedTuple):
    """Values and their places in a table."""

    rows: Indices
    columns: Indices
    values: Floats

    def joined(self, other: "Cells") -> "Cells":
        return Cells(*(np.r_[ours, theirs] for ours, theirs in zip(self, other, strict=True)))


class Limits(NamedTuple):
    """What each column's type can hold."""

    lower: Floats
    upper: Floats
    whole: Mask


class Container(ABC):
    """A caller's table, which is never written to.

    Attributes
    ----------
    values : ndarray
        The cells as aligned float32 or float64 with NaN in the gaps; often the caller's own memory.
    """

    values: NDArray[Any]

    def label(self, column: int) -> object:
        """Give a column's name for a message."""
        return int(column)

    def position(self, column: object, option: str) -> int:
        """Find the column that an option names."""
        n_columns: int = self.values.shape[1]
        if isinstance(column, int | np.integer) and -n_columns <= column < n_columns:
            return int(column) % n_columns
        raise OptionError(
            f"{option} names column {column!r}, but the columns are 0 to {n_columns - 1}."
        )

    @abstractmethod
    def limits(self, lower: Floats, upper: Floats) -> Limits:
        """Narrow bounds to the nearest values inside them that the columns' types can hold."""

    @abstractmethod
    def rebuild(self, filled: Cells) -> Any:
        """Copy the caller's table, with these cells filled."""

    def refuse_infinity(self) -> None:
        """Raise an error that names the first infinite cell."""
        infinite = np.isinf(self.values)
        if infinite.any():
            row, column = np.unravel_index(infinite.argmax(), infinite.shape)
            raise ValueError(
                f"Column {self.label(int(column))!r} holds infinity in row {row}. "
                "Replace it with a number, or with NaN to have it filled."
            )


def limits_of(dtype: np.dtype[Any], lower: Floats, upper: Floats) -> Limits:
    """Narrow bounds to the nearest values inside them that a NumPy type can hold."""
    whole = np.full(lower.shape, dtype.kind in "biu")
    if dtype.kind == "b":
        return Limits(lower.clip(0, 1), upper.clip(0, 1), whole)
    if dtype.kind in "iu":
        least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
        top = float(most) if most < 2**53 else np.nextafter(float(most), 0)
        return Limits(lower.clip(least, top), upper.clip(least, top), whole)
    narrow = dtype if dtype.kind == "f" and dtype.itemsize < 8 else np.dtype(np.float64)
    largest = np.finfo(narrow).max
    low, high = (bound.clip(-largest, largest).astype(narrow) for bound in (lower, upper))
    low = np.where(low < lower, np.nextafter(low, largest), low)
    high = np.where(high > upper, np.nextafter(high, -largest), high)
    return Limits(low.astype(np.float64), high.astype(np.float64), whole)
