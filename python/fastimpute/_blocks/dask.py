"""Dask arrays and frames, on whichever scheduler is current."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, TypeVar

import numpy as np
from dask import config
from dask.delayed import delayed

from .._context import Context
from .._table import Container
from .._table.libraries import open_frame
from .row_blocks import EDGE_ROWS, BlockTask, RowBlocks, stacked

_Result = TypeVar("_Result")

_FAN_IN = 8  # results merged by one task, which must hold them all
_MOST_LENDERS = 3  # blocks on each side, in case the nearest are short


class DaskCollection(RowBlocks):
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

    def _edges(self) -> list[Any]:
        """Give, lazily, the rows before each block and those after it."""
        heads, tails = ([delayed(cut)(one) for one in self._blocks] for cut in (_head, _tail))
        return [
            delayed(_nearest)(tails[max(k - _MOST_LENDERS, 0) : k], heads[k + 1 :][:_MOST_LENDERS])
            for k in range(len(heads))
        ]

    def _share(self, function: Callable[[Any, int], Any]) -> Any:
        """Put a function and its arrays in the graph once, so that each worker gets one copy."""
        return delayed(BlockTask(function, "the Dask collection"), traverse=False)


class DaskArray(DaskCollection):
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

    def map(self, function: Callable[[Any, int], Any], template: Container, borrows: bool) -> Any:
        import dask.array as da

        task, (lengths, (width,)) = self._share(function), self._array.chunks
        filled = self._array.map_blocks(_run_on_chunk, task, meta=self.empty)
        if borrows:
            parts = enumerate(zip(self._blocks, self._edges(), strict=True))
            tasks = (
                delayed(_between_edges)(task, stacked, edges, one, k) for k, (one, edges) in parts
            )
            chunks = zip(tasks, lengths, strict=True)
            filled = da.concatenate(
                [da.from_delayed(one, (n, width), meta=self.empty) for one, n in chunks]
            )
        return filled.rechunk({1: self._column_chunks})


class DaskFrame(DaskCollection):
    """A frame, whose blocks are its partitions."""

    def __init__(self, frame: Any) -> None:
        from dask.dataframe.dispatch import make_meta

        self._frame, self._blocks = frame, frame.to_delayed()
        self.empty = make_meta(frame)

    def map(self, function: Callable[[Any, int], Any], template: Container, borrows: bool) -> Any:
        import dask.dataframe as dd

        types, edges = _PartitionTypes.of(self.empty, template), []
        if borrows:  # as the partitions of a frame, so that each goes to its own task alone
            boxes = [delayed(_boxed)(one) for one in self._edges()]
            with config.set({"dataframe.convert-string": False}):
                edges = [dd.from_delayed(boxes, _boxed(None)[:0], verify_meta=False)]
        # Only map_partitions tells Dask that the result's rows are the input's. It would join
        # any other result to the input by index labels, which may repeat.
        return self._frame.map_partitions(
            _run_on_partition,
            self._share(partial(types.apply, function)),
            *edges,
            align_dataframes=False,
            meta=self.empty.astype(types.wider | types.retyped),
            enforce_metadata=False,
        )

    def join(self, parts: Sequence[Any]) -> Any:
        import pandas as pd

        return pd.concat(parts)


def _run(block: Any, task: BlockTask, number: int) -> Any:
    return task(block, number)


def _run_on_chunk(block: Any, task: BlockTask, block_id: Any = None) -> Any:
    return task(block, block_id[0])


def _run_on_partition(
    block: Any, task: BlockTask, box: Any = None, partition_info: Any = None
) -> Any:
    if box is None:
        return task(block, partition_info["number"])
    return _between_edges(task, _concatenated, box.iloc[0, 0], block, partition_info["number"])


def _rows(block: Any) -> Any:
    return getattr(block, "iloc", block)


def _head(block: Any) -> Any:
    return _rows(block)[:EDGE_ROWS].copy()


def _tail(block: Any) -> Any:
    return _rows(block)[-EDGE_ROWS:].copy()


def _nearest(tails: list[Any], heads: list[Any]) -> tuple[list[Any], list[Any]]:
    """Keep as few as have enough rows."""
    while sum(map(len, tails[1:])) >= EDGE_ROWS:
        tails = tails[1:]
    while sum(map(len, heads[:-1])) >= EDGE_ROWS:
        heads = heads[:-1]
    return tails, heads


def _boxed(edges: Any) -> Any:
    import pandas as pd

    return pd.DataFrame({"edges": pd.Series([edges], dtype=object)})


def _between_edges(task: BlockTask, join: Any, edges: Any, block: Any, number: int) -> Any:
    before, after = ([one for one in side if len(one)] for side in edges)
    first = sum(map(len, before))
    return _rows(task(join([*before, block, *after]), number))[first : first + len(block)]


def _concatenated(frames: list[Any]) -> Any:
    from dask.dataframe.dispatch import concat  # which joins unlike categories

    return concat(frames)


@dataclass(frozen=True, eq=False)
class _PartitionTypes:
    """The types that every filled partition must have, by column, whatever rows it holds."""

    wider: dict[Any, Any]  # categories that lack one of the model's levels
    retyped: dict[Any, Any]  # columns that can only be all gaps, and were given the wrong type
    integers: dict[Any, Any]

    @classmethod
    def of(cls, empty: Any, template: Container) -> "_PartitionTypes":
        from dask.dataframe.utils import has_known_categories

        from .._table.libraries.pandas import with_categories

        wider: dict[Any, Any] = {}
        retyped: dict[Any, Any] = {}
        schema, columns = template.schema, open_frame(empty).columns
        for k, place in enumerate(template.places or ()):
            column, name, series = columns[place], empty.columns[place], empty.iloc[:, place]
            role, is_spelt = (
                schema.levels_to_fill(k),
                column.kind == "text" and (k in schema.markers or schema.reads_marks),
            )
            is_spelt |= series.dtype.kind == "b"
            if schema.roles[k] is None and column.kind != "number" and not is_spelt:
                retyped[name] = np.float64 if k not in schema.scales else object
            elif not role:
                continue
            elif series.dtype == "category" and has_known_categories(series):
                order = column.levels_with(role, schema.orders.get(k, ()))
                wider[name] = with_categories(series.array, order).dtype
            elif column.kind in ("number", "other") and not column.suits(role):
                retyped[name] = object
        integers = {name: kind for name, kind in empty.dtypes.items() if kind.kind in "iu"}
        return cls(wider, retyped, integers)

    def apply(self, function: Callable[[Any, int], Any], block: Any, number: int) -> Any:
        # A merge makes floats of integers, and does not say.
        floats = [name for name in self.integers if block[name].dtype.kind == "f"]
        whole = [name for name in floats if (block[name].dropna() % 1 == 0).all()]
        typed = block.astype(self.wider | dict.fromkeys(whole, "Int64"))
        # Dask renumbers the partitions that a later step selects, so their labels and gaps seed
        # the draws instead.
        filled = function(typed, _fingerprint(block))
        integers = {name: self.integers[name] for name in whole if not filled[name].hasnans}
        return filled.astype(integers | self.retyped)


def _fingerprint(block: Any) -> int:
    from pandas.util import hash_pandas_object

    labels = hash_pandas_object(block.index).to_numpy()
    return zlib.crc32(labels.tobytes(), zlib.crc32(block.isna().to_numpy().tobytes()))
