"""The range and the levels of the fitted table, which only later rows can leave."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import _native
from ..._storage import Saveable
from ..._table import Schema
from ..._typing import Floats, Indices
from ..source import Source
from ..step import Rows, Step, are_among, have
from .inputs import NEW_LEVEL, Outside, Survey, are_coded, gaps_to_estimate, tail_margins
from .line import OPEN, Line
from .links import measure_links

_LEAST_EFFECT = 0.05  # of a column's deviations; a lesser excess hardly moves its fill
_MOST_PARTIAL_LINK = 0.3  # the large slopes of related inputs mostly cancel
_MOST_LINK = 0.9999  # 1 is kept for a constant,
_FEWEST_ALIKE = 20  # which is one only if it was seen so often
_MOST_WILD_EXCESS = 5  # deviations, as it is more likely a slip


@dataclass(frozen=True, eq=False)
class Ranges(Saveable, tag="ranges", keys="inputs lower upper scale links correlations widest"):
    """The inputs that some column depends on. Codes and constants have an infinite scale."""

    inputs: Indices
    lower: Floats
    upper: Floats
    scale: Floats
    links: Floats  # inputs × columns: the correlation ratio, or 0
    correlations: Floats
    widest: Floats  # inputs × (lowest, highest), with the outliers

    @classmethod
    def fit(cls, source: Source, line: Line | None) -> "Ranges":
        """Add a margin to each end, and measure the links on a sample."""
        values, inputs, ends, counts, scales, sample = Survey.of(source)
        values = values[sample].astype(np.float64)
        rows, schema, raw = source.rows, source.table.schema, source.before(Step).summary
        x, is_number = values[:, inputs], ~are_coded(schema)[inputs]
        lower, upper = ends[:, inputs]
        below, above = tail_margins(x[:, is_number])
        lower[is_number] -= below
        upper[is_number] += above
        links, correlations = measure_links(x, is_number, rows, sample)
        if line:  # an input may matter only beside others, as a part does to a total
            slopes = line.slopes(inputs, (values == values).sum(axis=0))
            links = np.maximum(links, np.abs(slopes).clip(max=_MOST_PARTIAL_LINK))
        links[np.arange(len(inputs)), inputs] = 0
        links = links.clip(max=_MOST_LINK)
        parts: tuple[NDArray[Any], ...] = (
            inputs,
            np.where(is_number, lower, NEW_LEVEL / 2),
            np.where(is_number, upper, np.inf),
            np.where(is_number & (scales[inputs] > 0), scales[inputs], np.inf),
            links,
            correlations.clip(-links, links) * is_number[:, None],
        )
        parts = tuple(part[links.any(axis=1)] for part in parts)
        # Any column may depend on one that never varied.
        is_read = np.array([not isinstance(role, str) for role in schema.roles])
        fixed = np.flatnonzero(is_read & (ends[0] == ends[1]) & (counts >= _FEWEST_ALIKE))
        fixed, width = fixed[: len(inputs)], len(schema.roles)
        ones = np.ones((len(fixed), width))
        more = fixed, *ends[:, fixed], np.inf * ones[:, 0], ones, 0 * ones
        parts = tuple(map(np.concatenate, zip(parts, more, strict=True)))
        parts += (np.column_stack([raw["minimum"], raw["maximum"]])[parts[0]],)
        return cls(*parts)

    def locate(self, values: NDArray[Any], rows: Rows) -> list[Outside]:
        """Find the gaps whose rows are beyond, each with the input that moves it most."""
        bounds, raw = self.bounds, rows.table.values
        hit = _native.rows_outside(values, bounds[0], bounds[1], rows.context)
        if has_outliers := rows.values is not raw:
            hit = np.union1d(hit, _native.rows_outside(raw, bounds[0], bounds[1], rows.context))
        if len(hit) == 0:
            return []
        cells = np.ix_(hit, self.inputs)
        x, reach = values[cells].astype(np.float64), _MOST_WILD_EXCESS * self.scale
        if has_outliers:  # a new one may be real, though it is not used
            is_new = (raw[cells] < self.widest[:, 0]) | (raw[cells] > self.widest[:, 1])
            nearest = raw[cells].clip(self.lower - reach, self.upper + reach)
            x = np.where(is_new & np.isnan(rows.values[cells]), nearest, x)
        is_beyond = (x < self.lower) | (x > self.upper)
        used = np.flatnonzero(is_beyond.any(axis=0))
        x, is_beyond = x[:, used], is_beyond[:, used]
        excess = np.where(is_beyond, x - x.clip(self.lower[used], self.upper[used]), 0)
        excess /= self.scale[used]
        sizes, parts = np.where(np.isinf(self.scale[used]), is_beyond, np.abs(excess)), []
        is_linked = self.links[used].any(axis=0) & np.isnan(rows.values[hit]).any(axis=0)
        for k in np.flatnonzero(is_linked).tolist():
            gaps = np.flatnonzero(gaps_to_estimate(rows, k)[hit])
            effects = sizes[gaps] * self.links[used, k]
            is_moved = effects.max(axis=1, initial=0) > _LEAST_EFFECT
            gaps, best = gaps[is_moved], effects[is_moved].argmax(axis=1)
            links = self.links[used[best], k], self.correlations[used[best], k]
            found = self.inputs[used[best]], excess[gaps, best], *links
            parts.append(Outside.of(hit[gaps], k, *found))
        return parts

    @cached_property
    def bounds(self) -> Floats:
        """(Lower, upper) × the table's columns."""
        bounds = np.repeat(OPEN, self.links.shape[1], axis=1)
        bounds[:, self.inputs] = self.lower, self.upper
        return bounds

    def is_sound(self, schema: Schema) -> bool:
        """Say whether arrays that were read from a file fit the table."""
        n, d = len(self.inputs), len(schema.roles)
        return (
            are_among(self.inputs, d)
            and have("f8", (n,), self.lower, self.upper, self.scale)
            and have("f8", (n, 2), self.widest)
            and have("f8", (n, d), self.links, self.correlations)
            and bool(
                (self.scale > 0).all() and (np.abs([self.links, self.correlations]) <= 1).all()
            )
        )
