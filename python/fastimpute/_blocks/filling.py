"""Filling a table block by block: lazily for Dask, and otherwise into an array."""

import os
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._context import Context
from .._drawing import draw_rows
from .._errors import OptionError, one_warning, silenced
from .._fitted import FittedModel
from .._methods import name_of
from .._options import Options
from .._table import Container, read
from .row_blocks import EDGE_ROWS, RowBlocks, SlicedArray


def fill_blocks(
    blocks: RowBlocks, fitted: FittedModel, options: Options, out: Any, *, were_fitted: bool = False
) -> Any:
    """Fill every block. The fit has said what there is to say of its own."""
    fitted = fitted.joining_rows() if were_fitted else fitted
    borrows = fitted.preprocessor.reads_other_rows
    fill = partial(_fill, fitted, options.n_threads or blocks.threads_per_task, were_fitted)
    template = _check(blocks, fitted, were_fitted)
    if not isinstance(blocks, SlicedArray):
        return blocks.map(fill, template, borrows)
    out = np.empty(blocks.array.shape, blocks.array.dtype) if out is None else out
    with one_warning(), options.context(name_of(fitted.method)) as context:
        blocks.reduce(partial(_into, out, blocks, EDGE_ROWS * borrows, fill), max, context)
    if isinstance(out, np.memmap):
        out.flush()
    return out


def draw_blocks(
    blocks: RowBlocks,
    fitted: FittedModel,
    n_tables: int,
    options: Options,
    *,
    were_fitted: bool = False,
) -> list[Any]:
    """Give lazy tables. All the blocks of one share its draw of the model."""
    template = _check(blocks, fitted, were_fitted)
    n_threads = options.n_threads or blocks.threads_per_task
    seeds = (Context(seed=options.seed).kernel_seed(f"table {k}") for k in range(n_tables))
    tasks = (partial(_draw, fitted, k, n_threads, were_fitted) for k in seeds)
    return [
        blocks.map(one, template, fitted.joining_rows().preprocessor.reads_other_rows)
        for one in tasks
    ]


def _check(blocks: RowBlocks, fitted: FittedModel, were_fitted: bool) -> Container:
    template = read(blocks.empty, schema=fitted.schema)
    template.check_width(len(fitted.schema.roles))
    if were_fitted and fitted.n_gaps is not None:
        fitted.preprocessor.warn_of_gaps_left(template, fitted.n_gaps > 0)
    return template


def check_out(table: Any, out: Any) -> None:
    """Require an array that can take the filled table, and is not the table itself."""
    if out is None:
        return
    if type(table) not in (np.ndarray, np.memmap) or type(out) not in (np.ndarray, np.memmap):
        raise OptionError(
            "out needs both tables to be plain or memory-mapped NumPy arrays, but their types are "
            f"{type(table).__name__} and {type(out).__name__}. Leave it out."
        )
    if (out.shape, out.dtype) != (table.shape, table.dtype):
        raise OptionError(
            f"out must have the table's shape {table.shape} and dtype {table.dtype}, "
            f"but has {out.shape} and {out.dtype}."
        )
    if not out.flags.writeable:
        raise OptionError("out is read-only. Open its file with mode 'w+' or 'r+'.")
    files = _file_of(table), _file_of(out)
    if np.shares_memory(table, out) or (files[0] is not None and files[0] == files[1]):
        raise OptionError("out must not be the table's own memory or file. Pass a new array.")


def _file_of(array: NDArray[Any]) -> tuple[int, int] | None:
    owner: object = array
    while isinstance(owner, np.ndarray) and not isinstance(owner, np.memmap):
        owner = owner.base
    name = getattr(owner, "filename", None)
    if name is None or not os.path.exists(name):
        return None
    status = os.stat(name)
    return status.st_dev, status.st_ino


def _fill(
    fitted: FittedModel, n_threads: int | None, is_silent: bool, block: Any, number: int
) -> Any:
    context = Context(seed=fitted.seed, n_threads=n_threads, block=number)
    with silenced() if is_silent else nullcontext():
        return fitted.fill(read(block, schema=fitted.schema), context)


def _draw(
    fitted: FittedModel, seed: int, n_threads: int | None, is_silent: bool, block: Any, number: int
) -> Any:
    context = Context(seed=seed, n_threads=n_threads, block=number + 1)  # 0 is a whole table
    with silenced() if is_silent else nullcontext():
        return draw_rows(fitted, read(block, schema=fitted.schema), 1, context)[0]


def _into(
    out: NDArray[Any], blocks: SlicedArray, edge: int, fill: Any, block: Any, number: int
) -> int:
    rows = blocks.slices[number]
    first = max(rows.start - edge, 0)
    filled = fill(np.asarray(blocks.array[first : rows.stop + edge]), number)
    out[rows] = filled[rows.start - first :][: len(block)]
    return number
