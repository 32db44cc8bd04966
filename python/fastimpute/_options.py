"""The keyword options that every entry point shares."""

import math
import secrets
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import timedelta
from numbers import Integral, Real
from typing import Any, TypedDict

import numpy as np

from ._context import Context
from ._durations import seconds_of
from ._errors import OptionError, check_choice, check_count, check_flag, unknown
from ._vocabulary import OPTION_WORDS


class Keywords(TypedDict, total=False):
    """The shared options as callers give them."""

    seed: int | None
    n_threads: int | None
    standardize: bool
    categorical: Sequence[Hashable] | None
    only: Sequence[Hashable] | None
    keep: Sequence[Hashable] | None
    missing_values: Any
    bounds: Any
    round_integers: bool
    progress: bool | None
    time: Hashable | None
    group: Hashable | list[Hashable] | None
    max_gap: int | str | timedelta | np.timedelta64 | None
    detection_limit: float | str | Mapping[Any, float | str] | None


@dataclass(frozen=True)
class Options:
    """The shared options, checked. `fastimpute.impute` describes them."""

    seed: int = 0
    n_threads: int | None = None
    standardize: bool = True
    categorical: Sequence[Hashable] | None = None
    keep: Sequence[Hashable] | None = None
    missing_values: Any = None
    bounds: Any = None
    round_integers: bool = False
    progress: bool | None = None
    only: Sequence[Hashable] | None = None
    time: Hashable | None = None
    group: Any = None
    max_gap: Any = None
    detection_limit: Any = None

    def __post_init__(self) -> None:
        seed: object = self.seed
        if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
            raise OptionError(f"seed must be None or a whole number of at least 0, not {seed!r}.")
        if self.n_threads is not None:
            check_count("n_threads (None uses every CPU)", self.n_threads)
        if self.progress is not None:
            check_flag("progress", self.progress)
        check_flag("standardize", self.standardize)
        check_flag("round_integers", self.round_integers)
        _check_columns("categorical", self.categorical)
        _check_columns("keep", self.keep)
        _check_columns("only", self.only)
        if not isinstance(self.time, Hashable):
            raise OptionError(
                "time must name one column or index level, or be True or False, but is a "
                f"{type(self.time).__name__}."
            )
        if not all(isinstance(one, Hashable) and not _is_flag(one) for one in self.groups or ()):
            raise OptionError("group must name a column or an index level, or be a list of them.")
        _check_max_gap(self.max_gap)
        _check_limits(self.detection_limit)

    @property
    def reads_marks(self) -> bool:
        """Whether cells such as "<0.05" give limits."""
        return isinstance(self.detection_limit, str) and self.detection_limit == "marked"

    @property
    def ignores_time(self) -> bool:
        """Whether `time` is False."""
        return _is_flag(self.time) and not self.time

    @property
    def names_time(self) -> bool:
        """Whether the caller says what the order is."""
        return self.time is not None and not self.ignores_time

    @property
    def groups(self) -> tuple[Hashable, ...] | None:
        """The labels that `group` names. A tuple is one label, as in pandas."""
        if self.group is None:
            return None
        return tuple(self.group) if isinstance(self.group, list) else (self.group,)

    @classmethod
    def parse(cls, keywords: Mapping[str, Any], method: Any = None) -> "Options":
        """Check keywords, pointing out one that belongs to the method instead."""
        names = [field.name for field in fields(cls)]
        for name in keywords:
            if name in names:
                continue
            if name in getattr(method, "__dataclass_fields__", ()):
                example = f"fi.{type(method).__name__}({name}={keywords[name]!r})"
                raise OptionError(f"{name!r} is an option of the method: pass {example}.")
            raise unknown("option", name, names, OPTION_WORDS)
        if keywords.get("seed", 0) is None:
            keywords = {**keywords, "seed": secrets.randbits(63)}
        return cls(**keywords)

    def context(self, label: str) -> Context:
        """Make the context of one call."""
        return Context(label, seed=self.seed, n_threads=self.n_threads, progress=self.progress)


def _is_flag(value: object) -> bool:
    return isinstance(value, bool | np.bool_)


def _check_max_gap(max_gap: Any) -> None:
    is_count = isinstance(max_gap, Integral) and not isinstance(max_gap, bool | np.timedelta64)
    size = max_gap if is_count else seconds_of(max_gap)
    if max_gap is not None and (size is None or not size >= 0):
        raise OptionError(
            'max_gap must be a number of rows, or a duration such as "90min", "2h" or "7d", '
            f"not {max_gap!r}."
        )


def _check_limits(option: object) -> None:
    if option is None:
        return
    is_dict = isinstance(option, Mapping)
    for limit in option.values() if isinstance(option, Mapping) else [option]:
        if isinstance(limit, str):
            check_choice("detection_limit", limit, ["observed", *["marked"] * (not is_dict)])
        elif not isinstance(limit, Real) or _is_flag(limit) or not math.isfinite(limit):
            raise OptionError(
                'detection_limit must be a number, "observed", "marked", or a dict from column to '
                f'a number or "observed", but holds {limit!r}.'
            )


def _check_columns(option: str, columns: object) -> None:
    if columns is None:
        return
    if isinstance(columns, str) or not isinstance(columns, Collection):
        raise OptionError(f"{option} must be a list of columns, such as [{columns!r}].")
    if any(_is_flag(column) for column in columns):
        raise OptionError(f"{option} must list names or positions, not be a mask.")
