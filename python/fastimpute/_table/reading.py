"""Choosing the container for a caller's table."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from .._errors import OptionError
from .._options import Options
from .arrays import ArrayContainer, CodedArray
from .container import Container
from .declared import declares_any
from .frames import FrameContainer, SeriesContainer
from .schema import Schema

_NO_OPTIONS = Options()


def read(table: Any, options: Options = _NO_OPTIONS, *, schema: Schema | None = None) -> Container:
    """Check a table and wrap it. Its columns' roles are worked out, unless a schema gives them."""
    table = gathered(table)
    container: Container
    if is_series(table):
        container = SeriesContainer(table, options, schema)
    elif hasattr(type(table), "to_frame"):
        raise ValueError(f"The table is a lone {type(table).__name__}. Pass its to_frame().")
    elif is_frame(table):
        container = FrameContainer(table, options, schema)
    elif declares_any(options) or (schema and not schema.is_plain):
        container = CodedArray(table, options, schema)
    else:
        container = ArrayContainer(table)
    container.refuse_infinity()
    return container


def is_frame(table: object) -> bool:
    """Say whether a table has named columns."""
    return hasattr(type(table), "columns")


def is_series(table: object) -> bool:
    """Say whether a table is a Series of pandas or polars, without loading either."""
    kinds = (getattr(sys.modules.get(library), "Series", ()) for library in ("pandas", "polars"))
    return isinstance(table, tuple(kinds))


def is_dask(table: object, kinds: tuple[str, ...] = ("Array", "DataFrame")) -> bool:
    """Say whether a table is a Dask collection, without loading Dask."""
    if not hasattr(type(table), "__dask_graph__"):
        return False
    classes = (getattr(sys.modules.get(f"dask.{kind.lower()}"), kind, ()) for kind in kinds)
    return isinstance(table, tuple(classes))


def gathered(table: Any) -> Any:
    """Compute a Dask array, whose mask NumPy would drop, and refuse what is plainly no table."""
    if isinstance(table, str | bytes | os.PathLike):
        raise OptionError(
            f"The table is text or a file name, {str(table)[:60]!r}. Read it first, as with "
            "pandas.read_csv, or run the command: fastimpute fill FILE -o OUT."
        )
    is_dict = isinstance(table, Mapping) and not hasattr(table, "shape")  # a sparse one has it
    if is_dict or (isinstance(table, list) and table and isinstance(table[0], Mapping)):
        kind = "a dict" if is_dict else "a list of dicts"
        raise OptionError(
            f"The table is {kind}. Make a frame of it, as with pandas.DataFrame(table)."
        )
    if is_dask(table, ("DataFrame",)):
        raise TypeError(
            "Only impute, draw, fit and a model take a Dask frame. Here, pass rows that fit in "
            "memory, such as frame.sample(frac=0.01).compute()."
        )
    return table.compute() if is_dask(table) else table
