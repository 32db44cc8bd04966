"""Choosing the container for a caller's table."""

from collections.abc import Hashable, Sequence
from typing import Any

from .arrays import ArrayContainer, CodedArray
from .container import Container
from .schema import Schema


def read(
    table: Any, categorical: Sequence[Hashable] | None = None, *, schema: Schema | None = None
) -> Container:
    """Check a table and wrap it. Its columns' roles are worked out, unless a schema gives them."""
    named = () if categorical is None else tuple(categorical)
    container: Container
    if is_frame(table):
        from .frames import FrameContainer  # arrays need not wait for narwhals to load

        container = FrameContainer(table, named, schema)
    elif named or (schema and any(role is not None for role in schema.roles)):
        container = CodedArray(table, named, schema)
    else:
        container = ArrayContainer(table)
    container.refuse_infinity()
    return container


def is_frame(table: object) -> bool:
    """Say whether a table has named columns."""
    return hasattr(type(table), "columns")
