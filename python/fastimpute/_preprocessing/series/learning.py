"""Fitting the models of a table's series, on copies in which runs like the real ones are hidden."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._context import Context
from ..._typing import Floats, Indices, Mask
from ..ordering.persistence import Persistence
from ..source import Source
from ..step import Rows
from .gaps import Gaps
from .layout import Layout, sizes_of
from .levels import LevelModel, Offers
from .linear import LinearStage, Smoothed
from .numbers import Candidates, NumberModel, limits_of
from .panel import Panel
from .periods import CALENDAR, find_periods
from .powers import Power, are_uneven
from .probe import Probe
from .process import N_PARTS, fit_process

Models: TypeAlias = dict[int, NumberModel | LevelModel]  # by position in the layout

_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (2000, 24_000)
# The copies have about so many rows in all, but are at most four, unless the table is tiny.
_COPIED_ROWS, _USUAL_COPIES, _FEWEST_COPIED_ROWS, _MOST_COPIES = 30_000, 4, 1500, 30
# With more rows the method may do far better than the probe shows. A column whose gain from time is
# in doubt is left to it sooner in a table of events, whose time is neither named nor even.
_MOST_CONTESTED_ROWS = {True: 24_000, False: 2000}
_MOSTLY_EVEN = 0.6  # of the steps; in trading days, a fifth are not
_MOST_ERROR = 0.97  # over that of the row alone, for a column to be worth its series,
_FEWEST_RUNS = 100  # unless too few runs were hidden to tell


def learn(
    source: Source, is_wanted: Mask, for_later_rows: bool
) -> tuple[Layout, LinearStage, Models] | None:
    """Model the wanted columns that persist in time, and have gaps or may have some later."""
    rows, context, schema = source.in_order(), source.context, source.table.schema
    assert rows.ordering is not None
    columns, means = _columns_of(source, rows), np.nan_to_num(source.summary["mean"])
    whole, n_levels = Panel.of(rows, columns, means[columns]), sizes_of(columns, schema)
    timeline, d = whole.timeline, int(np.sum(n_levels == 0))
    is_gappy = source.summary["count"][columns] < source.n_rows
    is_target = ~np.isin(columns, [*schema.groupings, *_axes(rows)]) & (is_gappy | for_later_rows)
    is_expected = rows.ordering.is_named or rows.ordering.is_index_of_dates or len(columns) == 1
    for k in np.flatnonzero(is_target):
        found = Persistence.of(whole.cells[k], bool(k >= d), timeline, within=False)
        is_target[k] = found.is_shown(is_expected=is_expected)
    if not (is_target & is_wanted[columns]).any():
        return None

    powers = tuple(Power.fit(one, timeline) for one in whole.cells[:d])
    ranges = np.array([source.summary["minimum"], source.summary["maximum"]])[:, columns]
    is_uneven = np.array(
        [are_uneven(one.forward(x), timeline) for one, x in zip(powers, whole.cells, strict=False)],
        dtype=bool,
    )
    layout = Layout(columns, n_levels, means[columns], ranges, powers, is_uneven, *np.empty((2, 0)))
    sample = whole.sample(int(np.clip(_SAMPLE_CELLS // len(columns), *_SAMPLE_ROWS)))
    periods, phased = find_periods(layout.standard(sample).values, sample.timeline, rows.ordering)
    # A sparse column needs more rows than the sample has.
    processes = np.reshape(
        [fit_process(z, timeline, context) for z in layout.standard(whole).values], (d, N_PARTS)
    )
    standard = (layout := replace(layout, periods=periods, phased=phased)).standard(sample)
    # The method has seasons only of dates that it sees.
    is_seen = rows.ordering.is_index_of_dates or rows.ordering.time in schema.times
    calendar = phased[np.isin(phased, CALENDAR / rows.ordering.step) & is_seen]
    linear = LinearStage.fit(processes, standard, np.flatnonzero(is_target[:d]), context)
    models: Models = {}
    # Complete columns have copies of their own, so that the others fill alike with or without them.
    for hidden in (is_target & is_gappy, is_target & ~is_gappy):
        if (hidden & is_wanted[columns]).any():
            parts = (
                layout,
                linear,
                whole,
                sample,
                np.flatnonzero(hidden),
                is_wanted[columns],
                calendar,
            )
            models.update(_fit_columns(*parts, rows.ordering.is_named, context))
    return (layout, linear, models) if models else None


def candidates_of(
    layout: Layout, linear: LinearStage, panel: Panel, k: int, smoothed: Smoothed, context: Context
) -> Candidates:
    """Gather all the estimates of a column of numbers."""
    gaps = Gaps.of(panel.cells[k], smoothed.places, panel.timeline, context)
    limits = limits_of(panel.cells[k], layout.ranges[:, k])
    return Candidates(
        gaps,
        smoothed,
        layout.powers[k],
        layout.units(panel, k)[:, gaps.members],
        linear.lone[k],
        limits,
    )


def scene_of(
    layout: Layout,
    linear: LinearStage,
    panel: Panel,
    numbers: tuple[Floats, Floats],
    k: int,
    gaps: Gaps,
) -> tuple[Floats, Indices]:
    """Give what trees see of the rest of each row, given the numbers with gaps and then filled."""
    given, filled = numbers
    if k in linear.regressions:
        return layout.scene(panel, given, linear.regressions[k].inputs, k, gaps.places)
    # A category changes where the numbers do.
    cells, n_levels = layout.scene(panel, filled, np.arange(len(filled)), k, gaps.places)
    nearer = gaps.by_distance(np.where(gaps.neighbours < 0, gaps.places, gaps.neighbours))[0]
    return np.vstack([filled[:5, gaps.places] - filled[:5, nearer], cells]), n_levels


def _axes(rows: Rows) -> list[int]:
    assert rows.ordering is not None
    return [one for one in (rows.ordering.time, *rows.ordering.groups) if isinstance(one, int)]


def _columns_of(source: Source, rows: Rows) -> Indices:
    schema, summary = source.table.schema, source.summary
    is_varied = summary["minimum"] < summary["maximum"]
    is_number = is_varied & (schema.n_levels == 0) & ~np.isin(schema.positions, _axes(rows))
    labels = [*np.flatnonzero(is_varied & (schema.n_levels > 0)), *schema.groupings]
    return np.array([*np.flatnonzero(is_number), *labels], dtype=np.intp)


def _fit_columns(
    layout: Layout,
    linear: LinearStage,
    whole: Panel,
    sample: Panel,
    targets: Indices,
    is_wanted: Mask,
    calendar: Floats,
    is_named: bool,
    context: Context,
) -> Iterator[tuple[int, NumberModel | LevelModel]]:
    n, d = len(sample.timeline), len(layout.powers)
    n_copies = max(min(_COPIED_ROWS / n, _USUAL_COPIES), min(_FEWEST_COPIED_ROWS / n, _MOST_COPIES))
    copies, hidden = sample.hiding(targets, max(round(n_copies), 1), context)
    standard, blocks = layout.standard(copies), copies.blocks(context)
    filled, smoothed = linear.smooth(standard, context)
    probe = Probe.of(layout, sample, copies, calendar, hidden, blocks < 0.5)
    is_contested = probe.contested(filled, context)
    steps = sample.timeline.steps[~sample.timeline.is_first]
    is_even = bool(np.count_nonzero(np.abs(steps - 1) < 0.15) > _MOSTLY_EVEN * len(steps))
    if len(whole.timeline) > _MOST_CONTESTED_ROWS[is_named or is_even]:
        targets = np.setdiff1d(targets, np.flatnonzero(is_contested))
    by_row = probe.estimates(filled, is_contested, context) if is_wanted[targets].any() else filled

    for k in targets[is_wanted[targets]].tolist():
        places = np.flatnonzero(hidden[k])
        truth, own = sample.cells[k, places % n], whole.cells[k]
        model: NumberModel | LevelModel
        if len(places) == 0:
            continue
        if k < d:
            held = candidates_of(layout, linear, copies, k, smoothed[k].only(hidden[k]), context)
            scene = scene_of(layout, linear, copies, (standard.values, filled), k, held.gaps)
            guesses = layout.powers[k].inverse(by_row[k, places]).clip(*held.limits)
            # A run goes by its first row, in whichever copy.
            runs = (places % n)[np.diff(held.gaps.runs, prepend=-1) > 0][held.gaps.runs]
            model = NumberModel.fit(held, truth, guesses, scene, blocks[runs], runs, context)
            error = float(np.hypot.reduce(guesses - truth)) / len(truth) ** 0.5
            if model.error <= _MOST_ERROR * error or len(np.unique(runs)) < _FEWEST_RUNS:
                yield k, model.fitted_to(own, whole.timeline)
        else:
            offers = Offers.of(copies.cells[k], places, copies.timeline, context)
            scene = scene_of(layout, linear, copies, (standard.values, filled), k, offers.gaps)
            model = LevelModel.fit(
                offers, truth, layout.n_levels[k], scene, blocks[places], context
            )
            if model.error <= _MOST_ERROR * np.mean(by_row[k, places] != truth):
                yield k, model.fitted_to(own, whole.timeline)
