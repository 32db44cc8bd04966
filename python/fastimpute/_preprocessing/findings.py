"""Things about a table that change no fit, but that its owner should hear of."""

from collections.abc import Iterator
from typing import Any

from .._errors import Advice, Finding, listing, warn
from .._table import Container
from .._table.levels import Key
from .._table.roles import FILLED_IF_DECLARED, TICK_BOX
from .._typing import Mask

_MOST_NAMED = 3


class TickBoxes(Finding):
    def statement(self) -> str:
        names = listing(list(self.columns), 5)
        return f"Left as tick boxes, being mostly blank with one value: {names}."

    def advice(self) -> Advice:
        return Advice("To fill one", "categorical", None)


class DifferingCase(Finding):
    """By column, two spellings."""

    def statement(self) -> str:
        pairs = [f"{a!r} and {b!r} in {name!r}" for name, (a, b) in self.columns.items()]
        return (
            "Levels that differ only in case are kept apart: "
            f"{listing(pairs, _MOST_NAMED, quote=False)}. Spell them alike if they are one."
        )


class EmptyColumns(Finding):
    is_routine = True

    def statement(self) -> str:
        names = f"column{'s' * (len(self.columns) > 1)} {listing(list(self.columns))}"
        return f"No observed value to learn from in {names}: gaps there are left."


class GapsLeft(Finding):
    """By column, why it is passed through."""

    is_routine = True

    def statement(self) -> str:
        reasons = listing([f"{name!r} ({why})" for name, why in self.columns.items()], quote=False)
        return f"Gaps are left in {reasons}: only numbers and categories are filled."

    def advice(self) -> Advice | None:
        names = [name for name, why in self.columns.items() if why in FILLED_IF_DECLARED]
        return Advice(f"To fill {listing(names)}", "categorical", None) if names else None


def gaps_left(table: Container, columns: list[int]) -> list[Finding]:
    """Say why some columns are not filled."""
    reasons = {table.label(k): table.passed.get(k) for k in columns}
    return _found(
        TickBoxes({name: why for name, why in reasons.items() if why == TICK_BOX}),
        EmptyColumns({name: why for name, why in reasons.items() if why is None}),
        GapsLeft({name: why for name, why in reasons.items() if why not in (None, TICK_BOX)}),
    )


def report_findings(table: Container, is_wanted: Mask) -> None:
    """Warn of tick boxes, and of doubtful spellings."""
    boxes = [k for k, why in table.passed.items() if why == TICK_BOX and is_wanted[k]]
    spellings = DifferingCase(dict(_differing_in_case(table)))
    for finding in _found(*gaps_left(table, boxes), spellings):
        warn(finding)


def _found(*findings: Finding) -> list[Finding]:
    return [one for one in findings if one.columns]


def _differing_in_case(table: Container) -> Iterator[tuple[Any, tuple[Key, str]]]:
    schema = table.schema
    for k, role in enumerate(() if schema.is_plain else schema.roles):
        levels = role if isinstance(role, tuple) else schema.groupings.get(k, ())
        spellings: dict[str, Key] = {}
        for level in (level for level in levels if isinstance(level, str)):
            if (first := spellings.setdefault(level.strip().casefold(), level)) != level:
                yield table.label(k), (first, level)
                break
