"""The statistical settings of `auto` and `boosting`, in the order of the steps in docs/auto.md.

Sample sizes that only bound a cost stand beside their code. The constants with which a fitted model
fills are in the kernels, as they are part of the file format.
"""

from dataclasses import dataclass, replace

import numpy as np

from ... import _native


@dataclass(frozen=True)
class Settings:
    """The defaults are those of ``effort="normal"``. The kernels read theirs by name."""

    # The rows to learn from
    most_cells: int = 10_000_000
    fewest_rows: int = 2000  # however wide the table
    usual_rows: int = 50_000  # of a long table, unless its gaps are so many that more cost little:
    rows_for_a_gap: float = 0.5  # learning from a row takes about as long as filling two gaps

    # The test of linearity, which spares a large, plain table the trees and donors
    probe_rows: int = 1200  # a table under twice this is fitted in full about as quickly
    most_probed_columns: int = 150
    most_skew: float = 0.8  # beyond, normal draws would not resemble the column
    least_table_gain: float = 0.01  # of the linear squared error: on average,
    least_column_gain: float = 0.06  # and in any column, which noise alone seldom reaches

    # The normal model
    normal_work: float = 8e8  # processor cycles for EM; 0 for no linear stage
    enough_rows: int = 150  # for each column: a covariance gains little from more,
    enough_share: float = 0.1  # unless they are under this share of the table
    independent_rows: int = 30  # a prior for a covariance that is taken from completed rows
    level_prior_rows: int = 5  # a rare level's profile is mostly noise
    most_level_scores: int = 8  # of one category,
    all_level_scores: int = 120  # and of them all, as EM's cost grows with their square

    # Each column's linear stage
    most_inputs: int = 128  # of any stage, unless the linear one can take more
    unscored_importance: float = 0.05  # of a category with too many levels for the normal model
    solve_work: float = 500  # processor cycles for one cell
    rows_for_a_score: int = 3  # with fewer, a regression mostly fits noise
    fewest_scores: int = 20
    most_leverage: float = 0.8  # 1 / (1 − h) would let one row's residual rule the trees

    # Covariate shift between the rows that observe a column and those that lack it
    future_share: float = 0.1  # of each input, hidden from a column with no gaps yet
    least_excess: float = 0.35  # of an input's gaps in the column's gaps, over its usual share
    most_hidden: float = 0.8  # some cells stay, for later rows whose gaps fall otherwise
    least_shift: float = 0.03  # the R² of a classifier of the two kinds that noise seldom reaches
    most_odds: float = 4  # a larger importance weight would leave few rows with any say

    # Trees
    rows_for_folds: int = 2000  # fewer get four ensembles, so that every row is held out once
    most_held: int = 6000  # rows that decide when to stop
    most_rounds: int = 150
    rate: float = 0.2
    tree_inputs: int = 8
    tree_rows: int = 24_000
    row_share: float = 0.7  # subsampling decorrelates the trees
    input_share: float = 0.8
    l2_penalty: float = 5  # in rows, on a leaf's step
    patience: int = 5  # rounds without this
    least_progress: float = 3e-4  # fall, each round, in the held-out error

    # Donors
    most_features: int = 18  # in which they are compared; 0 for no donors
    start_weights: tuple[float, float, float] = (8, 1.2, 1.2)  # for closeness, near ties, ties
    start_slope: float = 0.6  # β
    least_weight: float = 0.5  # a feature below it hardly moves a score, and is dropped
    n_steps: int = 90
    rows_for_steps: int = 22_000  # more repay more steps, which then are little of the time
    batch_size: int = 16
    adam_rate: float = 0.25  # long steps, as a run is short
    weight_decay: float = 1  # over √rows, so that a small table stays near the start
    huber_delta: float = 1.5  # in deviations of the linear errors
    learning_tiles: int = 12  # of 64 donors, for each row
    filling_tiles: int = 32  # at most; a column gets fewer if another would take less than
    tile_price: float = 1e-3  # this share off its squared error
    cells_for_two_passes: int = 80_000  # a first, light fit completes the donors' other gaps,
    rows_for_two_passes: int = 400  # but with fewer rows hardly betters the normal model

    # The stages' weights
    most_measured: int = 1000  # held-out cells of a column
    stage_prior: tuple[float, float, float] = (0.1, 0.3, 0.6)  # linear, trees, donors
    prior_cells: float = 30  # as many cells as the prior is worth

    # Mixtures of normals
    mixture_rows: tuple[int, int] = (20, 400)  # fewer show no clusters; with more, donors suffice
    most_mixture_scores: int = 40  # their time grows with the cube
    n_mixtures: int = 4  # each without one fold
    n_components: int = 6
    mixture_steps: int = 6  # of EM; short runs fill better than converged ones
    mixture_prior: float = 0.5  # neither is the better on most small tables

    # The range of the fills
    values_for_a_range: int = 10  # the range of fewer says little of the next
    near_exact: float = 0.02  # a column with so small an error follows a law, beyond its range too

    # Models of the whole table, if the linear stages leave out inputs that matter
    tolerable_loss: float = 0.015  # in error: of the median column,
    tolerable_column_loss: float = 0.5  # and of any
    many_gaps: float = 1 / 3  # with this share of gaps the covariance is too rough to tell,
    few_inputs: float = 1 / 3  # so the share of the columns that are inputs decides
    candidate_prior: tuple[float, ...] = (1, 1, 0.3, 1)  # gaussian, ppca, knn, the stacks
    validation_cells: int = 3000  # hidden to weigh the models
    least_gain: float = 0.006  # in squared error, for which a model is worth its time

    # `sized_for` sets these
    most_knots: int = 0  # the bins of a number
    most_scores: int = 0  # in a linear stage
    most_leaves: int = 0
    n_folds: int = 0  # each has trees of its own
    n_parts: int = 0  # of the rows, of which a fold is one

    def sized_for(self, table: _native.Table) -> "Settings":
        """Add the settings that follow from a table's shape and its share of gaps."""
        n, d = table.n_rows, table.n_columns
        sizes = np.arange(24, 257)
        n_gaps = sizes * table.n_gaps / (n * d)
        is_affordable = n_gaps * sizes / 4 + n_gaps**3 / 8 + 2 * sizes <= self.solve_work
        is_affordable &= d * sizes**2 <= 4_000_000  # 32 MB for all the precision matrices
        affordable = sizes[is_affordable].max(initial=sizes[0])
        most_scores = min(affordable, max(n // self.rows_for_a_score, self.fewest_scores))
        return replace(
            self,
            most_knots=int(np.clip(n**0.5, 24, 254)),
            most_scores=int(most_scores) if self.normal_work else 0,
            most_leaves=self.most_leaves or int(np.clip(n**0.5 / 4, 4, 128)),
            n_steps=int(self.n_steps * np.clip(n / self.rows_for_steps, 1, 2.2)),
            n_folds=4 if n < self.rows_for_folds else 2 if n < 2 * self.rows_for_folds else 1,
            n_parts=4 if n < 4000 else 5 if n < 15_000 else 8,
        )

    def for_first_pass(self) -> "Settings":
        """Learn roughly, as these fills only place the donors."""
        return replace(
            self,
            n_folds=1,
            most_rounds=self.most_rounds // 8,
            rate=0.35,
            n_steps=self.n_steps // 2,
            most_measured=self.most_measured // 3,
        )

    def for_probe(self) -> "Settings":
        """Hold out more and learn less, as the test of linearity need only see a gain."""
        return replace(self, n_parts=3, n_steps=15, learning_tiles=3)


EFFORTS = {
    "quick": Settings(
        most_cells=3_000_000,
        usual_rows=20_000,
        normal_work=1e8,
        solve_work=150,
        rows_for_folds=500,
        most_rounds=30,
        rate=0.35,
        tree_inputs=6,
        tree_rows=5000,
        least_progress=1e-3,
        most_features=10,
        n_steps=30,
        learning_tiles=5,
        filling_tiles=6,
        cells_for_two_passes=0,
        mixture_rows=(0, 0),
        most_measured=400,
    ),
    "normal": Settings(),
    "thorough": Settings(
        most_cells=20_000_000,
        usual_rows=20_000_000,
        normal_work=5e9,
        solve_work=3000,
        rows_for_folds=20_000,
        most_rounds=500,
        rate=0.1,
        tree_inputs=12,
        tree_rows=50_000,
        least_progress=5e-5,
        most_features=32,
        least_weight=0.25,
        n_steps=250,
        learning_tiles=24,
        filling_tiles=48,
        tile_price=1e-4,
        cells_for_two_passes=20_000_000,
        most_measured=3000,
    ),
}
TREES_ALONE = Settings(
    normal_work=0,
    rows_for_folds=4000,
    tree_inputs=12,
    most_features=0,
    filling_tiles=1,
    stage_prior=(0, 1, 0),
)
