"""What one call carries down to the kernels: its threads, its seed and its progress bar."""

import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from ._cpus import default_threads
from ._typing import Indices

_Item = TypeVar("_Item")

_QUIET_SECONDS = 2.0  # a bar on a shorter call would only flicker
_PLANNED_STEPS = 1000
_LATER_SECONDS = 1.0  # allowed for a phase's later kernels, which the bar cannot foresee
_MOST_THREADS = 1024  # a larger request is a slip, and would exhaust the system

_deadline = ContextVar("deadline", default=float("inf"))


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Make kernels raise TimeoutError once this long has passed."""
    token = _deadline.set(float("inf") if seconds is None else time.monotonic() + seconds)
    try:
        yield
        _check_deadline()
    finally:
        _deadline.reset(token)


def _check_deadline() -> None:
    if time.monotonic() > _deadline.get():
        raise TimeoutError("the time limit was reached")


class Context:
    """The surroundings of one call. Use it in a ``with`` block, which removes the bar."""

    def __init__(
        self,
        label: str = "",
        *,
        seed: int = 0,
        n_threads: int | None = None,
        progress: bool | None = False,
        block: int = 0,
    ) -> None:
        self.seed, self.block = seed, block  # a table's blocks share a seed, but not their noise
        self.n_threads = min(int(n_threads or default_threads()), _MOST_THREADS)
        self._label = label
        self._progress = progress
        self._started = time.monotonic()
        self._bar: Any = None
        self._step: tuple[int, int] | None = None
        self._phase_end: float | None = None

    def __enter__(self) -> "Context":
        self.report(0, 0)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.total = None  # a notebook leaves an unfinished bar on show, in red
            self._bar.close()

    def rng(self, purpose: str, *counts: int) -> np.random.Generator:
        """Open the random stream of one purpose, independent of every other."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), *counts])

    def kernel_seed(self, purpose: str) -> int:
        """Draw the seed from which a kernel derives its own streams."""
        return int(self.rng(purpose).integers(2**63))

    def sample(self, n_rows: int, most_rows: int) -> Indices:
        """Choose so many rows at random, in ascending order, or all if there are no more."""
        if n_rows <= most_rows:
            return np.arange(n_rows)
        return np.sort(self.rng("sample").choice(n_rows, most_rows, replace=False))

    def steps(self, items: Sequence[_Item]) -> Iterator[_Item]:
        """Iterate, with the bar counting these items instead of the work inside them."""
        if self._step is not None:
            yield from items
            return
        try:
            for done, item in enumerate(items):
                self._step = done, len(items)
                self.report(0, 0)
                yield item
        finally:
            self._step = None

    def for_block(self, rng: np.random.Generator) -> np.random.Generator:
        """Part a stream that every block of rows has shared so far, for what differs by row."""
        return np.random.default_rng([int(rng.integers(2**63)), self.block]) if self.block else rng

    def begin_phase(self, end: float) -> None:
        """Make the bar stand for the whole call, of which the coming kernels reach this share."""
        self._share, self._phase_end = self._phase_end or 0, end
        self._moved = time.monotonic()
        self._last = 0, 0, self._moved

    def report(self, done: int, total: int) -> None:
        """Move the bar, and keep any time limit. Kernels call this twenty times a second."""
        _check_deadline()
        done, total = self._step or (done, total)
        if self._phase_end is not None:
            share = self._advance(done, total, self._phase_end)
            done, total = int(_PLANNED_STEPS * share), _PLANNED_STEPS
        if self._bar is None:
            if not self._wants_bar():
                return
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=self._label, leave=False, unit="", miniters=0)
        if done < self._bar.n or (total or None) != self._bar.total:
            self._bar.reset(total or None)  # only this tells a notebook's widget
            self._bar.total = total or None  # to reset, None means no change
        self._bar.update(done - self._bar.n)

    def _advance(self, done: int, total: int, end: float) -> float:
        """Cover the share of the phase's rest that the time just spent is of the time to come."""
        (last_done, last_total, then), now = self._last, time.monotonic()
        gain = done - last_done if total == last_total and done >= last_done else done
        if gain > 0:
            to_come = (now - then) * max(total - done, 0) / gain + _LATER_SECONDS
            self._last = done, total, now
        else:  # work that is not counted is taken to go on as long as the call has
            to_come = now - self._started + _LATER_SECONDS
        spent, self._moved = now - self._moved, now
        self._share += (end - self._share) * spent / (spent + to_come)
        return self._share

    def _wants_bar(self) -> bool:
        if self._progress is not None:
            return self._progress
        if time.monotonic() - self._started < _QUIET_SECONDS:
            return False
        return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
