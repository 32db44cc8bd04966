"""One column as a Gaussian process in time. A process is its parts' variances, then its noise."""

import numpy as np

from ... import _native
from ..._context import Context
from ..._typing import Floats, Indices
from ..ordering.timeline import Timeline, windows

N_PARTS = 9
_START = np.r_[np.full(N_PARTS - 1, 0.05), 0.01]
_FITTED_CELLS, _FIRST_STEPS, _LATER_STEPS = 2048, 12, 4  # twice as many fill no better


def fit_process(
    values: Floats, timeline: Timeline, context: Context, start: Floats | None = None
) -> Floats:
    """Fit one to standardised values, or improve one."""
    context.report(0, 0)
    places = np.flatnonzero(~np.isnan(values))
    is_thinned = np.zeros(len(places), dtype=bool)
    if len(places) > _FITTED_CELLS:  # a thin sample of the whole shows what is slow
        thin = places[:: -(-4 * len(places) // _FITTED_CELLS)]
        places = np.r_[places[windows(len(places), _FITTED_CELLS * 3 // 4)], thin]
        is_thinned = np.arange(len(places)) >= len(places) - len(thin)
    start, n_steps = (_START, _FIRST_STEPS) if start is None else (start, _LATER_STEPS)
    line = timeline.times[places], timeline.series[places] - is_thinned
    return _native.fit_process(start, *line, values[places], n_steps, context)


def smooth(
    process: Floats, values: Floats, timeline: Timeline, with_variances: bool, context: Context
) -> tuple[Floats, Floats]:
    """Give each cell's mean and variance given the others; or, sooner, only the gaps' means."""
    return _native.smooth(process, timeline.times, timeline.series, values, with_variances, context)


def bridge(
    process: Floats, normals: Floats, places: Indices, timeline: Timeline, context: Context
) -> Floats:
    """Draw the smoother's errors at the gaps (Durbin and Koopman 2002)."""
    path = _native.draw_path(process, timeline.times, timeline.series, normals, context)
    hidden, path[places] = path[places], np.nan
    return hidden - smooth(process, path, timeline, False, context)[0][places]
