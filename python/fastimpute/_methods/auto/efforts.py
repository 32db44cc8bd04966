"""What each effort may spend, for a table's size."""

from dataclasses import dataclass

import numpy as np

from ... import _native
from ..cascade import Budget

_ROWS_FOR_A_SCORE, _FEWEST_SCORES = 6, 12  # in a column's linear stage
_PRECISION_CELLS = 4_000_000  # in all the columns' linear stages


@dataclass(frozen=True)
class Effort:
    most_cells: int  # to learn from
    cells_for_two_passes: int  # the first completes the donors for the second
    normal_work: float  # in processor cycles: for EM,
    solve_work: float  # and for one cell's linear estimate
    rows_for_folds: int  # a smaller table gets four ensembles of trees
    most_rounds: int
    rate: float
    least_progress: float
    tree_inputs: int
    tree_rows: int
    most_features: int
    n_steps: int
    learning_tiles: int
    filling_tiles: int
    most_measured: int

    def budget(self, table: _native.Table) -> Budget:
        """Fit the effort to a table."""
        n, d = table.n_rows, table.n_columns
        sizes = np.arange(2 * _FEWEST_SCORES, 257)
        n_gaps = sizes * table.n_gaps / (n * d)
        is_affordable = n_gaps * sizes / 4 + n_gaps**3 / 8 + 2 * sizes <= self.solve_work
        is_affordable &= d * sizes**2 <= _PRECISION_CELLS
        affordable = sizes[is_affordable].max(initial=sizes[0])
        return Budget.of_trees(n, self.most_rounds, self.rate, self.rows_for_folds)._replace(
            most_scores=int(min(affordable, max(n // _ROWS_FOR_A_SCORE, _FEWEST_SCORES))),
            least_progress=self.least_progress,
            tree_inputs=self.tree_inputs,
            tree_rows=self.tree_rows,
            most_features=self.most_features,
            n_steps=self.n_steps,
            learning_tiles=self.learning_tiles,
            filling_tiles=self.filling_tiles,
            most_measured=self.most_measured,
        )


EFFORTS = {
    "quick": Effort(
        most_cells=3_000_000,
        cells_for_two_passes=0,
        normal_work=1e8,
        solve_work=150,
        rows_for_folds=500,
        most_rounds=30,
        rate=0.35,
        least_progress=1e-3,
        tree_inputs=6,
        tree_rows=5000,
        most_features=10,
        n_steps=30,
        learning_tiles=5,
        filling_tiles=6,
        most_measured=400,
    ),
    "normal": Effort(
        most_cells=10_000_000,
        cells_for_two_passes=80_000,
        normal_work=8e8,
        solve_work=500,
        rows_for_folds=2000,
        most_rounds=150,
        rate=0.2,
        least_progress=3e-4,
        tree_inputs=8,
        tree_rows=12_000,
        most_features=18,
        n_steps=90,
        learning_tiles=12,
        filling_tiles=20,
        most_measured=1000,
    ),
    "thorough": Effort(
        most_cells=20_000_000,
        cells_for_two_passes=20_000_000,
        normal_work=5e9,
        solve_work=3000,
        rows_for_folds=20_000,
        most_rounds=500,
        rate=0.1,
        least_progress=5e-5,
        tree_inputs=12,
        tree_rows=50_000,
        most_features=32,
        n_steps=250,
        learning_tiles=24,
        filling_tiles=48,
        most_measured=3000,
    ),
}
