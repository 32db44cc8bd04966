"""The flags that say how to read a file."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from .._table.levels import Key
from .._table.roles import Role


@dataclass(frozen=True)
class Reading:
    """None leaves a matter to be guessed. Columns go by name, or by number from 1."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: bool | None = None
    header_rows: int | None = None
    footer: int | None = None
    row_names: bool | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    missing_in: tuple[tuple[str, str], ...] = ()
    usual_missing: bool = True
    keep_ragged: bool = False
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    rounds: bool = True  # filled numbers, to the decimals that their column has
    # A saved model decides how the columns that it knows are read.
    roles: Mapping[str, Role] = field(default_factory=dict)
    orders: Mapping[str, tuple[Key, ...]] = field(default_factory=dict)
