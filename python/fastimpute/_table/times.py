"""Dates, durations and times of day as seconds, whether a column's type says so or it is text."""

import datetime
import re
from collections.abc import Sequence
from itertools import filterfalse, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats

DAY = 86_400.0  # seconds
# How a column holds time. A date is named by the order in which text would give its parts.
DATE_ORDERS = "ymd", "dmy", "mdy"
DURATION, CLOCK, NUMBER = "duration", "clock", "number"

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
_CLOCK = re.compile(r"\d\d?:\d\d\b.*|[012]\d\.[0-5]\d\.[0-5]\d")
_DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?:\d{{1,4}}([-/.])\w{{1,3}}\1\d{{1,4}}"
    rf"|\d\d?[- ]?{_MONTH},?[- ]?\d{{2,4}}|{_MONTH}\.? \d\d?,? \d{{4}})(?:\b|T).*",
    re.IGNORECASE,
)
# In any language: 03-Mär-2020.
NAMED_MONTH_DATE = re.compile(r"[0-3]?\d([-/.])[^\W\d]{3}\1(19|20)\d\d\b.*")
_DAYS = re.compile(r"\d+ days?,?( \d\d?:\d\d.*)?")
_YEAR_AND_MONTH = re.compile(r"[12]\d{3}[-/](0[1-9]|1[0-2])")
_DIGITS_ONLY = bytes(k if chr(k) in "0123456789\n" else ord(" ") for k in range(256))
_FIRST_SHORT_YEAR = 69  # as in POSIX, 69 is 1969 and 68 is 2068
_TEXTS_TO_JUDGE = 1000
_MOST_STRAYS = 0.1  # as a share of the distinct texts, such as "unknown"


class Times(NamedTuple):
    """A column of time; NaN in its gaps."""

    kind: str
    seconds: Floats


def times_of(cells: NDArray[Any]) -> Times | None:
    """Read NumPy's times, or Python's with None in the gaps."""
    if cells.dtype.kind == "O":
        return _times_of_objects(cells.tolist())
    if cells.dtype.kind not in "mM":
        return None
    if cells.dtype.kind == "m":
        return Times(DURATION, cells / np.timedelta64(1, "s"))
    return Times("ymd", (cells - np.datetime64(0, "D")) / np.timedelta64(1, "s"))


def _times_of_objects(cells: list[Any]) -> Times | None:
    kinds = set(map(type, cells)) - {type(None)}
    for kind, base, convert in [
        ("ymd", datetime.date, _since_1970),
        (DURATION, datetime.timedelta, datetime.timedelta.total_seconds),
        (CLOCK, datetime.time, lambda one: 3600 * one.hour + 60 * one.minute + one.second),
    ]:
        if kinds and all(issubclass(one, base) for one in kinds):
            seconds = {one: np.nan if one is None else convert(one) for one in set(cells)}
            return Times(kind, np.fromiter(map(seconds.__getitem__, cells), float, len(cells)))
    return None


def _since_1970(day: Any) -> float:
    seconds: float = (day.toordinal() - datetime.date(1970, 1, 1).toordinal()) * DAY
    if isinstance(day, datetime.datetime):
        offset = day.utcoffset() or datetime.timedelta()
        seconds += 3600 * day.hour + 60 * day.minute + day.second - offset.total_seconds()
    return seconds


def kind_of_text(texts: Sequence[str], *, loosely: bool = False) -> str | None:
    """Say how some distinct texts hold time, if all but a few do.

    `loosely` also takes months and numbers of days, which may as well be categories.
    """
    some = [text.strip() for text in texts[:: len(texts) // _TEXTS_TO_JUDGE + 1]]
    most_strays = int(_MOST_STRAYS * len(some))

    def are_mostly(pattern: re.Pattern[str]) -> bool:
        strays = filterfalse(pattern.fullmatch, some)
        return next(islice(strays, most_strays, None), None) is None

    if loosely and (are_mostly(_YEAR_AND_MONTH) or are_mostly(_DAYS)):
        return DURATION if are_mostly(_DAYS) else "ymd"
    kinds = [*DATE_ORDERS[1:], DATE_ORDERS[0]] * are_mostly(_DATE) + [CLOCK] * are_mostly(_CLOCK)
    if not kinds:
        return None

    def misfit(kind: str) -> tuple[int, int]:
        """Days and months that are swapped either make no date, or scatter the dates."""
        seconds = parse(some, kind)
        steps = np.diff(np.unique(seconds[~np.isnan(seconds)]))
        unevenness = steps.max() / np.median(steps) if len(steps) else 1
        return int(np.isnan(seconds).sum()), round(np.log2(unevenness))

    if sum(text[:4].isdigit() for text in some) > most_strays:
        kinds = ["ymd"]
    (n_unread, _), _, kind = min((misfit(kind), k, kind) for k, kind in enumerate(kinds))
    return kind if n_unread <= most_strays else None


def parse(texts: Sequence[str], kind: str) -> Floats:
    """Read texts as seconds; NaN for one that is no such time. Time zones are ignored."""
    lines = "\0".join(texts).replace("\n", " ").replace("\0", "\n").lower()
    if lines.count("\n") != len(texts) - 1:
        return np.full(len(texts), np.nan)
    numbered = re.sub(_MONTH, lambda name: f" {_MONTHS.index(name[0][:3]) + 1} ", lines)
    fields = _first_numbers(numbered)
    if kind == DURATION:
        return np.asarray(fields[0] * DAY + [3600, 60, 1] @ np.nan_to_num(fields[1:4]))
    hour, minute, second = np.nan_to_num(fields[3:] if kind in DATE_ORDERS else fields[:3])
    if re.search(r"[ap]m\b", lines):
        words = np.array(lines.split("\n"))
        is_am, is_pm = (np.char.find(words, half) >= 0 for half in ("am", "pm"))
        hour = np.where(is_am | is_pm, hour % 12 + 12 * is_pm, hour)
    seconds: Floats = 3600 * hour + 60 * minute + second
    if kind not in DATE_ORDERS:
        return np.where(np.isnan(fields[1]), np.nan, seconds)
    year, month, day = (fields[kind.index(part)] for part in "ymd")
    day = np.where(np.isnan(day) & (year > 1800), 1, day)  # a year and a month
    year = year + (year < 100) * np.where(year < _FIRST_SHORT_YEAR, 2000, 1900)
    is_date = (year < 10_000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(is_date, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.float64) + day - 1
    return np.where(is_date, days * DAY + seconds, np.nan)


def _first_numbers(lines: str) -> Floats:
    """Give the first six runs of digits in each line, as 6 × lines; NaN where there are fewer."""
    digits = ("\n" + lines).encode(errors="replace").translate(_DIGITS_ONLY)
    numbers = np.fromstring(digits.replace(b"\n", b" -1 ").decode(), sep=" ")
    starts = np.flatnonzero(numbers < 0)
    counts = np.diff(starts, append=len(numbers)) - 1
    places = np.arange(6)[:, None]
    return np.where(places < counts, numbers.take(starts + 1 + places, mode="clip"), np.nan)
