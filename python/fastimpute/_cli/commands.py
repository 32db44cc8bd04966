"""The commands and their flags. The work is imported only once they have been read."""

from collections.abc import Callable
from typing import Any, TypeAlias

import click

from .._errors import needs_extra
from .._methods import DEFAULT
from .._version import __version__

_Decorator: TypeAlias = Callable[[Callable[..., Any]], Callable[..., Any]]

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def _separator(context: click.Context, flag: click.Parameter, word: str | None) -> str | None:
    character = _SEPARATORS.get(word or "", word)
    if character is not None and (len(character.encode()) != 1 or character in '"\r\n'):
        raise click.BadParameter('give one plain character, "tab" or "space".')
    return character


def _repeated(flag: str, metavar: str, purpose: str) -> _Decorator:
    text, n_values = f"{purpose} May be repeated.", len(metavar.split())
    return click.option(flag, multiple=True, nargs=n_values, metavar=metavar, help=text)


def _columns(flag: str, purpose: str) -> _Decorator:
    return _repeated(flag, "COLUMN", purpose)


def _count(flag: str, least: int, purpose: str) -> _Decorator:
    return click.option(flag, type=click.IntRange(least), metavar="N", help=purpose)


def _guessed(name: str, purpose: str) -> _Decorator:
    return click.option(f"--{name}/--no-{name}", default=None, help=purpose)


_SHARED: list[_Decorator] = [
    click.option("--seed", type=click.IntRange(0), default=0, help="For the random choices."),
    click.option("--threads", type=click.IntRange(1), help="By default, every CPU."),
    _repeated("--missing", "TEXT", "Another way in which gaps are written, as in --missing=-200."),
    _repeated("--missing-in", "COLUMN NUMBER", "A number that marks gaps in one column only."),
    click.option(
        "--usual-missing/--no-usual-missing",
        default=True,
        help="Whether NA, N/A, #N/A, NaN, null, ? and . are gaps. Empty cells always are.",
    ),
    _columns("--categorical", "Fill this column, by name or number, with one of its own values."),
    _columns("--numeric", "Read this column as numbers, even with leading zeros."),
    _columns("--keep", "Pass this column through, neither filled nor used."),
    click.option(
        "--separator",
        "--sep",
        callback=_separator,
        help='Between cells: a character, "tab" or "space".',
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--encoding", help="Such as utf-8 or cp1252."),
    click.option("--skip", type=click.IntRange(0), help="The lines above the table."),
    _guessed("header", "Whether the first row holds names."),
    _count("--header-rows", 1, "The rows that the heading takes, a row of units included."),
    _count("--footer", 0, "The last rows, such as totals, that are copied and not read as data."),
    _guessed("row-names", "Whether the first column only labels the rows."),
    click.option(
        "--keep-ragged",
        is_flag=True,
        help="Copy lines with the wrong number of cells as they are, unfilled.",
    ),
    click.option(
        "--sheet", help="A workbook's sheet or named table; by default the first with data."
    ),
]


def _shared(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SHARED):
        command = option(command)
    return command


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fastimpute")
def commands() -> None:
    """Fill the gaps in a CSV, TSV, Parquet or xlsx table."""


@commands.command()
@click.argument("source", metavar="IN")
@click.option(
    "-o",
    "--output",
    metavar="OUT",
    help="The file to write, in the format of its extension. By default, or as -, standard output.",
)
@click.option("--in-place", is_flag=True, help="Replace IN.")
@click.option("-m", "--method", help=f"Such as gaussian, knn or missforest; by default {DEFAULT}.")
@click.option(
    "--effort",
    type=click.Choice(["quick", "normal", "thorough"]),
    help="How much time auto spends for accuracy; by default normal.",
)
@_columns("--only", "Fill this column, and leave the gaps of those not named. All still predict.")
@click.option(
    "--time",
    metavar="COLUMN",
    help="What orders the rows; by default any dates. true: they are in order. false: nothing.",
)
@_columns("--group", "What tells one series from another.")
@click.option(
    "--max-gap", metavar="SIZE", help="Leave longer runs of gaps: rows, or a duration such as 2h."
)
@click.option(
    "--detection-limit",
    "limits",
    multiple=True,
    metavar="LIMIT",
    help="Gaps lie below this number; or observed, below each column's least value; or marked, for "
    "cells such as <0.05 and >200. COLUMN=LIMIT is for one column, and may be repeated.",
)
@click.option("--model", metavar="FILE", help="Fill with a saved model instead of fitting one.")
@click.option("--save-model", metavar="FILE", help="Save the fitted model.")
@click.option(
    "--max-error",
    type=click.FloatRange(0),
    metavar="T",
    help="Add each row's estimated error, in standard deviations. Rows above T keep their gaps.",
)
@_count(
    "--draws", 1, "Write N plausible tables, one below the other, with a column that numbers them."
)
@click.option(
    "--round/--no-round",
    "rounds",
    default=True,
    help="Whether filled numbers get as few decimals as their column has.",
)
@_shared
def fill(**flags: Any) -> None:
    """Fill the gaps in IN, which is a file or - for standard input.

    The file's layout is guessed, and the flags override each guess. A summary goes to standard
    error.
    """
    with needs_extra("cli"):
        from .jobs import FillJob
        from .reading import Reading
    reading = Reading.taken_from(flags)
    FillJob(reading=reading, **flags).run()


@commands.command()
@click.argument("source", metavar="IN")
@click.option("--plot", metavar="FILE", help="Draw the losses, as PNG, PDF or SVG.")
@click.option("-m", "--method", "methods", multiple=True, help="A method to try. May be repeated.")
@click.option("--repeats", type=click.IntRange(1), default=5, show_default=True)
@_shared
def compare(**flags: Any) -> None:
    """Rank methods by how well they recover hidden cells of IN."""
    with needs_extra("cli"):
        from .jobs import run_comparison
        from .reading import Reading
    reading = Reading.taken_from(flags)
    run_comparison(reading=reading, **flags)
