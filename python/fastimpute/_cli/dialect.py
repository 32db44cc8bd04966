"""Guessing a text file's separator."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .layout import used_width, usual_width

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TRUST = {",": 0.8, " ": 0.3}  # these also occur within cells


@dataclass(frozen=True)
class Dialect:
    """How a line is cut into cells."""

    separator: str
    skips_spaces: bool

    @classmethod
    def of(cls, lines: list[str], given: str | None) -> "Dialect":
        """Take the separator that cuts the most lines alike. A comma also occurs in numbers."""
        before_quotes = "".join(lines).split('"')[:-1:2]  # and not within them

        def dialect(separator: str) -> "Dialect":
            is_spaced = any(text.endswith(f"{separator} ") for text in before_quotes)
            return cls(separator, separator == " " or is_spaced)

        def score(separator: str) -> float:
            rows = list(filter(used_width, dialect(separator).split(lines)))
            width, share = usual_width(rows) if rows else (0, 0)
            return (width > 1) * share * _TRUST.get(separator, 1)

        declared = re.match(r'"?sep=(.)"?\s*$', lines[0] if lines else "")  # Excel's hint
        best = max(SEPARATORS, key=score)
        return dialect(given or (declared[1] if declared else best if score(best) else ","))

    def split(self, lines: Iterable[str]) -> Iterator[list[str]]:
        """Cut lines into rows."""
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=self.skips_spaces)
