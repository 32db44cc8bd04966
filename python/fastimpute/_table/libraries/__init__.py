"""The frame libraries, each read and written in its own terms, which alone keep a type exactly."""

import sys
from importlib import import_module
from typing import Any

from .base import Column, Frame

__all__ = ["Column", "Frame", "open_frame"]

# A library's module and class, and the module and class that adapt them.
_ADAPTERS = [
    ("pandas", "DataFrame", ".pandas", "PandasFrame"),
    ("polars", "DataFrame", ".polars", "PolarsFrame"),
    ("pyarrow", "Table", ".arrow", "ArrowFrame"),
]


def open_frame(frame: Any) -> Frame:
    """Wrap a frame, without loading any library but its own."""
    for library, kind, module, adapter in _ADAPTERS:
        if isinstance(frame, getattr(sys.modules.get(library), kind, ())):
            opened: Frame = getattr(import_module(module, __name__), adapter)(frame)
            return opened
    raise TypeError(
        f"A {type(frame).__name__} is not a table that can be filled. Pass a pandas or polars "
        "DataFrame, an Arrow Table or an array; collect a lazy frame first."
    )
