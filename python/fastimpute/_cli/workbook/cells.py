"""Columns in the types that their cells have."""

import datetime
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..._typing import Mask
from .sheet import BOOLEAN, DATE, DURATION, NUMBER, TIME

_DTYPES: dict[int, Any] = {NUMBER: pl.Float64, BOOLEAN: pl.Boolean, DATE: pl.Datetime("us")}
_DTYPES |= {TIME: pl.Time, DURATION: pl.Duration("us")}
_KINDS = {str(one.base_type()): kind for kind, one in _DTYPES.items()}


def kind_of(dtype: pl.DataType) -> int:
    """Give the kind of cell that a column of `column_of` came from."""
    return NUMBER if dtype.is_numeric() else _KINDS.get(str(dtype.base_type()), DATE)


def column_of(values: NDArray[Any], kind: int) -> pl.Series:
    """Make a column of values of one kind, and None. Dates with no time of day stay dates."""
    column = pl.Series(values.tolist(), dtype=_DTYPES[kind])
    is_days = kind == DATE and (column.dt.time() == datetime.time()).all()
    return column.cast(pl.Date) if is_days else column


def only(values: NDArray[Any], which: Mask) -> NDArray[Any]:
    """Put None for the other values."""
    return np.where(which, values, np.array(None))


def only_kind(kinds: NDArray[Any]) -> int | None:
    """Give the kind that all the cells but the gaps have, unless that is text."""
    kinds = kinds[kinds >= 0]
    return int(kinds[0]) if len(kinds) and kinds[0] and (kinds == kinds[0]).all() else None


def shared_decimals(numbers: pl.Series) -> int | None:
    """Give the decimals that every number has, if it has any."""
    digits = numbers.drop_nulls().cast(pl.String)
    counts = digits.str.extract(r"\.(\d*[1-9])$").str.len_bytes().fill_null(0)
    return (counts[0] or None) if counts.n_unique() == 1 else None


def are_fractions(numbers: pl.Series, percentages: pl.Series) -> bool:
    """Say whether numbers among texts such as "13%" are nearer to 0.13 than to 13."""
    ours, theirs = (np.abs(one.drop_nulls().to_numpy()).mean() for one in (numbers, percentages))
    return bool(10 * ours < theirs)
