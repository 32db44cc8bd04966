"""From the caller's container to the kernels' table, and back."""

from .bounds import by_position
from .columns import Columns, Units
from .container import Cells, Container
from .indicators import as_numbers
from .labelled import Labelled
from .reading import gathered, is_dask, is_frame, read
from .schema import Schema

__all__ = [
    "Cells",
    "Columns",
    "Container",
    "Labelled",
    "Schema",
    "Units",
    "as_numbers",
    "by_position",
    "gathered",
    "is_dask",
    "is_frame",
    "read",
]
