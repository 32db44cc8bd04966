"""One table's series, smoothed: their fills, bounds and drawn paths."""

from collections import defaultdict
from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from ..._context import Context
from ..._table import Cells
from ..._typing import Floats, Indices
from ..ordering.timeline import scrambled
from ..step import Rows
from .gaps import Gaps
from .layout import Layout
from .learning import Models, candidates_of, scene_of
from .levels import LevelModel, Offers
from .linear import LinearStage, Smoothed
from .numbers import Candidates, NumberModel
from .process import bridge

_BLOCK_CELLS = 2**22  # smoothing takes about three times their memory


class SeriesEstimates:
    """The smoothers' work on a table. `settle` adds the method's estimates, and gives the fills."""

    def __init__(self, layout: Layout, linear: LinearStage, models: Models, rows: Rows) -> None:
        assert rows.ordering is not None
        self._layout, self._linear, context = layout, linear, rows.context
        self._timeline = timeline = rows.ordering.timeline(rows.table)
        self._numbers: dict[int, tuple[NumberModel, Candidates]] = {}
        self._levels: dict[int, tuple[LevelModel, Offers]] = {}
        self._means: dict[int, Floats] = {}
        self._chances: dict[int, Floats] = {}
        self.is_settled = False
        given = {k: layout.read(rows, timeline, [k]).cells[0] for k in models}
        given = {k: cells for k, cells in given.items() if np.isnan(cells).any()}
        smoothed, self._scenes = self._smooth(rows, {k: models[k] for k in given})
        for k in list(given):
            model, cells = models[k], given.pop(k)
            if isinstance(model, NumberModel):
                parts = cells, timeline, smoothed.pop(k)
                self._numbers[k] = model, candidates_of(layout, linear, k, *parts, context)
            else:
                places = np.flatnonzero(np.isnan(cells))
                self._levels[k] = model, Offers.of(cells, places, timeline, context)

    def _smooth(self, rows: Rows, models: Models) -> tuple[dict[int, Smoothed], dict[int, Floats]]:
        """Give the smoothers' estimates, and any trees' scenes, a block of series at a time."""
        layout, linear, timeline, context = self._layout, self._linear, self._timeline, rows.context
        smoothed, scenes = defaultdict(list), defaultdict(list)
        for block in timeline.blocks(_BLOCK_CELLS // len(layout.columns)) if models else ():
            panel = layout.read(rows, timeline.take(block))
            gaps = {
                k: Gaps.of(
                    cells := panel.cells[k], np.isnan(cells).nonzero()[0], panel.timeline, context
                )
                for k, one in models.items()
                if isinstance(one, LevelModel) or one.trees is not None
            }
            standard = layout.standard(panel, in_place=True)
            for k, own in linear.smooth(standard, context).items():
                smoothed[k].append(own._replace(places=own.places + block.start))
            for k, some in gaps.items():
                scenes[k].append(scene_of(layout, linear, panel, standard, k, some)[0])
        return (
            {k: Smoothed(*map(np.hstack, zip(*smoothed.pop(k), strict=True))) for k in [*smoothed]},
            {k: np.hstack(scenes.pop(k)) for k in [*scenes]},
        )

    def unaided(self) -> Indices:
        """List the table's columns whose gaps here need nothing from the method."""
        numbers = [k for k, (model, own) in self._numbers.items() if not model.needs_rows(own)]
        levels = [k for k, (model, own) in self._levels.items() if not model.needs_rows(own)]
        return self._layout.columns[numbers + levels]

    def settle(self, by_row: Cells, n_rows: int, context: Context) -> None:
        """Blend in the method's estimates."""
        for k, (model, own) in self._numbers.items():
            guesses, theirs = (
                np.full(n_rows, np.nan),
                by_row.only(by_row.columns == self._layout.columns[k]),
            )
            guesses[theirs.rows] = theirs.values
            guesses = guesses[self._timeline.rows[own.gaps.places]]
            self._means[k] = model.estimate(own, guesses, self._scenes.get(k), context)
        for k, (levels, offers) in self._levels.items():
            self._means[k], self._chances[k] = levels.estimate(offers, self._scenes[k], context)
        self.is_settled = True

    def fills(self) -> Iterator[Cells]:
        """Give each column's."""
        return (self._cells(k, values) for k, values in self._means.items())

    def errors(self) -> Iterator[Cells]:
        """Give each number's expected error, and each level's chance of being wrong."""
        for k, (model, own) in self._numbers.items():
            spread = model.spread
            yield self._cells(k, spread.scales(own.terms) * spread.deviations[own.kinds])
        yield from (self._cells(k, 1 - chances) for k, chances in self._chances.items())

    def bounds(self, share: float) -> Iterator[Cells]:
        """Give the values below which a share of the true ones lie, and each level's chance."""
        for k in self._numbers:
            yield self._cells(k, self._shifted(k, NormalDist().inv_cdf(share)))
        yield from (self._cells(k, chances) for k, chances in self._chances.items())

    def drawn(self, seed: int, context: Context) -> Iterator[Cells]:
        """Give paths. Their noise follows from each row's time and series, in whichever block."""
        timeline, linear = self._timeline, self._linear
        root = linear.correlation_root(context)
        used = np.flatnonzero(root[list(self._numbers)].any(axis=0))
        shared = np.array([self._normals(seed, 2 * k) for k in used.tolist()])
        for k, (_, own) in self._numbers.items():
            # Where a row is blank, the columns stray together. Elsewhere each strays from the rest.
            normals = np.einsum("k,ki->i", root[k, used], shared), self._normals(seed, 2 * k + 1)
            processes = linear.processes[k], linear.regressions[k].process
            together, apart = (
                bridge(*one, own.gaps.places, timeline, context)
                for one in zip(processes, normals, strict=True)
            )
            path = own.lacking * together + np.sqrt(1 - own.lacking**2) * apart
            yield self._cells(k, self._shifted(k, path / own.deviation))
        for k, (model, offers) in self._levels.items():
            yield self._cells(k, model.draw(offers, self._scenes[k], timeline, seed + k, context))

    def mend_meters(self, cells: Cells, n_rows: int) -> bool:
        """Put the cells of each meter back in order. Say whether any was out."""
        was_out = False
        for k, (model, own) in self._numbers.items():
            if model.direction:
                rows = self._timeline.rows[own.gaps.places]
                at, positions = (
                    np.flatnonzero(cells.columns == self._layout.columns[k]),
                    np.full(n_rows, -1),
                )
                positions[cells.rows[at]] = at
                at = positions[rows]
                given = np.where(at < 0, self._means[k], cells.values[at])
                mended = model.constrained(given, own, is_path=False)
                cells.values[at[at >= 0]] = mended[at >= 0]
                was_out |= bool((mended != given)[at >= 0].any())
        return was_out

    def _shifted(self, k: int, scores: Floats | float) -> Floats:
        model, own = self._numbers[k]
        misses = model.spread.scales(own.terms) * model.spread.misses(scores, own.kinds)
        return model.constrained(self._means[k] + misses, own, is_path=np.ndim(scores) > 0)

    def _normals(self, seed: int, stream: int) -> Floats:
        salt = scrambled(scrambled(np.array([seed])) + np.uint64(stream))
        bits = scrambled(self._timeline.keys ^ salt)
        radii, angles = ((bits.view(np.uint32).reshape(-1, 2).T + 0.5) / 2**32).astype(np.float32)
        return np.asarray(np.sqrt(-2 * np.log(radii)) * np.cos(2 * np.pi * angles), np.float64)

    def _cells(self, k: int, values: Floats) -> Cells:
        places = (self._numbers.get(k) or self._levels[k])[1].gaps.places
        columns = np.full(len(places), self._layout.columns[k])
        cells = Cells(self._timeline.rows[places], columns, values)
        return cells.only(~np.isnan(values if k in self._numbers else self._means[k]))
