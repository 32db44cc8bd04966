"""Fitting the models of a table's series, on copies in which runs like the real ones are hidden."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._context import Context
from ..._typing import Floats, Indices, Mask
from ..ordering import Ordering
from ..ordering.persistence import Persistence
from ..ordering.timeline import Timeline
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
from .regression import Standard

Models: TypeAlias = dict[int, NumberModel | LevelModel]  # by position in the layout

_SAMPLE_CELLS, _SAMPLE_ROWS = 10**6, (2000, 24_000)
# The copies have about so many rows in all, but are at most four, unless the table is tiny.
_COPIED_ROWS, _USUAL_COPIES, _FEWEST_COPIED_ROWS, _MOST_COPIES = 30_000, 4, 1500, 30
# With many rows the method may do far better than the probe shows. A column whose gain from time is
# in doubt is left to it sooner in a table of events, whose time is neither named nor even.
_MANY_ROWS, _MANY_EVENTS = 24_000, 2000
# Trees and donors often take so much off a linear error; and so much, given `_MANY_ROWS` of events.
_CONTESTED, _CONTESTED_EVENTS = 0.8, 0.6
_RIVALLED = 0.95  # of that error; if a column alone leaves less, so may a straight line
_TRIAL_ROWS, _TRIED_CELLS = 5000, 1000  # that show the doubt; and of a column, among those rows
_MOSTLY_EVEN = 0.6  # of the steps; in trading days, a fifth are not
_MOST_ERROR = 0.97  # over that of the row alone, for a column to be worth its series,
_FEWEST_RUNS = 100  # unless too few runs were hidden to tell


def learn(
    source: Source, is_wanted: Mask, for_later_rows: bool
) -> tuple[Layout, LinearStage, Models] | None:
    """Model the wanted columns that persist in time, and have gaps or may have some later."""
    rows, context, schema = source.in_order(), source.context, source.table.schema
    assert rows.ordering is not None
    columns, ordering = _columns_of(source, rows), rows.ordering
    means = np.nan_to_num(source.summary["mean"][columns])
    ranges = np.array([source.summary["minimum"], source.summary["maximum"]])[:, columns]
    bare = Layout(columns, sizes_of(columns, schema), means, ranges, (), *np.empty((3, 0)))
    is_gappy, is_wanted = source.summary["count"][columns] < source.n_rows, is_wanted[columns]
    is_target = ~np.isin(columns, [*schema.groupings, *_axes(rows)]) & (is_gappy | for_later_rows)
    is_dated = ordering.is_index_of_dates or ordering.time in schema.times

    def prepared(whole: Panel, is_target: Mask) -> Iterator[_Stages]:
        """Complete columns have copies of their own, so that the others fill alike without them."""
        layout, linear, sample = _fit_linear(bare, whole, is_target, ordering, context)
        # The method has seasons only of dates that it sees.
        calendar = layout.phased[np.isin(layout.phased, CALENDAR / ordering.step) & is_dated]
        for hidden in (is_target & is_gappy, is_target & ~is_gappy):
            if (hidden & is_wanted).any():
                yield _Stages(layout, linear, whole, sample, np.flatnonzero(hidden), calendar)

    trial = bare.read(rows, ordering.timeline(rows.table, _TRIAL_ROWS))
    are_events, n = not (ordering.is_named or _is_even(trial)), len(rows.values)
    is_long = n > (_MANY_EVENTS if are_events else _MANY_ROWS)
    counts = [_count_unusual(one) if is_long else 0 for one in trial.cells]
    is_tried = np.array(counts) >= _TRIED_CELLS
    is_expected = ordering.is_named or ordering.is_index_of_dates or len(columns) == 1
    is_target &= ~is_tried | _persist(bare, trial, is_target & is_tried, is_expected)
    if (is_target & is_tried & is_wanted).any():
        for stages in prepared(trial, is_target & is_tried):
            is_target[stages.tried(1, context).doubtful(are_events, n, context)] = False
    if not (is_target & is_wanted).any():
        return None
    whole = bare.read(rows, ordering.timeline(rows.table))
    models: Models = {}
    is_target &= is_tried | _persist(bare, whole, is_target & ~is_tried, is_expected)
    for stages in prepared(whole, is_target) if (is_target & is_wanted).any() else ():
        models.update(_fit_columns(stages, is_wanted, context))
    return (stages.layout, stages.linear, models) if models else None


class _Copies(NamedTuple):
    """Those of a sample, smoothed."""

    panel: Panel
    hidden: Mask
    standard: Standard
    blocks: Floats
    smoothed: dict[int, Smoothed]
    probe: Probe
    ratios: Floats  # as the probe gives them

    def doubtful(self, are_events: bool, n_rows: int, context: Context) -> Indices:
        """List the columns of a long table that the method may well fill better."""
        alone = self.standard.values.copy()
        for k, own in self.smoothed.items():
            alone[k, own.places] = own.means[0]
        is_rivalled = self.probe.ratios(alone, context) > _RIVALLED
        is_contested = self.ratios > _CONTESTED
        if not are_events:
            return np.flatnonzero(is_contested & is_rivalled)
        is_rivalled &= (self.ratios > _CONTESTED_EVENTS) & (n_rows > _MANY_ROWS)
        return np.flatnonzero(is_contested | is_rivalled)


class _Stages(NamedTuple):
    """What is fitted before any cell is hidden, and the columns in which some are to be."""

    layout: Layout
    linear: LinearStage
    whole: Panel
    sample: Panel
    targets: Indices
    calendar: Floats

    def tried(self, n_copies: int, context: Context) -> _Copies:
        copies, hidden = self.sample.hiding(self.targets, n_copies, context)
        standard, blocks = self.layout.standard(copies), copies.blocks(context)
        smoothed = self.linear.smooth(standard, context)
        probe = Probe.of(self.layout, self.sample, copies, self.calendar, hidden, blocks < 0.5)
        ratios = probe.ratios(standard.values, context)
        return _Copies(copies, hidden, standard, blocks, smoothed, probe, ratios)


def _count_unusual(cells: Floats) -> int:
    """Count the observed cells but those of the commonest value, such as a dry hour's."""
    counts = np.unique(cells[cells == cells], return_counts=True)[1]
    return int(counts.sum() - counts.max(initial=0))


