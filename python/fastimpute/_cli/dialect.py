"""Guessing a text file's encoding and separator."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from .layout import used_width, usual_width

_MARKS = {  # longest first: UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_TRUST = {",": 0.8, " ": 0.3}  # these also occur within cells
_GUESS_BYTES = 1 << 20


@dataclass(frozen=True)
class Encoding:
    """A codec, and the byte-order mark that the file began with."""

    name: str
    mark: bytes = b""

    @classmethod
    def of(cls, data: bytes, given: str | None) -> "Encoding":
        """Believe a byte-order mark, then the user, then UTF-8, then a guess."""
        for mark, name in _MARKS.items():
            if data.startswith(mark):
                return cls(name, mark)
        if given is not None:
            try:
                return cls(codecs.lookup(given).name.removesuffix("-sig"))
            except LookupError:
                raise ValueError(f"--encoding names {given!r}, which is unknown.") from None
        if b"\0" in data[:1000]:
            if not re.search(rb"\n\0|\0\n", data[:_GUESS_BYTES]) or b"\0\0\0" in data[:1000]:
                raise ValueError("The file is not text, Parquet or xlsx.")
            return cls(
                "utf-16-be" if data[:1000:2].count(0) > data[1:1000:2].count(0) else "utf-16-le"
            )
        return cls("utf-8" if data.isascii() or _decodes(data, "utf-8") else _guess_legacy(data))

    def to_utf8(self, data: bytes) -> bytes:
        """Decode a file."""
        data = data.removeprefix(self.mark)
        if self.name == "utf-8" and data.isascii():
            return data
        try:
            return data.decode(self.name).encode()
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(
                f"Line {line} is not {self.name}. Give the right --encoding."
            ) from None


def _decodes(data: bytes, name: str) -> bool:
    try:
        return data.decode(name).encode(name) == data
    except UnicodeError:
        return False


def _guess_legacy(data: bytes) -> str:
    """Choose a code page that gives the bytes back, so that a wrong guess harms only names."""
    from charset_normalizer import from_bytes

    foreign = b"\n".join(re.findall(rb"[^\n\x80-\xff]{0,40}[\x80-\xff][^\n]*", data[:_GUESS_BYTES]))
    # Western text has few foreign letters in a row, and detectors do badly on so few.
    guesses = (
        [one.encoding for one in from_bytes(foreign)]
        if re.search(rb"[\x80-\xff]{3}", foreign)
        else []
    )
    usable = (
        name for name in [*guesses, "cp1252"] if not name.startswith("utf") and _decodes(data, name)
    )
    return next(usable, "latin-1")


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
