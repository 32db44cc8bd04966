"""A table as blocks of whole rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._context import Context
from .._table import Container

_Result = TypeVar("_Result")

MOST_WHOLE_CELLS = 10_000_000  # a memory map of no more is taken as any other array
EDGE_ROWS = 4096  # that a block borrows on each side: a few steps of even a thousand series
_BLOCK_CELLS = 2**21  # 16 MB: work enough for every thread, in little memory


@dataclass(frozen=True, eq=False)
class BlockTask:
    """A function of a block and its number, whose errors say which block they are about."""

    function: Callable[[Any, int], Any]
    location: str

    def __call__(self, block: Any, number: int) -> Any:
        """Run the function."""
        try:
            return self.function(block, number)
        except ValueError as error:
            raise ValueError(f"In block {number} of {self.location}: {error}") from error


class RowBlocks(ABC):
    """Blocks count from 0, and are read afresh on each pass."""

    empty: Any  # the table without its rows
    threads_per_task: int | None = None

    @abstractmethod
    def reduce(
        self,
        function: Callable[[Any, int], _Result],
        merge: Callable[[_Result, _Result], _Result],
        context: Context,
    ) -> _Result:
        """Make one pass. Results are merged in the order of the blocks."""

    def map(self, function: Callable[[Any, int], Any], template: Container, borrows: bool) -> Any:
        """Give a lazy collection like this one, which can hold the template's levels.

        If a block `borrows`, the function also gets the rows on each side, and gives them back.
        """
        raise NotImplementedError

    def join(self, parts: Sequence[Any]) -> Any:
        """Stack rows that were taken from blocks."""
        return stacked(parts)


def stacked(parts: Sequence[Any]) -> Any:
    """Join arrays' rows, with any masks."""
    is_masked = any(isinstance(part, np.ma.MaskedArray) for part in parts)
    return (np.ma.concatenate if is_masked else np.concatenate)(parts)


class SlicedArray(RowBlocks):
    """An array that is read a few megabytes at a time."""

    def __init__(self, array: NDArray[Any]) -> None:
        self.array, self.empty = array, np.asarray(array[:0])
        size = max(_BLOCK_CELLS // max(array.shape[1], 1), 1)
        self.slices = [slice(start, start + size) for start in range(0, len(array) or 1, size)]
        self._location = f"the array, whose blocks have {size:,} rows each"

    def reduce(
        self,
        function: Callable[[Any, int], _Result],
        merge: Callable[[_Result, _Result], _Result],
        context: Context,
    ) -> _Result:
        task = BlockTask(function, self._location) if len(self.slices) > 1 else function
        numbers = context.steps(range(len(self.slices)))
        parts: Iterator[_Result] = (
            task(np.asarray(self.array[self.slices[k]]), k) for k in numbers
        )
        return reduce(merge, parts)
