"""Dask arrays and frames, on whichever scheduler is current."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import dask
from dask.delayed import delayed

from .._context import Context
from .._table import Schema
from .._table.schema import key_of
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
        parts, merge_all = self._on_each_block(function), delayed(partial(reduce, merge))
        while len(parts) > 1:
            parts = [merge_all(parts[k : k + _FAN_IN]) for k in range(0, len(parts), _FAN_IN)]
        result: _Result = parts[0].compute()
        return result

    @abstractmethod
    def map(self, function: Callable[[Any, int], Any], schema: Schema | None) -> Any:
        """Give a lazy collection like this one, which can hold a schema's levels."""

    def _on_each_block(self, function: Callable[[Any, int], Any]) -> list[Any]:
        task = self._share(function)
        return [delayed(_run)(block, task, k) for k, block in enumerate(self._blocks)]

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

    def map(self, function: Callable[[Any, int], Any], schema: Schema | None) -> Any:
        filled = self._array.map_blocks(_run_on_chunk, self._share(function), meta=self.empty)
        return filled.rechunk({1: self._column_chunks})


class DaskFrame(Lazy):
    """A frame, whose blocks are its partitions."""

    def __init__(self, frame: Any) -> None:
        from dask.dataframe.dispatch import make_meta

        frame = frame.optimize()  # which may merge partitions
        self._divisions, self._blocks = frame.divisions, frame.to_delayed(optimize_graph=False)
        self.empty = make_meta(frame)

    def map(self, function: Callable[[Any, int], Any], schema: Schema | None) -> Any:
        from dask.dataframe import from_delayed

        wider = self._wider_categories(schema)
        integers = {name: kind for name, kind in self.empty.dtypes.items() if kind.kind in "iu"}
        # map_partitions would renumber the partitions that a later step selects.
        parts = self._on_each_block(partial(_as_declared, function, wider, integers))
        with dask.config.set({"dataframe.convert-string": False}):
            return from_delayed(parts, self.empty.astype(wider), self._divisions, verify_meta=False)

    def _wider_categories(self, schema: Schema | None) -> dict[Any, Any]:
        """Find the declared categories that lack one of a model's levels, and add it."""
        from dask.dataframe.utils import has_known_categories

        wider = {}
        for (name, column), role in zip(
            self.empty.items(), schema.roles if schema else (), strict=False
        ):
            if (
                column.dtype == "category"
                and has_known_categories(column)
                and isinstance(role, tuple)
            ):
                known = set(map(key_of, column.cat.categories))
                if new := [level for level in role if level not in known]:
                    wider[name] = column.cat.add_categories(new).dtype
        return wider

    def join(self, parts: Sequence[Any]) -> Any:
        import pandas as pd

        return pd.concat(parts)


def _run(block: Any, task: Task, number: int) -> Any:
    return task(block, number)


def _run_on_chunk(block: Any, task: Task, block_id: Any = None) -> Any:
    return task(block, block_id[0])


def _as_declared(
    function: Callable[[Any, int], Any],
    wider: dict[Any, Any],
    integers: dict[Any, Any],
    block: Any,
    number: int,
) -> Any:
    """Fill a partition in the frame's types. A merge makes floats of integers, and does not say."""
    floats = [name for name in integers if block[name].dtype.kind == "f"]
    whole = [name for name in floats if (block[name].dropna() % 1 == 0).all()]
    filled = function(block.astype(wider | dict.fromkeys(whole, "Int64")), number)
    return filled.astype({name: integers[name] for name in whole if not filled[name].hasnans})
