"""The range and the levels of the fitted table, which only later rows can leave."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._context import Context
from ..._storage import Saveable
from ..._table import Schema
from ..._typing import Floats, Indices, Mask
from ..step import Rows, are_among, have
from .inputs import NEW_LEVEL, Outside, gaps_of

_TAIL = 8  # outermost values, whose mean excess is the scale of an exponential tail
_ROWS_FOR_A_FALSE_FLAG = 100  # the margins of a small table grow until that is rarer still
_N_COSINES = 4  # of an input's ranks, which follow any curve that turns up to thrice
_MOST_LEVELS = 4  # of a category; an input that moves any shows in its commonest
_LEAST_EVIDENCE = 3  # in standard errors, beyond what the number of inputs allows
# An input that explains 2% of a column, such as a row number, hardly moves its fill;
_LEAST_LINK = 0.15
_LEAST_EFFECT = 0.05  # nor does an excess that is worth so few of its deviations


@dataclass(frozen=True, eq=False)
class Ranges(Saveable, tag="ranges", keys="inputs lower upper scale links correlations"):
    """The inputs that some column depends on. One of codes has an infinite scale."""

    inputs: Indices
    lower: Floats
    upper: Floats
    scale: Floats
    links: Floats  # inputs × columns: the correlation ratio, or 0
    correlations: Floats

    @classmethod
    def fit(
        cls, rows: Rows, sample: Indices, values: Floats, inputs: Indices, ends: Floats, coded: Mask
    ) -> "Ranges":
        """Take the `values` of a sample of the rows, and the `ends` of every row's."""
        x, is_number, schema = values[:, inputs], ~coded[inputs], rows.table.schema
        ordered, counts = np.sort(x, axis=0), (x == x).sum(axis=0)
        tails = np.arange(_TAIL + 1)[:, None].clip(max=(counts - 1).clip(0))
        low, high = (np.take_along_axis(ordered, k, 0) for k in (tails, counts - 1 - tails))
        width = 1 + np.log(_ROWS_FOR_A_FALSE_FLAG * is_number.sum() / counts.clip(1) + 1)
        lower, upper = (
            end + width * ((tail[:-1] - tail[-1]) / _TAIL).sum(axis=0)
            for end, tail in zip(ends[:, inputs], (low, high), strict=True)
        )
        x, scale = _standardised(x, rows.context)

        shown = np.flatnonzero(schema.indicators.codes <= _MOST_LEVELS)
        y, _ = _standardised(rows.numbers(shown, sample), rows.context)
        squares, correlations = _measure_links(x, y, is_number, rows.context)
        firsts = np.flatnonzero(schema.indicators.codes[shown] <= 1)
        links = np.sqrt(np.maximum.reduceat(squares, firsts, axis=1))
        links[links < _LEAST_LINK] = links[np.arange(len(inputs)), inputs] = 0
        correlations = correlations[:, firsts].clip(-links, links) * is_number[:, None]
        parts: tuple[NDArray[Any], ...] = (
            inputs,
            np.where(is_number, lower, NEW_LEVEL / 2),
            np.where(is_number, upper, np.inf),
            np.where(is_number, scale, np.inf),
            links,
            correlations,
        )
        return cls(*(part[links.any(axis=1)] for part in parts))

    def locate(self, values: NDArray[Any], rows: Rows) -> list[Outside]:
        """Find the gaps whose rows are beyond, each with the input that moves it most."""
        x = values[:, self.inputs]
        is_beyond = (x < self.lower) | (x > self.upper)
        if not is_beyond.any():
            return []
        hit, used = np.flatnonzero(is_beyond.any(axis=1)), np.flatnonzero(is_beyond.any(axis=0))
        x, is_beyond = x[np.ix_(hit, used)], is_beyond[np.ix_(hit, used)]
        excess = np.where(is_beyond, x - x.clip(self.lower[used], self.upper[used]), 0)
        excess /= self.scale[used]
        sizes, parts = np.where(np.isinf(self.scale[used]), is_beyond, np.abs(excess)), []
        is_moved = self.links[used].any(axis=0) & np.isnan(rows.values[hit]).any(axis=0)
        for k in np.flatnonzero(is_moved).tolist():
            gaps = np.flatnonzero(gaps_of(rows.table, k)[hit])
            effects = sizes[gaps] * self.links[used, k]
            is_moved = effects.max(axis=1, initial=0) > _LEAST_EFFECT
            gaps, best = gaps[is_moved], effects[is_moved].argmax(axis=1)
            links = self.links[used[best], k], self.correlations[used[best], k]
            found = self.inputs[used[best]], excess[gaps, best], *links
            parts.append(Outside.of(hit[gaps], k, *found, -1, 0))
        return parts

    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        n, d = len(self.inputs), len(schema.roles)
        return (
            are_among(self.inputs, d)
            and have("f8", (n,), self.lower, self.upper, self.scale)
            and have("f8", (n, d), self.links, self.correlations)
            and bool(
                (self.scale > 0).all() and (np.abs([self.links, self.correlations]) <= 1).all()
            )
        )


