"""Lengths of time, as options give them."""

import datetime
import re

import numpy as np

_UNITS = {
    1e-3: "ms millisecond",
    1: "s sec second",
    60: "m min minute",
    3600: "h hr hour",
    86_400: "d day",
    604_800: "w week",
}
_SECONDS = {word: size for size, words in _UNITS.items() for word in words.split()}
_SECONDS |= {f"{word}s": size for word, size in _SECONDS.items() if len(word) > 1}
_PART = r"\s*(\d+\.?\d*)\s*([a-zA-Z]+)\s*"


def seconds_of(duration: object) -> float | None:
    """Read a timedelta, or text such as "2h" or "1 day 12 hours". None if it is neither."""
    if isinstance(duration, datetime.timedelta):
        return duration.total_seconds()
    if isinstance(duration, np.timedelta64):
        is_fixed = np.datetime_data(duration.dtype)[0] not in ("Y", "M", "generic")
        return float(duration / np.timedelta64(1, "s")) if is_fixed else None
    if not isinstance(duration, str) or not re.fullmatch(f"({_PART})+", duration):
        return None
    parts = re.findall(_PART, duration)
    # To pandas, "M" and "MS" are months.
    if any(unit.lower() not in _SECONDS or unit in ("M", "MS") for _, unit in parts):
        return None
    return sum(float(number) * _SECONDS[unit.lower()] for number, unit in parts)
