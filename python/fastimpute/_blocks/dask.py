"""Dask arrays and frames, on whichever scheduler is current."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

from dask.delayed import delayed

from .._context import Context
from .sources import Blocks, Task

_Result = TypeVar("_Result")

_FAN_IN = 8


class Lazy(Blocks):
    """A Dask collection. Its scheduler fills the cores with tasks, so each takes one thread."""

    threads_per_task = 1
    _blocks: list[Any]

    def reduce(
        self,
        function: Callable[[Any, int], _Result],
        merge: Callable[[_Result, _Result], _Result],
        context: Context,
    ) -> _Result:
        task, merge_all = self._share(function), delayed(partial(reduce, merge))
        parts = [delayed(_run)(block, task, k) for k, block in enumerate(self._blocks)]
        while len(parts) > 1:
            parts = [merge_all(parts[k : k + _FAN_IN]) for k in range(0, len(parts), _FAN_IN)]
        result: _Result = parts[0].compute()
        return result

    @abstractmethod
    def map(self, function: Callable[[Any, int], Any]) -> Any:
        """Give a collection like this one, to be computed later."""

    def _share(self, function: Callable[[Any, int], Any]) -> Any:
        """Put a function and its arrays in the graph once, so that each worker gets one copy."""
        return delayed(Task(function, "the Dask collection"), traverse=False)


class DaskArray(Lazy):
    """An array, whose chunks are joined across the columns."""

    def __init__(self, array: Any) -> None:
        from dask.array.utils import meta_from_array

        if array.ndim != 2:
            raise ValueError(
                f"The table must be 2-D, rows by columns, but has shape {array.shape}."
            )
        self._array, self._column_chunks = array.rechunk({1: -1}), array.chunks[1]
        self._blocks = list(self._array.to_delayed().ravel())
        self.empty = meta_from_array(array).reshape(0, array.shape[1])

    def map(self, function: Callable[[Any, int], Any]) -> Any:
        filled = self._array.map_blocks(_run_on_chunk, self._share(function), meta=self.empty)
        return filled.rechunk({1: self._column_chunks})


class DaskFrame(Lazy):
    """A frame, whose blocks are its partitions."""

    def __init__(self, frame: Any) -> None:
        from dask.dataframe.dispatch import make_meta

        self._frame, self._blocks, self.empty = frame, frame.to_delayed(), make_meta(frame)

    def map(self, function: Callable[[Any, int], Any]) -> Any:
        return self._frame.map_partitions(_run_on_partition, self._share(function), meta=self.empty)

    def join(self, parts: Sequence[Any]) -> Any:
        import pandas as pd

        return pd.concat(parts)


def _run(block: Any, task: Task, number: int) -> Any:
    return task(block, number)


def _run_on_chunk(block: Any, task: Task, block_id: Any = None) -> Any:
    return task(block, block_id[0])


def _run_on_partition(block: Any, task: Task, partition_info: Any = None) -> Any:
    return task(block, partition_info["number"])