def _is_even(panel: Panel) -> bool:
    steps = panel.timeline.steps[~panel.timeline.is_first]
    return bool(np.count_nonzero(np.abs(steps - 1) < 0.15) > _MOSTLY_EVEN * len(steps))


def _persist(layout: Layout, panel: Panel, which: Mask, is_expected: bool) -> Mask:
    does = np.zeros_like(which)
    for k in np.flatnonzero(which):
        found = Persistence.of(panel.cells[k], layout.n_levels[k] > 0, panel.timeline, within=False)
        does[k] = found.is_shown(is_expected=is_expected)
    return does


def _fit_linear(
    bare: Layout, whole: Panel, is_target: Mask, ordering: Ordering, context: Context
) -> tuple[Layout, LinearStage, Panel]:
    """Complete a layout, and fit the linear stage. Also give the sample that it learnt from."""
    timeline, d = whole.timeline, int(np.sum(bare.n_levels == 0))
    powers = tuple(Power.fit(one, timeline) for one in whole.cells[:d])
    pairs = zip(powers, whole.cells, strict=False)
    is_uneven = np.array([are_uneven(one.forward(x), timeline) for one, x in pairs], dtype=bool)
    layout = replace(bare, powers=powers, is_uneven=is_uneven)
    sample = whole.sample(int(np.clip(_SAMPLE_CELLS // len(bare.columns), *_SAMPLE_ROWS)))
    periods, phased = find_periods(layout.standard(sample).values, sample.timeline, ordering)
    # A sparse column needs more rows than the sample has.
    processes = np.empty((d, N_PARTS))
    for k, cells in enumerate(whole.cells[:d]):
        processes[k] = fit_process(layout.standardised(k, cells, timeline), timeline, context)
    standard = (layout := replace(layout, periods=periods, phased=phased)).standard(sample)
    linear = LinearStage.fit(processes, standard, np.flatnonzero(is_target[:d]), context)
    return layout, linear, sample


def candidates_of(
    layout: Layout,
    linear: LinearStage,
    k: int,
    cells: Floats,
    timeline: Timeline,
    smoothed: Smoothed,
    context: Context,
) -> Candidates:
    """Gather all the estimates of a column of numbers."""
    gaps, power = Gaps.of(cells, smoothed.places, timeline, context), layout.powers[k]
    units, limits = layout.units(k, cells, timeline), limits_of(cells, layout.ranges[:, k])
    return Candidates(gaps, smoothed, power, units[:, gaps.members], linear.lone[k], limits)


def scene_of(
    layout: Layout, linear: LinearStage, panel: Panel, numbers: Standard, k: int, gaps: Gaps
) -> tuple[Floats, Indices]:
    """Give what trees see of the rest of each row, once the numbers are smoothed."""
    if k in linear.regressions:
        return layout.scene(panel, numbers, linear.regressions[k].inputs, k, gaps.places)
    filled = numbers.values
    cells, n_levels = layout.scene(panel, numbers, np.arange(len(filled)), k, gaps.places)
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
    stages: _Stages, is_wanted: Mask, context: Context
) -> Iterator[tuple[int, NumberModel | LevelModel]]:
    layout, linear, whole, sample, targets, _ = stages
    n, d = len(sample.timeline), len(layout.powers)
    n_copies = max(min(_COPIED_ROWS / n, _USUAL_COPIES), min(_FEWEST_COPIED_ROWS / n, _MOST_COPIES))
    tried = stages.tried(max(round(n_copies), 1), context)
    copies, hidden, standard, blocks, smoothed, probe, ratios = tried
    by_row = probe.estimates(standard.values, ratios > _CONTESTED, context)

    for k in targets[is_wanted[targets]].tolist():
        places = np.flatnonzero(hidden[k])
        truth, own = sample.cells[k, places % n], whole.cells[k]
        model: NumberModel | LevelModel
        if len(places) == 0:
            continue
        if k < d:
            parts = copies.cells[k], copies.timeline, smoothed[k].only(hidden[k])
            held = candidates_of(layout, linear, k, *parts, context)
            scene = scene_of(layout, linear, copies, standard, k, held.gaps)
            guesses = layout.powers[k].inverse(by_row[k, places]).clip(*held.limits)
            # A run goes by its first row, in whichever copy.
            runs = (places % n)[np.diff(held.gaps.runs, prepend=-1) > 0][held.gaps.runs]
            model = NumberModel.fit(held, truth, guesses, scene, blocks[runs], runs, context)
            error = float(np.hypot.reduce(guesses - truth)) / len(truth) ** 0.5
            if model.error <= _MOST_ERROR * error or len(np.unique(runs)) < _FEWEST_RUNS:
                yield k, model.fitted_to(own, whole.timeline)
        else:
            offers = Offers.of(copies.cells[k], places, copies.timeline, context)
            scene = scene_of(layout, linear, copies, standard, k, offers.gaps)
            model = LevelModel.fit(
                offers, truth, layout.n_levels[k], scene, blocks[places], context
            )
            if model.error <= _MOST_ERROR * np.mean(by_row[k, places] != truth):
                yield k, model.fitted_to(own, whole.timeline)
