"""From the caller's container to the kernels' table, and back."""

from .arrays import read
from .columns import Columns, Units
from .container import Cells, Container
from .labelled import Labelled

__all__ = ["Cells", "Columns", "Container", "Labelled", "Units", "read"]
