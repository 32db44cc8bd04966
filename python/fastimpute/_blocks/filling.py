"""Filling a table block by block: lazily for Dask, and otherwise into an array."""

import os
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._context import Context
from .._errors import OptionError, silenced
from .._fitting import FittedModel, fill, view_for
from .._methods import name_of
from .._options import Options
from .._table import read
from .._typing import Mask
from .sources import Blocks, SlicedArray


def fill_blocks(
    blocks: Blocks, fitted: FittedModel, options: Options, out: Any, has_gaps: Mask | None = None
) -> Any:
    """Fill every block. Where `has_gaps` is known, lazy blocks need not warn for themselves."""
    template = view_for(fitted, read(blocks.empty, schema=fitted.schema))
    template.check_width(len(fitted.columns.fallback))
    n_threads = options.n_threads or blocks.threads_per_task
    if isinstance(blocks, SlicedArray):
        out = np.empty(blocks.array.shape, blocks.array.dtype) if out is None else out
        with options.context(name_of(fitted.method)) as context:
            task = partial(_fill_into, fitted, n_threads, [out[rows] for rows in blocks.slices])
            left = blocks.reduce(task, np.logical_or, context)
        if isinstance(out, np.memmap):
            out.flush()
        fitted.columns.warn_of_gaps_left(template, left)
        return out
    if has_gaps is not None:
        fitted.columns.warn_of_gaps_left(template, has_gaps)
    lazy: Any = blocks
    return lazy.map(
        partial(_fill if has_gaps is None else _fill_quietly, fitted, n_threads), fitted.schema
    )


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


def _context(fitted: FittedModel, n_threads: int | None, number: int) -> Context:
    # A method that draws at random must not repeat its draws in every block.
    seed = Context(seed=fitted.seed).kernel_seed(f"block {number}") if number else fitted.seed
    return Context(seed=seed, n_threads=n_threads)


def _fill(fitted: FittedModel, n_threads: int | None, block: Any, number: int) -> Any:
    return fill(fitted, read(block, schema=fitted.schema), _context(fitted, n_threads, number))


def _fill_quietly(*arguments: Any) -> Any:
    with silenced():
        return _fill(*arguments)


def _fill_into(
    fitted: FittedModel, n_threads: int | None, targets: list[NDArray[Any]], block: Any, number: int
) -> Mask:
    container = read(block, schema=fitted.schema)
    with silenced():
        targets[number][:] = fill(fitted, container, _context(fitted, n_threads, number))
    return fitted.columns.gaps_left(view_for(fitted, container))
