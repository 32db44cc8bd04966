"""Some rows of another container."""

from collections.abc import Hashable
from typing import Any, NoReturn

from numpy.typing import NDArray

from .._typing import Floats, Indices, Mask
from .container import Cells, Container
from .numbers import Limits


class Part(Container):
    """It can be read as the `whole` can, but only that can be rebuilt."""

    def __init__(self, whole: Container, rows: Indices, values: NDArray[Any]) -> None:
        self.whole, self.rows, self.values = whole, rows, values
        self.names, self.schema = whole.names, whole.schema

    def _find_gaps(self, column: int) -> Mask:
        return self.whole.is_gap(column)[self.rows]

    def _read_covariate(self, column: int) -> Floats:
        return self.whole.covariate(column)[self.rows]

    def value_numbers(self, column: int) -> Indices:
        return self.whole.value_numbers(column)[self.rows]

    @property
    def number_types(self) -> Hashable:
        return self.whole.number_types

    def limits(self, lower: Floats, upper: Floats) -> Limits:
        return self.whole.limits(lower, upper)

    def rebuild(self, filled: Cells) -> NoReturn:
        raise NotImplementedError
