"""A logarithmic scale for columns that are positive and heavy-tailed."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _native
from .._context import Context
from .._methods.base import Needs
from .._methods.gaussian import rough_gaussian
from .._options import Options
from .._table import Cells, Schema
from .._typing import Floats, Indices, Mask
from .source import Source
from .step import Decoding, Rows, Step, Summary, are_among, have

_FEWEST_VALUES = 10  # distinct ones; fewer are grades or codes
_MOST_ZEROS = 0.25  # as a share; no shift makes a normal curve of more
_SHIFT_QUANTILES = 0.1, 0.5  # of the positive values; tried besides no shift
# Gains in a normal model's log-likelihood: for each cell, and for the column.
_LEAST_GAIN, _LEAST_EVIDENCE = 0.25, 8
# Where so many positive columns mostly gain a little, as intensities do, all are taken as logs.
_FEWEST_ALIKE, _LEAST_SHARE_ALIKE = 50, 0.55
_FEWEST_FOR_A_MEAN = 25  # in a heavy tail, the mean of fewer values is mostly their largest
# Logs must narrow a typical error by this much, as they also curve the lines to other columns.
_MOST_SPREAD_LEFT = 0.7
# Straight lines that fix columns within this share of their deviation, as in spectra, are kept.
_TIGHT, _FEWEST_CHECKED_COLUMNS = 0.1, 5
_MOST_CHECKED_COLUMNS, _MOST_CHECKED_ROWS = 100, 2000  # the check costs two fits by EM
# Below this variance of the errors in logs, the median loses about 1% of RMSE to the mean.
_SMALL_VARIANCE = 0.15
_MOST_GROWTH = 10  # over the largest value, up to which a law in logs is believed


@dataclass(frozen=True, eq=False)
class LogScale(Step, tag="log-scale", keys="columns shift centre scale lowest highest lift knee"):
    """Some columns as z = (log(x + shift) − centre) / scale."""

    columns: Indices
    shift: Floats
    centre: Floats
    scale: Floats
    lowest: Floats  # of the observed x
    highest: Floats  # of the estimates
    correction: Floats  # for retransformation: added to a log, to make a mean of a median
    knee: Floats | None = None  # the log beyond which the way back is straight; not in format 2

    @classmethod
    def fit(cls, source: Source, needs: Needs, options: Options) -> "LogScale | None":
        """Find the columns that logs make likelier."""
        if not needs.is_robust:
            return None
        lowest, context = source.summary["minimum"], source.context
        modelled = np.flatnonzero(lowest < source.summary["maximum"])
        columns = modelled[((source.table.n_levels == 0) & (lowest >= 0))[modelled]]
        if len(columns) == 0:
            return None
        sample = source.rows.values[source.sample()].astype(np.float64)
        cells = np.sort(sample[:, columns].T)
        counts = (cells >= 0).sum(axis=1)
        is_varied = (np.diff(cells) > 0).sum(axis=1) >= _FEWEST_VALUES - 1
        is_varied &= (cells == 0).sum(axis=1) <= _MOST_ZEROS * counts
        if not is_varied.any():
            return None
        is_positive, (shift, gain) = lowest[columns] > 0, np.zeros((2, len(columns)))
        shift[is_varied], gain[is_varied] = _best_shifts(
            cells[is_varied], counts[is_varied], is_positive[is_varied]
        )
        is_heavy = (gain > _LEAST_GAIN) & (gain * counts > _LEAST_EVIDENCE)
        votes = gain[is_varied & is_positive] > 0
        are_alike = len(votes) >= _FEWEST_ALIKE and votes.mean() >= _LEAST_SHARE_ALIKE
        is_chosen = (is_heavy | (is_positive & are_alike)) & (counts > 0)
        shift[is_positive & are_alike] = 0
        columns, cells, shift = columns[is_chosen], cells[is_chosen], shift[is_chosen]
        logs = np.log(cells + shift[:, None])
        centre, scale = np.nanmean(logs, axis=1), np.nanstd(logs, axis=1)
        full_correction = np.log(np.nanmean(np.exp(logs - centre[:, None]), axis=1))
        full_correction[(~is_heavy | (counts < _FEWEST_FOR_A_MEAN))[is_chosen]] = 0
        runner_up = cells[np.arange(len(cells)), counts[is_chosen] - 2]
        knee = np.log(source.summary["maximum"][columns] + shift) + np.log(_MOST_GROWTH)
        ends = lowest[columns], runner_up
        every = cls(columns, shift, centre, scale, *ends, full_correction, knee)
        chosen = every._only(scale > 1e-6)
        n_checked = min(_MOST_CHECKED_COLUMNS, len(sample) // 3)
        if chosen and len(modelled) <= n_checked:
            raw, logged = chosen._spreads(sample, modelled, context)
            return chosen._only(logged < _MOST_SPREAD_LEFT * raw)
        if chosen and are_alike and n_checked >= _FEWEST_CHECKED_COLUMNS:  # a few speak for all
            some = modelled[np.linspace(0, len(modelled) - 1, n_checked).astype(np.intp)]
            raw, logged = chosen._spreads(sample, some, context)
            is_tight = raw < _TIGHT * np.nanstd(sample[:, chosen.columns], axis=0)
            if 2 * np.sum(is_tight & (logged > _MOST_SPREAD_LEFT * raw)) > np.isfinite(raw).sum():
                return chosen._only(np.isin(chosen.columns, columns[is_heavy[is_chosen]]))
        return chosen

    def with_errors(self, squares: Floats, counts: Floats) -> "LogScale":
        """Scale each correction by the share of its column's variance that held-out cells leave.

        With none explained, an estimate is then the column's arithmetic mean. Unless errors are
        small, none may pass the second largest value: a little too much in logs is far too much.
        """
        squares, counts = squares[self.columns], counts[self.columns]
        pooled = (squares.sum() + 1) / (counts.sum() + 1)
        shares = np.where(counts > 0, squares / counts.clip(1), pooled).clip(0, 1)
        variances = shares * self.scale**2
        correction = self.correction * shares * variances**2 / (variances**2 + _SMALL_VARIANCE**2)
        highest = np.where(variances > _SMALL_VARIANCE, self.highest, np.inf)
        return replace(self, correction=correction, highest=highest)

    def forward(self, rows: Rows) -> Rows:
        return rows._replace(values=self._logged(rows.values))

    def inverse(self, cells: Cells, rows: Rows, decoding: Decoding) -> Cells:
        k = np.searchsorted(self.columns, cells.columns).clip(max=len(self.columns) - 1)
        is_logged, is_mean = self.columns[k] == cells.columns, decoding.kind == "mean"
        k = k[is_logged]
        centre = self.centre + self.correction * is_mean
        logs = cells.values[is_logged] * self.scale[k] + centre[k]
        with np.errstate(over="ignore", invalid="ignore"):
            curved = logs if self.knee is None else np.minimum(logs, self.knee[k])
            values = np.exp(curved) * (1 + (logs - curved)) - self.shift[k]
        cells.values[is_logged] = values.clip(0, self.highest[k] if is_mean else None)
        return cells

    def alters(self, summary: Summary) -> bool:
        return True

    def describe(self, schema: Schema) -> dict[int, str]:
        pairs = zip(self.columns.tolist(), self.shift.tolist(), strict=True)
        return {k: f"log(x + {shift:.3g})" if shift else "log(x)" for k, shift in pairs}

    def is_sound(self, schema: Schema) -> bool:
        columns, *parts = (one for one in vars(self).values() if one is not None)
        return are_among(columns, len(schema.roles)) and have("f8", (len(columns) or 1,), *parts)

    def _logged(self, values: NDArray[Any]) -> Floats:
        """Copy a table, with these columns as z. A later row may hold 0, or less."""
        values = values.astype(np.float64)
        shifted = np.maximum(values[:, self.columns] + self.shift, (self.lowest + self.shift) / 4)
        values[:, self.columns] = (np.log(shifted) - self.centre) / self.scale
        return values

    def _only(self, which: Mask) -> "LogScale | None":
        return LogScale(*(part[which] for part in vars(self).values())) if which.any() else None

    def _spreads(self, sample: Floats, modelled: Indices, context: Context) -> Floats:
        """Give typical errors given the other columns, without logs and with them."""
        raw = sample[context.sample(len(sample), _MOST_CHECKED_ROWS)]
        logged, spreads = self._logged(raw), []
        for values in (raw, logged):
            summary = _native.summarise_columns(values, context)
            seen = modelled[summary["deviation"][modelled] > 0]
            deviation = summary["deviation"][seen]
            table = _native.Table(values, seen, summary["mean"][seen], deviation, context)
            spreads.append(np.full(raw.shape[1], np.nan))
            precisions = rough_gaussian(table, context).precision.diagonal()
            spreads[-1][seen] = deviation / precisions**0.5
        in_units = spreads[1][self.columns] * self.scale * np.exp(self.centre)
        return np.array([spreads[0][self.columns], in_units])


def _best_shifts(cells: Floats, counts: Indices, is_positive: Mask) -> tuple[Floats, Floats]:
    """Give each sorted column's best shift, and its gain in log-likelihood for each cell."""
    each, n_zeros = np.arange(len(cells)), (cells == 0).sum(axis=1)
    ranks = [(n_zeros + share * (counts - n_zeros)).astype(np.intp) for share in _SHIFT_QUANTILES]
    shifts = np.array([np.zeros(len(cells)), *(cells[each, rank] for rank in ranks)])
    largest = cells[each, counts - 1]
    log_spread = np.log(np.nanstd(cells / largest[:, None], axis=1)) + np.log(largest)
    gains = np.full(shifts.shape, -np.inf)
    for k, shift in enumerate(shifts):
        usable = is_positive | (shift > 0)
        logs = np.log(cells[usable] + shift[usable, None])
        spread = np.nanstd(logs, axis=1).clip(np.finfo(float).tiny)
        gains[k, usable] = log_spread[usable] - np.log(spread) - np.nanmean(logs, axis=1)
    return shifts[gains.argmax(axis=0), each], gains.max(axis=0)