def _standardised(values: NDArray[Any], context: Context) -> tuple[Floats, Floats]:
    summary = _native.summarise_columns(values, context)
    scale = np.where(summary["deviation"] > 0, summary["deviation"], np.inf)
    return (values - summary["mean"]) / scale, scale


def _measure_links(x: Floats, y: Floats, is_number: Mask, context: Context) -> Floats:
    """Give inputs × columns of the share of variance that is explained, and of correlations.

    A number explains through cosines of its ranks, and codes through their means. A share that
    chance could give is 0.
    """
    x, y = np.ascontiguousarray(x.T), np.ascontiguousarray(y.T)
    is_known, is_seen, z = x == x, (y == y) * 1.0, np.nan_to_num(y)
    order = np.argsort(x, axis=1, kind="stable")
    explained, n_terms = np.zeros((2, len(x), len(y)))
    waves = np.zeros((len(x), _N_COSINES, x.shape[1]))
    for k, n_known in enumerate(is_known.sum(axis=1).tolist()):
        rows = order[k, :n_known]
        starts = np.flatnonzero(np.diff(x[k, rows], prepend=-np.inf))
        sizes = np.diff(starts, append=n_known)
        if is_number[k] and len(starts) > 1:
            ranks = (starts + sizes / 2) * (np.pi / n_known)
            terms = np.cos(np.arange(min(len(starts), _N_COSINES + 1))[:, None] * ranks)
            axes = np.linalg.qr((terms * sizes**0.5).T)[0].T[1:] * (n_known / sizes) ** 0.5
            waves[k][: len(axes), rows], n_terms[k] = axes.repeat(sizes, axis=1), len(axes)
        elif len(starts) > 1:
            sums, counts = (np.add.reduceat(one[:, rows], starts, axis=1) for one in (z, is_seen))
            explained[k], n_terms[k] = (sums**2 / counts.clip(1)).sum(axis=1), (counts > 0).sum(1)

    def products(a: Floats, b: Floats) -> Floats:
        return _native.multiply_transposed(a, b, context)

    counts, totals = products(is_known * 1.0, is_seen).clip(1), products(is_known * 1.0, z**2)
    by_wave = products(waves.reshape(-1, x.shape[1]), z).reshape(len(x), _N_COSINES, len(y))
    explained += (by_wave**2).sum(axis=1) / counts
    shares, n_free = (explained / (totals + 1e-9)).clip(0, 1 - 1e-9), (counts - n_terms).clip(0)
    ratios = shares / (1 - shares) * n_free / n_terms.clip(1)
    # Paulson's normal approximation to F.
    above, below, roots = 2 / 9 / n_terms.clip(1), 2 / 9 / n_free.clip(1), np.cbrt(ratios)
    scores = ((1 - below) * roots - (1 - above)) / np.sqrt(above + below * roots**2)
    is_real = scores > np.sqrt(_LEAST_EVIDENCE**2 + 2 * np.log(len(x)))
    shares = (1 - (1 - shares) * counts / n_free.clip(1)).clip(0) * is_real
    return np.array([shares, products(np.nan_to_num(x), z) / counts])
