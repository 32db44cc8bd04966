"""The flags that say how to read a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """None leaves a matter to be guessed. Columns go by name, or by number from 1."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    skip: int | None = None
    header: bool | None = None
    row_names: bool | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()
    usual_missing: bool = True
    keep_ragged: bool = False
    categorical: tuple[str, ...] = ()
    numeric: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
